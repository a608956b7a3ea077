#pragma once

#include "tandemq/model/line.hpp"
#include "tandemq/multigrid/plan.hpp"
#include "tandemq/runtime/context.hpp"

namespace tandemq {

/// Finds the stationary law by transposed multigrid, until its estimated error, summed over the
/// states, is under `tol`. Returns false if it stalls, or if it uses up `cycles_left`.
/// The entry rate in the empty state must be positive. Entries may end slightly negative.
bool balance_by_multigrid(Context& context, const Line& line, const Plan& plan, const double* entry,
                          double tol, double& cycles_left, double* law);

}  // namespace tandemq
