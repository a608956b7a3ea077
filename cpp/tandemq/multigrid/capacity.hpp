#pragma once

/// The capacity of several counts in series, which coarse chains must preserve.

#include "tandemq/chain/chain.hpp"
#include "tandemq/kernels/context.hpp"

namespace tandemq {

/// Whether the axis is a count that is fed by the one before it, and by nothing else, in a chain
/// without phases. Only for those is a joint capacity defined here.
bool is_in_series(const Chain& chain, int axis);

/// The flow through counts first..end-1 on their own, if the first is held at its top and all other
/// axes at zero. It is found roughly, by a few sweeps.
double joint_capacity(Context& context, const Chain& chain, int first, int end);

}  // namespace tandemq
