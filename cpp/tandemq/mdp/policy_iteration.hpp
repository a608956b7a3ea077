#pragma once

#include <optional>

#include "tandemq/mdp/iterate.hpp"
#include "tandemq/mdp/restriction.hpp"

namespace tandemq {

/// Decides when policy iteration ends, and how exactly it evaluates until then.
class StoppingRule {
public:
    virtual ~StoppingRule() = default;

    /// Returns a status to end the iteration. It follows each improvement, and is given the work of
    /// the evaluation before that.
    virtual std::optional<Status> check(Iterate& iterate, int work) = 0;

    /// Returns the factor by which the next evaluation should shrink the residual.
    virtual double reduction(const Iterate& iterate) = 0;

    /// Returns the damping of the next evaluation.
    virtual double damping(const Iterate& /*iterate*/) { return 0; }
};

/// Policy iteration for the average or the discounted reward (Howard, 1960; Puterman, 1994,
/// section 8.6). A policy is evaluated only as exactly as the stopping rule asks, which makes it an
/// inexact Newton method.
inline Status iterate_policies(Iterate& iterate, StoppingRule& stopping, Policies policies) {
    Restriction restriction(policies, iterate);
    for (int work = 0;;) {
        iterate.improve();
        if (const std::optional<Status> status = stopping.check(iterate, work)) {
            return *status;
        }
        restriction.impose();
        work = iterate.evaluate(stopping.reduction(iterate), stopping.damping(iterate));
    }
}

}  // namespace tandemq
