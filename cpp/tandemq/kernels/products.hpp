#pragma once

/// Products with the generator, and the certificate's pass.

#include "tandemq/kernels/kernels.hpp"
#include "tandemq/kernels/simd.hpp"

namespace tandemq::TANDEMQ_ISA {

template <class V, class Real>
V outflow(const Run<Real>& run, Cap<Real> cap, const Real* entry, Index at) {
    return min(load<V>(run.first_outflow + at), broadcast<V>(cap.outflow)) +
           load<V>(run.other_outflow + at) + load<V>(entry + at);
}

template <class Real>
[[gnu::flatten]] void holding_times(const Run<Real>& run, Cap<Real> cap, const Real* entry,
                                    Real* holding) {
    using V = Vector<Real>;
    for_each_vector<V>(run.count, [&](Index at, auto lanes) {
        store_first(holding + at, Real{1} / outflow<V>(run, cap, entry, at), lanes);
    });
}

/// Calls use(rate, the value that it leads to) for each station.
template <class V, class Real, class Use>
void for_each_service(const Run<Real>& run, Cap<Real> cap, const Real* value, Index at, Use use) {
    use(min(load<V>(run.rates[0] + at), broadcast<V>(cap.rate)),
        load<V>(value + at - run.drops[0]));
    for (int j = 1; j < run.stations; ++j) {
        use(load<V>(run.rates[j] + at), load<V>(value + at - run.drops[j]));
    }
}

template <class Real>
[[gnu::flatten]] void apply(const Run<Real>& run, const System<Real>& system, Cap<Real> cap,
                            Real* out) {
    using V = Vector<Real>;
    const Real* value = system.value;
    const Real* entry = system.entry;
    const Real* rhs = system.rhs;
    const Index slab = run.slab;
    for_each_vector<V>(run.count, [&](Index at, auto lanes) {
        const V here = load<V>(value + at);
        const V above = load<V>(value + at + slab);
        V sum = rhs != nullptr ? load<V>(rhs + at) : V{};
        if (run.adjoint) {
            sum += load<V>(entry + at + slab) * above - outflow<V>(run, cap, entry, at) * here;
            for_each_service<V>(run, cap, value, at, [&](V rate, V next) { sum += rate * next; });
        } else {
            // Neighbours are close, so differences lose far less to rounding than products would.
            sum += load<V>(entry + at) * (above - here);
            for_each_service<V>(run, cap, value, at,
                                [&](V rate, V next) { sum += rate * (next - here); });
        }
        store_first(out + at, sum, lanes);
    });
}

[[gnu::flatten]] inline void choose(const double* bias, Index slab, Index count,
                                    const Offer* offers, const double* thresholds, Index choices,
                                    double* entry, double* revenue) {
    using V = Vector<double>;
    for_each_vector<V>(count, [&](Index at, auto lanes) {
        const V change = load<V>(bias + at + slab) - load<V>(bias + at);
        V rate = broadcast<V>(offers[0].rate);
        V earned = broadcast<V>(offers[0].revenue);
        for (Index k = 1; k < choices; ++k) {
            const auto better = change > thresholds[k - 1];
            rate = better ? broadcast<V>(offers[k].rate) : rate;
            earned = better ? broadcast<V>(offers[k].revenue) : earned;
        }
        store_first(entry + at, rate, lanes);
        store_first(revenue + at, earned, lanes);
    });
}

template <class Real>
[[gnu::flatten]] Extremes bellman(const Run<double>& run, Cap<double> cap,
                                  const BellmanRun<Real>& arguments) {
    using V = Vector<double>;
    using Out = Vector<Real, native_lanes<double>>;
    const BellmanRun<Real> pass = arguments;  // a copy, which no store can change
    const Index slab = run.slab;
    V least = broadcast<V>(infinity);
    V most = -least;
    V least_bias = least;
    V most_bias = most;
    V largest{};
    V poison{};  // min and max drop a NaN, and this keeps it
    for_each_vector<V>(run.count, [&](Index at, auto lanes) {
        const V here = load<V>(pass.bias + at);
        const auto open = load<V>(run.rates[0] + at) > pass.open_above;
        const V entry = open ? load<V>(pass.entry + at) : V{};
        V total = open ? load<V>(pass.revenue + at) : V{};
        V size = abs(total);
        const auto add = [&](V term) {
            total += term;
            size += abs(term);
        };
        add(entry * (load<V>(pass.bias + at + slab) - here));
        for_each_service<V>(run, cap, pass.bias, at,
                            [&](V rate, V next) { add(rate * (next - here)); });
        if (pass.cost != nullptr) {
            add(-pass.first_cost - load<V>(pass.cost + at));
        }
        least = min(least, keep_first(total, lanes, least));
        most = max(most, keep_first(total, lanes, most));
        least_bias = min(least_bias, keep_first(here, lanes, least_bias));
        most_bias = max(most_bias, keep_first(here, lanes, most_bias));
        size = keep_first(size, lanes, V{});
        largest = max(largest, size);
        poison += size * 0.0;
        if (pass.residual_out != nullptr) {
            const V residual = (total - pass.centre) * pass.residual_scale;
            store_first(pass.residual_out + at, __builtin_convertvector(residual, Out), lanes);
            store_first(pass.entry_out + at, __builtin_convertvector(entry * pass.entry_scale, Out),
                        lanes);
        }
    });
    return {least_of(least), most_of(most), sum_of(poison) == 0 ? most_of(largest) : infinity,
            least_of(least_bias), most_of(most_bias)};
}

}  // namespace tandemq::TANDEMQ_ISA
