#pragma once

/// Arithmetic on plain arrays: for the Krylov solver, the grid transfers and elimination.

#include "tandemq/kernels/kernels.hpp"
#include "tandemq/kernels/simd.hpp"

namespace tandemq::TANDEMQ_ISA {

template <class Real>
[[gnu::flatten]] Moments dot(const Real* a, const Real* b, Index count) {
    using V = Vector<double>;
    // Two sets of sums take turns, to halve the chain of dependent additions.
    V product{};
    V sum{};
    V other_product{};
    V other_sum{};
    for_each_vector<V>(count, [&](Index at, auto lanes) {
        const V left = keep_first(load_wide(a + at), lanes, V{});
        const V next_product = other_product + left * keep_first(load_wide(b + at), lanes, V{});
        const V next_sum = other_sum + left;
        other_product = product;
        other_sum = sum;
        product = next_product;
        sum = next_sum;
    });
    const auto plus = [](double x, double y) { return x + y; };
    return {reduce(product + other_product, plus), reduce(sum + other_sum, plus)};
}

[[gnu::flatten]] inline Distance distance(const double* a, const double* b, Index count) {
    using V = Vector<double>;
    V apart{};
    V sum{};
    for_each_vector<V>(count, [&](Index at, auto lanes) {
        const V left = load<V>(a + at);
        apart += keep_first(abs(left - load<V>(b + at)), lanes, V{});
        sum += keep_first(left, lanes, V{});
    });
    const auto plus = [](double x, double y) { return x + y; };
    return {reduce(apart, plus), reduce(sum, plus)};
}

template <class Real>
[[gnu::flatten]] void combine(const Real* const* terms, const double* weights, int count,
                              Index from, Index size, Real* out) {
    using V = Vector<Real>;
    for_each_vector<V>(size, [&](Index at, auto lanes) {
        V sum = load<V>(out + at);
        for (int k = 0; k < count; ++k) {
            sum += static_cast<Real>(weights[k]) * load<V>(terms[k] + from + at);
        }
        store_first(out + at, sum, lanes);
    });
}

template <class Real>
[[gnu::flatten]] void accumulate(const Real* const* terms, const double* weights, int count,
                                 Index from, Index size, double constant, double* out) {
    using V = Vector<double>;
    for_each_vector<V>(size, [&](Index at, auto lanes) {
        V change{};
        for (int k = 0; k < count; ++k) {
            change += weights[k] * load_wide(terms[k] + from + at);
        }
        store_first(out + at, load<V>(out + at) + (change - constant), lanes);
    });
}

template <class Real>
[[gnu::flatten]] void multiply(const Real* a, const Real* b, Index count, bool add, Real* out) {
    using V = Vector<Real>;
    for_each_vector<V>(count, [&](Index at, auto lanes) {
        const V product = b != nullptr ? load<V>(a + at) * load<V>(b + at) : load<V>(a + at);
        store_first(out + at, add ? load<V>(out + at) + product : product, lanes);
    });
}

template <class Real>
[[gnu::flatten]] void blend(const Real* a, const Real* b, Real share, const Real* weight,
                            Index count, bool add, Real* out) {
    using V = Vector<Real>;
    for_each_vector<V>(count, [&](Index at, auto lanes) {
        const V from = load<V>(a + at);
        V mix = from + share * (load<V>(b + at) - from);
        if (weight != nullptr) {
            mix *= load<V>(weight + at);
        }
        store_first(out + at, add ? load<V>(out + at) + mix : mix, lanes);
    });
}

template <class Real>
[[gnu::flatten]] void halve(const Real* __restrict fine, AxisShape shape, Real* __restrict coarse) {
    using V = Vector<Real>;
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
            blend<Real>(below, below + inner, share, nullptr, inner, false,
                        fine + position * inner);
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

[[gnu::flatten]] inline void add_outer(const double* factors, const double* pivot, Index count,
                                       Index stride, double* rows) {
    using V = Vector<double>;
    for (Index i = 0; i < count; ++i) {
        const double factor = factors[i * stride];
        if (factor != 0) {
            double* row = rows + i * stride;
            for_each_vector<V>(count, [&](Index at, auto lanes) {
                store_first(row + at, load<V>(row + at) + factor * load<V>(pivot + at), lanes);
            });
        }
    }
}

}  // namespace tandemq::TANDEMQ_ISA
