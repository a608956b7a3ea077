#include "tandemq/solver/stationary.hpp"

#include <algorithm>
#include <functional>
#include <numeric>

#include "tandemq/solver/balance.hpp"

namespace tandemq {
namespace {

/// The mean of a number for each state.
double mean(Context& context, const Buffer<double>& law, const Buffer<double>& values) {
    return context.sum_of_pieces(law.size(), [&](Index at, Index count) {
        return context.kernels.wide.dot(&law[at], &values[at], count).product;
    });
}

/// Jobs are the first axis's count, which depends on the slab alone, and a part that depends only
/// on the position in it.
void count_jobs(const Line& line, Law& law, Monitor& monitor) {
    const Index slab = line.box().stride(0);
    law.mean_jobs.assign(line.stations(), 0.0);
    law.mean_blocked.assign(line.stations(), 0.0);
    std::vector<double> by_position(slab);
    for (Index count = 0; count < line.box().extent(0); ++count) {
        const double* first = &law.probabilities[count * slab];
        law.mean_jobs[0] += static_cast<double>(count) * std::reduce(first, first + slab);
        std::transform(first, first + slab, by_position.begin(), by_position.begin(),
                       std::plus<>());
    }
    line.for_each_state(slab, [&](Index position, const Activity& now) {
        monitor.spend(line.stations());
        for (int j = 0; j < line.stations(); ++j) {
            law.mean_jobs[j] += by_position[position] * static_cast<double>(line.jobs(j, now));
            law.mean_blocked[j] += by_position[position] * static_cast<double>(now.blocked[j]);
        }
    });
    for (int j = 0; j < line.stations(); ++j) {
        law.cost += line.station(j).holding_cost * law.mean_jobs[j];
    }
}

}  // namespace

Law find_law(Context& context, const Line& line, const Bellman& bellman, const Ladder& ladder,
             const Policy& policy, double tol) {
    Law law;
    law.probabilities = Buffer<double>(line.states());
    const Buffer<double> values(line.states());
    bellman.tabulate([&](Index state) { return policy.rates[state]; }, 0, values.data());
    law.converged = balance(context, line, ladder, values.data(), tol, law.probabilities);
    if (!law.converged) {
        law.residual = imbalance(line, values.data(), law.probabilities, context.monitor);
    }
    law.throughput = mean(context, law.probabilities, values);
    bellman.tabulate([&](Index state) { return policy.rates[state] * policy.prices[state]; }, 0,
                     values.data());
    law.revenue = mean(context, law.probabilities, values);
    bellman.tabulate([](Index /*state*/) { return 0.0; }, 1, values.data());
    law.blocking_probability = std::min(mean(context, law.probabilities, values), 1.0);
    count_jobs(line, law, context.monitor);
    return law;
}

}  // namespace tandemq
