#pragma once

#include <cmath>
#include <cstdint>
#include <string>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// One coordinate of the state, which runs from 0 to `top`.
struct Axis {
    enum class Kind : std::uint8_t {
        count,  ///< a number, whose neighbouring values are alike: it can be halved
        phase,  ///< a label, which may jump: every coarse chain keeps it whole
    };

    Kind kind;
    Index top;
    Index extent = top + 1;  ///< the number of positions, which is smaller on a coarse chain
    std::string name{};
    /// This is set if the constants in formulas that depend on the axis were rounded as they were
    /// computed.
    bool rounds_constants = false;

    /// Returns the coordinate that a position stands for. A coarse axis spreads its positions
    /// evenly.
    [[nodiscard]] double coordinate(Index position) const {
        const auto at = static_cast<double>(position);
        if (extent == top + 1) {
            return at;
        }
        return std::round(at / static_cast<double>(extent - 1) * static_cast<double>(top));
    }
};

}  // namespace tandemq
