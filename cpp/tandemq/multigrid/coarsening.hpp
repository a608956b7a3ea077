#pragma once

#include "tandemq/model/line.hpp"
#include "tandemq/multigrid/plan.hpp"
#include "tandemq/runtime/context.hpp"

namespace tandemq {

struct Coarsening {
    Line line;
    RateMap entry;
};

/// The shape of the next coarser line, which is the box's own if no axis can be halved.
Point coarse_shape(const Box& box, const Plan& plan);

/// A line with half the states on each axis that behaves like this one, under policies that admit
/// jobs at about `entry_rate`.
///
/// A step on a halved axis is twice as long. Halving every rate would keep the drift but double
/// the variance. Taking `thinning` x the line's flow off each rate too leaves the drift alone,
/// and at 1/4 restores the variance.
///
/// Stations joined by short axes act as one, whose capacity is not any station's rate and changes
/// when those axes are halved. Their rates are scaled so that this capacity follows the rule.
Coarsening coarsen(Context& context, const Line& line, double entry_rate, const Plan& plan);

}  // namespace tandemq
