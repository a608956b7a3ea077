// The pool and the smoother's wavefront. `make test-threads` runs these under ThreadSanitizer.

#include "support.hpp"
#include "tandemq/mdp/solver.hpp"
#include "tandemq/periodic/slot.hpp"
#include "tandemq/stencil/smoother.hpp"

namespace tandemq::testing {

TEST_SUITE_BEGIN("threads");

TEST_CASE("a pool runs each task once, on more threads than there are cores") {
    Pool pool(16);
    for (Index tasks = 0; tasks < 200; ++tasks) {
        std::vector<int> runs(tasks);
        pool.run(tasks, 16, [&runs](Index task, int /*thread*/) { ++runs[task]; });
        REQUIRE(runs == std::vector<int>(tasks, 1));
    }
}

TEST_CASE("sweeps on threads give what they give on one") {
    for (const Chain& chain :
         {line_of({8, 58, 58}), line_of({10, 30, 22, 2}), line_of({10, 30, 12, 5}),
          line_of({10, 30, 7, 9}), network_of(12, 1000), given_chain({12, 50, 70})}) {
        for (const Direction direction : {Direction::forward, Direction::adjoint}) {
            const Rates<double> rates = random_rates(chain);
            const Buffer<float> rhs = buffer_of<float>(random_numbers(chain.states(), 2));
            const auto swept = [&](int threads) {
                Context context(threads, instruction_sets().front());
                REQUIRE(context.pool.threads_for(chain.states()) == threads);
                const Operator<float> generator(context, chain, 1, direction);
                copy_rates(rates, generator.adjoint(), generator.rates());
                Smoother<float> smoother(context, generator);
                smoother.prepare();
                const Buffer<float> value(chain.states(), chain.box().margin());
                smoother.smooth(value.data(), rhs.data(), 0, 4, true);
                smoother.smooth(value.data(), rhs.data(), 0, 5);
                return Numbers(value.begin(), value.end());
            };
            CHECK(difference(swept(2), swept(1)) < precision<float>);
        }
    }
}

TEST_CASE("a solve repeats exactly on a fixed number of threads") {
    const Chain chain = line_of({10, 50, 55});
    const auto solve = [&chain] {
        Solver solver(chain, Method::multigrid, 3, instruction_sets().front(), 1e9);
        REQUIRE(solver.optimize(Menu({{20, 3, 60}, {45, 0.5, 22.5}}), {1e-3}).status ==
                Status::converged);
        return Numbers(solver.bias().begin(), solver.bias().end());
    };
    const bool same = solve() == solve();
    CHECK(same);
}

TEST_CASE("a step's ticks on threads, forwards and backwards, give the same mean") {
    std::vector<Chain> chains = real_chains();
    chains.push_back(line_of({5, 70, 70}));
    for (const Chain& chain : chains) {
        Context context(2, instruction_sets().front());
        const SlotArrays arrays(chain);
        SlotChain slot(context, chain, arrays);
        const Index states = chain.states();
        const Numbers first = random_numbers(states, 1);
        const Numbers last = random_numbers(states, 2);
        const Buffer<double> law(states, chain.box().margin());
        const Buffer<double> values(states, chain.box().margin());
        const Buffer<double> earned(states, chain.box().margin());
        std::reverse_copy(first.begin(), first.end(), law.data());
        std::copy(last.begin(), last.end(), values.data());

        const Ticks ticks(0.5, 1e-13);
        const double rate = 0.4;
        const Policy policy{{&rate, 0}, {&rate, 0}};
        const auto ignore = [](Index /*ticks*/, const double* /*vector*/) {};
        const SlotChain::Pace pace = slot.follow(policy, 0, Direction::forward);
        slot.step_back(ticks, pace, nullptr, values.data(), ignore);
        slot.foresee_step(ticks, pace, nullptr, earned.data());
        slot.step_forward(ticks, slot.follow(policy, 0, Direction::adjoint), law.data(), ignore);

        double backwards = 0;
        double forwards = 0;
        for (Index state = 0; state < states; ++state) {
            backwards += first[state] * (values[state] - earned[state]);
            forwards += law[states - 1 - state] * last[state];
        }
        CHECK(backwards == doctest::Approx(forwards).epsilon(1e-9));
    }
}

TEST_SUITE_END();

}  // namespace tandemq::testing
