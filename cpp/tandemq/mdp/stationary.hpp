#pragma once

#include "tandemq/mdp/stages.hpp"

namespace tandemq {

/// How far a law may be from the truth. It is the true law with each probability off by at most
/// the share `relative`, plus an error whose sizes sum to at most `absolute`.
struct LawError {
    double relative = 0;
    double absolute = 0;
    bool proved = false;  ///< or only estimated
};

struct StationaryLaw {
    Buffer<double> probabilities;  ///< never negative
    bool converged = false;
    LawError error{};  ///< if it has converged
    /// If it has not converged, this share of all flow is out of balance.
    double imbalance = 0;
};

/// Finds the stationary distribution under these rates, which end as they began. Every state must
/// lead to `anchor`. Iterative stages aim at an absolute error of `tol`.
StationaryLaw find_stationary_law(Context& context, const Chain& chain, const Schedule& schedule,
                                  const Rates<double>& rates, Index anchor, double tol);

/// Finds a distribution that is only good enough to weigh states by, for a fraction of the work. It
/// does not check for traps.
StationaryLaw sketch_stationary_law(Context& context, const Chain& chain, const Schedule& schedule,
                                    const Rates<double>& rates);

/// Finds the distribution by elimination in extended precision, with a proved error, whatever traps
/// the policy has. It takes about twenty times as long as elimination in float64.
StationaryLaw prove_stationary_law(Context& context, const Chain& chain,
                                   const Rates<double>& rates);

/// These return the bytes that the first two functions take beside a stage's workspace, and all the
/// bytes that the third takes.
double stationary_law_bytes(const Chain& chain);
double proved_law_bytes(const Chain& chain);

}  // namespace tandemq
