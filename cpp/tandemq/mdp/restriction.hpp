#pragma once

#include <cstdint>

#include "tandemq/mdp/iterate.hpp"

namespace tandemq {

/// Says which policies are evaluated on the way. The bounds are always those of the greedy one.
///
/// Two prices can tie over a wide region, and the error in the bias then picks between them at
/// random. Such a policy has traps that take exponentially long to leave, and a bias to match.
enum class Policies : std::uint8_t {
    greedy,
    /// Monotone policies admit less as any count rises, and have no traps. The best policy need not
    /// be one, so the restriction ends for good once it alone holds the bounds apart.
    monotone,
    /// Policies start greedy. They become monotone once a step has widened the bounds, if the
    /// menu's entry rates lie far apart.
    greedy_then_monotone,
    /// A state keeps its price unless another gains a fair share of the width of the bounds, as
    /// in Howard's rule for exact ties. This suits a start whose policy is good already. If
    /// that proves wrong, they become monotone.
    steady,
};

/// Gives the evaluator a policy of one of those kinds in place of the greedy one. It is the policy
/// that follows `Iterate::followed`.
class Restriction {
public:
    Restriction(Policies policies, Iterate& iterate);

    /// The iteration calls this after each improvement.
    void impose();

private:
    /// Proposes the policy, and gives the spread of its own residual over the width of the bounds.
    double explained_share();

    Policies policies_;
    Iterate& iterate_;
    double last_width_ = infinity;
};

}  // namespace tandemq
