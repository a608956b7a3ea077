#pragma once

#include "tandemq/base/buffer.hpp"
#include "tandemq/chain/rates.hpp"
#include "tandemq/kernels/context.hpp"
#include "tandemq/multigrid/settings.hpp"

namespace tandemq {

/// The work is done in these arrays, which need the box's margins.
struct BalanceProblem {
    /// No state may be absorbing under these rates. They end as they began.
    const Rates<double>& rates;
    const Buffer<double>& law;
    /// If this is false, the solve starts from a guess by the coarse levels.
    bool from_law;
    double tol;
    /// The method has stalled if the residual does not halve within this many cycles.
    int cycles_to_halve;
};

/// Finds the stationary law by transposed multigrid, until its estimated error, summed over the
/// states, is under `tol`. Returns false if it stalls, or if it uses up `cycles_left`.
/// Entries may end negative, by no more than that error.
bool balance_by_multigrid(Context& context, const Chain& chain, const MultigridSettings& settings,
                          const BalanceProblem& problem, double& cycles_left);

/// Returns the bytes of workspace that `balance_by_multigrid` needs.
double balance_by_multigrid_bytes(const Chain& chain, const MultigridSettings& settings,
                                  int threads);

}  // namespace tandemq
