#include "tandemq/model/servers.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <stdexcept>
#include <tuple>
#include <utility>

namespace tandemq {
namespace {

using Kind = ServerStates::Step::Kind;

constexpr struct {
    double cells = 2e5;
    double table_entries = 1e7;  ///< cells x steps
    /// A numbering with more steps is a last resort: each becomes an event for every route.
    double comfortable_steps = 100;
} server_limits;

/// The ways to put so many servers in so many phases.
double ways(Index servers, Index phases) {
    double count = 1;
    for (Index k = 1; k < phases; ++k) {
        count = count * static_cast<double>(servers + k) / static_cast<double>(k);
    }
    return std::round(count);
}

/// The servers in each phase.
struct Arrangement {
    Point up;
    Point down;
};

Index total(const Point& counts) { return std::accumulate(counts.begin(), counts.end(), Index{0}); }

/// Calls visit(counts) for each way to put the servers in the phases from `phase` on.
template <class Visit>
void for_each_way(Index servers, std::size_t phase, Point& counts, const Visit& visit) {
    if (phase + 1 == counts.size()) {
        counts[phase] = servers;
        visit(counts);
        return;
    }
    for (counts[phase] = 0; counts[phase] <= servers; ++counts[phase]) {
        for_each_way(servers - counts[phase], phase + 1, counts, visit);
    }
}

/// Numbers the arrangements by the servers that have reached each later phase, so that every
/// advance raises the rank.
///
/// As digits of one radix, those counts give each step one move, but leave most numbers unused if
/// there are many phases. Packed, by the combinatorial number system, they leave none unused among
/// the servers that are up, but a step's move varies.
class Numbering {
public:
    Numbering(const Station& station, Index downs, bool packed)
        : servers_(station.servers), phases_(station.service.phases()), packed_(packed) {
        for (Index down = 0; down < downs; ++down) {
            const double of_those_down = downs > 1 ? ranks(down) : 1;
            size_ = std::max(size_, ranks(servers_ - down) * of_those_down);
        }
    }

    [[nodiscard]] double size() const { return size_; }
    [[nodiscard]] bool is_packed() const { return packed_; }

    [[nodiscard]] Index number(const Arrangement& now) const {
        const double all = rank(now.down) * ranks(total(now.up)) + rank(now.up);
        return static_cast<Index>(size_ - 1 - all);
    }

private:
    [[nodiscard]] double ranks(Index servers) const {
        return packed_ ? ways(servers, phases_) : std::pow(servers_ + 1, phases_ - 1);
    }

    [[nodiscard]] double rank(const Point& counts) const {
        double sum = 0;
        Index reached = 0;
        for (Index digit = 0; digit < phases_ - 1; ++digit) {
            reached += counts[phases_ - 1 - digit];
            if (reached > 0) {
                sum += packed_ ? ways(reached - 1, digit + 2)
                               : static_cast<double>(reached) * std::pow(servers_ + 1, digit);
            }
        }
        return sum;
    }

    Index servers_;
    Index phases_;
    bool packed_;
    double size_ = 1;
};

/// The steps under one numbering, each with the cells in which it can be taken.
class StepList {
public:
    // A key holds the first fields of a Step, and whether its jobs may be paused in a later phase.
    using Key = std::tuple<Kind, Index, Index, double, bool>;

    struct Entry {
        Index cell;
        double value;
        Index ahead;
    };

    StepList(const Station& station, Index downs, const Numbering& numbering, bool pauses = false)
        : arrangements(static_cast<Index>(numbering.size())),
          is_packed(numbering.is_packed()),
          pauses_(pauses) {
        Arrangement now{Point(station.service.phases()), Point(station.service.phases())};
        for (Index down = 0; down < downs; ++down) {
            for_each_way(down, 0, now.down, [&](const Point& /*down*/) {
                for_each_way(station.servers - down, 0, now.up,
                             [&](const Point& /*up*/) { add_steps(station, numbering, now); });
            });
        }
    }

    /// In proportion to the time of a sweep.
    [[nodiscard]] double cost() const {
        constexpr double others =
            8;  // terms, as a rule, that the rest of a line adds to each state
        const auto count = static_cast<double>(steps.size());
        const double crowding = std::max(count / server_limits.comfortable_steps, 1.0);
        return static_cast<double>(arrangements) * (count + others) * crowding * crowding;
    }

