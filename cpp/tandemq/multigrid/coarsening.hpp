#pragma once

#include "tandemq/chain/chain.hpp"
#include "tandemq/kernels/context.hpp"
#include "tandemq/multigrid/halving.hpp"
#include "tandemq/multigrid/settings.hpp"

namespace tandemq {

struct Coarsening {
    Chain chain;
    RateMap entry;                       ///< from a finer priced chain's entry rates to this one's
    std::vector<ControlShare> shares{};  ///< from any other finer chain's controls to this one's
};

/// Returns the next coarser shape after `box`, which is that of `chain` or of a coarser level. It
/// returns the box's own shape if no axis can be halved.
Point coarse_shape(const Chain& chain, const Box& box, const MultigridSettings& settings);

/// A chain with half the positions on each count that behaves like this one, under policies that
/// admit at about `entry_rate`. This is rediscretisation; the rules for the rates are our own.
///
/// A step on a halved axis is twice as long. Halving every rate would keep the drift but double
/// the variance. Taking `thinning` x the flow through the chain off each rate of work too leaves
/// the drift alone, and at 1/4 restores the variance. Losses are only halved, and the environment
/// keeps its pace.
///
/// A count and the short ones that it feeds act as one stage, whose capacity is not any event's
/// rate and changes when those axes are halved. Their rates are scaled so that this capacity
/// follows the rule.
///
/// A chain without a price is halved as halving.hpp says.
Coarsening coarsen(Context& context, const Chain& chain, double entry_rate,
                   const MultigridSettings& settings);

}  // namespace tandemq
