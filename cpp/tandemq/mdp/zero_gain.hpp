#pragma once

#include "tandemq/mdp/iterate.hpp"

namespace tandemq {

/// If the rule admits nobody to an empty chain, the gain is exactly zero, and no bounds with
/// rounding in them are within a share of it. This proves that nothing earns
/// more, and then sets the bounds to zero. It may change the bias even if it fails.
///
/// With a choice of prices it needs every event to bring the chain nearer the origin, and so fails
/// on chains with loops or phases.
bool prove_zero_gain(Iterate& iterate, double tol);

/// Returns whether the rule admits nobody at the origin, and narrow bounds enclose zero. If the
/// proof fails then, more digits would only close in on zero, and never come within a share of it.
bool seems_to_earn_nothing(const Iterate& iterate);

}  // namespace tandemq
