#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tandemq/chain/expression.hpp"
#include "tandemq/model/description.hpp"
#include "tandemq/model/servers.hpp"

namespace tandemq {

enum class AxisOrder : std::uint8_t {
    for_speed,
    for_users,  ///< as in the list below, and by station within each kind
};

/// The axes of a line's chain, with stations counted from 1:
///
///     jobs_j          the jobs at station j; after service, those that have finished the station
///                     before but not this one
///     down_j          its servers that are down, if they can fail
///     regime
///     phase_j         the arrangement of its servers' phases, if there are several (servers.hpp)
///     arrival_phase   the phases of the time to the next customer, after the present one
///
/// A saturated first station has no count, unless it is the only station: a chain needs one, which
/// then has a single position.
class Layout {
public:
    static constexpr int none = -1;

    struct OfStation {
        int jobs = none;
        int down = none;
        int phase = none;
    };

    Layout(const Line& line, const std::vector<ServerStates>& servers, AxisOrder order);

    /// Returns the axis's coordinate, or zero if there is no such axis.
    [[nodiscard]] Expression coordinate(int axis) const {
        return axis == none ? Expression(0) : Expression::coordinate(axis, axes[axis].top);
    }

    [[nodiscard]] Point no_move() const { return Point(axes.size()); }

    /// Returns the move, with a further step along one axis if that exists.
    [[nodiscard]] static Point along(Point move, int axis, Index step) {
        if (axis != none) {
            move[axis] += step;
        }
        return move;
    }

    std::vector<Axis> axes;
    std::vector<OfStation> stations;
    int regime = none;
    int arrival_phase = none;
};

}  // namespace tandemq
