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

Index Ticks::needed(double mean, double most_tail) {
    double count = std::floor(mean) + 3;
    const double stride = std::ceil(std::sqrt(mean) / 16);
    while (tail_from(count, mean) > most_tail) {
        count += stride;
    }
    return static_cast<Index>(count) - 1;
}

// The recurrence has no subtraction, and needs no exp(-mean), which would underflow.
Ticks::Ticks(double mean, double most_tail) : beyond(needed(mean, most_tail)) {
    tail = tail_from(static_cast<double>(most() + 1), mean);
    last.assign(most() + 1, 1);
    for (Index k = most() - 1; k >= 0; --k) {
        last[k] = last[k + 1] / (last[k + 1] + mean / static_cast<double>(k + 1));
    }
    double chance = 1;
    for (Index k = 0; k < most(); ++k) {
        beyond[k] = chance *= 1 - last[k];
    }
}

}  // namespace tandemq
