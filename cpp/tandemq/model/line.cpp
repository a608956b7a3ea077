#include "tandemq/model/line.hpp"

#include <algorithm>
#include <cmath>
#include <deque>
#include <stdexcept>
#include <utility>

#include "tandemq/model/arrivals.hpp"
#include "tandemq/model/occupancy.hpp"
#include "tandemq/model/routing.hpp"

namespace tandemq {
namespace {

using Step = ServerStates::Step;

/// Checks a station, and writes out its routes if they were left to the default.
void check_station(Station& station, std::size_t number, std::size_t stations) {
    const Coxian& service = station.service;
    const auto is_rate = [](double rate) { return std::isfinite(rate) && rate > 0; };
    if (service.rates.size() != service.onward.size() + 1 ||
        !std::all_of(service.rates.begin(), service.rates.end(), is_rate) || station.servers < 1 ||
        station.buffer < 0 || (station.failure_rate > 0 && !is_rate(station.repair_rate))) {
        throw std::invalid_argument("a station needs positive rates and a server");
    }
    if (station.off_duty < 0 || station.off_duty > station.servers) {
        throw std::invalid_argument("a station can have only its own servers on duty");
    }
    if (station.buffer > max_entries || station.servers > max_entries) {
        throw std::overflow_error("there are too many states to number");
    }
    if (station.routes.empty()) {
        station.routes.resize(stations + 1);
        station.routes[number + 1] = 1;
    } else if (station.routes.size() != stations + 1) {
        throw std::invalid_argument("routes need a chance for each station, and one of leaving");
    }
}

/// Returns the value where the condition, a whole number, is positive, and zero elsewhere. It is a
/// minimum, as table.hpp requires, and scaling by a power of two keeps the value exact.
Expression where(const Expression& condition, const Expression& value) {
    if (value.is_zero()) {
        return 0;
    }
    const double bound = value.most() == 1 ? 1 : std::ldexp(2.0, std::ilogb(value.most()));
    return bound * max(min(value * (1 / bound), condition), 0);
}

/// What is going on at a station, as functions of the state.
struct Activity : Occupancy<Expression> {
    using Occupancy::Occupancy;

    Expression waiting = 0;  ///< jobs there whose service has not started
    Expression cell = 0;     ///< its cell in ServerStates
    Expression engaged = 0;  ///< servers that are down or past the first phase
    Expression staffed = 0;  ///< `usable`, less the servers off duty that it counts
};

/// One way for a service to end.
struct Ending {
    double chance;
    Expression condition;  ///< a whole number, which is positive where this can happen
    bool leaves;           ///< whether the job leaves the station
    int to = Layout::none;
    int lost_at = Layout::none;
    double overflow_cost = 0;
};

class Compiler {
public:
    Compiler(const Line& line, std::vector<ServerStates> servers, AxisOrder order)
        : line_(line),
          count_(static_cast<int>(line.stations.size())),
          servers_(std::move(servers)),
          layout_(line, servers_, order),
          drops_(count_),
          stays_(count_),
          parts_{layout_.axes, {}} {}

    Chain compile() && {
        parts_.origin = layout_.no_move();
        parts_.discount = line_.discount;
        for (int j = count_ - 1; j >= 0; --j) {  // blocking spreads upstream
            find_activity(j);
        }
        for (int j = 0; j < count_; ++j) {
            add_services(j);
            add_abandonment(j, line_.stations[j].abandonment_rate * now_[j].waiting,
                            layout_.no_move());
        }
        add_costs_and_measures();
        add_flows();

        const Expression rate = add_arrivals(line_.arrivals, layout_, parts_);
        const Expression free = line_.arrivals.saturated ? 0 : now_[0].room;
        parts_.decisions.front().channels.front().weight = where(free, rate);
        parts_.measures.push_back({"full", {where(1 - free, 1)}});
        parts_.measures.push_back({"lost", {where(1 - free, rate)}});
        parts_.costs.push_back(where(1 - free, line_.arrivals.loss_cost * rate));
        return Chain(std::move(parts_));
    }

private:
    [[nodiscard]] bool is_saturated(int j) const { return j == 0 && line_.arrivals.saturated; }

