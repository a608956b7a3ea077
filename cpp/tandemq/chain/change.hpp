#pragma once

#include "tandemq/base/monitor.hpp"
#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// What a change of a chain's rates and costs adds to the mean of r + Q h, where r is the reward
/// rate, Q the generator, h a bias, and the mean is under a stationary law.
///
/// If the law and the bias are those of a policy on the first chain, the sum of the two parts is
/// the derivative of its gain on the straight line to the second (Schweitzer, 1968).
struct Change {
    double reward = 0;
    double drift = 0;  ///< the part that is linear in the bias
};

/// Every customer is taken to turn away. Terms that the two chains share cost no pass over the
/// states. Throws std::invalid_argument unless the chains have the same axes.
Change weigh_change(const Chain& from, const Chain& to, const double* law, const double* bias,
                    Monitor& monitor);

}  // namespace tandemq
