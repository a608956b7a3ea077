#include "tandemq/linalg/block_tridiagonal.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace tandemq {
namespace {

using Column = std::array<double, max_block>;

/// Adds sign x a x b to `out`, where a is square and b has `columns`.
void add_product(Index n, const double* a, const double* b, Index columns, double sign,
                 double* out) {
    for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j < columns; ++j) {
            double sum = 0;
            for (Index k = 0; k < n; ++k) {
                sum += a[i * n + k] * b[k * columns + j];
            }
            out[i * columns + j] += sign * sum;
        }
    }
}

/// Adds the transpose of a, times x, to `out`.
void add_transposed(Index n, const double* a, const double* x, double* out) {
    for (Index j = 0; j < n; ++j) {
        double sum = 0;
        for (Index i = 0; i < n; ++i) {
            sum += a[i * n + j] * x[i];
        }
        out[j] += sum;
    }
}

/// Inverts a matrix in place, by Gauss-Jordan elimination with partial pivoting.
void invert(Index n, double* a) {
    std::array<Index, max_block> swapped{};
    for (Index k = 0; k < n; ++k) {
        Index best = k;
        for (Index i = k + 1; i < n; ++i) {
            best = std::abs(a[i * n + k]) > std::abs(a[best * n + k]) ? i : best;
        }
        swapped[k] = best;
        double* row = a + k * n;
        if (best != k) {
            std::swap_ranges(row, row + n, a + best * n);
        }
        const double per_pivot = 1 / std::exchange(row[k], 1.0);
        std::for_each(row, row + n, [per_pivot](double& entry) { entry *= per_pivot; });
        for (Index i = 0; i < n; ++i) {
            const double factor = i == k ? 0 : std::exchange(a[i * n + k], 0.0);
            for (Index j = 0; j < n && factor != 0; ++j) {
                a[i * n + j] -= factor * row[j];
            }
        }
    }
    for (Index k = n - 1; k >= 0; --k) {
        for (Index i = 0; i < n; ++i) {
            std::swap(a[i * n + k], a[i * n + swapped[k]]);
        }
    }
}

}  // namespace

BlockTridiagonal::BlockTridiagonal(Index levels, Index block)
    : levels_(levels),
      block_(block),
      inverses_(levels * block * block),
      couplings_(2 * inverses_.size()),
      places_(levels),
      onward_(block * block),
      carried_(block) {}

void BlockTridiagonal::store_couplings(Index level, const double* lower, const double* upper) {
    const Index size = block_ * block_;
    if (level > 0 && std::equal(lower, lower + size, below(level - 1)) &&
        std::equal(upper, upper + size, above(level - 1))) {
        places_[level] = places_[level - 1];
        return;
    }
    places_[level] = level > 0 ? places_[level - 1] + 2 * size : 0;
    std::copy_n(upper, size, std::copy_n(lower, size, &couplings_[places_[level]]));
}

void BlockTridiagonal::factor(Index level, const double* blocks, const double* leak) {
    const Index n = block_;
    store_couplings(level, blocks, blocks + 2 * n * n);
    double* pivot = inverse(level);
    std::copy_n(blocks + n * n, n * n, pivot);
    Column total{};
    std::copy_n(leak, n, total.begin());
    if (level > 0) {
        add_product(n, below(level), onward_.data(), n, -1, pivot);
        add_product(n, below(level), carried_.data(), 1, 1, total.data());
    }
    for (Index i = 0; i < n; ++i) {
        pivot[i * n] = above(level)[i * n] + total[i];
    }
    invert(n, pivot);
    std::fill(onward_.begin(), onward_.end(), 0.0);
    add_product(n, pivot, above(level), n, 1, onward_.data());
    std::fill(carried_.begin(), carried_.end(), 0.0);
    add_product(n, pivot, total.data(), 1, 1, carried_.data());
}

void BlockTridiagonal::solve(double* x) const {
    const Index n = block_;
    for (Index level = 0; level < levels_; ++level) {
        double* here = x + level * n;
        Column sum{};
        std::swap_ranges(here, here + n, sum.begin());
        if (level > 0) {
            add_product(n, below(level), here - n, 1, 1, sum.data());
        }
        add_product(n, inverse(level), sum.data(), 1, 1, here);
    }
    for (Index level = levels_ - 2; level >= 0; --level) {
        Column sum{};
        add_product(n, above(level), x + (level + 1) * n, 1, 1, sum.data());
        add_product(n, inverse(level), sum.data(), 1, 1, x + level * n);
    }
}

void BlockTridiagonal::solve_transposed(double* x) const {
    const Index n = block_;
    for (Index level = 1; level < levels_; ++level) {
        Column sum{};
        add_transposed(n, inverse(level - 1), x + (level - 1) * n, sum.data());
        add_transposed(n, above(level - 1), sum.data(), x + level * n);
    }
    for (Index level = levels_ - 1; level >= 0; --level) {
        double* here = x + level * n;
        Column sum{};
        std::swap_ranges(here, here + n, sum.begin());
        if (level + 1 < levels_) {
            add_transposed(n, below(level + 1), here + n, sum.data());
        }
        add_transposed(n, inverse(level), sum.data(), here);
    }
}

}  // namespace tandemq