    /// Puts station j at the front of `now_`, which must hold the stations after it.
    void find_activity(int j) {
        const Station& station = line_.stations[j];
        const Layout::OfStation& axes = layout_.stations[j];
        const Index servers = station.servers;
        Activity& here = now_.emplace_front(
            line_.blocking, Places{servers, station.buffer, j == 0, is_saturated(j)},
            layout_.coordinate(axes.jobs), now_.empty() ? nullptr : &now_.front().room);

        // After service, the jobs beyond the buffer are still on the servers upstream.
        const Expression unserved = here.count - min(max(here.usable, 0), servers);
        const bool holds_blocked = line_.blocking == Blocking::after_service;
        here.waiting = max(holds_blocked ? min(unserved, station.buffer) : unserved, 0);

        here.cell = layout_.coordinate(axes.down) * servers_[j].arrangements() +
                    layout_.coordinate(axes.phase);
        here.engaged = Expression::lookup(servers_[j].engaged(), here.cell);
        here.staffed = here.usable - (holds_blocked ? station.off_duty : 0);
        if (station.off_duty > 0) {
            here.waiting = waiting_while_short(j, here);
        }
        if (axes.phase != Layout::none) {
            parts_.origin[axes.phase] = servers_[j].arrangements() - 1;
        }
        if (here.fits.least() <= 0) {
            parts_.existence.push_back(here.fits);
        }
        if (holds_blocked || !here.engaged.is_zero()) {
            parts_.existence.push_back(here.started_less(here.engaged - 1));
        }
    }

    [[nodiscard]] Index on_duty(int j) const {
        return line_.stations[j].servers - line_.stations[j].off_duty;
    }

    /// Returns the jobs that wait while some servers are off duty, but for those that are paused
    /// past their first phase. A saturated station's formulas need other forms, as table.hpp says.
    [[nodiscard]] Expression waiting_while_short(int j, const Activity& here) const {
        const Station& station = line_.stations[j];
        const Expression started = min(max(here.staffed, 0), on_duty(j));
        if (!is_saturated(j)) {
            const Expression taken = max(started, here.engaged);
            const Expression places = station.buffer + station.servers - here.blocked;
            return max(min(here.count - taken, places - taken), 0);
        }
        const Expression unstarted = line_.blocking == Blocking::after_service
                                         ? min(here.usable - here.engaged, station.off_duty)
                                         : here.count - started;
        return max(min(unstarted, here.count - here.engaged), 0);
    }

    /// Returns `started_less` for a number of servers, or zero where that is negative. With one
    /// server it needs no ramp, which the kernels would be slower to compute.
    [[nodiscard]] Expression started_but(int j, const Expression& servers) const {
        if (line_.stations[j].off_duty > 0) {
            const Expression free = min(on_duty(j) - servers, now_[j].staffed - servers);
            return on_duty(j) == 0 ? 0 : max(min(now_[j].count - servers, free), 0);
        }
        return max(line_.stations[j].servers == 1 ? min(now_[j].started_less(0), 1 - servers)
                                                  : now_[j].started_less(servers),
                   0);
    }

    [[nodiscard]] std::vector<Ending> endings_of(int j) const {
        const std::vector<double>& routes = line_.stations[j].routes;
        std::vector<Ending> endings;
        for (int to = 0; to <= count_; ++to) {
            const double chance = routes[to];
            if (chance == 0) {
                continue;
            }
            const bool waits = line_.blocking == Blocking::communication ||
                               line_.blocking == Blocking::after_service;
            if (to == j || to == count_) {
                endings.push_back({chance, 1, to != j});
            } else if (waits && to == j + 1) {
                endings.push_back({chance, 1, true, to});
            } else if (const std::optional<double>& cost = line_.stations[to].overflow_cost) {
                endings.push_back({chance, now_[to].room, true, to});
                endings.push_back(
                    {chance, 1 - now_[to].room, true, Layout::none, Layout::none, *cost});
            } else if (!waits) {
                const bool drops = line_.blocking == Blocking::drop;
                endings.push_back({chance, now_[to].room, true, to});
                endings.push_back(
                    {chance, 1 - now_[to].room, drops, Layout::none, drops ? to : Layout::none});
            } else {
                throw std::invalid_argument("this blocking rule allows no such route");
            }
        }
        return endings;
    }

