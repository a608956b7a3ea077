#include "tandemq/linalg/gauss_seidel.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "tandemq/base/buffer.hpp"

namespace tandemq {
namespace {

constexpr int sweeps_between_checks = 8;  // a check costs about one
constexpr double least_mass = 1e-290;     // smaller ones lead to denormals, which are slow
constexpr double least_growth = 1e-10;    // of a total in a sweep, as a share of it

struct Total {
    double earned;
    double time;
};

void sweep_totals(const Csr<Index>& generator, const double* rhs, Loop loop, double discount,
                  const Buffer<Total>& totals, Monitor& monitor) {
    for (Index state = 0; state < totals.size(); ++state) {
        double outflow = loop.at(state);
        Total sum{rhs[state] + outflow * totals[state].earned, 1 + outflow * totals[state].time};
        const Index first = generator.indptr[state];
        const Index end = generator.indptr[state + 1];
        for (Index k = first; k < end; ++k) {
            const Index next = generator.indices[k];
            if (next != state) {
                sum.earned += generator.data[k] * totals[next].earned;
                sum.time += generator.data[k] * totals[next].time;
                outflow += generator.data[k];
            }
        }
        outflow += discount;
        totals[state] = {sum.earned / outflow, sum.time / outflow};
        monitor.spend(end - first);
    }
}

/// A sweep leaves a residual only where it used the old value of a state or a later one.
bool residual_is_within(double tol, const Csr<Index>& generator, Loop loop, double gain,
                        const Buffer<Total>& totals, const Buffer<Total>& before) {
    for (Index state = 0; state < totals.size(); ++state) {
        double residual = 0;
        const Index diagonal = generator.diagonal(state);
        for (Index k = diagonal; k < generator.indptr[state + 1]; ++k) {
            const Total& now = totals[generator.indices[k]];
            const Total& old = before[generator.indices[k]];
            const double change = now.earned - old.earned - gain * (now.time - old.time);
            const double noise = 8 * epsilon * (std::abs(now.earned) + std::abs(gain) * now.time);
            residual +=
                (k == diagonal ? loop.at(state) : generator.data[k]) * (std::abs(change) - noise);
        }
        if (residual > tol) {
            return false;
        }
    }
    return true;
}

/// Makes one transposed sweep, from the last state down. `inflow` holds the upward flows of the
/// sweep before.
void push_flows(const Csr<Index>& generator, Loop loop, const Buffer<double>& inflow, double* law,
                Monitor& monitor) {
    for (Index state = inflow.size() - 1; state >= 0; --state) {
        const Index first = generator.indptr[state];
        const Index end = generator.indptr[state + 1];
        const double looping = loop.at(state);
        const double mass = inflow[state] / (looping - generator.data[generator.diagonal(state)]);
        law[state] = mass > least_mass ? mass : 0.0;
        for (Index k = first; k < end; ++k) {
            inflow[generator.indices[k]] += law[state] * generator.data[k];
        }
        inflow[state] = law[state] * looping;
        monitor.spend(end - first);
    }
}

void add_upward_flows(const Csr<Index>& generator, Index state, double mass,
                      const Buffer<double>& inflow) {
    for (Index k = generator.diagonal(state) + 1; k < generator.indptr[state + 1]; ++k) {
        inflow[generator.indices[k]] += mass * generator.data[k];
    }
}

}  // namespace

double gauss_seidel_bytes(Index size) { return 2 * bytes_of<Total>(size); }

Index solve_by_gauss_seidel(const Csr<Index>& generator, const double* rhs, Loop loop,
                            double discount, SweepLimits limits, double factor, double* value,
                            Monitor& monitor) {
    const Buffer<Total> totals(generator.rows());
    const Buffer<Total> before(generator.rows());
    double gain = 0;
    Index sweeps = 0;
    do {
        for (int k = 1; k < sweeps_between_checks; ++k) {
            sweep_totals(generator, rhs, loop, discount, totals, monitor);
        }
        std::copy(totals.begin(), totals.end(), before.begin());
        sweep_totals(generator, rhs, loop, discount, totals, monitor);
        sweeps += sweeps_between_checks;
        const Total& now = totals[loop.state];
        const Total& old = before[loop.state];
        // Under a discount the totals stop growing, and any constant will do.
        const bool grows = now.time - old.time > least_growth * now.time;
        gain = grows ? (now.earned - old.earned) / (now.time - old.time) : now.earned / now.time;
    } while (sweeps < limits.sweeps &&
             !residual_is_within(limits.tol, generator, loop, gain, totals, before));

    const auto x = [&](Index state) { return totals[state].earned - gain * totals[state].time; };
    for (Index state = 0; state < totals.size(); ++state) {
        value[state] += factor * (x(state) - x(0));
    }
    return sweeps;
}

bool balance_by_gauss_seidel(const Csr<Index>& generator, Loop loop, SweepLimits limits,
                             double* law, Monitor& monitor) {
    const Index size = generator.rows();
    const Buffer<double> inflow(size);
    for (Index state = 0; state < size; ++state) {
        add_upward_flows(generator, state, law[state], inflow);
    }
    const bool empty = std::accumulate(inflow.begin(), inflow.end(), 0.0) == 0;
    inflow[loop.state] += (empty ? 1 : law[loop.state]) * loop.rate;
    // Each round takes as many sweeps as all before it, so the change over one is about the error
    // at its start, even where a single sweep changes almost nothing.
    const Buffer<double> before(size);
    std::copy_n(law, size, before.begin());
    for (Index sweeps = sweeps_between_checks; 2 * sweeps <= limits.sweeps; sweeps *= 2) {
        for (Index k = 0; k < sweeps; ++k) {
            push_flows(generator, loop, inflow, law, monitor);
        }
        const double mass = std::accumulate(law, law + size, 0.0);
        double change = 0;
        for (Index state = 0; state < size; ++state) {
            law[state] /= mass;
            change += std::abs(law[state] - std::exchange(before[state], law[state]));
        }
        if (!(change > std::max(limits.tol, epsilon * static_cast<double>(sweeps)))) {
            return std::isfinite(change);
        }
    }
    return false;
}

}  // namespace tandemq
