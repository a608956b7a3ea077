#pragma once

/// The two kinds of cycle share what is in this file.

#include <algorithm>

#include "tandemq/linalg/gcr.hpp"
#include "tandemq/multigrid/settings.hpp"
#include "tandemq/stencil/smoother.hpp"

namespace tandemq {

/// Roughly solves rhs + Q value = gain, or rhs + Q' value = 0: a coarse correction, then sweeps.
template <class Real>
class CoarseCorrection : public Preconditioner<Real> {
public:
    /// The owner must call this after every change of the generator's rates or discount.
    virtual void prepare() = 0;
    /// Writes a rough multiple of the stationary distribution. It needs the transpose, and as many
    /// `zeros` as there are states.
    virtual void guess_law(const Real* zeros, Real* law) = 0;
};

/// Returns the mean rate at which jobs enter an empty chain. The generator's rates are the chain's
/// times `scale`.
template <class Real>
double inflow_when_empty(const Chain& chain, const Operator<Real>& generator, double scale) {
    const double weight = chain.is_priced() ? chain.origin_weight() : 0;
    return weight > 0 ? generator.entry()[generator.origin()] / scale / weight : 0;
}

/// Returns whether admissions dominate. A rising sweep carries their effect only one slab, which is
/// then too little.
inline bool is_overloaded(const Chain& chain, double entry_rate) {
    constexpr double overload = 3;
    return entry_rate + chain.supply_capacity() > overload * chain.least_capacity();
}

/// Within a cycle, the origin's entry rate is at least this, so that its holding time is finite.
/// GCR makes up for a change in one row.
template <class Real>
Real least_origin_rate(const Chain& chain, double scale) {
    const double share = chain.rests_at_origin() ? 0.01 : 0;
    return static_cast<Real>(share * chain.least_capacity() * scale);
}

/// Raises the origin's entry rate to `least_origin_rate`, until it goes out of scope.
template <class Real>
class RaisedOrigin {
public:
    RaisedOrigin(const Chain& chain, const Operator<Real>& generator, double scale)
        : rate_(generator.entry()[generator.origin()]), saved_(rate_) {
        rate_ = std::max(rate_, least_origin_rate<Real>(chain, scale));
    }
    ~RaisedOrigin() { rate_ = saved_; }
    RaisedOrigin(const RaisedOrigin&) = delete;
    RaisedOrigin& operator=(const RaisedOrigin&) = delete;

private:
    Real& rate_;
    Real saved_;
};

}  // namespace tandemq
