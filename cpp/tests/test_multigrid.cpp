// The projection across one long count, and its parts, against their plain versions.

#include <numeric>

#include "support.hpp"
#include "tandemq/multigrid/multigrid.hpp"

namespace tandemq::testing {
namespace {

/// The matrix of BlockTridiagonal's equations, with random blocks. Several levels in a row share
/// those off the diagonal.
Matrix factor_random_blocks(BlockTridiagonal& system, Index levels, Index size, bool transposed) {
    Matrix matrix(levels * size);
    const Numbers leak(size, 0.01);
    for (Index level = 0; level < levels; ++level) {
        Numbers blocks = random_numbers(3 * size * size, static_cast<unsigned>(level / 3), 0, 1);
        const auto entry = [&](Index block, Index row, Index column) -> double& {
            return blocks[(block * size + row) * size + column];
        };
        std::fill_n(&entry(0, 0, 0), level == 0 ? size * size : 0, 0.0);
        std::fill_n(&entry(2, 0, 0), level == levels - 1 ? size * size : 0, 0.0);
        for (Index row = 0; row < size; ++row) {
            entry(1, row, row) += 10;
            entry(1, row, 0) = entry(0, row, 0) + entry(2, row, 0) + leak[row];
            for (Index block = level == 0 ? 1 : 0; block < 3 && level + block <= levels; ++block) {
                for (Index column = 0; column < size; ++column) {
                    const Index from = level * size + row;
                    const Index to = (level + block - 1) * size + column;
                    matrix[transposed ? to : from].push_back(
                        {transposed ? from : to,
                         (block == 1 ? 1 : -1) * entry(block, row, column)});
                }
            }
        }
        system.factor(level, blocks.data(), leak.data());
    }
    return matrix;
}

/// Under one price: by how much three cycles shrink the residual of a rough right side.
double projected_reduction(const Chain& chain, Direction direction) {
    MultigridSettings settings{};
    settings.projects = true;
    settings.sweeps = 8;
    settings.directions = 3;
    Context context(1, instruction_sets().front());
    Multigrid<double> multigrid(context, chain, direction, settings);
    const bool adjoint = direction == Direction::adjoint;
    const Rates<double> rates(chain);
    const Numbers weights = table_of(chain, chain.entry_weight());
    std::transform(weights.begin(), weights.end(), rates.data(),
                   [](double weight) { return 1.75 * weight; });
    const Matrix matrix = matrix_of(chain, rates, adjoint);
    copy_rates(rates, adjoint, multigrid.rates(), multigrid.rate_scale());
    multigrid.prepare();

    const Numbers zeros(chain.states());
    const Numbers rhs = multiply(matrix, random_numbers(chain.states(), 4), zeros);
    std::copy(rhs.begin(), rhs.end(), multigrid.residual().begin());
    multigrid.reduce(0);
    const Buffer<double> solution(chain.states());
    multigrid.add_correction(1, 0, chain.states(), solution.data());
    return difference(multiply(matrix, solution, rhs), zeros) / difference(rhs, zeros);
}

}  // namespace

TEST_SUITE_BEGIN("multigrid");

TEST_CASE("block elimination solves its equations and their transpose") {
    constexpr Index levels = 11;
    for (const Index size : {1, 2, 5}) {
        for (const bool transposed : {false, true}) {
            BlockTridiagonal system(levels, size);
            const Matrix matrix = factor_random_blocks(system, levels, size, transposed);
            const Numbers rhs = random_numbers(levels * size, 7);
            Numbers solution = rhs;
            transposed ? system.solve_transposed(solution.data()) : system.solve(solution.data());
            CHECK(difference(multiply(matrix, solution, Numbers(rhs.size())), rhs) < 1e-11);
        }
    }
}

TEST_CASE_TEMPLATE("moments are sums against the basis, and back", Real, float, double) {
    for (const Chain& chain : {line_of({40, 5, 3}), line_of({5, 40, 3}), line_of({5, 3, 1100})}) {
        const Basis basis = basis_across(chain, LongestCount(chain).axis);
        const Numbers fine = random_numbers(chain.states(), 1);
        const Numbers coefficients = random_numbers(basis.levels * basis.size(), 2);
        Numbers moments(coefficients.size());
        Numbers expanded(fine.size());
        for (Index state = 0; state < chain.states(); ++state) {
            const Index level = state / basis.inner % basis.levels;
            const Index point =
                state / basis.inner / basis.levels * basis.inner + state % basis.inner;
            for (Index k = 0; k < basis.size(); ++k) {
                moments[level * basis.size() + k] += basis.at(k, point) * fine[state];
                expanded[state] += basis.at(k, point) * coefficients[level * basis.size() + k];
            }
        }
        for (const std::string& name : instruction_sets()) {
            Context context(1, name);
            MomentTransfer<Real> transfer(context, basis, false);
            const Buffer<Real> array = buffer_of<Real>(fine);
            Numbers found(moments.size());
            transfer.restrict(array.data(), nullptr, found.data());
            CHECK(difference(found, moments) < precision<Real>);
            transfer.prolong(coefficients.data(), nullptr, array.data());
            CHECK(difference(array, expanded) < precision<Real>);
        }
    }
}

TEST_CASE("three projected cycles gain three digits, however long the count") {
    for (const Index places : {100, 2000}) {
        for (const Point& buffers : {Point{places, 2, 2}, {2, places, 2}, {2, 2, places}}) {
            CHECK(projected_reduction(line_of(buffers), Direction::forward) < 1e-3);
            CHECK(projected_reduction(line_of(buffers), Direction::adjoint) < 1e-3);
        }
    }
}

}  // namespace tandemq::testing
