#pragma once

/// A user's policy may admit more as the counts rise. The chain can then have regions that take
/// exponentially long to leave, or that it can never enter.

#include "tandemq/base/buffer.hpp"
#include "tandemq/base/monitor.hpp"
#include "tandemq/base/values.hpp"
#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// Returns whether the mean entry rate rises along any count, or is far above the origin's.
bool may_have_traps(const Chain& chain, const double* entry);

/// Returns the rates with a zero in each state that the origin never leads to, which changes
/// neither the gain nor the stationary distribution. The result is empty if no rate of zero is
/// followed, one admission later, by a positive one.
Buffer<double> reachable_rates(const Chain& chain, Values rates, Monitor& monitor);

}  // namespace tandemq
