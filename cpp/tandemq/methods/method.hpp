#pragma once

#include <variant>

namespace tandemq {

/// Where a method wants a policy's entry rates and residual, in its own precision.
template <class Real>
struct Inputs {
    Real* residual;
    Real* entry;
    double entry_scale;
};

struct Correction {
    double reduction;  ///< by which the residual should shrink
    double factor;     ///< by which to multiply the correction
    bool same_policy;  ///< as in the last call
};

/// A way to determine values: it solves residual + Q x = a constant, roughly or exactly.
class Method {
public:
    Method() = default;
    virtual ~Method() = default;
    Method(const Method&) = delete;
    Method& operator=(const Method&) = delete;

    /// To be filled before each correction.
    virtual std::variant<Inputs<float>, Inputs<double>> inputs() = 0;

    /// Adds x to the bias, with x zero in the empty state. Returns the cycles that it took, or 1
    /// for a method that has none.
    virtual int correct(const Correction& correction, double* bias) = 0;
};

}  // namespace tandemq
