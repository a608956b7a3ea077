#pragma once

#include "tandemq/chain/chain.hpp"
#include "tandemq/kernels/context.hpp"
#include "tandemq/multigrid/settings.hpp"

namespace tandemq {

struct BalanceProblem {
    const double* entry;  ///< under which no state is absorbing
    const double* start;  ///< null for a guess from the coarse levels
    double tol;
    int cycles_to_halve;  ///< the residual, or the method has stalled
};

/// Finds the stationary law by transposed multigrid, until its estimated error, summed over the
/// states, is under `tol`. Returns false if it stalls, or if it uses up `cycles_left`.
/// Entries may end negative, by no more than that error.
bool balance_by_multigrid(Context& context, const Chain& chain, const MultigridSettings& settings,
                          const BalanceProblem& problem, double& cycles_left, double* law);

/// Its workspace.
double balance_by_multigrid_bytes(const Chain& chain, const MultigridSettings& settings,
                                  int threads);

}  // namespace tandemq
