#pragma once

#include "tandemq/mdp/iterate.hpp"

namespace tandemq {

/// Restricts the policies that are evaluated to those that admit less as any count rises.
///
/// In an overloaded chain two very different prices can tie over a wide region, and the error in
/// the bias then picks between them at random. Such a policy has traps that take exponentially
/// long to leave, and a bias to match. A monotone policy has none.
///
/// The best policy need not be monotone. The bounds never assume it, and the restriction ends for
/// good once it alone holds them apart.
class MonotonePolicies {
public:
    explicit MonotonePolicies(bool active) : active_(active) {}

    /// Follows an improvement, and gives the evaluator a monotone policy in place of the greedy
    /// one.
    void impose(Iterate& iterate);

private:
    bool active_;
    Buffer<double> worth_;  // of an admission in each state, which the policy follows
};

}  // namespace tandemq