    /// Returns the rate of a step where a condition holds, and zero elsewhere.
    [[nodiscard]] Expression rate_of(int j, const Step& step, const Expression& condition) const {
        const Activity& here = now_[j];
        const Expression table = Expression::lookup(step.table, here.cell);
        if (!step.ahead.empty()) {
            const Expression ahead = Expression::lookup(step.ahead, here.cell);
            const Expression allowed = min(table, line_.stations[j].servers * condition);
            return step.fresh_rate * max(min(started_but(j, ahead), allowed), 0);
        }
        if (step.fresh_rate > 0) {
            const Index servers = line_.stations[j].servers;
            const Expression allowed = min(servers * table, servers * condition);
            return step.fresh_rate * max(min(started_but(j, here.engaged), allowed), 0);
        }
        // In a state, each engaged server has a job that can finish. In a corner it may not.
        const bool finishes = step.kind == Step::Kind::finish;
        return finishes ? where(min(now_[j].started_less(0), condition), table) : table;
    }

    void add_event(Point move, const Expression& rate, Event::Role role, int j) {
        if (move != layout_.no_move()) {
            parts_.events.push_back(
                {std::move(move), rate, role, std::max(layout_.stations[j].jobs, 0)});
        }
    }

    void add_services(int j) {
        const Layout::OfStation& axes = layout_.stations[j];
        const Event::Role work = is_saturated(j) ? Event::Role::supply : Event::Role::work;
        const std::vector<Ending> endings = endings_of(j);
        for (const Step& step : servers_[j].steps()) {
            const Point change =
                Layout::along(Layout::along(layout_.no_move(), axes.down, step.down), axes.phase,
                              step.arrangement);
            if (step.kind == Step::Kind::abandon) {
                add_paused_abandonment(j, step, change);
                continue;
            }
            if (!step.ahead.empty() && step.kind != Step::Kind::breakdown) {
                // In a corner, a server with no job goes through its phases, on duty or not.
                const Expression table = Expression::lookup(step.table, now_[j].cell);
                add_event(change, where(1 - now_[j].count, step.fresh_rate * table), work, j);
            }
            if (step.kind != Step::Kind::finish) {
                const bool advances = step.kind == Step::Kind::advance;
                add_event(change, rate_of(j, step, 1), advances ? work : Event::Role::environment,
                          j);
                continue;
            }
            for (const Ending& ending : endings) {
                const Expression rate = ending.chance * rate_of(j, step, ending.condition);
                Point move = Layout::along(change, axes.jobs, ending.leaves ? -1 : 0);
                if (ending.to != Layout::none) {
                    move = Layout::along(std::move(move), layout_.stations[ending.to].jobs, 1);
                }
                add_event(std::move(move), rate, work, j);
                if (ending.lost_at != Layout::none) {
                    drops_[ending.lost_at].push_back(rate);
                }
                if (ending.overflow_cost > 0) {
                    parts_.costs.push_back(ending.overflow_cost * rate);
                }
                if (ending.leaves) {
                    end_stay(j, rate);
                }
            }
            if (step.fresh_rate == 0) {  // in a corner, a server with no job ends its phases
                const Expression table = Expression::lookup(step.table, now_[j].cell);
                add_event(change, where(1 - now_[j].count, table), work, j);
            }
        }
    }

