#pragma once

/// Products with the generator, and the certificate's pass.

#include "tandemq/kernels/terms.hpp"

namespace tandemq::TANDEMQ_ISA {

template <class V, class Real>
V outflow(const TermsInSlab<V, Real>& exits, const Real* entry, Index at) {
    const V entering = load<V>(entry + at);
    V sum = entering;
    exits.for_each_priced(at, [&](V share, Index /*offset*/) { sum += share * entering; });
    exits.for_each(at, [&sum](V rate, Index /*offset*/) { sum += rate; });
    return sum;
}

template <class Real>
[[gnu::flatten]] void holding_times(const Run<Real>& run, Index slab, const Real* entry,
                                    Real* holding) {
    using V = Vector<Real>;
    const TermsInSlab<V, Real> exits(run.adjoint ? run.exits : run.events, slab);
    for_each_vector<V>(run.count, [&](Index at, auto lanes) {
        store_first(holding + at, Real{1} / outflow(exits, entry, at), lanes);
    });
}

template <class Real>
[[gnu::flatten]] void apply(const Run<Real>& run, const System<Real>& system, Index slab,
                            Real* out) {
    using V = Vector<Real>;
    const Real* value = system.value;
    const Real* entry = system.entry;
    const Real* rhs = system.rhs;
    const Index up = run.slab;
    const TermsInSlab<V, Real> events(run.events, slab);
    const auto start = [rhs](Index at) { return rhs != nullptr ? load<V>(rhs + at) : V{}; };
    if (run.adjoint) {
        const TermsInSlab<V, Real> exits(run.exits, slab);
        for_each_vector<V>(run.count, [&](Index at, auto lanes) {
            V sum = start(at);
            sum += load<V>(entry + at + up) * load<V>(value + at + up) -
                   outflow(exits, entry, at) * load<V>(value + at);
            events.for_each(
                at, [&](V rate, Index offset) { sum += rate * load<V>(value + at + offset); });
            events.for_each_priced(at, [&](V share, Index offset) {
                sum += share * load<V>(entry + at + offset) * load<V>(value + at + offset);
            });
            store_first(out + at, sum, lanes);
        });
        return;
    }
    for_each_vector<V>(run.count, [&](Index at, auto lanes) {
        // Neighbours are close, so differences lose far less to rounding than products would.
        const V here = load<V>(value + at);
        const V entering = load<V>(entry + at);
        V sum = start(at);
        const auto add = [&](V rate, Index offset) {
            sum += rate * (load<V>(value + at + offset) - here);
        };
        add(entering, up);
        events.for_each_priced(at, [&](V share, Index offset) { add(share * entering, offset); });
        events.for_each(at, add);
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
[[gnu::flatten]] Extremes bellman(const Run<double>& run, const BellmanRun<Real>& arguments) {
    using V = Vector<double>;
    using Out = Vector<Real, native_lanes<double>>;
    const BellmanRun<Real> pass = arguments;  // a copy, which no store can change
    const Index up = run.slab;
    V least = broadcast<V>(infinity);
    V most = -least;
    V least_bias = least;
    V most_bias = most;
    V largest{};
    V nan_check{};  // min and max drop a NaN, and this keeps it
    for (Index slab = pass.begin, first = 0; slab < pass.end; ++slab, first += up) {
        const TermsInSlab<V, double> events(run.events, slab);
        for_each_vector<V>(run.count, [&](Index place, auto lanes) {
            const Index at = first + place;
            const V here = load<V>(pass.bias + at);
            // Where nobody is admitted, a policy may hold anything, even a NaN.
            const V weight = value_of<V>(pass.admission, slab, place);
            const V entry = weight > 0 ? weight * load<V>(pass.entry + at) : V{};
            V total =
                weight > 0 ? weight * load<V>(pass.revenue + at) : broadcast<V>(pass.closed_reward);
            V size = abs(total);
            const auto add = [&](V term) {
                total += term;
                size += abs(term);
            };
            const auto add_move = [&](V rate, Index offset) {
                add(rate * (load<V>(pass.bias + at + offset) - here));
            };
            add_move(entry, up);
            events.for_each_priced(place,
                                   [&](V share, Index offset) { add_move(share * entry, offset); });
            events.for_each(place, add_move);
            for (int k = 0; k < pass.reward_count; ++k) {
                const V amount = value_of<V>(pass.rewards[k], slab, place);
                add(k < pass.earning_count ? amount : -amount);
            }
            least = min(least, keep_first(total, lanes, least));
            most = max(most, keep_first(total, lanes, most));
            least_bias = min(least_bias, keep_first(here, lanes, least_bias));
            most_bias = max(most_bias, keep_first(here, lanes, most_bias));
            size = keep_first(size, lanes, V{});
            largest = max(largest, size);
            nan_check += size * 0.0;
            if (pass.residual_out != nullptr) {
                const V residual = (total - pass.centre) * pass.residual_scale;
                store_first(pass.residual_out + at, __builtin_convertvector(residual, Out), lanes);
                store_first(pass.entry_out + at,
                            __builtin_convertvector(entry * pass.entry_scale, Out), lanes);
            }
        });
    }
    return {least_of(least), most_of(most), sum_of(nan_check) == 0 ? most_of(largest) : infinity,
            least_of(least_bias), most_of(most_bias)};
}

}  // namespace tandemq::TANDEMQ_ISA
