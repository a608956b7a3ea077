#pragma once

#include <variant>

#include "tandemq/mdp/bellman.hpp"

namespace tandemq {

struct Correction {
    double reduction;  ///< the residual should shrink by this factor
    double factor;     ///< the correction is multiplied by this
    bool same_policy;  ///< neither the policy nor the damping has changed since the last call
    /// The equations are discounted at this rate, beyond the chain's own. That bounds the
    /// correction by the spread of the residual over the damping, whatever traps the policy has.
    double damping = 0;
};

/// A way to evaluate a policy: it solves residual + Q x - discount x = a constant, roughly or
/// exactly.
class Evaluator {
public:
    Evaluator() = default;
    virtual ~Evaluator() = default;
    Evaluator(const Evaluator&) = delete;
    Evaluator& operator=(const Evaluator&) = delete;

    using Arrays = std::variant<PolicyArrays<float>, PolicyArrays<double>>;

    /// Returns the arrays that the caller fills before each correction.
    virtual Arrays arrays() = 0;

    /// Adds x to the bias. Returns the work that it took, in the method's own unit: a cycle, an
    /// elimination, or the sweeps in which Gauss-Seidel should halve an error.
    virtual int correct(const Correction& correction, double* bias) = 0;

    /// Returns whether the last correction came to nothing, in a way that another would repeat.
    [[nodiscard]] virtual bool has_failed() const { return false; }
};

}  // namespace tandemq
