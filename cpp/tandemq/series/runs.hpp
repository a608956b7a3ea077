#pragma once

/// Replications of series lines with one server at each station, on common random numbers.
/// kernels/departures.hpp has the recursion.

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "tandemq/base/index.hpp"
#include "tandemq/base/monitor.hpp"
#include "tandemq/base/pool.hpp"
#include "tandemq/kernels/kernels.hpp"

namespace tandemq {

/// The distribution of a station's work and breakdowns, or of the gaps between customers.
struct SeriesTime {
    Family family = Family::constant;
    std::vector<float> parameters;
    double scale = 1;
    double failure_rate = 0;
    double repair_rate = 0;
};

struct SeriesLine {
    static constexpr Index none = -1;

    /// Each station has its work's index among the times.
    std::vector<Index> services;
    /// Each station holds this many jobs with the one on its server, or has `none` for no limit.
    std::vector<Index> capacities;
    /// This is the index of the exponential gaps between customers, or `none` if it is saturated.
    Index gaps = none;
    bool blocks_after_service = false;
};

/// The random numbers depend only on the seed, the replication, the station and the job. So a
/// line's results depend neither on the threads nor on which lines run beside it.
class SeriesRuns {
public:
    /// The lines must have the same number of stations. Each starts empty. The replications must
    /// be a multiple of `replication_lanes`.
    SeriesRuns(std::vector<SeriesTime> times, const std::vector<SeriesLine>& lines,
               Index replications, std::uint64_t seed, int threads,
               const std::string& instruction_set);
    ~SeriesRuns();
    SeriesRuns(const SeriesRuns&) = delete;
    SeriesRuns& operator=(const SeriesRuns&) = delete;

    /// Passes this many more jobs through each replication, and returns a row of totals for each
    /// line and, within it, each replication.
    ///
    /// A row starts with the time in which those jobs entered, and the part of it in which station
    /// 1 was full. Then come, with an entry for each station, the time that they spent there, the
    /// time that they were blocked, their work, and the failures that they met.
    std::vector<double> advance(Index jobs);

    /// Stops all lines but these, which are numbered anew in the order given.
    void keep(const std::vector<Index>& lines);

    [[nodiscard]] Index replications() const { return replications_; }
    [[nodiscard]] Index width() const { return 2 + 4 * stations_; }
    [[nodiscard]] Monitor& monitor() { return monitor_; }

    /// Returns the most memory that a replication of a line needs, which is if it shares no draws.
    static double bytes(const SeriesLine& line);

private:
    class Team;

    std::vector<SeriesTime> times_;
    const KernelSet& kernels_;
    Index lines_;
    Index stations_;
    Index replications_;
    Index jobs_done_ = 0;
    int threads_;
    std::vector<std::unique_ptr<Team>> teams_;
    Pool pool_;
    Monitor monitor_;
};

}  // namespace tandemq
