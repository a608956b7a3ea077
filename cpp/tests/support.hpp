#pragma once

/// Sample lines, and plain versions of what the tuned code does.

#include <doctest/doctest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "tandemq/model/generator.hpp"
#include "tandemq/runtime/buffer.hpp"

namespace tandemq::testing {

using Numbers = std::vector<double>;

inline Line line_of(const Point& buffers, Index servers = 1, bool after_service = false) {
    std::vector<Station> stations;
    for (const Index buffer : buffers) {
        const auto j = static_cast<double>(stations.size());
        stations.push_back({2 + std::sin(j), servers, buffer + servers, 0.5 + j});
    }
    return {stations, after_service};
}

/// Rows shorter and longer than a vector, and a line large enough for strips and threads.
inline std::vector<Line> sample_lines() {
    return {line_of({5}),
            line_of({0, 0}),
            line_of({7, 35}),
            line_of({9, 4, 0}),
            line_of({3, 2, 1, 5}),
            line_of({2, 3, 14}),
            line_of({8, 1, 15}),
            line_of({2, 1, 9, 0}),
            line_of({0, 1, 0, 0, 0, 0, 0}),
            line_of({3, 0, 2}, 3),
            line_of({1, 2, 0}, 2, true),
            line_of({5, 64, 71})};
}

inline Numbers random_numbers(Index size, unsigned seed, double low = -1, double high = 1) {
    std::mt19937 random(seed);
    Numbers numbers(size);
    for (double& number : numbers) {
        // Exact in float32, so that both precisions start from the same values.
        number = static_cast<float>(std::uniform_real_distribution<>(low, high)(random));
    }
    return numbers;
}

inline Numbers random_entry_rates(const Line& line) {
    Numbers rates = random_numbers(line.states(), 1, 0.5, 3);
    line.for_each_state(line.states(), [&](Index state, const Activity& now) {
        rates[state] = now.open ? rates[state] : 0.0;
    });
    return rates;
}

template <class Real>
Buffer<Real> buffer_of(const Numbers& numbers, Index margin = 0) {
    Buffer<Real> buffer(static_cast<Index>(numbers.size()), margin);
    std::copy(numbers.begin(), numbers.end(), buffer.begin());
    return buffer;
}

struct Entry {
    Index column;
    double rate;
};
using Matrix = std::vector<std::vector<Entry>>;

/// The CSR generator by rows. Its adjoint is the transpose, on states numbered backwards.
inline Matrix matrix_of(const Line& line, const Numbers& entry, bool adjoint = false) {
    Monitor monitor;
    const Csr<Index> csr = build_generator<Index>(line, {entry.data(), 1}, monitor);
    const Index last = line.states() - 1;
    Matrix matrix(line.states());
    for (Index row = 0; row <= last; ++row) {
        for (Index k = csr.indptr[row]; k < csr.indptr[row + 1]; ++k) {
            const Index column = csr.indices[k];
            matrix[adjoint ? last - column : row].push_back(
                {adjoint ? last - row : column, csr.data[k]});
        }
    }
    return matrix;
}

/// rhs + matrix x value.
inline Numbers multiply(const Matrix& matrix, const Numbers& value, Numbers rhs) {
    for (std::size_t row = 0; row < matrix.size(); ++row) {
        for (const Entry& entry : matrix[row]) {
            rhs[row] += entry.rate * value[entry.column];
        }
    }
    return rhs;
}

/// The largest difference, as a share of the largest expected entry or of 1. Infinite for a NaN.
template <class Array>
double difference(const Array& found, const Numbers& expected) {
    double apart = 0;
    double size = 1;
    for (std::size_t i = 0; i < expected.size(); ++i) {
        const double gap = std::abs(found[i] - expected[i]);
        apart = std::isnan(gap) ? INFINITY : std::max(apart, gap);
        size = std::max(size, std::abs(expected[i]));
    }
    return apart / size;
}

template <class Real>
constexpr double precision = 64 * std::numeric_limits<Real>::epsilon();

}  // namespace tandemq::testing