    Index arrangements;
    bool is_packed;
    std::map<Key, std::vector<Entry>> steps;
    std::vector<std::pair<Index, Index>> engaged;

private:
    void add_steps(const Station& station, const Numbering& numbering, const Arrangement& now) {
        const Index number = numbering.number(now);
        const Index cell = total(now.down) * arrangements + number;
        engaged.emplace_back(cell, station.servers - now.up[0]);

        Arrangement next = now;
        Index ahead = station.servers;
        const auto add = [&](Kind kind, Index& from, Index& to, double rate, bool is_work = true) {
            const Index servers = from;
            if (servers == 0 || rate == 0) {
                return;
            }
            --from;
            ++to;
            const bool fresh = &from == next.up.data();
            const bool may_pause = pauses_ && is_work && !fresh;
            const Key key{kind, total(next.down) - total(now.down), numbering.number(next) - number,
                          fresh || may_pause ? rate : 0, may_pause};
            const double each = may_pause ? 1 : rate;
            steps[key].push_back({cell, fresh ? 1 : each * static_cast<double>(servers), ahead});
            --to;
            ++from;
        };
        const Coxian& service = station.service;
        for (Index phase = 0; phase < service.phases(); ++phase) {
            Index& up = next.up[phase];
            ahead -= up;
            if (phase + 1 < service.phases()) {
                add(Kind::advance, up, next.up[phase + 1], service.advance_rate(phase));
            }
            add(Kind::finish, up, next.up[0], service.finish_rate(phase));
            add(Kind::breakdown, up, next.down[phase], station.failure_rate);
            add(Kind::breakdown, next.down[phase], up, station.repair_rate, false);
            if (pauses_ && phase > 0) {
                add(Kind::abandon, up, next.up[0], station.abandonment_rate);
            }
        }
    }

    bool pauses_;
};

std::length_error too_many_states() {
    return std::length_error("a station's servers can be in too many combinations of states");
}

StepList cheapest_steps(const Station& station, Index downs) {
    const auto fits = [&](double arrangements) {
        return arrangements * static_cast<double>(downs) <= server_limits.cells;
    };
    if (!fits(ways(station.servers, station.service.phases()))) {
        throw too_many_states();
    }
    const Numbering packed(station, downs, true);
    if (!fits(packed.size())) {
        throw too_many_states();
    }
    StepList best(station, downs, packed);
    if (const Numbering digits(station, downs, false);
        digits.size() > packed.size() && fits(digits.size())) {
        if (StepList other(station, downs, digits); other.cost() < best.cost()) {
            return other;
        }
    }
    return best;
}

}  // namespace

ServerStates::ServerStates(const Station& station)
    : downs_(station.failure_rate > 0 ? station.servers + 1 : 1) {
    if (downs_ == 1 && station.service.phases() == 1) {  // the common case, at no cost
        steps_ = {{Kind::finish, 0, 0, station.service.rates[0], {1}}};
        engaged_ = {0};
        return;
    }
    StepList list = cheapest_steps(station, downs_);
    if (station.off_duty > 0) {  // the numbering must not depend on who is on duty
        list = StepList(station, downs_, Numbering(station, downs_, list.is_packed), true);
    }
    arrangements_ = list.arrangements;
    const Index cells = downs_ * arrangements_;
    if (static_cast<double>(cells * list.steps.size()) > server_limits.table_entries) {
        throw too_many_states();
    }
    engaged_.assign(cells, static_cast<double>(station.servers + 1));
    for (const auto& [cell, servers] : list.engaged) {
        engaged_[cell] = static_cast<double>(servers);
    }
    for (const auto& [key, entries] : list.steps) {
        const auto [kind, down, arrangement, fresh_rate, may_pause] = key;
        Step& step = steps_.emplace_back(Step{kind, down, arrangement, fresh_rate,
                                              std::vector<double>(cells),
                                              std::vector<double>(may_pause ? cells : 0)});
        for (const auto& [cell, value, ahead] : entries) {
            step.table[cell] += value;
            if (may_pause) {
                step.ahead[cell] = static_cast<double>(ahead);
            }
        }
    }
    drain_unused_cells(station);
}

/// Every state of a chain must lead to its origin. A search outwards from the cells in use gives
/// each other cell a shortest way to one of them, by moves that some step makes anyway. There is
/// always one: the last advance leads one down, and a finish leads up.
void ServerStates::drain_unused_cells(const Station& station) {
    const auto cells = static_cast<Index>(engaged_.size());
    std::vector<bool> reached(cells);
    Point queue;
    for (Index cell = 0; cell < cells; ++cell) {
        if (engaged_[cell] <= static_cast<double>(station.servers)) {
            reached[cell] = true;
            queue.push_back(cell);
        }
    }
    Point moves;
    for (const Step& step : steps_) {
        if (step.down == 0 && step.arrangement != 0) {
            moves.push_back(step.arrangement);
        }
    }
    const std::vector<double>& rates = station.service.rates;
    const double rate = *std::max_element(rates.begin(), rates.end());
    const auto advance_by = [&](Index move) -> Step& {
        const auto found = std::find_if(steps_.begin(), steps_.end(), [move](const Step& step) {
            return step.kind == Kind::advance && step.arrangement == move && step.fresh_rate == 0;
        });
        return found != steps_.end() ? *found
                                     : steps_.emplace_back(Step{Kind::advance, 0, move, 0,
                                                                std::vector<double>(cells)});
    };
    for (std::size_t next = 0; next < queue.size(); ++next) {
        const Index cell = queue[next];
        for (const Index move : moves) {
            const Index from = cell % arrangements_ - move;
            if (from >= 0 && from < arrangements_ && !reached[cell - move]) {
                reached[cell - move] = true;
                queue.push_back(cell - move);
                advance_by(move).table[cell - move] = rate;
            }
        }
    }
}

}  // namespace tandemq
