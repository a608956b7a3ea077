#pragma once

#include <vector>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// The number N of ticks that a Poisson clock makes in one step of time. A step takes only the
/// first K of them.
struct Ticks {
    /// Takes the least K, but at least 2, whose `excess` is at most `most_excess`.
    Ticks(double mean, double most_excess);

    /// Returns the ticks with which Horner's scheme is the third-order Runge-Kutta method of Shu
    /// and Osher, for a step of one tick. They are no Poisson clock's, and prove nothing.
    static Ticks of_runge_kutta();

    [[nodiscard]] Index taken() const { return static_cast<Index>(beyond.size()); }

    std::vector<double> last;    ///< P(N = k | N >= k), for k below K
    std::vector<double> beyond;  ///< P(N > k), for k below K
    double excess = 0;           ///< the mean number of ticks after the first K

    /// All of the above is given that N is below this number.
    double horizon = 0;
    /// This bounds the chance that it is not. `horizon` times it bounds the mean of N over those
    /// outcomes.
    double tail = 0;

private:
    Ticks() = default;
};

}  // namespace tandemq
