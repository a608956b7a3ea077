#pragma once

/// What the kernels of the series recursion work on: replications that run side by side.

#include <cstdint>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// This many replications run side by side, whatever the width of the processor's vectors.
constexpr int replication_lanes = 16;

/// Times are drawn for at most this many jobs at once, so that they stay in the cache.
constexpr int jobs_in_block = 32;

/// A number for each replication.
template <class T>
struct alignas(64) PerLane {
    T lane[replication_lanes];
};

/// The state of a xoshiro128++ generator (Blackman and Vigna) for each replication.
struct RandomState {
    PerLane<std::uint32_t> words[4];
};

/// The families of times. Each has the parameters p that are named here.
enum class Family : std::uint8_t {
    constant,   ///< The time is 1.
    coxian,     ///< Phase i has the mean p[2i], and is reached with the chance p[2i + 1].
    gamma,      ///< The scale is p[0]. The shape is p[1], or with the chance p[2] one less.
    lognormal,  ///< The logarithm has the mean p[0] and the standard deviation p[1].
    weibull,    ///< The time is exp(p[0]) x E^p[1], where E is exponential with mean 1.
    uniform,    ///< The time lies between p[0] and p[0] + p[1].
    observed,   ///< The time is one of the p[i], each as likely as another.
};

/// The times for which successive jobs hold one server: their work, and any repairs during it.
struct TimeStream {
    Family family;
    const float* parameters;
    Index parameter_count;
    double scale;        ///< The work is this multiple of the family's time.
    float hazard;        ///< This is the failure rate times `scale`.
    double repair_time;  ///< This is the mean length of a repair.

    RandomState for_work;
    RandomState for_failures;
    PerLane<double> times[jobs_in_block];
    PerLane<double> total_work;
    PerLane<double> total_failures;
};

/// A station of a line, with the times at which its latest jobs left it.
struct SeriesStage {
    const PerLane<double>* times;
    /// The departures form a ring, with an entry for each job that the station can hold.
    PerLane<double>* begin;
    PerLane<double>* end;
    PerLane<double>* newest;
    /// The next job finds room from this time on. With a limit on the room, it is the oldest entry.
    const PerLane<double>* opening;
    bool is_limited;

    PerLane<double> total_stay;
    PerLane<double> total_blocked;
};

/// A series line with one server at each station.
struct SeriesLanes {
    /// The stations are followed by one more stage, the exit, of which only `opening` is read.
    SeriesStage* stages;
    Index stations;
    bool blocks_after_service;
    /// These are the waits for a customer once there is room. A saturated line has none.
    const PerLane<double>* gaps;

    PerLane<double> entered;  ///< This is when the latest job entered.
    PerLane<double> total_time;
    PerLane<double> total_full;
};

}  // namespace tandemq
