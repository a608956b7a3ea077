#pragma once

#include <algorithm>
#include <vector>

#include "tandemq/model/box.hpp"

namespace tandemq {

struct Station {
    double rate;  ///< of one server
    Index servers;
    Index capacity;  ///< waiting places and servers together
    double holding_cost;
};

/// How rates slow down from a line to a coarser one: rising, convex, and zero at zero.
struct RateMap {
    double low;
    double high;
    double offset;

    template <class Real>
    [[nodiscard]] Real operator()(Real rate) const {
        return std::max(rate * static_cast<Real>(low),
                        rate * static_cast<Real>(high) - static_cast<Real>(offset));
    }
};

/// What is going on in one state.
struct Activity {
    explicit Activity(int stations) : point(stations), rates(stations), blocked(stations) {}
    Point point;
    std::vector<double> rates;  ///< at which each station finishes jobs
    Point blocked;              ///< finished jobs that wait on each station's servers
    Index usable = 0;           ///< the first station's servers that are not held up
    bool open = false;          ///< whether the first station has room
};

/// Stations in series, and the box of their states. This is the only place that knows the
/// queueing rules: everything else sees rates that depend on the state.
///
/// Axis j counts the jobs that have finished station j - 1 but not station j. A station's rate
/// depends on its own count and on its usable servers, which depend only on the axes downstream.
///
/// A coarse line has a smaller box, whose points stand for evenly spread counts.
class Line {
public:
    Line(std::vector<Station> stations, bool after_service);

    [[nodiscard]] const Box& box() const { return box_; }
    [[nodiscard]] int stations() const { return box_.axes(); }
    [[nodiscard]] Index states() const { return box_.size(); }
    [[nodiscard]] const Station& station(int j) const { return stations_[j]; }
    [[nodiscard]] bool has_costs() const;

    /// The least of the stations' full rates, and their sum.
    [[nodiscard]] double slowest_rate() const;
    [[nodiscard]] double total_rate() const;

    /// The rate of a station that is neither starved nor blocked.
    [[nodiscard]] double full_rate(int j) const { return speed(j, stations_[j].servers); }

    /// The count that a position on an axis stands for.
    [[nodiscard]] Index count(int axis, Index position) const {
        const Index last = box_.extent(axis) - 1;
        return last == tops_[axis] ? position : spread(position, last, tops_[axis]);
    }

    [[nodiscard]] double rate(int j, Index count, Index usable) const {
        return speed(j, std::min(count, usable));
    }

    /// A station's rate with this many servers at work.
    [[nodiscard]] double speed(int j, Index busy) const {
        return speeds_[j].empty() ? stations_[j].rate * static_cast<double>(busy)
                                  : speeds_[j][busy];
    }

    [[nodiscard]] Index blocked(int j, Index usable) const {
        return after_service_ ? stations_[j].servers - usable : 0;
    }

    /// The usable servers of station j - 1, given station j's count and usable servers.
    [[nodiscard]] Index usable_upstream(int j, Index count, Index usable) const {
        const Index servers = stations_[j - 1].servers;
        const Index room = stations_[j].capacity - count - blocked(j, usable);
        return std::clamp<Index>(after_service_ ? servers + room : room, 0, servers);
    }

    /// The first station has room when it has at least this many usable servers.
    [[nodiscard]] Index usable_to_open(Index count) const {
        const Index room = stations_[0].capacity - count;
        return after_service_ || room <= 0 ? stations_[0].servers - room + 1 : 0;
    }

    /// The jobs at a station: waiting, in service or blocked there.
    [[nodiscard]] Index jobs(int j, const Activity& now) const {
        return count(j, now.point[j]) + now.blocked[j] - (j > 0 ? now.blocked[j - 1] : 0);
    }

    /// Fills in the rest from the point.
    void describe(Activity& now) const;

    /// Calls visit(index, activity) on the first `states` states, in order.
    template <class Visit>
    void for_each_state(Index states, Visit visit) const {
        Activity now(stations());
        for (Index index = 0; index < states; ++index) {
            describe(now);
            visit(index, now);
            box_.advance(now.point);
        }
    }

    /// The same stations on another box, each one's rates taken through its map.
    [[nodiscard]] Line resampled(Point shape, const std::vector<RateMap>& maps) const;

    /// Stations first..last-1 alone, on the same axes, with nothing to block the last of them.
    [[nodiscard]] Line section(int first, int last) const;

private:
    static Index spread(Index position, Index last, Index top);
    std::vector<Station> stations_;
    std::vector<std::vector<double>> speeds_;  // by busy servers, on a coarse line only
    bool after_service_;
    Point tops_;  // the largest count on each axis
    Box box_;
};

}  // namespace tandemq
