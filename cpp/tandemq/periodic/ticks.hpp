#pragma once

#include <vector>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// The number N of ticks that a Poisson clock makes in one step of time, given that it is at most
/// some number K.
struct Ticks {
    /// Takes a small K, of at least 2, whose `tail` is at most `most_tail`.
    Ticks(double mean, double most_tail);

    /// Returns that K.
    static Index needed(double mean, double most_tail);

    [[nodiscard]] Index most() const { return static_cast<Index>(beyond.size()); }

    /// This bounds the chance of more than K ticks. K + 1 times it bounds the mean of the ticks
    /// over those outcomes.
    double tail;
    std::vector<double> last;    ///< P(N = k | N >= k), for k up to K
    std::vector<double> beyond;  ///< P(N > k), for k below K
};

}  // namespace tandemq
