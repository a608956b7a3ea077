#include "tandemq/mdp/coarse_start.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "tandemq/mdp/fallbacks.hpp"
#include "tandemq/multigrid/coarse_correction.hpp"
#include "tandemq/multigrid/coarsening.hpp"
#include "tandemq/multigrid/section.hpp"
#include "tandemq/stencil/transfer.hpp"

namespace tandemq {
namespace {

constexpr struct {
    /// On fewer states, setting up a coarser chain costs more than the steps that it saves.
    Index least_states = 2000;
    /// The coarse chain's gain differs from the fine one's by about this share anyway.
    double tol = 1e-2;
    int most_steps = 3;
    int most_general_steps = 6;  ///< on a chain without a price
} start_tuning;

/// These values tune the start from a chain whose long count is shorter. They were found by trial.
constexpr struct {
    Index factor = 4;
    Index least_levels = 24;
    double layer = 0.25;  ///< the share of its length within which the stretch fades at each end
    double tol = 1e-5;
    int most_steps = 8;
    int most_first_steps = 30;  ///< on the first chain that is not long
} shorter_tuning;

/// Returns the place on the shorter count of each level of the long one. Near an end, the policy
/// depends on the distance to that end and not on the length, so the stretch fades there.
std::vector<double> places_of(Index levels, Index fewer) {
    const auto top = static_cast<double>(levels - 1);
    const auto lower_top = static_cast<double>(fewer - 1);
    const double layer = shorter_tuning.layer * lower_top;
    const auto unstretched = [&](double level) {
        return layer * (std::exp((level - top) / layer) - std::exp(-level / layer));
    };
    const double kept = unstretched(top) - unstretched(0);
    const double slope = (lower_top - kept) / (top - kept);
    std::vector<double> places(levels);
    for (Index level = 0; level < levels; ++level) {
        const auto at = static_cast<double>(level);
        places[level] = slope * at + (1 - slope) * (unstretched(at) - unstretched(0));
    }
    return places;
}

/// The same line with a shorter long count has nearly the same policy, stretched. Where its prices
/// change is what policy iteration is slowest to find: a step moves that place by a few positions.
void start_from_shorter_chain(Context& context, const Stage& stage, const Menu& menu,
                              Iterate& iterate) {
    const Chain& chain = iterate.chain;
    const LongestCount longest(chain);
    const Index levels = longest.extent;
    const Index fewer = levels / shorter_tuning.factor;
    if (fewer < std::max(shorter_tuning.least_levels, 2 * longest.next_extent) ||
        menu.offers().size() == 1) {
        return;
    }
    Point shape = chain.box().shape();
    shape[longest.axis] = fewer;
    const Chain shorter = chain.coarsened(shape, {std::vector<RateMap>(shape.size(), {1, 1, 0})});
    const Monitor::Mute mute(context.monitor);  // its bounds are not this chain's
    Iterate start(context, shorter);
    const Stage own = first_stage(shorter, stage.method, Task::bias);
    start_from_coarser_chain(context, own, &menu, start);
    Goal rough{shorter_tuning.tol};
    rough.steps =
        start.followed.empty() ? shorter_tuning.most_first_steps : shorter_tuning.most_steps;
    iterate.bounds.gain = Fallbacks(context, {{own}}).solve(start, {&menu}, rough).gain;
    if (start.followed.empty()) {
        start.followed = Buffer<double>(shorter.states());
        start.fill_worth(0, shorter.states(), start.followed.data());
    }

    // The bias keeps its slope along the count, and its shape across it.
    const Index inner = chain.box().stride(longest.axis);
    const Index outer = chain.states() / levels / inner;
    const std::vector<double> places = places_of(levels, fewer);
    iterate.followed = Buffer<double>(chain.states());
    double along = 0;
    for (Index level = 0; level < levels; ++level) {
        const Index below = std::min(static_cast<Index>(places[level]), fewer - 2);
        const double share = places[level] - static_cast<double>(below);
        const auto between = [&](const double* at) { return at[0] + share * (at[inner] - at[0]); };
        for (Index row = 0; row < outer; ++row) {
            const Index from = (row * fewer + below) * inner;
            const Index to = (row * levels + level) * inner;
            for (Index i = 0; i < inner; ++i) {
                iterate.bias[to + i] = between(&start.bias[from + i]) + along;
                iterate.followed[to + i] = between(&start.followed[from + i]);
            }
        }
        if (level + 1 < levels) {
            const double* bias = &start.bias[below * inner];
            along += (bias[inner] - bias[0]) * (1 - (places[level + 1] - places[level]));
        }
    }
}

/// Returns the offers at the rates of a coarser chain. The revenues stay, and so does the gain.
Menu slowed(const Menu& menu, const RateMap& map) {
    std::vector<Offer> offers = menu.offers();
    for (Offer& offer : offers) {
        offer.rate = map(offer.rate);
    }
    return Menu(std::move(offers));
}

}  // namespace

void start_from_coarser_chain(Context& context, const Stage& stage, const Menu* menu,
                              Iterate& iterate) {
    const Chain& chain = iterate.chain;
    if (menu != nullptr && stage.policies == Policies::steady) {
        start_from_shorter_chain(context, stage, *menu, iterate);
        return;
    }
    const double best_rate = menu != nullptr ? menu->best(0).rate : 0;
    if (stage.method != Method::multigrid || chain.states() < start_tuning.least_states ||
        (menu != nullptr && best_rate + chain.supply_capacity() == 0) ||
        coarse_shape(chain, chain.box(), stage.multigrid) == chain.box().shape()) {
        return;
    }
    const Coarsening coarse =
        coarsen(context, chain, std::min(best_rate, chain.least_capacity()), stage.multigrid);
    const std::optional<Menu> coarse_menu =
        menu != nullptr ? std::optional(slowed(*menu, coarse.entry)) : std::nullopt;
    const Rule rule{coarse_menu ? &*coarse_menu : nullptr};
    const Monitor::Mute mute(context.monitor);  // its bounds are not this chain's
    Iterate start(context, coarse.chain);
    start.bounds_have_widened = iterate.bounds_have_widened = is_overloaded(chain, best_rate);
    start_from_coarser_chain(context, stage, rule.menu, start);
    Goal rough{start_tuning.tol};
    rough.steps = menu != nullptr ? start_tuning.most_steps : start_tuning.most_general_steps;
    const Outcome outcome = Fallbacks(context, {{stage}}).solve(start, rule, rough);
    if (outcome.status == Status::cut_off) {
        return;
    }
    iterate.bounds.gain = outcome.gain;
    iterate.bounds_have_widened |= start.bounds_have_widened;
    const Buffer<double>& bias = iterate.bias;
    Transfer<double>(context, chain.box(), coarse.chain.box())
        .prolong(start.bias.data(), {false, nullptr, true}, bias.data());
    context.for_each_piece(bias.size(), [&bias, origin = bias[0]](Index first, Index count) {
        std::for_each(&bias[first], &bias[first] + count, [origin](double& h) { h -= origin; });
    });
}

}  // namespace tandemq
