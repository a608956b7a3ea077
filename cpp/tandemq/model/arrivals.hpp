#pragma once

#include "tandemq/chain/chain.hpp"
#include "tandemq/model/layout.hpp"

namespace tandemq {

/// Adds the price and the events that change the regime or the arrival phase, and puts the origin
/// where customers come fastest. Returns the rate at which they come, as a multiple of its mean.
/// The caller makes the price's weight from that.
Expression add_arrivals(const Arrivals& arrivals, const Layout& layout, ChainParts& parts);

}  // namespace tandemq
