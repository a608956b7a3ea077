#pragma once

/// Numbers of about 32 digits, each the sum of two doubles (Dekker, 1971).

#include <cmath>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// The low part is at most half an ulp of the high part. Unless it underflows, a sum is off by
/// less than epsilon^2 x (|a| + |b|), and a product or a quotient by less than 4 epsilon^2 of
/// itself. Fusing a multiplication with an addition keeps these bounds.
struct DoubleDouble {
    double high = 0;
    double low = 0;
};

/// Adds two doubles with no error, by Knuth's two-sum.
inline DoubleDouble exact_sum(double a, double b) {
    const double sum = a + b;
    const double from_b = sum - a;
    return {sum, (a - (sum - from_b)) + (b - from_b)};
}

#if defined(__x86_64__) && !defined(__FMA__) && !defined(__FMA4__)
/// Multiplies two doubles with no error, by Dekker's splitting. A fused multiply-add would break
/// it, but this target has none.
inline DoubleDouble exact_product(double a, double b) {
    const auto halves = [](double whole) {
        const double spread = (0x1p27 + 1) * whole;
        const double high = spread - (spread - whole);
        return DoubleDouble{high, whole - high};
    };
    const DoubleDouble x = halves(a);
    const DoubleDouble y = halves(b);
    const double product = a * b;
    return {product, x.high * y.high - product + x.high * y.low + x.low * y.high + x.low * y.low};
}
#else
/// The compiler could fuse a plain a * b into a later sum, which would then not see it rounded.
inline DoubleDouble exact_product(double a, double b) {
    const double product = std::fma(a, b, 0.0);
    return {product, std::fma(a, b, -product)};
}
#endif

inline DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
    const DoubleDouble sum = exact_sum(a.high, b.high);
    return exact_sum(sum.high, sum.low + (a.low + b.low));
}

inline DoubleDouble operator-(DoubleDouble a, DoubleDouble b) {
    return a + DoubleDouble{-b.high, -b.low};
}

inline DoubleDouble operator*(DoubleDouble a, DoubleDouble b) {
    const DoubleDouble product = exact_product(a.high, b.high);
    const double rest = product.low + (a.high * b.low + a.low * b.high);
    const double high = product.high + rest;
    return {high, rest - (high - product.high)};
}

inline DoubleDouble operator/(DoubleDouble a, DoubleDouble b) {
    const double first = a.high / b.high;
    return exact_sum(first, (a - b * DoubleDouble{first}).high / b.high);
}

inline bool operator<(DoubleDouble a, DoubleDouble b) {
    return a.high < b.high || (a.high == b.high && a.low < b.low);
}

/// An array of such numbers, with the high parts in one array and the low parts in another.
struct SplitArray {
    const double* high;
    const double* low;

    DoubleDouble operator[](Index index) const { return {high[index], low[index]}; }
};

}  // namespace tandemq
