#pragma once

/// The recursion for the time D(n, j) at which job n leaves station j of a series line.
///
/// Job n can start at R = max(D(n, j - 1), D(n - 1, j)). The next station, which holds c jobs, has
/// room for it from O = D(n - c, j + 1). If it holds the server for S, then
///
///     D(n, j) = max(R + S, O)    under blocking after service,
///     D(n, j) = max(R, O) + S    under communication blocking.
///
/// A Poisson stream has no memory, so the customers who are lost need no draws: job n enters one
/// exponential gap after job n - 1 has entered and station 1 has room.

#include "tandemq/kernels/lanes.hpp"
#include "tandemq/kernels/simd.hpp"

namespace tandemq::TANDEMQ_ISA {
namespace departures {

using Times = Vector<double>;

constexpr Index parts = replication_lanes / lanes_of<Times>;

inline Times get(const PerLane<double>& from, Index part) {
    return load<Times>(from.lane + part * lanes_of<Times>);
}

inline void set(PerLane<double>& to, Index part, Times value) {
    store_first(to.lane + part * lanes_of<Times>, value, Whole{});
}

inline void add(PerLane<double>& to, Index part, Times value) {
    set(to, part, get(to, part) + value);
}

inline void enter(SeriesLanes& line, int job, Times (&now)[parts]) {
#pragma GCC unroll 8
    for (Index part = 0; part < parts; ++part) {
        const Times before = get(line.entered, part);
        const Times open = max(before, get(*line.stages->opening, part));
        now[part] = line.gaps == nullptr ? open : open + get(line.gaps[job], part);
        add(line.total_full, part, open - before);
        add(line.total_time, part, now[part] - before);
        set(line.entered, part, now[part]);
    }
}

template <bool AfterService>
void visit(SeriesStage& stage, const PerLane<double>& opening, int job, Times (&now)[parts]) {
    const PerLane<double>& time = stage.times[job];
    const PerLane<double>& previous = *stage.newest;
    PerLane<double>* slot = stage.newest + 1 == stage.end ? stage.begin : stage.newest + 1;
    stage.newest = slot;
    if (stage.is_limited) {
        stage.opening = slot + 1 == stage.end ? stage.begin : slot + 1;
    }
#pragma GCC unroll 8
    for (Index part = 0; part < parts; ++part) {
        Times leaves;
        if constexpr (AfterService) {
            const Times done = max(now[part], get(previous, part)) + get(time, part);
            leaves = max(done, get(opening, part));
            add(stage.total_blocked, part, leaves - done);
        } else {
            leaves = max(now[part], max(get(previous, part), get(opening, part))) + get(time, part);
        }
        add(stage.total_stay, part, leaves - now[part]);
        set(*slot, part, leaves);
        now[part] = leaves;
    }
}

template <bool AfterService>
[[gnu::flatten]] void pass(SeriesLanes& line, int jobs) {
    SeriesStage* const exit = line.stages + line.stations;
    for (int job = 0; job < jobs; ++job) {
        Times now[parts];
        enter(line, job, now);
        for (SeriesStage* stage = line.stages; stage != exit; ++stage) {
            visit<AfterService>(*stage, *stage[1].opening, job, now);
        }
    }
}

}  // namespace departures

inline void pass_jobs(SeriesLanes& line, int jobs) {
    if (line.blocks_after_service) {
        departures::pass<true>(line, jobs);
    } else {
        departures::pass<false>(line, jobs);
    }
}

}  // namespace tandemq::TANDEMQ_ISA
