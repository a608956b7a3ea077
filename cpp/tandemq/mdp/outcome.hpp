#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// Bounds on a gain, and the best guess between them.
struct Bounds {
    double gain = 0;
    double lower = 0;
    double upper = 0;
    /// With a discount, this is the discount times the largest size of any state's value.
    double largest = 0;

    /// Returns the size of which a tolerance is a share.
    [[nodiscard]] double scale() const { return std::max(std::abs(gain), largest); }
    [[nodiscard]] double width() const { return upper - lower; }
};

struct Goal {
    double tol;        ///< the width of the bounds, as a share of their scale
    double slack = 0;  ///< added to the upper bound
    double give_up_below = -infinity;
    int steps = std::numeric_limits<int>::max();

    /// Returns the width that the bounds must reach. Slack that leaves no room cannot be met at
    /// all, and the solve then ends at a width that is small beside it.
    [[nodiscard]] double allowed_width(const Bounds& bounds) const {
        const double whole = tol * bounds.scale();
        return slack < whole ? whole - slack : whole;
    }

    /// Infinite bounds are within any share of an infinite gain, and must not count.
    [[nodiscard]] bool met_by(const Bounds& bounds) const {
        return std::isfinite(bounds.width()) && bounds.width() <= allowed_width(bounds);
    }
};

enum class Status : std::uint8_t {
    converged,
    beaten,    ///< the upper bound fell under `give_up_below`
    rounding,  ///< rounding keeps the bounds wider than the tolerance
    stalled,   ///< every method allowed has stopped making progress
    cut_off,   ///< the gain depends on the first state
};

/// How a solve ended. The bounds are true whatever the status.
struct Outcome : Bounds {
    Status status = Status::stalled;
    const char* method = "";
    const char* stage = "";
    int iterations = 0;
    Index sweeps = 0;
};

}  // namespace tandemq
