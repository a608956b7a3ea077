#pragma once

#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// Finds the worth of an admission: the bias after a customer enters, less the bias after one turns
/// away.
class Worth {
public:
    /// The moves of those who turn away must depend on one axis.
    explicit Worth(const Chain& chain) : slab_(chain.box().slab()) {
        for (const Event& refusal : chain.refusals()) {
            const int axis = refusal.rate.first_axis();
            const std::vector<double> rates = refusal.rate.tabulate(chain.axes(), axis, axis + 1);
            stride_ = chain.box().stride(axis);
            refusals_.resize(rates.size());
            for (std::size_t at = 0; at < rates.size(); ++at) {
                refusals_[at] += rates[at] > 0 ? chain.box().offset(refusal.move) : 0;
            }
        }
    }

    /// Returns whether the worth is simply the bias one slab up, less that of the state itself.
    [[nodiscard]] bool is_plain() const { return refusals_.empty(); }

    /// Returns the state that follows when a customer turns away. One who enters leads a step
    /// further.
    [[nodiscard]] Index after_refusal(Index state) const {
        return is_plain() ? state : state + refusals_[state / stride_ % refusals_.size()];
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
    Point refusals_;  // the offset of a refusal at each position of that axis
};

}  // namespace tandemq
