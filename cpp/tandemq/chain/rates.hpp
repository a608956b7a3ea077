#pragma once

/// All that the linear solvers know of a policy is the rate of each control in each state.

#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/base/values.hpp"
#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// A view of those rates. Each control's lie `stride` after those of the one before.
struct RateValues {
    const double* data;
    Index step;
    Index stride;

    [[nodiscard]] Values operator[](Index control) const { return {data + control * stride, step}; }
    [[nodiscard]] RateValues from(Index state) const { return {data + state * step, step, stride}; }
};

/// Returns how far apart the arrays of two controls start. A margin of zeros lies between them.
inline Index control_stride(const Box& box) {
    // An odd number of cache lines keeps arrays that are read side by side in different sets.
    constexpr Index line = 16;
    return ((box.size() + box.margin()) / line + 2) / 2 * 2 * line + line;
}

/// Holds those rates, which start at zero. Each control's array has the box's margins.
template <class Real>
class Rates {
public:
    explicit Rates(const Chain& chain) : stride_(control_stride(chain.box())) {
        const Buffer<Real> all(length(chain, chain.box()), chain.box().margin());
        for (Index control = 0; control < count(chain); ++control) {
            arrays_.push_back(all.part(control * stride_, chain.states()));
        }
    }

    static double bytes(const Chain& chain, const Box& box) {
        return bytes_of<Real>(length(chain, box));
    }

    /// Returns a second owner of the same arrays.
    [[nodiscard]] Rates alias() const {
        Rates other(stride_);
        for (const Buffer<Real>& array : arrays_) {
            other.arrays_.push_back(array.part(0, array.size()));
        }
        return other;
    }

    [[nodiscard]] const Buffer<Real>& operator[](Index control) const { return arrays_[control]; }
    [[nodiscard]] const std::vector<Buffer<Real>>& arrays() const { return arrays_; }
    [[nodiscard]] Real* data() const { return arrays_.front().data(); }
    /// Returns the end of the last control's array.
    [[nodiscard]] Real* end() const { return arrays_.back().end(); }
    [[nodiscard]] RateValues values() const { return {data(), 1, stride_}; }
    /// Returns a view of arrays whose states are numbered backwards.
    [[nodiscard]] RateValues reversed() const { return {arrays_.front().end() - 1, -1, stride_}; }

private:
    explicit Rates(Index stride) : stride_(stride) {}

    // A chain without controls gets one array of zeros, so that no pointer is null.
    static Index count(const Chain& chain) {
        return std::max<Index>(static_cast<Index>(chain.controls().size()), 1);
    }
    static Index length(const Chain& chain, const Box& box) {
        const Index stride = control_stride(box);
        if (count(chain) - 1 > max_entries / stride) {
            throw std::overflow_error("there are too many transitions to number");
        }
        return (count(chain) - 1) * stride + box.size();
    }

    Index stride_;
    std::vector<Buffer<Real>> arrays_;
};

}  // namespace tandemq
