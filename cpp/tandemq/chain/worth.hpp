#pragma once

#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// Finds the worth of an admission: the bias after a customer enters, less the bias after one turns
/// away.
class Worth {
public:
    explicit Worth(const Chain& chain) : slab_(chain.box().slab()) {
        if (const int axis = chain.restarted_axis(); axis >= 0) {
            stride_ = chain.box().stride(axis);
            phases_ = chain.box().extent(axis);
        }
    }

    /// Returns whether the worth is simply the bias one slab up, less that of the state itself.
    [[nodiscard]] bool is_plain() const { return phases_ == 1; }

    /// Returns the state that follows when a customer turns away. One who enters leads a step
    /// further.
    [[nodiscard]] Index after_refusal(Index state) const {
        return is_plain() ? state : state + (phases_ - 1 - state / stride_ % phases_) * stride_;
    }
    [[nodiscard]] Index step() const { return slab_; }

    [[nodiscard]] double operator()(const double* bias, Index state) const {
        const Index refused = after_refusal(state);
        return bias[refused + slab_] - bias[refused];
    }

    /// Writes the worth in consecutive states. The bias needs the box's margin.
    void fill(const double* bias, Index first, Index count, double* out) const {
        for (Index i = 0; i < count; ++i) {
            out[i] = (*this)(bias, first + i);
        }
    }

private:
    Index slab_;
    Index stride_ = 1;
    Index phases_ = 1;
};

}  // namespace tandemq
