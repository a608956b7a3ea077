#include "tandemq/periodic/ticks.hpp"

#include <cmath>

namespace tandemq {
namespace {

/// Bounds the chance of at least `count` ticks, which must be above the mean. The first term is
/// bounded by Stirling's formula, the rest by a geometric series, and rounding by a factor of 2.
double tail_from(double count, double mean) {
    constexpr double two_pi = 6.283185307179586;
    const double first =
        std::exp(count - mean + count * std::log(mean / count)) / std::sqrt(two_pi * count);
    return 2 * first / (1 - mean / count);
}

}  // namespace

// The recurrence has no subtraction, and needs no exp(-mean), which would underflow.
Ticks::Ticks(double mean, double most_excess) : horizon(std::floor(mean) + 3) {
    constexpr double most_tail = 1e-18;
    while ((tail = tail_from(horizon, mean)) > most_tail) {
        horizon += std::ceil(std::sqrt(mean) / 16);
    }
    last.assign(static_cast<std::size_t>(horizon), 1);
    for (std::size_t k = last.size() - 1; k > 0; --k) {
        last[k - 1] = last[k] / (last[k] + mean / static_cast<double>(k));
    }
    double chance = 1;
    for (const double hazard : last) {
        beyond.push_back(chance *= 1 - hazard);
    }
    for (; taken() > 2 && excess + beyond.back() <= most_excess; beyond.pop_back()) {
        excess += beyond.back();
    }
    last.resize(beyond.size());
}

Ticks Ticks::of_runge_kutta() {
    Ticks ticks;
    ticks.last = {1.0 / 3, 3.0 / 4, 0};
    ticks.beyond = {2.0 / 3, 1.0 / 6, 1.0 / 6};
    return ticks;
}

}  // namespace tandemq
