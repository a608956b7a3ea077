#include "tandemq/methods/gauss_seidel.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

namespace tandemq {
namespace {

constexpr double epsilon = std::numeric_limits<double>::epsilon();
constexpr int sweeps_between_checks = 8;

/// One transposed sweep, from the last state down. `inflow` holds the arrivals of the sweep before.
void push_flows(Context& context, const Csr<Index>& generator, std::vector<double>& inflow,
                double* law) {
    for (auto state = static_cast<Index>(inflow.size()) - 1; state >= 0; --state) {
        const Index first = generator.indptr[state];
        const Index end = generator.indptr[state + 1];
        const Index diagonal = generator.indices[end - 1] == state ? end - 1 : end - 2;
        const double mass = inflow[state] / -generator.data[diagonal];
        law[state] = mass > 1e-290 ? mass : 0.0;  // denormals are slow
        for (Index k = first; k < end; ++k) {
            inflow[generator.indices[k]] += law[state] * generator.data[k];
        }
        inflow[state] = 0;
        context.monitor.spend(end - first);
    }
}

}  // namespace

GaussSeidel::GaussSeidel(Context& context, Line line)
    : context_(context),
      line_(std::move(line)),
      residual_(line_.states()),
      entry_(line_.states()) {}

double GaussSeidel::bytes(const Box& box) {
    return static_cast<double>(box.size()) * (16.0 * (box.axes() + 2) + 56);
}

void GaussSeidel::sweep(std::vector<Total>& totals) {
    for (Index state = 0; state < line_.states(); ++state) {
        // A loop on the empty state changes nothing, and gives it a way out if its door is closed.
        double outflow = state == 0 ? line_.slowest_rate() : 0.0;
        Total sum{residual_[state] + outflow * totals[0].earned, 1 + outflow * totals[0].time};
        for (Index k = generator_.indptr[state]; k < generator_.indptr[state + 1]; ++k) {
            const Index next = generator_.indices[k];
            if (next != state) {
                sum.earned += generator_.data[k] * totals[next].earned;
                sum.time += generator_.data[k] * totals[next].time;
                outflow += generator_.data[k];
            }
        }
        totals[state] = {sum.earned / outflow, sum.time / outflow};
        context_.monitor.spend(line_.stations());
    }
    ++context_.sweeps;
}

int GaussSeidel::correct(const Correction& correction, double* bias) {
    generator_ = {};
    generator_ = build_generator<Index>(line_, {entry_.data(), 1}, context_.monitor);
    const auto [least, most] = std::minmax_element(residual_.begin(), residual_.end());
    const double target = correction.reduction * (*most - *least) / 2;
    const Index slab = line_.box().stride(0);

    std::vector<Total> totals(line_.states());
    std::vector<Total> before;
    double gain = 0;
    for (bool done = false; !done;) {
        for (int k = 1; k < sweeps_between_checks; ++k) {
            sweep(totals);
        }
        before = totals;
        sweep(totals);
        gain = (totals[0].earned - before[0].earned) / (totals[0].time - before[0].time);
        // A sweep leaves a residual only where it used the old value of a state one arrival up.
        done = true;
        for (Index state = slab; state < line_.states() && done; ++state) {
            const Total& now = totals[state];
            const double change =
                now.earned - before[state].earned - gain * (now.time - before[state].time);
            const double noise = 8 * epsilon * (std::abs(now.earned) + std::abs(gain) * now.time);
            done = !(entry_[state - slab] * (std::abs(change) - noise) > target);
        }
    }
    const auto value = [&](Index state) {
        return totals[state].earned - gain * totals[state].time;
    };
    for (Index state = 0; state < line_.states(); ++state) {
        bias[state] += correction.factor * (value(state) - value(0));
    }
    return 1;
}

void balance_by_gauss_seidel(Context& context, const Line& line, const double* entry, double tol,
                             double* law) {
    const Index size = line.states();
    const Index slab = line.box().stride(0);
    const Csr<Index> generator = build_generator<Index>(line, {entry, 1}, context.monitor);
    std::vector<double> inflow(size);
    for (Index state = slab; state < size; ++state) {
        inflow[state] = law[state - slab] * entry[state - slab];
    }
    if (std::accumulate(inflow.begin(), inflow.end(), 0.0) == 0) {
        inflow[slab] = entry[0];
    }
    // Each round takes as many sweeps as all before it, so the change over one is about the error
    // at its start, even where a single sweep changes almost nothing.
    std::vector<double> before(law, law + size);
    for (Index sweeps = sweeps_between_checks;; sweeps *= 2) {
        for (Index k = 0; k < sweeps; ++k) {
            push_flows(context, generator, inflow, law);
        }
        const double mass = std::accumulate(law, law + size, 0.0);
        double change = 0;
        for (Index state = 0; state < size; ++state) {
            law[state] /= mass;
            change += std::abs(law[state] - std::exchange(before[state], law[state]));
        }
        if (!(change > std::max(tol, epsilon * static_cast<double>(sweeps)))) {
            return;
        }
    }
}

}  // namespace tandemq
