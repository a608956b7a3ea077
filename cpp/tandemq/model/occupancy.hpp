#pragma once

/// The blocking rules, which say what a station holds in each state. The compiler applies them to
/// formulas and the Python package to arrays of indices, so `Count` is any type that has +, -, min
/// and max, and that can be made from an Index.

#include "tandemq/model/description.hpp"

namespace tandemq {

/// What the rules need to know of a station.
struct Places {
    Index servers;
    Index buffer;
    bool is_first;
    bool is_saturated;
};

template <class Count>
struct Occupancy {
    /// `coordinate` counts the jobs that have finished the station before but not this one.
    /// `next_room` is the next station's `room`, or null if this is the last.
    Occupancy(Blocking blocking, const Places& places, const Count& coordinate,
              const Count* next_room)
        : count(places.is_saturated ? Count(places.servers) : coordinate),
          usable(places.servers),
          servers_(places.servers) {
        if (next_room != nullptr && blocking == Blocking::after_service) {
            usable = places.servers + *next_room;
            blocked = min(max(0 - *next_room, 0), places.servers);
        } else if (next_room != nullptr && blocking == Blocking::communication) {
            usable = *next_room;
        }
        const Index capacity = places.buffer + places.servers;
        room = capacity - count - blocked;
        const Count present = places.is_saturated ? count : count + blocked;
        jobs = places.is_first ? present : min(present, capacity);
        if (blocking == Blocking::after_service && places.is_first && !places.is_saturated) {
            fits = room + 1;
        }
    }

    /// Returns the jobs whose service has started and not ended, less a number. It is negative if
    /// the next station has more blocked jobs waiting for it than this one has servers.
    [[nodiscard]] Count started_less(const Count& number) const {
        return min(count - number, min(servers_ - number, usable - number));
    }

    Count count;        ///< the coordinate, or the servers if the station is saturated
    Count usable;       ///< the most servers that the next station lets work, if it is positive
    Count blocked = 0;  ///< the servers that hold a finished job
    Count room = 0;     ///< the free places, less the jobs that are blocked upstream
    Count jobs = 0;     ///< those waiting, in service or blocked at the station
    /// This is not positive where jobs would be blocked before the first station, which cannot be.
    Count fits = 1;

private:
    Index servers_;
};

}  // namespace tandemq
