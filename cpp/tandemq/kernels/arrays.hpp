#pragma once

/// Arithmetic on plain arrays: for the Krylov solver, the grid transfers and elimination.

#include "tandemq/kernels/kernels.hpp"
#include "tandemq/kernels/simd.hpp"

namespace tandemq::TANDEMQ_ISA {

template <class Real>
[[gnu::flatten]] Moments dot(const Real* a, const Real* b, Index count) {
    using V = Vector<Real>;
    constexpr Index stretch = Index{128} * lanes_of<V>;
    Moments total{};
    for (Index from = 0; from < count; from += stretch) {
        // Two sets of sums take turns, to halve the chain of dependent additions.
        V product{};
        V sum{};
        V other_product{};
        V other_sum{};
        for_each_vector<V>(min(stretch, count - from), [&](Index at, auto lanes) {
            const V left = keep_first(load_first<V>(a + from + at, lanes), lanes, V{});
            const V next_product =
                other_product + left * keep_first(load_first<V>(b + from + at, lanes), lanes, V{});
            const V next_sum = other_sum + left;
            other_product = product;
            other_sum = sum;
            product = next_product;
            sum = next_sum;
        });
        total.product += sum_of(product + other_product);
        total.sum += sum_of(sum + other_sum);
    }
    return total;
}

[[gnu::flatten]] inline double rescale(double* a, double factor, const double* b, Index count) {
    using V = Vector<double>;
    V apart{};
    for_each_vector<V>(count, [&](Index at, auto lanes) {
        const V scaled = load<V>(a + at) * factor;
        store_first(a + at, scaled, lanes);
        apart += keep_first(abs(scaled - load<V>(b + at)), lanes, V{});
    });
    return sum_of(apart);
}

[[gnu::flatten]] inline void subtract(const double* a, const double* b, Index count, double* out) {
    using V = Vector<double>;
    for_each_vector<V>(count, [&](Index at, auto lanes) {
        store_first(out + at, load<V>(a + at) - load<V>(b + at), lanes);
    });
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
        const V left = load_first<V>(a + at, lanes);
        const V product = b != nullptr ? left * load_first<V>(b + at, lanes) : left;
        store_first(out + at, add ? load_first<V>(out + at, lanes) + product : product, lanes);
    });
}

template <class Real>
[[gnu::flatten]] void project(const Functions<Real>& functions, const Real* rows, Index count,
                              double* sums, Index step) {
    using V = Vector<Real>;
    const Functions<Real> own = functions;  // a copy, which no store can change
    for (Index row = 0; row < count; ++row, rows += own.length) {
        for (Index k = 0; k < own.count; ++k) {
            const Real* table = own.tables + k * own.stride;
            V sum{};
            V other{};  // the two take turns, to halve the chain of dependent additions
            for (Index at = 0; at < own.length; at += lanes_of<V>) {
                const V next = other + load<V>(table + at) * load<V>(rows + at);
                other = sum;
                sum = next;
            }
            sums[row * step + k] = sum_of(sum + other);
        }
    }
}

template <class Real>
[[gnu::flatten]] void expand(const Functions<Real>& functions, const double* coefficients,
                             Index step, Index count, Real* rows) {
    using V = Vector<Real>;
    const Functions<Real> own = functions;
    for (Index row = 0; row < count; ++row, rows += own.length) {
        // The constant comes last, so that the others are not rounded to its size one by one.
        for (Index k = own.count - 1; k >= 0; --k) {
            const Real* table = own.tables + k * own.stride;
            const V factor = broadcast<V>(static_cast<Real>(coefficients[row * step + k]));
            for (Index at = 0; at < own.length; at += lanes_of<V>) {
                const V so_far = k + 1 < own.count ? load<V>(rows + at) : V{};
                store_first(rows + at, so_far + factor * load<V>(table + at), Whole{});
            }
        }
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
