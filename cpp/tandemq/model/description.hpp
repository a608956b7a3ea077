#pragma once

/// A line of stations as plain data. docs/model.md and docs/networks.md have the rules.

#include <cstdint>
#include <optional>
#include <vector>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// A time that passes through phases in turn, and may end after any of them.
struct Coxian {
    std::vector<double> rates;
    std::vector<double> onward{};  ///< the chance of going on after each phase but the last

    [[nodiscard]] Index phases() const { return static_cast<Index>(rates.size()); }
    [[nodiscard]] double advance_rate(Index phase) const {
        return phase + 1 < phases() ? rates[phase] * onward[phase] : 0;
    }
    [[nodiscard]] double finish_rate(Index phase) const {
        return phase + 1 < phases() ? rates[phase] * (1 - onward[phase]) : rates[phase];
    }
    /// Returns the inverse of the mean time.
    [[nodiscard]] double mean_rate() const {
        double rate = rates.back();
        for (Index phase = phases() - 2; phase >= 0; --phase) {
            rate = 1 / (1 / rates[phase] + onward[phase] / rate);
        }
        return rate;
    }
    /// Returns the squared coefficient of variation.
    [[nodiscard]] double variability() const {
        double mean = 0;  // of the time from a phase on, in units of the whole mean
        double square = 0;
        const double unit = mean_rate();
        for (Index phase = phases() - 1; phase >= 0; --phase) {
            const double own = unit / rates[phase];
            const double chance = phase + 1 < phases() ? onward[phase] : 0;
            mean = own + chance * mean;
            square = 2 * own * mean + chance * square;
        }
        return square - 1;
    }
};

struct Station {
    Coxian service;  ///< of one server
    Index servers;
    Index buffer;  ///< waiting places
    double holding_cost = 0;
    double abandonment_rate = 0;  ///< of each job whose service here has not started
    double drop_cost = 0;     ///< for each job that abandons here, or is lost on finding it full
    double failure_rate = 0;  ///< of each server at work
    double repair_rate = 0;
    /// The chance that a finished job goes to each station, and last that it leaves. If it is
    /// empty, every job goes on to the next station, or leaves from the last.
    std::vector<double> routes{};
    /// If the station has unlimited room, `buffer` only says where its queue is cut off. A job that
    /// finds it full, and cannot wait at the station before, is then lost at this cost. The cost
    /// keeps a policy from gaining by such losses.
    std::optional<double> overflow_cost{};
    /// So many of the servers are off duty. The room and the states stay the same. Servers that are
    /// down or blocked count as on duty, and the others serve the jobs that are furthest along.
    Index off_duty = 0;
};

/// What becomes of a job whose next station is full. The first two allow routes only to the same
/// station, to the next, to one with unlimited room, and out.
enum class Blocking : std::uint8_t {
    communication,  ///< a service starts only if its job has a place at the next station
    after_service,  ///< a finished job stays on its server until it has one
    repeat,         ///< it is served again where it is
    drop,           ///< it is lost
};

/// Potential customers. By default they come in a Poisson stream, whose rate is in the offers.
struct Arrivals {
    /// Nobody is quoted a price, and the first station always has work.
    bool saturated = false;
    /// The long-run rate for which the offers' rates are given. The next two need it.
    double mean_rate = 0;
    Coxian times{};  ///< between customers, if it has phases
    std::vector<double> regime_rates{};
    std::vector<std::vector<double>> switching{};  ///< from each regime to each other
    /// Customers come this many times as fast. Regimes switch at their own pace.
    double demand = 1;
    double loss_cost = 0;  ///< per unit of the measure "lost"
};

struct Line {
    std::vector<Station> stations;
    Blocking blocking = Blocking::communication;
    Arrivals arrivals{};
    double discount = 0;
};

}  // namespace tandemq
