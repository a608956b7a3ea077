#include <numeric>
#include <stdexcept>

#include "support.hpp"
#include "tandemq/mdp/evaluators.hpp"
#include "tandemq/mdp/solver.hpp"

namespace tandemq::testing {
namespace {

constexpr double ample_memory = 1e9;

Menu sample_menu() { return Menu({{20, 3, 60}, {30, 1.75, 52.5}, {45, 0.5, 22.5}}); }

}  // namespace

TEST_SUITE_BEGIN("mdp");

TEST_CASE("every method finds the same gain, and a law that earns it") {
    for (const Chain& chain :
         {line_of({9}), line_of({8, 7, 9}), line_of({6, 1, 3}, 2, Blocking::after_service),
          network_of(24, 18)}) {
        const Outcome exact = Solver(chain, Method::direct, 1, "baseline", ample_memory)
                                  .optimize(sample_menu(), {1e-12});
        for (const Method method : {Method::automatic, Method::gauss_seidel, Method::multigrid}) {
            Solver solver(chain, method, 2, instruction_sets().front(), ample_memory);
            const Outcome outcome = solver.optimize(sample_menu(), {1e-9});
            REQUIRE(outcome.status == Status::converged);
            CHECK(outcome.lower <= exact.upper);
            CHECK(outcome.upper >= exact.lower);
            CHECK(outcome.upper - outcome.lower <= 1e-9 * std::abs(outcome.gain));

            const Buffer<double> prices = solver.greedy_prices(sample_menu());
            Numbers rates(chain.states());
            std::transform(prices.begin(), prices.end(), rates.begin(), [](double price) {
                return price == 20 ? 3.0 : price == 30 ? 1.75 : 0.5;
            });
            const LongRun run =
                solver.long_run(Policy{{prices.data(), 1}, {rates.data(), 1}}, 1e-10);
            CHECK(run.law.converged);
            CHECK(run.means.revenue.value - run.means.cost.value ==
                  doctest::Approx(exact.gain).epsilon(2e-9));
        }
    }
}

TEST_CASE("every method finds the same gain and values of a chain without a price") {
    for (const double discount : {0.0, 0.05}) {
        const Chain chain = given_chain({9, 8, 11}, discount);
        const Outcome exact =
            Solver(chain, Method::direct, 1, "baseline", ample_memory).solve({}, {1e-13});
        REQUIRE(exact.status == Status::converged);
        for (const Method method : {Method::gauss_seidel, Method::multigrid}) {
            for (const std::string& name : instruction_sets()) {
                Solver solver(chain, method, 2, name, ample_memory);
                const Outcome outcome = solver.solve({}, {1e-9});
                REQUIRE(outcome.status == Status::converged);
                CHECK(outcome.lower <= exact.upper);
                CHECK(outcome.upper >= exact.lower);

                std::vector<std::int32_t> first(chain.states());
                std::vector<std::int32_t> second(chain.states());
                const std::vector<std::int32_t*> arrays{first.data(), second.data(), nullptr};
                solver.find_choices(nullptr, arrays.data());
                const LongRun run =
                    solver.long_run(Choices{{first.data(), 1}, {second.data(), 1}}, 1e-10);
                CHECK(run.law.converged);
                CHECK((discount > 0 || std::abs(run.means.revenue.value / exact.gain - 1) < 2e-9));
            }
        }
    }
}

TEST_CASE("a closed door earns what the chain does on its own, not always zero") {
    const Menu closed({{10, 0, 0}});
    const Outcome line = Solver(line_of({3, 2}), Method::automatic, 1, "baseline", ample_memory)
                             .optimize(closed, {1e-9});
    CHECK(line.status == Status::converged);
    CHECK(line.width() == 0);

    // The phase goes round 0, 1, 2 at rates 0.3, 0.3 and 0.4, however empty the counts are.
    Solver solver(network_of(3, 3), Method::automatic, 1, "baseline", ample_memory);
    const double zero = 0;
    const LongRun run = solver.long_run(Policy{{&zero, 0}, {&zero, 0}}, 1e-10);
    CHECK(run.means.measures.at("phase")[0].value == doctest::Approx(10.0 / 11).epsilon(1e-12));
}

TEST_CASE("the estimates of memory cover what is allocated, and by no more than half") {
    for (const Chain& chain : {line_of({20, 18, 19}), line_of({4, 400, 3}),
                               line_of({0, 12, 5, 8}, 2, Blocking::after_service)}) {
        take_peak_bytes();
        const std::size_t before = take_peak_bytes();
        Solver solver(chain, Method::multigrid, 1, "baseline", ample_memory);
        const auto check = [&](Task task) {
            const auto peak = static_cast<double>(take_peak_bytes() - before);
            const double estimate = Solver::memory_needed(chain, Method::multigrid, task, 1);
            CHECK(peak <= estimate);
            CHECK(estimate <= 1.5 * peak);
        };
        const double price = 20;
        const double rate = 1;
        REQUIRE(solver.evaluate({{&price, 0}, {&rate, 0}}, {1e-4}).stage == std::string("float32"));
        check(Task::bias);
        REQUIRE(solver.long_run(Policy{{&price, 0}, {&rate, 0}}, 1e-9).law.converged);
        check(Task::law);
    }
}

TEST_CASE("a stage that does harm leaves the best bias, during the solve and after it") {
    // After its first step, this evaluator only adds noise.
    struct Harmful final : DirectEvaluator {
        using DirectEvaluator::DirectEvaluator;
        int correct(const Correction& correction, double* bias) override {
            bias[1] += steps > 0 ? 1e6 : 0;
            return steps++ > 0 ? 1 : DirectEvaluator::correct(correction, bias);
        }
        int steps = 0;
    };
    const Chain chain = line_of({4, 3});
    const Menu menu = sample_menu();
    Context context(1, "baseline");
    Harmful evaluator(context, chain);
    Iterate iterate(context, chain);
    iterate.start({&menu});
    iterate.use(evaluator, "harmful");
    iterate.keep_best();
    iterate.improve();
    iterate.evaluate(0);
    iterate.improve();
    const Numbers best(iterate.bias.begin(), iterate.bias.end());
    const double width = iterate.width();

    const Stage stage{"harmful", Method::direct, 3};
    StopOnBounds::Shared shared{{1e-9}, infinity, true, {infinity, 1}};
    StopOnBounds stopping(stage, shared);
    CHECK(iterate_policies(iterate, stopping, Policies::greedy) == Status::stalled);
    CHECK(iterate.width() > 1e6);
    CHECK(difference(iterate.best_bias(), best) == 0);
    iterate.return_to_best();
    CHECK(iterate.width() == width);
}

TEST_CASE("policy iteration on a loss finds the best policy's gain") {
    const Chain chain = line_of({6, 2});
    Solver solver(chain, Method::direct, 1, "baseline", ample_memory);
    const double gain = solver.optimize(sample_menu(), {1e-12}).gain;
    solver.set_bias(Numbers(chain.states()).data());
    const LeastLoss least =
        solver.minimize_loss(Menu({{20, 3, 0}, {30, 1.75, -7.5}, {45, 0.5, -37.5}}), -60, 30);
    CHECK(least.settled);
    CHECK(60 - least.loss == doctest::Approx(gain).epsilon(1e-12));
}

TEST_CASE("a tolerance that no two doubles can meet is reported, with true bounds") {
    const Chain chain = line_of({12, 5});
    for (const Method method : {Method::direct, Method::gauss_seidel, Method::multigrid}) {
        Solver solver(chain, method, 1, "baseline", ample_memory);
        const Outcome outcome = solver.optimize(sample_menu(), {1e-17});
        CHECK(outcome.status == Status::rounding);
        CHECK(outcome.upper - outcome.lower < 1e-14 * std::abs(outcome.gain));
    }
}

TEST_CASE("a bias has a low part only after a solve that met the floor") {
    Solver solver(line_of({150, 150}), Method::multigrid, 2, "baseline", ample_memory);
    const Outcome precise = solver.optimize(sample_menu(), {1e-14});
    CHECK(precise.status == Status::converged);
    CHECK(solver.low_bias().size() == solver.bias().size());
    const Outcome plain = solver.optimize(sample_menu(), {1e-9});
    CHECK(solver.low_bias().empty());
    CHECK(plain.lower <= precise.lower);
    CHECK(precise.upper <= plain.upper);
}

TEST_CASE("without memory for a low part, a solve ends at the floor of float64") {
    const Chain chain = line_of({12, 5});
    const double memory = Solver::memory_needed(chain, Method::direct, Task::bias, 1);
    Solver solver(chain, Method::direct, 1, "baseline", memory);
    CHECK(solver.optimize(sample_menu(), {1e-15}).status == Status::rounding);
    CHECK(solver.low_bias().empty());
}

TEST_CASE("a listener that throws ends the solve") {
    Solver solver(line_of({400, 400}), Method::gauss_seidel, 1, "baseline", ample_memory);
    solver.monitor().listen([](const Progress& /*progress*/) { throw std::runtime_error("stop"); });
    CHECK_THROWS_WITH(solver.optimize(sample_menu(), {1e-9}), "stop");
}

TEST_SUITE_END();

}  // namespace tandemq::testing
