#pragma once

/// Sample chains, and plain versions of what the tuned code does.

#include <doctest/doctest.h>

#include <algorithm>
#include <cmath>
#include <deque>
#include <random>
#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/chain/generator.hpp"
#include "tandemq/model/given.hpp"
#include "tandemq/model/line.hpp"

namespace tandemq::testing {

using Numbers = std::vector<double>;

inline Chain line_of(const Point& buffers, Index servers = 1,
                     Blocking blocking = Blocking::communication) {
    std::vector<Station> stations;
    for (const Index buffer : buffers) {
        const auto j = static_cast<double>(stations.size());
        stations.push_back({{{2 + std::sin(j)}}, servers, buffer, 0.5 + j});
    }
    return compile_line({stations, blocking});
}

/// A chain that is no line, written by hand: two counts with losses and a loop back, and between
/// them a phase that changes both ways and sets the pace of the work and of the admissions.
inline Chain network_of(Index first_top, Index second_top) {
    using Role = Event::Role;
    const Expression first = Expression::coordinate(0, first_top);
    const Expression phase = Expression::coordinate(1, 2);
    const Expression second = Expression::coordinate(2, second_top);
    const Expression busy = min(first, min(second_top - second, 1 + phase));
    return Chain(
        {{{Axis::Kind::count, first_top}, {Axis::Kind::phase, 2}, {Axis::Kind::count, second_top}},
         {{{-1, 0, 1}, 1.5 * busy, Role::work, 0},
          {{0, 0, -1}, 2.5 * min(second, 1), Role::work, 2},
          {{1, 0, -1}, 0.5 * min(min(second, 1), first_top - first), Role::work, 2},
          {{-1, 0, 0}, 0.05 * max(first - 1 - phase, 0), Role::loss, 0},
          {{0, 0, -1}, 0.02 * second, Role::loss, 2},
          {{0, 1, 0}, 0.3 * min(2 - phase, 1), Role::environment, 0},
          {{0, -2, 0}, 0.4 * max(phase - 1, 0), Role::environment, 0}},
         {{{{{1, 0, 0}, 1}}}},
         {{{{0, min(2 * (first_top - first), 1 + 0.5 * phase)}}}},
         0,
         {0.1 * first + 0.2 * second, 0.05 * max(first - 1 - phase, 0)},
         {{"phase", {phase}}}});
}

/// Lines that between them have every feature that the compiler knows.
inline std::vector<Chain> real_chains() {
    const Coxian erlang{{4, 4}, {1}};
    const Coxian early{{9, 5, 2}, {0.5, 0.25}};
    const Station failing{erlang, 2, 1, 1, 0.3, 2, 0.2, 0.7};
    const Station roomy{{{3}}, 1, 16};
    const Station back{{{5}}, 1, 16, 0, 0, 3, 0, 0, {0.25, 0.25, 0.5}};
    const Arrivals renewal{false, 0.5, {{9, 5, 4}, {0.5, 0.25}}};
    const Arrivals regimes{false, 2, {}, {0, 4}, {{0, 0.5}, {0.5, 0}}};
    return {compile_line({{failing, roomy}, Blocking::after_service}),
            compile_line({{{early, 2, 1}, back}, Blocking::repeat}),
            compile_line({{{erlang, 1, 2}, roomy}, Blocking::drop, regimes}),
            compile_line({{{{{2}}, 1, 3}, roomy}, Blocking::communication, renewal}),
            compile_line({{{erlang, 2, 0}, failing, roomy}, Blocking::after_service, {true}})};
}

/// Rows shorter and longer than a vector, and chains large enough for strips and threads.
inline std::vector<Chain> sample_chains() {
    std::vector<Chain> chains{line_of({5}),
                              line_of({0, 0}),
                              line_of({7, 35}),
                              line_of({9, 4, 0}),
                              line_of({3, 2, 1, 5}),
                              line_of({2, 3, 14}),
                              line_of({8, 1, 15}),
                              line_of({2, 1, 9, 0}),
                              line_of({0, 1, 0, 0, 0, 0, 0}),
                              line_of({3, 0, 2}, 3),
                              line_of({1, 2, 0}, 2, Blocking::after_service),
                              line_of({5, 64, 71}),
                              line_of({2, 20, 28, 5}),     // strips cut its rows
                              line_of({0, 0, 0, 50, 50}),  // some terms vanish over whole runs
                              network_of(4, 2),
                              network_of(6, 20),
                              network_of(6, 1600)};
    for (Chain& chain : real_chains()) {
        chains.push_back(std::move(chain));
    }
    return chains;
}

/// A formula's value in each state, worked out one state at a time and without tables.
inline Numbers values_of(const Chain& chain, const Expression& formula) {
    struct Plain {
        const Point& point;
        double operator()(const Expression& part) const {
            using Operation = Expression::Operation;
            if (part.is_constant()) {
                return part.most();
            }
            if (part.operation() == Operation::coordinate) {
                return static_cast<double>(point[part.first_axis()]);
            }
            const double a = (*this)(part.left());
            if (part.operation() == Operation::lookup) {
                return part.table().at(static_cast<std::size_t>(a));
            }
            const double b = (*this)(part.right());
            return part.operation() == Operation::plus    ? a + b
                   : part.operation() == Operation::minus ? a - b
                   : part.operation() == Operation::times ? a * b
                   : part.operation() == Operation::min   ? std::min(a, b)
                                                          : std::max(a, b);
        }
    };
    Numbers values(chain.states());
    Point point(chain.box().axes());
    for (double& value : values) {
        value = Plain{point}(formula);
        chain.box().advance(point);
    }
    return values;
}

/// The same from its table, which test_chain.cpp checks, and which is far quicker.
inline Numbers table_of(const Chain& chain, const Expression& formula) {
    Numbers values(chain.states());
    Table(chain, formula).fill(0, chain.states(), values.data());
    return values;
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

/// A user's chain on three axes, with moves of every direction, arrays of every
/// shape, and two decisions. Each state can be left under every policy.
inline Chain given_chain(const Point& shape, double discount = 0) {
    static std::deque<Numbers> kept;  // for as long as any chain may read them
    const auto given = [&](double low, double high, const Point& varies = {0, 0, 0}) {
        Point strides(3);
        Index size = 1;
        for (int axis = 2; axis >= 0; --axis) {
            strides[axis] = varies[axis] * size;
            size *= varies[axis] != 0 ? shape[axis] : 1;
        }
        const Numbers& values = kept.emplace_back(random_numbers(size, 5, low, high));
        const auto [least, most] = std::minmax_element(values.begin(), values.end());
        return Given{{values.data(), strides, *least, *most}};
    };
    const Given none = given(0, 0);
    GivenChain chain{{},
                     {{{{1, 0, 0}, given(1, 2, {0, 1, 0}), given(1, 5, {1, 0, 0})},
                       {{0, 1, 0}, given(1, 2), none},
                       {{0, 0, 1}, given(0.5, 1), none},
                       {{0, -1, 0}, given(1, 2, {1, 1, 1}), none},
                       {{-1, 0, 0}, given(1, 2), given(-2, -1)},
                       {{0, 0, -1}, given(0.5, 1, {0, 0, 1}), none}},
                      given(-9, 9, {1, 1, 1})},
                     {{{{{{0, 0, -1}, given(2, 3), none}}, given(-1, 0)},
                       {{{{-1, 1, 0}, given(1, 3, {1, 0, 1}), given(1, 2)}}, none},
                       {{}, given(0, 1, {0, 1, 0})}},
                      {{{{{0, 0, 1}, given(1, 2), given(1, 2)}}, none},
                       {{{{0, -1, 1}, given(1, 2), none}}, none}}},
                     discount};
    for (const Index extent : shape) {
        chain.axes.push_back({Axis::Kind::count, extent - 1});
    }
    return compile_given(chain);
}

/// The chains of both kinds, for tests that need neither a price nor a formula's plain value.
inline std::vector<Chain> all_chains() {
    std::vector<Chain> chains = sample_chains();
    for (const Point& shape : {Point{4, 3, 6}, {3, 5, 16}, {6, 2, 37}, {4, 61, 83}}) {
        chains.push_back(given_chain(shape));
    }
    return chains;
}

/// Random rates for each control, with zeros where its move would leave the box.
inline Rates<double> random_rates(const Chain& chain) {
    Rates<double> rates(chain);
    for (const Decision& decision : chain.decisions()) {
        for (const Channel& channel : decision.channels) {
            if (channel.control == Channel::reward) {
                continue;
            }
            const Numbers random = random_numbers(chain.states(), 1 + channel.control, 0.5, 3);
            const Numbers weights = table_of(chain, channel.weight);
            for (Index state = 0; state < chain.states(); ++state) {
                rates[channel.control][state] = weights[state] > 0 ? random[state] : 0.0;
            }
        }
    }
    return rates;
}

/// Gives an operator the rates, which its adjoint numbers backwards.
template <class Real>
void copy_rates(const Rates<double>& from, bool adjoint, const Rates<Real>& to, double scale = 1) {
    const RateValues values = adjoint ? from.reversed() : from.values();
    for (Index control = 0; control < static_cast<Index>(from.arrays().size()); ++control) {
        for (Index state = 0; state < from[control].size(); ++state) {
            to[control][state] = static_cast<Real>(values[control][state] * scale);
        }
    }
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
inline Matrix matrix_of(const Chain& chain, const Rates<double>& rates, bool adjoint = false) {
    Monitor monitor;
    const Csr<Index> csr = build_generator<Index>(chain, rates.values(), monitor);
    const Index last = chain.states() - 1;
    Matrix matrix(chain.states());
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
template <class Array>
Numbers multiply(const Matrix& matrix, const Array& value, Numbers rhs) {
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
