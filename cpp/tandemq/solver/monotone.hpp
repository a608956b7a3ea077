#pragma once

#include <algorithm>

#include "tandemq/runtime/buffer.hpp"

namespace tandemq {

/// The worth of an admission, h(s + slab) - h(s), lowered until it never rises along any axis.
///
/// On an overloaded line two very different prices can tie over a wide region, and the error in
/// the bias then picks between them at random. Such a policy has traps that take exponentially
/// long to leave, and a bias to match. One that admits less as the line fills has none.
inline Buffer<double> falling_worth(const Box& box, const double* bias) {
    Buffer<double> worth(box.size());
    std::transform(bias + box.stride(0), bias + box.stride(0) + box.size(), bias, worth.begin(),
                   std::minus<>());
    for (int axis = 0; axis < box.axes(); ++axis) {
        const Index stride = box.stride(axis);
        const Index block = stride * box.extent(axis);
        for (Index first = 0; first < box.size(); first += block) {
            for (Index state = first + stride; state < first + block; ++state) {
                worth[state] = std::min(worth[state], worth[state - stride]);
            }
        }
    }
    return worth;
}

}  // namespace tandemq
