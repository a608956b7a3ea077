#pragma once

/// Plain Gauss-Seidel sweeps over a generator in CSR form. They are slow, and share nothing with
/// the tuned path, which they serve to check.
///
/// A sweep follows the chain from one upward transition to the next, so it multiplies by a
/// stochastic matrix. The sweeps converge if that is aperiodic, which a `Loop` ensures.

#include "tandemq/base/monitor.hpp"
#include "tandemq/linalg/csr.hpp"

namespace tandemq {

/// A transition from a state to itself, which counts as an upward one. It changes no solution.
/// Unless there is a discount, all states must lead to that one, which may be absorbing.
struct Loop {
    Index state;
    double rate;
    double elsewhere = 0;  ///< the rate of a loop in every other state

    [[nodiscard]] double at(Index other) const { return other == state ? rate : elsewhere; }
};

struct SweepLimits {
    double tol;
    Index sweeps;
};

/// Adds factor x the solution of rhs + Q x - discount x = a constant to `value`, with x zero in the
/// first state. Stops when no equation is off by more than the tolerance. Returns the sweeps that
/// it made.
///
/// Sweeping the rhs and, beside it, a reward of 1 gives what is earned over n upward transitions
/// and the time that they take. The ratio of their growth tends to the constant, and
/// earned - constant x time tends to x.
Index solve_by_gauss_seidel(const Csr<Index>& generator, const double* rhs, Loop loop,
                            double discount, SweepLimits limits, double factor, double* value,
                            Monitor& monitor);

/// Improves a stationary law by transposed sweeps, and says whether its estimated error, summed
/// over the states, fell under the tolerance.
bool balance_by_gauss_seidel(const Csr<Index>& generator, Loop loop, SweepLimits limits,
                             double* law, Monitor& monitor);

/// Returns the bytes of workspace that either function needs.
double gauss_seidel_bytes(Index size);

}  // namespace tandemq
