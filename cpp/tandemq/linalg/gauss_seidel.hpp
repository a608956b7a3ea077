#pragma once

/// Plain Gauss-Seidel sweeps over a generator in CSR form. They are slow, and share nothing with
/// the tuned path, which they serve to check.
///
/// A sweep follows the chain from one upward transition to the next, so it multiplies by a
/// stochastic matrix. The sweeps converge if that is aperiodic, as it is when the chain can fall to
/// its first state between any two such transitions.

#include "tandemq/base/monitor.hpp"
#include "tandemq/linalg/csr.hpp"

namespace tandemq {

struct SweepLimits {
    double tol;
    Index sweeps;
};

/// Adds factor x the solution of rhs + Q x = a constant to `value`, with x zero in the first state.
/// Stops when no equation is off by more than the tolerance. Returns the sweeps that it made.
///
/// Sweeping the rhs and, beside it, a reward of 1 gives what is earned over n upward transitions
/// and the time that they take. The ratio of their growth tends to the constant, and
/// earned - constant x time tends to x. The first state gets a loop of rate `loop_rate`, which
/// changes neither, and lets that state be absorbing.
Index solve_by_gauss_seidel(const Csr<Index>& generator, const double* rhs, double loop_rate,
                            SweepLimits limits, double factor, double* value, Monitor& monitor);

/// Improves a stationary law by transposed sweeps, and says whether its estimated error, summed
/// over the states, fell under the tolerance. No state may be absorbing.
bool balance_by_gauss_seidel(const Csr<Index>& generator, SweepLimits limits, double* law,
                             Monitor& monitor);

/// The workspace of either.
double gauss_seidel_bytes(Index size);

}  // namespace tandemq
