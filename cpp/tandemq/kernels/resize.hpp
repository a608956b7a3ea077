#pragma once

/// These kernels halve and double one axis of an array.

#include "tandemq/kernels/arrays.hpp"

namespace tandemq::TANDEMQ_ISA {

/// Returns whether the rows are so many and so short that a loop along each would spend its time
/// starting and stopping. (A row is the axis with all the axes inside it.) One shuffle is then set
/// up for each part of a row, and applied to all rows.
template <class V>
bool has_short_rows(AxisShape shape) {
    const bool cut_up =
        shape.inner == 1 ? shape.extent <= 8 * lanes_of<V> : shape.inner < lanes_of<V>;
    return vector_bytes > 16 && cut_up && shape.outer >= 4;
}

/// An entry of a new row is weight x old[from] + other x old[from + inner].
struct Blend {
    Index from;
    double weight;
    double other;
};

/// Makes rows of one length from rows of another. A part is stored as a whole vector, whose
/// spare lanes the next part overwrites, since a masked store is slow on many processors.
template <class Real, class Source>
void blend_rows(const Real* old, Index old_length, Real* made, Index length, AxisShape shape,
                Source source) {
    using V = Vector<Real>;
    constexpr int lanes = lanes_of<V>;
    for (Index start = 0; start < length;) {
        Blend blends[lanes];
        Index first = old_length;
        Index last = 0;
        int count = 0;
        for (; count < lanes && start + count < length; ++count) {
            const Blend blend = source(start + count);
            if (max(last, blend.from) - min(first, blend.from) >= lanes) {
                break;
            }
            blends[count] = blend;
            first = min(first, blend.from);
            last = max(last, blend.from);
        }
        auto from = lane_numbers<V>();
        V weight{};
        V other{};
        for (int lane = 0; lane < count; ++lane) {
            from[lane] = static_cast<int>(blends[lane].from - first);
            weight[lane] = static_cast<Real>(blends[lane].weight);
            other[lane] = static_cast<Real>(blends[lane].other);
        }
        const auto blend_all = [&](auto stored) {
            for (Index row = 0; row < shape.outer; ++row) {
                const Real* part = old + row * old_length + first;
                const V next = other != 0 ? other * pick(load<V>(part + shape.inner), from) : V{};
                store_first(made + row * length + start, weight * pick(load<V>(part), from) + next,
                            stored);
            }
        };
        start + lanes <= length ? blend_all(Whole{}) : blend_all(Index{count});
        start += count;
    }
}

template <class Real>
void halve_short_rows(const Real* fine, AxisShape shape, Real* coarse) {
    const Index inner = shape.inner;
    blend_rows(fine, shape.extent * inner, coarse, (shape.extent + 1) / 2 * inner, shape,
               [&](Index at) {
                   const Index pair = at / inner;
                   return Blend{at + pair * inner, 1, 2 * pair + 1 < shape.extent ? 1.0 : 0.0};
               });
}

template <class Real>
void refine_short_rows(const Real* coarse, AxisShape shape, bool extrapolate, Real* fine) {
    const Index inner = shape.inner;
    blend_rows(coarse, (shape.extent + 1) / 2 * inner, fine, shape.extent * inner, shape,
               [&](Index at) {
                   const Between place = locate(at / inner, shape.extent, extrapolate);
                   return Blend{place.below * inner + at % inner, 1 - place.share, place.share};
               });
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
