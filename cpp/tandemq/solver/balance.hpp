#pragma once

#include "tandemq/runtime/buffer.hpp"
#include "tandemq/solver/ladder.hpp"

namespace tandemq {

/// Writes the stationary law over zeros. It is never negative, and if this returns true its
/// estimated error, summed over the states, is under `tol`. The entry rates end as they began.
bool balance(Context& context, const Line& line, const Ladder& ladder, double* entry, double tol,
             const Buffer<double>& law);

/// The flow out of balance, as a share of all flow.
double imbalance(const Line& line, const double* entry, const Buffer<double>& law,
                 Monitor& monitor);

}  // namespace tandemq
