#pragma once

/// The capacity of several counts in series, which coarse chains must preserve.

#include "tandemq/chain/chain.hpp"
#include "tandemq/kernels/context.hpp"

namespace tandemq {

/// Returns whether the axis is a count that is fed by the one before it, and by nothing else, in a
/// chain without phases. A joint capacity is defined only for such counts.
bool is_in_series(const Chain& chain, int axis);

/// Returns the flow through counts first..end-1 on their own, if the first is held at its top and
/// all other axes at zero. A few sweeps find it roughly.
double joint_capacity(Context& context, const Chain& chain, int first, int end);

}  // namespace tandemq
