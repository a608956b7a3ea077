#pragma once

/// The compiler from a line of stations to a chain. This folder has the only code in the core that
/// knows the queueing rules, and no solver includes it.

#include "tandemq/chain/chain.hpp"
#include "tandemq/model/description.hpp"
#include "tandemq/model/layout.hpp"

namespace tandemq {

/// layout.hpp describes the axes. The measures are "full", which is 1 where the first station has
/// no room, "lost", the potential customers who find it so as a share of all, and for each station
/// "jobs" (waiting, in service or blocked there), "blocked", "utilization", "drops", a rate, and
/// "stays", the rate at which jobs are done with it.
///
/// Throws std::overflow_error if the states are too many to number, and std::length_error if the
/// servers' states or the kinds of transition are over their limits.
Chain compile_line(Line line, AxisOrder order = AxisOrder::for_speed);

}  // namespace tandemq
