#include <numeric>
#include <stdexcept>

#include "support.hpp"
#include "tandemq/methods/elimination.hpp"
#include "tandemq/solver/solver.hpp"

namespace tandemq::testing {
namespace {

constexpr double ample_memory = 1e9;

Menu sample_menu() { return Menu({{20, 3, 60}, {30, 1.75, 52.5}, {45, 0.5, 22.5}}); }

}  // namespace

TEST_SUITE_BEGIN("solver");

TEST_CASE("elimination solves the equations and their transpose") {
    for (const Line& line : sample_lines()) {
        if (line.states() > 1000) {
            continue;
        }
        const Numbers entry = random_entry_rates(line);
        const Numbers rhs = random_numbers(line.states(), 2);
        const Numbers zeros(line.states());
        for (const std::string& name : instruction_sets()) {
            Context context(1, name);
            Elimination elimination(context, line);
            elimination.factor({entry.data(), 1});
            Numbers value = rhs;
            const Numbers gains(line.states(), elimination.solve(value.data()));
            CHECK(difference(multiply(matrix_of(line, entry), value, rhs), gains) < 1e-12);
            Numbers law = zeros;
            elimination.stationary_law(law.data());
            CHECK(std::accumulate(law.begin(), law.end(), 0.0) ==
                  doctest::Approx(1).epsilon(1e-13));
            std::reverse(law.begin(), law.end());
            CHECK(difference(multiply(matrix_of(line, entry, true), law, zeros), zeros) < 1e-14);
        }
    }
}

TEST_CASE("elimination keeps six digits of a probability of 1e-250, whichever end is likely") {
    for (const double rate : {0.1, 10.0}) {
        const Line line({{1, 1, 400, 0}}, false);
        Numbers entry(401, rate);
        entry.back() = 0;
        Context context(1, "baseline");
        Elimination elimination(context, line);
        elimination.factor({entry.data(), 1});
        Numbers law(401);
        elimination.stationary_law(law.data());
        CHECK(law[rate < 1 ? 250 : 150] / 0.9e-250 == doctest::Approx(1).epsilon(1e-12));
    }
}

TEST_CASE("every method finds the same gain, and a law that earns it") {
    for (const Line& line : {line_of({9}), line_of({12, 11, 13}), line_of({6, 1, 3}, 2, true)}) {
        const Outcome exact = Solver(line, Kind::direct, 1, "baseline", ample_memory)
                                  .optimize(sample_menu(), {1e-12});
        for (const Kind kind : {Kind::automatic, Kind::gauss_seidel, Kind::multigrid}) {
            Solver solver(line, kind, 2, instruction_sets().front(), ample_memory);
            const Outcome outcome = solver.optimize(sample_menu(), {1e-9});
            REQUIRE(outcome.status == Status::converged);
            CHECK(outcome.lower <= exact.upper);
            CHECK(outcome.upper >= exact.lower);
            CHECK(outcome.upper - outcome.lower <= 1e-9 * std::abs(outcome.gain));

            const Buffer<double> prices = solver.greedy_prices(sample_menu());
            Numbers rates(line.states());
            std::transform(prices.begin(), prices.end(), rates.begin(), [](double price) {
                return price == 20 ? 3.0 : price == 30 ? 1.75 : 0.5;
            });
            const Law law = solver.stationary({{prices.data(), 1}, {rates.data(), 1}}, 1e-10);
            CHECK(law.converged);
            CHECK(law.revenue - law.cost == doctest::Approx(exact.gain).epsilon(2e-9));
        }
    }
}

TEST_CASE("a solve repeats exactly on a fixed number of threads") {
    const Line line = line_of({15, 50, 55});
    const auto solve = [&line] {
        Solver solver(line, Kind::multigrid, 3, instruction_sets().front(), ample_memory);
        REQUIRE(solver.optimize(sample_menu(), {1e-5}).status == Status::converged);
        return Numbers(solver.bias().begin(), solver.bias().end());
    };
    const bool same = solve() == solve();
    CHECK(same);
}

TEST_CASE("a tolerance that float64 cannot meet is reported, with true bounds") {
    const Line line = line_of({12, 5});
    for (const Kind kind : {Kind::direct, Kind::gauss_seidel, Kind::multigrid}) {
        Solver solver(line, kind, 1, "baseline", ample_memory);
        const Outcome outcome = solver.optimize(sample_menu(), {1e-17});
        CHECK(outcome.status == Status::rounding);
        CHECK(outcome.upper - outcome.lower < 1e-11 * std::abs(outcome.gain));
    }
}

TEST_CASE("a listener that throws ends the solve") {
    Solver solver(line_of({400, 400}), Kind::gauss_seidel, 1, "baseline", ample_memory);
    solver.monitor().listen([](const Progress& /*progress*/) { throw std::runtime_error("stop"); });
    CHECK_THROWS_WITH(solver.optimize(sample_menu(), {1e-9}), "stop");
}

TEST_SUITE_END();

}  // namespace tandemq::testing
