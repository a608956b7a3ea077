#pragma once

#include "tandemq/mdp/iterate.hpp"

namespace tandemq {

struct TieMargins {
    double menu = 0;     ///< on the worth of an admission
    double options = 0;  ///< on the worth of an option
};

/// Where two prices or options tie over a region, the greedy policy follows the error in the bias
/// from state to state, which is no use to an operator. A margin just above that error gives every
/// tie to the higher price or the earlier option, and the lower bound becomes that policy's own.
class TieBreaker {
public:
    /// The solver calls this when the bounds meet the goal. It returns false if they must first
    /// come closer, to make room for the margin. After a few such calls it leaves the ties as they
    /// are.
    bool settle(Iterate& iterate, const Goal& goal);

    /// With these margins, the rule gives the policy that the lower bound holds for.
    [[nodiscard]] TieMargins margins() const { return margins_; }

    /// Returns whether the solve is going on only to settle the ties.
    [[nodiscard]] bool waiting() const { return postponements_ > 0; }

private:
    TieMargins margins_;
    int postponements_ = 0;
};

}  // namespace tandemq