    void add_paused_abandonment(int j, const Step& step, const Point& change) {
        const Activity& here = now_[j];
        const Expression jobs = Expression::lookup(step.table, here.cell);
        const Expression spare = on_duty(j) - Expression::lookup(step.ahead, here.cell) - jobs;
        // Some lack a server in any case, and others because the next station holds servers up.
        const Expression paused = max(min(jobs, 0 - spare), 0);
        const Expression held_up = min(jobs - paused, on_duty(j) - max(spare, 0) - here.staffed);
        for (const Expression& count : {paused, held_up}) {
            const Expression real = min(count, line_.stations[j].servers * here.count);
            add_abandonment(j, step.fresh_rate * max(real, 0), change);
        }
    }

    /// `change` is what becomes of the servers' states.
    void add_abandonment(int j, const Expression& rate, const Point& change) {
        if (rate.is_zero()) {
            return;
        }
        add_event(Layout::along(change, layout_.stations[j].jobs, -1), rate, Event::Role::loss, j);
        drops_[j].push_back(rate);
        end_stay(j, rate);
    }

    /// Records that jobs leave station j at this rate. A saturated station replaces each at once.
    void end_stay(int j, const Expression& rate) {
        stays_[j].push_back(rate);
        if (is_saturated(j)) {
            parts_.supply.push_back(rate);
        }
    }

    void add_costs_and_measures() {
        Expression holding_cost = 0;
        for (int j = 0; j < count_; ++j) {
            const Station& station = line_.stations[j];
            const Activity& here = now_[j];
            const Expression& jobs = here.jobs;
            if (j == 1 && is_saturated(0)) {  // its count is the first axis, so no sum can hold it
                parts_.costs.push_back(station.holding_cost * jobs);
            } else {
                holding_cost = holding_cost + station.holding_cost * jobs;
            }
            for (const Expression& rate : drops_[j]) {
                parts_.costs.push_back(station.drop_cost * rate);
            }
            const Expression at_work = started_but(j, layout_.coordinate(layout_.stations[j].down));
            parts_.measures.push_back({"jobs", {jobs}});
            parts_.measures.push_back({"blocked", {here.blocked}});
            parts_.measures.push_back(
                {"utilization", {at_work * (1 / static_cast<double>(station.servers))}});
            parts_.measures.push_back({"drops", std::move(drops_[j])});
            parts_.measures.push_back({"stays", std::move(stays_[j])});
        }
        parts_.costs.push_back(holding_cost);
    }

    void add_flows() {
        const auto is_erratic = [](const Coxian& time) {
            constexpr double least_variability = 2;
            return time.phases() > 1 && time.variability() > least_variability;
        };
        parts_.is_modulated =
            line_.arrivals.regime_rates.size() > 1 || is_erratic(line_.arrivals.times) ||
            std::any_of(line_.stations.begin(), line_.stations.end(), [&](const Station& station) {
                constexpr Index many_servers = 32;  // with few jobs, they work far below capacity
                return station.failure_rate > 0 || is_erratic(station.service) ||
                       station.servers >= many_servers;
            });

        const std::vector<Flow> flows = flows_through(line_.stations);
        parts_.flows.assign(layout_.axes.size(), flows[0]);
        for (int j = 0; j < count_; ++j) {
            if (is_saturated(j)) {
                parts_.supply_capacity = flows[j].capacity;
            } else {
                parts_.flows[layout_.stations[j].jobs] = flows[j];
            }
        }
    }

    const Line& line_;
    int count_;
    std::vector<ServerStates> servers_;
    Layout layout_;
    std::deque<Activity> now_;
    std::vector<std::vector<Expression>> drops_;  // the rates at each station
    std::vector<std::vector<Expression>> stays_;
    ChainParts parts_;
};

}  // namespace

Chain compile_line(Line line, AxisOrder order) {
    if (line.stations.empty()) {
        throw std::invalid_argument("a line needs a station");
    }
    std::vector<ServerStates> servers;
    servers.reserve(line.stations.size());
    for (Station& station : line.stations) {
        check_station(station, servers.size(), line.stations.size());
        servers.emplace_back(station);
    }
    return Compiler(line, std::move(servers), order).compile();
}

}  // namespace tandemq
