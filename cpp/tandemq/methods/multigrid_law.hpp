#pragma once

#include "tandemq/model/line.hpp"
#include "tandemq/multigrid/plan.hpp"
#include "tandemq/runtime/context.hpp"

namespace tandemq {

struct LawProblem {
    const double* entry;
    const double* start;  ///< null for a guess from the coarse levels
    double tol;
};

/// Finds the stationary law by transposed multigrid, until its estimated error, summed over the
/// states, is under `tol`. Returns false if it stalls, or if it uses up `cycles_left`.
/// The entry rate in the empty state must be positive. Entries may end slightly negative.
bool balance_by_multigrid(Context& context, const Line& line, const Plan& plan,
                          const LawProblem& problem, double& cycles_left, double* law);

}  // namespace tandemq
