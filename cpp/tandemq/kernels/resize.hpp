#pragma once

/// Halving and doubling one axis of an array.

#include "tandemq/kernels/arrays.hpp"

namespace tandemq::TANDEMQ_ISA {

/// Whether the axis is the last, with rows so short and many that a loop along each would spend
/// its time starting and stopping. One shuffle is then set up for each part of a row, and applied
/// to all rows.
template <class V>
bool has_short_rows(AxisShape shape) {
    return vector_bytes > 16 && shape.inner == 1 && shape.outer >= 8 &&
           shape.extent <= 8 * lanes_of<V>;
}

template <class Real>
void halve_short_rows(const Real* fine, AxisShape shape, Real* coarse) {
    using V = Vector<Real>;
    constexpr int lanes = lanes_of<V>;
    const Index extent = (shape.extent + 1) / 2;
    const auto even = lane_numbers<V>() * 2;
    for (Index start = 0; start < shape.extent; start += lanes) {
        const Index count = min<Index>(lanes, shape.extent - start);
        for (Index row = 0; row < shape.outer; ++row) {
            const V part = keep_first(load<V>(fine + row * shape.extent + start), count, V{});
            store_first(coarse + row * extent + start / 2, pick(part, even) + pick(part, even + 1),
                        (count + 1) / 2);
        }
    }
}

template <class Real>
void refine_short_rows(const Real* coarse, AxisShape shape, bool extrapolate, Real* fine) {
    using V = Vector<Real>;
    constexpr int lanes = lanes_of<V>;
    const Index extent = (shape.extent + 1) / 2;
    for (Index start = 0; start < shape.extent; start += lanes) {
        const Index count = min<Index>(lanes, shape.extent - start);
        const Index first = locate(start, shape.extent, extrapolate).below;
        auto below = lane_numbers<V>();
        V share{};
        for (int lane = 0; lane < count; ++lane) {
            const Between place = locate(start + lane, shape.extent, extrapolate);
            below[lane] = static_cast<int>(place.below - first);
            share[lane] = static_cast<Real>(place.share);
        }
        for (Index row = 0; row < shape.outer; ++row) {
            const V part = load<V>(coarse + row * extent + first);
            const V from = pick(part, below);
            store_first(fine + row * shape.extent + start,
                        from + share * (pick(part, below + 1) - from), count);
        }
    }
}

template <class Real>
[[gnu::flatten]] void halve(const Real* __restrict fine, AxisShape shape, Real* __restrict coarse) {
    using V = Vector<Real>;
    if (has_short_rows<V>(shape)) {
        halve_short_rows(fine, shape, coarse);
        return;
    }
    const Index inner = shape.inner;
    const Index pairs = shape.extent / 2;
    for (Index outer = 0; outer < shape.outer; ++outer) {
        if (inner == 1) {
            for (Index pair = 0; pair < pairs; ++pair) {
                coarse[pair] = fine[2 * pair] + fine[2 * pair + 1];
            }
        } else {
            for (Index pair = 0; pair < pairs; ++pair) {
                const Real* first = fine + 2 * pair * inner;
                for_each_vector<V>(inner, [&](Index at, auto lanes) {
                    store_first(coarse + pair * inner + at,
                                load<V>(first + at) + load<V>(first + inner + at), lanes);
                });
            }
        }
        if (shape.extent % 2 == 1) {
            multiply<Real>(fine + 2 * pairs * inner, nullptr, inner, false, coarse + pairs * inner);
        }
        fine += shape.extent * inner;
        coarse += (shape.extent - pairs) * inner;
    }
}

template <class Real>
[[gnu::flatten]] void refine(const Real* __restrict coarse, AxisShape shape, bool extrapolate,
                             Real* __restrict fine) {
    if (has_short_rows<Vector<Real>>(shape)) {
        refine_short_rows(coarse, shape, extrapolate, fine);
        return;
    }
    const Index inner = shape.inner;
    const Index extent = shape.extent;
    // Positions 1 to 2 x even lie a quarter of the way between evenly spaced coarse ones.
    const Index even = extent / 2 - 1;
    const Between first = locate(0, extent, extrapolate);
    const Between ends[2] = {locate(2 * even + 1, extent, extrapolate),
                             locate(extent - 1, extent, extrapolate)};
    const auto fill = [&](Index position, Between place) {
        const Real* below = coarse + place.below * inner;
        const auto share = static_cast<Real>(place.share);
        if (inner == 1) {
            fine[position] = below[0] + share * (below[1] - below[0]);
        } else {
            for_each_vector<Vector<Real>>(inner, [&](Index at, auto lanes) {
                const auto from = load<Vector<Real>>(below + at);
                store_first(fine + position * inner + at,
                            from + share * (load<Vector<Real>>(below + inner + at) - from), lanes);
            });
        }
    };
    for (Index outer = 0; outer < shape.outer; ++outer) {
        fill(0, first);
        if (inner == 1) {
            for (Index below = 0; below < even; ++below) {
                const Real quarter = (coarse[below + 1] - coarse[below]) / 4;
                fine[2 * below + 1] = coarse[below] + quarter;
                fine[2 * below + 2] = coarse[below + 1] - quarter;
            }
        } else {
            for (Index below = 0; below < even; ++below) {
                fill(2 * below + 1, {below, 0.25});
                fill(2 * below + 2, {below, 0.75});
            }
        }
        for (Index position = 2 * even + 1; position < extent; ++position) {
            fill(position, ends[position - 2 * even - 1]);
        }
        fine += extent * inner;
        coarse += (extent + 1) / 2 * inner;
    }
}

}  // namespace tandemq::TANDEMQ_ISA
