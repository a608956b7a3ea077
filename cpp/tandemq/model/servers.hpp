#pragma once

#include <cstdint>
#include <vector>

#include "tandemq/model/description.hpp"

namespace tandemq {

/// What a station's servers are doing, apart from how many of them have a job.
///
/// A server that is up and in the first phase counts as one that is idle. Starting a service then
/// changes nothing here, even when one departure starts several, and every event has a fixed move.
/// The state is the number of servers that are down, and a number for the arrangement of phases.
/// The two make a cell, down x arrangements + arrangement. Some cells stand for no state.
///
/// Arrangements are numbered backwards, so that all work leads to a lower index, which a sweep
/// solves exactly. The highest has every server in the first phase. With one server, the number is
/// that of the phases after the present one. Stored policies over the phases rely on the numbers.
class ServerStates {
public:
    /// Throws std::length_error if there are too many.
    explicit ServerStates(const Station& station);

    /// One server's change, wherever it moves the two coordinates by the same amounts.
    struct Step {
        enum class Kind : std::uint8_t {
            advance,
            finish,
            breakdown,  ///< or a repair
            abandon,    ///< of a job that is paused past its first phase
        };

        Kind kind;
        Index down;
        Index arrangement;
        /// For a step that a server takes while it is up and in the first phase, its rate. How many
        /// such servers have a job depends on the station's jobs. For any other step, zero.
        double fresh_rate;
        /// Each cell has the step's rate or, with a `fresh_rate`, 1 if the step makes this move
        /// there.
        std::vector<double> table;
        /// With servers off duty, each step of a later phase has a `fresh_rate` too. Its `table`
        /// counts the jobs in that phase, and this counts those that come before them for a server:
        /// the jobs in later phases, and on down servers. It is empty for other steps.
        std::vector<double> ahead{};
    };

    [[nodiscard]] Index downs() const { return downs_; }
    [[nodiscard]] Index arrangements() const { return arrangements_; }
    [[nodiscard]] const std::vector<Step>& steps() const { return steps_; }
    /// Returns each cell's servers that are down or past the first phase, each of which must have a
    /// job. It is above the number of servers in a cell that stands for no state.
    [[nodiscard]] const std::vector<double>& engaged() const { return engaged_; }

private:
    void drain_unused_cells(const Station& station);

    Index downs_;
    Index arrangements_ = 1;
    std::vector<Step> steps_;
    std::vector<double> engaged_;
};

}  // namespace tandemq
