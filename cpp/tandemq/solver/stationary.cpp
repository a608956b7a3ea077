#include "tandemq/solver/stationary.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "tandemq/methods/elimination.hpp"
#include "tandemq/methods/gauss_seidel.hpp"
#include "tandemq/methods/multigrid_law.hpp"

namespace tandemq {
namespace {

/// Drops what is negative and makes the rest sum to 1. False if nothing is left.
bool normalise(Context& context, const Buffer<double>& law) {
    const double mass = context.sum_of_pieces(law.size(), [&](Index at, Index count) {
        std::for_each(&law[at], &law[at] + count, [](double& p) { p = p < 0 ? 0.0 : p; });
        return context.kernels.wide.dot(&law[at], &law[at], count).sum;
    });
    if (!std::isfinite(mass) || mass <= 0) {
        std::fill(law.begin(), law.end(), 1 / static_cast<double>(law.size()));
        return false;
    }
    std::for_each(law.begin(), law.end(), [scale = 1 / mass](double& p) { p *= scale; });
    return true;
}

/// The flow out of balance, as a share of all flow.
double imbalance(const Line& line, const double* entry, const Buffer<double>& law) {
    std::vector<double> net(law.size());
    double all = 0;
    line.for_each_state(law.size(), [&](Index state, const Activity& now) {
        const auto move = [&](Index by, double rate) {
            if (rate > 0) {
                net[state] -= law[state] * rate;
                net[state + by] += law[state] * rate;
                all += law[state] * rate;
            }
        };
        move(line.box().stride(0), entry[state]);
        for (int j = 0; j < line.stations(); ++j) {
            move(-line.box().drop(j), now.rates[j]);
        }
    });
    const auto add_size = [](double sum, double flow) { return sum + std::abs(flow); };
    return std::accumulate(net.begin(), net.end(), 0.0, add_size) / all;
}

bool climb(Context& context, const Line& line, const Ladder& ladder, const double* entry,
           double tol, const Buffer<double>& law) {
    double cycles_left = ladder.cycles;
    for (const Rung& rung : ladder.rungs) {
        if (rung.kind == Kind::multigrid && cycles_left <= 0) {
            continue;
        }
        context.monitor.rename(name_of(rung.kind));
        bool converged = true;
        if (rung.kind == Kind::direct) {
            Elimination elimination(context, line);
            elimination.factor({entry, 1});
            elimination.stationary_law(law.data());
            cycles_left = std::numeric_limits<double>::infinity();
        } else if (rung.kind == Kind::gauss_seidel) {
            balance_by_gauss_seidel(context, line, entry, tol, law.data());
        } else {
            converged =
                balance_by_multigrid(context, line, rung.plan, entry, tol, cycles_left, law.data());
        }
        // A law that is right to the last digit cannot be improved, which looks like a stall.
        if (normalise(context, law) && (converged || imbalance(line, entry, law) < 2e-15)) {
            return true;
        }
    }
    return false;
}

/// The empty state's entry rate sets the time spent there and nothing else. So a small one is
/// raised for the solve, whose errors are then small beside the mass of the other states, however
/// little that is in the end.
bool balance(Context& context, const Line& line, const Ladder& ladder, double* entry, double tol,
             const Buffer<double>& law) {
    const double rate = entry[0];
    if (rate == 0) {
        law[0] = 1;
        return true;
    }
    const double raised = std::max(rate, line.slowest_rate() / 16);
    entry[0] = raised;
    const bool converged = climb(context, line, ladder, entry, tol, law);
    entry[0] = rate;
    if (raised > rate) {
        std::for_each(law.begin() + 1, law.end(), [by = rate / raised](double& p) { p *= by; });
        return normalise(context, law) && converged;
    }
    return converged;
}

/// The mean of a number for each state.
double mean(Context& context, const Buffer<double>& law, const Buffer<double>& values) {
    return context.sum_of_pieces(law.size(), [&](Index at, Index count) {
        return context.kernels.wide.dot(&law[at], &values[at], count).product;
    });
}

/// Jobs are the first axis's count, which depends on the slab alone, and a part that depends only
/// on the position in it.
void count_jobs(const Line& line, Law& law) {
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
        law.residual = imbalance(line, values.data(), law.probabilities);
    }
    law.throughput = mean(context, law.probabilities, values);
    bellman.tabulate([&](Index state) { return policy.rates[state] * policy.prices[state]; }, 0,
                     values.data());
    law.revenue = mean(context, law.probabilities, values);
    bellman.tabulate([](Index /*state*/) { return 0.0; }, 1, values.data());
    law.blocking_probability = std::min(mean(context, law.probabilities, values), 1.0);
    count_jobs(line, law);
    return law;
}

}  // namespace tandemq
