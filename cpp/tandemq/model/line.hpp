#pragma once

/// The compiler from a line of stations to a chain. It is the only code in the core that knows the
/// queueing rules, and no solver includes it.

#include <cstdint>
#include <vector>

#include "tandemq/chain/chain.hpp"

namespace tandemq {

struct Station {
    double service_rate;  ///< of one server
    Index servers;
    Index buffer;  ///< waiting places
    double holding_cost = 0;
    double abandonment_rate = 0;  ///< of each job whose service here has not started
    double drop_cost = 0;         ///< for each job that abandons here
};

enum class Blocking : std::uint8_t {
    communication,  ///< a service starts only if its job has a place at the next station
    after_service,  ///< a finished job stays on its server until it has one
};

/// Axis j counts the jobs that have finished station j - 1 but not station j.
///
/// The measures are "full", which is 1 where the first station has no room, and for each station
/// "jobs" (waiting, in service or blocked there), "blocked" and "drops", a rate.
Chain compile_line(const std::vector<Station>& stations, Blocking blocking);

}  // namespace tandemq
