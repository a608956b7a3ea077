#pragma once

#include <vector>

#include "tandemq/solver/bellman.hpp"
#include "tandemq/solver/ladder.hpp"

namespace tandemq {

/// A stationary law with its measures.
struct Law {
    bool converged = false;
    double residual = 0;  ///< the flow out of balance, as a share of all flow
    double throughput = 0;
    double blocking_probability = 0;
    double revenue = 0;
    double cost = 0;
    std::vector<double> mean_jobs;
    std::vector<double> mean_blocked;
    Buffer<double> probabilities;
};

/// The law is never negative, and its estimated error, summed over the states, is under `tol`.
Law find_law(Context& context, const Line& line, const Bellman& bellman, const Ladder& ladder,
             const Policy& policy, double tol);

}  // namespace tandemq
