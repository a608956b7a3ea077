#pragma once

#include "tandemq/mdp/iterate.hpp"

namespace tandemq {

struct LeastLoss {
    bool settled;  ///< whether the policy repeated within the steps allowed
    /// The loss and the arrays below belong to the policy that was evaluated last, as does the
    /// iterate's bias.
    double loss;
    Buffer<double> law;
    Buffer<double> prices;  ///< they mean nothing where no sale is possible
};

/// Exact policy iteration for a rule whose rewards are losses: none is positive. Elimination then
/// finds the mean loss, the law and the bias with small relative errors, however tiny they are, so
/// it resolves differences between policies that the bounds cannot. The bias ends at zero in one of
/// the likeliest states.
LeastLoss minimize_loss(Context& context, Iterate& iterate, const Rule& rule, int most_steps);

}  // namespace tandemq
