#pragma once

#include "tandemq/base/buffer.hpp"
#include "tandemq/base/monitor.hpp"
#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// Returns what a priced chain still costs from each state on, if nobody enters. One sweep finds
/// that if every event leads to a lower index. If some event does not, the result is empty.
Buffer<double> cost_of_draining(const Chain& chain, Monitor& monitor);

}  // namespace tandemq
