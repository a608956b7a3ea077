#pragma once

/// The rounding floor is the least width of the bounds that the digits of the bias allow.

#include "tandemq/mdp/iterate.hpp"

namespace tandemq {

/// Rounding each entry of the bias moves T by up to about an ulp of it times the rates out of a
/// state. `entry_rate` is the part of those that the caller counts for admissions. In 32 digits,
/// the pass's own error already exceeds that.
inline bool is_near_floor(const Iterate& iterate, double entry_rate) {
    constexpr double near = 8;  // times the floor, since a correction has rounding of its own
    constexpr double underflow = 1e-300;
    const Pass& pass = iterate.extremes();
    const double ulp = iterate.is_precise() ? 0 : epsilon * largest_bias(pass);
    const double floor =
        2 * ulp * (iterate.chain.total_rate() + iterate.chain.discount() + entry_rate);
    return iterate.width() <= near * (floor + pass.error) + underflow;
}

/// Returns the highest rate at which the rule admits customers.
inline double top_entry_rate(const Iterate& iterate) {
    if (!iterate.chain.is_priced()) {
        return 0;
    }
    const Rule& rule = iterate.rule();
    const double weight = iterate.chain.entry_weight().most();  // which is large in a short burst
    if (rule.menu != nullptr) {
        return weight * rule.usual_rate(iterate.chain);
    }
    double top = 0;
    for (Index state = 0; state < iterate.chain.states(); ++state) {
        top = std::max(top, rule.policy.rates[state]);  // which passes over a NaN
    }
    return weight * top;
}

}  // namespace tandemq
