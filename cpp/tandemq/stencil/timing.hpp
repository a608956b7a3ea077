#pragma once

#include <algorithm>
#include <chrono>
#include <string>
#include <utility>

#include "tandemq/stencil/smoother.hpp"

namespace tandemq {

/// Returns the seconds that a float32 sweep takes for each state, and the bytes a state that it
/// would move to and from memory if it were not fused with others. The benchmarks use it.
inline std::pair<double, double> time_sweep(const Chain& chain, int threads,
                                            const std::string& instruction_set) {
    using Clock = std::chrono::steady_clock;
    Context context(threads, instruction_set);
    const Index states = chain.states();
    const Operator<float> generator(context, chain, 1 / chain.least_capacity(), Direction::forward);
    std::fill_n(generator.entry().begin(), states - chain.box().slab(), 1.0F);
    Smoother<float> smoother(context, generator);
    smoother.prepare();
    const Buffer<float> value(states, chain.box().margin());
    const Buffer<float> rhs(states);
    std::fill(rhs.begin(), rhs.end(), 1.0F);

    constexpr int sweeps = 2 * max_fused_sweeps;
    double least = infinity;
    for (int round = 0; round < 7; ++round) {
        const auto start = Clock::now();
        smoother.smooth(value.data(), rhs.data(), 0, sweeps);
        least = std::min(least, std::chrono::duration<double>(Clock::now() - start).count());
    }
    // It reads the rhs, entry rate, holding time and value, and writes the value.
    return {least / sweeps / static_cast<double>(states), 5 * sizeof(float)};
}

}  // namespace tandemq
