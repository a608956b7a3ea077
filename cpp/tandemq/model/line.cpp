#include "tandemq/model/line.hpp"

#include <cmath>
#include <stdexcept>

namespace tandemq {
namespace {

void check_station(const Station& station) {
    if (!std::isfinite(station.service_rate) || station.service_rate <= 0 || station.servers < 1 ||
        station.buffer < 0) {
        throw std::invalid_argument("a station needs a positive rate and a server");
    }
    if (station.buffer > max_entries || station.servers > max_entries) {
        throw std::overflow_error("there are too many states to number");
    }
}

/// A job that is blocked after service is counted on the next station's axis.
std::vector<Axis> axes_of(const std::vector<Station>& stations, Blocking blocking) {
    std::vector<Axis> axes;
    Index blocked_upstream = 0;
    for (const Station& station : stations) {
        check_station(station);
        axes.push_back({Axis::Kind::count, station.buffer + station.servers + blocked_upstream});
        blocked_upstream = blocking == Blocking::after_service ? station.servers : 0;
    }
    return axes;
}

/// What is going on at a station, as functions of the state.
struct Activity {
    Expression count = 0;    ///< its axis's coordinate
    Expression busy = 0;     ///< servers at work
    Expression waiting = 0;  ///< jobs there whose service has not started
    Expression blocked = 0;  ///< servers that hold a finished job
    Expression room = 0;     ///< free places, less the jobs that are blocked upstream
};

/// Blocking spreads upstream, so the stations are taken from the last to the first.
std::vector<Activity> activities_of(const std::vector<Station>& stations,
                                    const std::vector<Axis>& axes, Blocking blocking) {
    const int last = static_cast<int>(stations.size()) - 1;
    std::vector<Activity> activities(stations.size());
    for (int j = last; j >= 0; --j) {
        const Index servers = stations[j].servers;
        Activity& here = activities[j];
        Expression usable = servers;
        if (j < last && blocking == Blocking::after_service) {
            usable = min(max(servers + activities[j + 1].room, 0), servers);
            here.blocked = servers - usable;
        } else if (j < last) {
            usable = min(activities[j + 1].room, servers);
        }
        here.count = Expression::coordinate(j, axes[j].top);
        here.busy = min(here.count, usable);
        // After service, the jobs beyond the buffer are still on the servers upstream.
        const Expression unserved = here.count - usable;
        here.waiting = max(
            blocking == Blocking::after_service ? min(unserved, stations[j].buffer) : unserved, 0);
        here.room = stations[j].buffer + servers - here.count - here.blocked;
    }
    return activities;
}

}  // namespace

Chain compile_line(const std::vector<Station>& stations, Blocking blocking) {
    if (stations.empty()) {
        throw std::invalid_argument("a line needs a station");
    }
    const std::vector<Axis> axes = axes_of(stations, blocking);
    const std::vector<Activity> now = activities_of(stations, axes, blocking);
    const int count = static_cast<int>(stations.size());

    std::vector<Event> events;
    std::vector<Measure> measures{{"full", min(max(1 - now[0].room, 0), 1)}};
    std::vector<Expression> costs;
    Expression holding_cost = 0;
    for (int j = 0; j < count; ++j) {
        const Station& station = stations[j];
        Point out(count);
        out[j] = -1;
        Point onward = out;
        if (j + 1 < count) {
            onward[j + 1] = 1;
        }
        events.push_back({onward, station.service_rate * now[j].busy, Event::Role::work, j});

        const Expression drops = station.abandonment_rate * now[j].waiting;
        events.push_back({out, drops, Event::Role::loss, j});
        costs.push_back(station.drop_cost * station.abandonment_rate * now[j].waiting);
        measures.push_back({"drops", drops});

        const Expression jobs = now[j].count + now[j].blocked - (j > 0 ? now[j - 1].blocked : 0);
        holding_cost = holding_cost + station.holding_cost * jobs;
        measures.push_back({"jobs", jobs});
        measures.push_back({"blocked", now[j].blocked});
    }
    costs.push_back(holding_cost);
    const Expression admission = min(max(now[0].room, 0), 1);
    return {axes, std::move(events), admission, std::move(costs), std::move(measures)};
}

}  // namespace tandemq
