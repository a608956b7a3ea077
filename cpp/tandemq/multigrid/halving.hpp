#pragma once

/// The coarse chains of a chain without a price, of which nothing is known but its moves.
///
/// A step on a halved axis is twice as long, so it is made half as often. Where a move also changes
/// an axis that is not halved, the other half of its rate makes that change alone. The axes that
/// stay whole then behave as they did, and every count keeps its drift.

#include <vector>

#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// A fine control's mean rate is added to a coarse control's, times a factor.
struct ControlShare {
    int fine;
    int coarse;
    double factor;
};

/// Returns the next coarser shape after `box`, which is that of `chain` or of a coarser level.
Point halved_shape(const Chain& chain, const Box& box);

/// Returns the chain on that shape. Its rewards are the fine chain's, so its gain is about the
/// same.
Chain halved_chain(const Chain& chain, const Point& shape, std::vector<ControlShare>& shares);

}  // namespace tandemq
