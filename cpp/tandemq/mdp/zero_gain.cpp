#include "tandemq/mdp/zero_gain.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <optional>
#include <set>
#include <vector>

namespace tandemq {
namespace {

// The proof is tried once the bounds are this close, as a share of T's terms, whatever the
// tolerance. They cannot come much closer.
constexpr double narrow_enough_for_proof = 1e-12;
// T is lowered by this many widths: one to bring it under zero, and the rest to cover rounding.
constexpr double lowering_in_widths = 4;

Index dot_product(const Point& a, const Point& b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), Index{0});
}

bool is_closed_at_origin(const Iterate& iterate) {
    const Chain& chain = iterate.chain;
    return chain.is_priced() && chain.decisions().size() == 1 && chain.discount() == 0 &&
           iterate.rate_at(chain.origin()) == 0;
}

/// Returns whether, from the origin, the rule keeps the chain in states that neither earn nor cost.
bool stays_idle(const Iterate& iterate) {
    const Chain& chain = iterate.chain;
    std::set<Index> seen{chain.origin()};
    for (std::vector<Point> waiting{chain.origin_point()}; !waiting.empty();) {
        const Point point = waiting.back();
        waiting.pop_back();
        const auto is_active = [&point](const Expression& rate) { return rate.at(point) > 0; };
        if ((is_active(chain.entry_weight()) && iterate.rate_at(chain.box().offset(point)) > 0) ||
            std::any_of(chain.costs().begin(), chain.costs().end(), is_active) ||
            std::any_of(chain.supply().begin(), chain.supply().end(), is_active)) {
            return false;
        }
        for (const auto* events : {&chain.events(), &chain.refusals()}) {
            for (const Event& event : *events) {
                Point next = point;
                std::transform(next.begin(), next.end(), event.move.begin(), next.begin(),
                               std::plus<>());
                if (is_active(event.rate) && seen.insert(chain.box().offset(next)).second) {
                    waiting.push_back(next);
                }
            }
        }
    }
    return true;
}

/// Returns a weight for each axis such that every event lowers the weighted sum of the coordinates
/// by at least 1. On a line, that is the number of services that a job has still to come.
std::optional<Point> distances_to_exit(const Chain& chain) {
    for (int axis = 0; axis < chain.box().axes(); ++axis) {
        if (!chain.is_count(axis)) {
            return std::nullopt;
        }
    }
    Point weights(chain.box().axes(), 1);
    for (int round = 0; round <= chain.box().axes(); ++round) {
        bool settled = true;
        for (const Event& event : chain.events()) {
            const Index excess = dot_product(event.move, weights) + 1;
            if (excess > 0) {
                const auto lowered = std::min_element(event.move.begin(), event.move.end());
                weights[lowered - event.move.begin()] += excess;
                settled = false;
            }
        }
        if (settled) {
            return weights;
        }
    }
    return std::nullopt;
}

/// Returns the least rate of any work, when its own count is 1 and the others are 0.
double slowest_work(const Chain& chain) {
    double slowest = infinity;
    for (const Event& event : chain.events()) {
        Point alone(chain.axes().size());
        alone[event.axis] = 1;
        double rate = event.rate.at(alone);
        for (const RateMap& map : event.maps) {
            rate = map(rate);
        }
        if (event.role == Event::Role::work && rate > 0) {
            slowest = std::min(slowest, rate);
        }
    }
    return slowest;
}

void add_for_each_step(Iterate& iterate, const Point& weights, double amount) {
    Point point(iterate.chain.box().axes());
    iterate.add_to_bias([&](Index /*state*/) {
        const auto steps = static_cast<double>(dot_product(point, weights));
        iterate.chain.box().advance(point);
        return amount * steps;
    });
}

/// Adds to the bias a little for each step that is still to come. T then falls in every state but
/// the origin, where it is exactly zero. That can fail where a sale pays in some other state, as it
/// may if the job soon abandons. The bias is then put back, so that the iteration can end.
bool push_below_zero(Iterate& iterate) {
    const std::optional<Point> weights = distances_to_exit(iterate.chain);
    if (!weights) {
        return false;
    }
    const double little = lowering_in_widths * iterate.width() / slowest_work(iterate.chain);
    add_for_each_step(iterate, *weights, little);
    if (iterate.extremes().most <= 0 && is_closed_at_origin(iterate)) {
        return true;
    }
    add_for_each_step(iterate, *weights, -little);
    return false;
}

}  // namespace

bool prove_zero_gain(Iterate& iterate, double tol) {
    if (iterate.width() > std::max(tol, narrow_enough_for_proof) * iterate.extremes().size ||
        !is_closed_at_origin(iterate) || !stays_idle(iterate) ||
        !(iterate.is_fixed() || push_below_zero(iterate))) {
        return false;
    }
    iterate.bounds = {};
    return true;
}

bool seems_to_earn_nothing(const Iterate& iterate) {
    return iterate.bounds.lower <= 0 && iterate.bounds.upper >= 0 &&
           iterate.width() <= narrow_enough_for_proof * iterate.extremes().size &&
           is_closed_at_origin(iterate);
}

}  // namespace tandemq
