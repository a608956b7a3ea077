#pragma once

/// The floor: the least width of the bounds that a bias in float64 allows.

#include <algorithm>

#include "tandemq/mdp/iterate.hpp"

namespace tandemq {

/// Rounding each entry of the bias moves T by up to about an ulp of it times the rates out of a
/// state. `entry_rate` is the part of those that the caller counts for admissions.
inline bool is_near_floor(const Iterate& iterate, double entry_rate) {
    constexpr double near = 8;  // times the floor, since a correction has rounding of its own
    constexpr double underflow = 1e-300;
    const Extremes& extremes = iterate.extremes();
    const double largest = std::max(-extremes.least_bias, extremes.most_bias);
    const double floor = 2 * epsilon * largest * (iterate.chain.total_rate() + entry_rate);
    return iterate.width() <= near * (floor + iterate.bellman.rounding_error(extremes)) + underflow;
}

/// Centres the bias on zero, which halves its largest entry, and with it the floor.
inline void lower_floor(Iterate& iterate) {
    const double middle = iterate.extremes().least_bias / 2 + iterate.extremes().most_bias / 2;
    for (double& bias : iterate.bias) {
        bias -= middle;
    }
    iterate.improve();
}

}  // namespace tandemq
