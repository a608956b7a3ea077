#include "tandemq/mdp/restriction.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "tandemq/multigrid/coarse_correction.hpp"

namespace tandemq {
namespace {

/// The first three are shares of the width of the bounds, with which a policy's own residual is
/// compared.
constexpr struct {
    /// A policy is kept while its residual explains this much: its evaluation is not yet done.
    double keep_above = 0.3;
    /// If a new monotone one's explains less than this, only a policy of another kind can narrow
    /// the bounds.
    double give_up_below = 0.01;
    /// A steady policy changes a state's price if that gains this much.
    double least_advantage = 0.05;
    /// A step that widens the bounds by more than this factor shows that the policy has traps.
    double most_steady_growth = 3;
    /// A jump in the entry rate between two offers can make traps if it is this share of the
    /// capacity.
    double least_rate_jump = 0.5;
} restriction_tuning;

/// Returns the worth of an admission, lowered until it never rises along any count.
Buffer<double> falling_worth(const Iterate& iterate) {
    const Chain& chain = iterate.chain;
    const Box& box = chain.box();
    Buffer<double> worth(box.size());
    iterate.fill_worth(0, box.size(), worth.data());
    for (int axis = 0; axis < box.axes(); ++axis) {
        if (!chain.is_count(axis)) {
            continue;
        }
        const Index stride = box.stride(axis);
        const Index block = stride * box.extent(axis);
        for (Index first = 0; first < box.size(); first += block) {
            for (Index state = first + stride; state < first + block; ++state) {
                worth[state] = std::min(worth[state], worth[state - stride]);
            }
        }
    }
    return worth;
}

/// Updates the followed worth wherever its offer has fallen behind the best.
void follow_large_gains(const Iterate& iterate) {
    constexpr Index block = 1024;
    const Buffer<double>& followed = iterate.followed;
    const double margin =
        restriction_tuning.least_advantage * iterate.width() / iterate.chain.entry_weight().most();
    Menu::Cursor kept(*iterate.rule().menu);
    Menu::Cursor greedy(*iterate.rule().menu);
    std::array<double, block> worth{};
    for (Index first = 0; first < followed.size(); first += block) {
        const Index count = std::min(block, followed.size() - first);
        iterate.fill_worth(first, count, worth.data());
        for (Index i = 0; i < count; ++i) {
            const Offer old = iterate.rule().best(kept, first + i, followed[first + i]);
            const Offer best = iterate.rule().best(greedy, first + i, worth[i]);
            if (best.revenue - old.revenue + (best.rate - old.rate) * worth[i] > margin) {
                followed[first + i] = worth[i];
            }
        }
    }
}

/// Returns whether a small change in an admission's worth can take the entry rate from well under
/// the capacity to over it.
bool has_rate_jump(const Iterate& iterate) {
    const std::vector<Offer>& offers = iterate.rule().menu->offers();
    const double capacity = iterate.chain.least_capacity();
    const auto is_jump = [&](const Offer& slower, const Offer& faster) {
        return slower.rate < capacity &&
               faster.rate - slower.rate > restriction_tuning.least_rate_jump * capacity;
    };
    return std::adjacent_find(offers.begin(), offers.end(), is_jump) != offers.end() ||
           is_overloaded(iterate.chain, iterate.rule().usual_rate(iterate.chain));
}

}  // namespace

Restriction::Restriction(Policies policies, Iterate& iterate)
    : policies_(iterate.rule().has_fixed_price() ? Policies::greedy : policies), iterate_(iterate) {
    if (policies != Policies::steady) {
        iterate.followed = {};
    }
}

double Restriction::explained_share() {
    Rule rule = iterate_.rule();
    rule.worth = iterate_.followed.data();
    const Extremes own = iterate_.propose(rule);
    return (own.most - own.least) / iterate_.width();
}

void Restriction::impose() {
    Buffer<double>& followed = iterate_.followed;
    const double growth = iterate_.width() / std::exchange(last_width_, iterate_.width());
    if (policies_ == Policies::steady && growth > restriction_tuning.most_steady_growth) {
        policies_ = Policies::monotone;
        followed = {};
    }
    if (policies_ == Policies::greedy_then_monotone) {
        iterate_.bounds_have_widened |= growth > 1;
        if (!iterate_.bounds_have_widened || !has_rate_jump(iterate_)) {
            return;
        }
        policies_ = Policies::monotone;
    }
    if (policies_ == Policies::greedy ||
        (!followed.empty() && explained_share() > restriction_tuning.keep_above)) {
        return;
    }

    if (policies_ == Policies::monotone) {
        followed = {};  // so that there are never two
        followed = falling_worth(iterate_);
        if (!(explained_share() > restriction_tuning.give_up_below)) {
            policies_ = Policies::greedy;
            followed = {};
            iterate_.propose(iterate_.rule());
        }
    } else if (followed.empty()) {
        followed = Buffer<double>(iterate_.bias.size());
        iterate_.fill_worth(0, followed.size(), followed.data());
    } else {
        follow_large_gains(iterate_);
        explained_share();
    }
}

}  // namespace tandemq
