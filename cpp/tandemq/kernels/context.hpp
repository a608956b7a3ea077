#pragma once

#include <algorithm>
#include <numeric>
#include <string>
#include <vector>

#include "tandemq/base/denormals.hpp"
#include "tandemq/base/monitor.hpp"
#include "tandemq/base/pool.hpp"
#include "tandemq/kernels/kernels.hpp"

namespace tandemq {

/// Holds the threads, the kernels and the monitor that all parts of one solve share.
struct Context {
    Context(int threads, const std::string& instruction_set)
        : pool(threads), kernels(kernels_for(instruction_set)) {}

    /// Runs work(task, thread) for each task, with denormals flushed, on as many threads as it pays
    /// to use for this many states. The listener may be called afterwards.
    template <class Work>
    void run(Index tasks, Index states, const Work& work) {
        pool.run(tasks, pool.threads_for(states), [&work](Index task, int thread) {
            const FlushDenormals flush;
            work(task, thread);
        });
        monitor.spend(states);
    }

    /// Calls work(first, count) on pieces of an array.
    template <class Work>
    void for_each_piece(Index size, const Work& work) {
        run(pieces(size), size, [&](Index task, int /*thread*/) {
            work(task * piece, std::min(piece, size - task * piece));
        });
    }

    /// Returns the sum of part(first, count) over those pieces. It is the same on any number of
    /// threads.
    template <class Part>
    double sum_of_pieces(Index size, const Part& part) {
        std::vector<double> parts(pieces(size));
        for_each_piece(
            size, [&](Index first, Index count) { parts[first / piece] = part(first, count); });
        return std::accumulate(parts.begin(), parts.end(), 0.0);
    }

    static constexpr Index piece = 16'384;
    static Index pieces(Index size) { return (size + piece - 1) / piece; }

    Pool pool;
    const KernelSet& kernels;
    Monitor monitor;
    Index sweeps = 0;  ///< Gauss-Seidel sweeps over the finest level so far
};

}  // namespace tandemq
