#pragma once

/// A user's policy may admit more as the line fills. The chain can then have regions that take
/// exponentially long to leave, or that it can never enter.

#include "tandemq/model/line.hpp"
#include "tandemq/model/values.hpp"
#include "tandemq/runtime/buffer.hpp"
#include "tandemq/runtime/monitor.hpp"

namespace tandemq {

/// Whether the mean entry rate rises along any axis, or is far above the empty state's.
bool may_have_traps(const Box& box, const double* entry);

/// The rates with zero in each state that the empty line never reaches, which changes neither the
/// gain nor the law. Empty if no door closes and then opens again at the next job.
Buffer<double> reachable_rates(const Line& line, Values rates, Monitor& monitor);

}  // namespace tandemq
