#pragma once

/// Products with the generator, and the certificate's pass.

#include "tandemq/kernels/terms.hpp"

namespace tandemq::TANDEMQ_ISA {

/// Reads the rates that a policy sets in a run.
template <class V, class Real>
class ControlledRates {
public:
    ControlledRates(const Run<Real>& run, const Real* rates)
        : rates_(rates),
          stride_(run.control_stride),
          controls_(run.controls),
          begin_(&run.controlled[0]),
          end_(begin_ + run.controlled_count) {}

    [[nodiscard]] V sum(Index at) const {
        V total = load<V>(rates_ + at);
        for (int control = 1; control < controls_; ++control) {
            total += load<V>(rates_ + control * stride_ + at);
        }
        return total;
    }

    /// Calls use(rate, offset) for each controlled term.
    template <class Use>
    void for_each(Index at, Use use) const {
        for (const ControlledTerm<Real>* term = begin_; term != end_; ++term) {
            use(shared_out(*term, load<V>(rates_ + term->place + at), at), term->offset);
        }
    }

private:
    // These are copies, since the compiler must assume that any store could change the originals.
    const Real* rates_;
    Index stride_;
    int controls_;
    const ControlledTerm<Real>* begin_;
    const ControlledTerm<Real>* end_;
};

template <class V, class Real>
V outflow(const TermsInSlab<V, Real>& exits, const ControlledRates<V, Real>& controlled, Index at) {
    V sum = controlled.sum(at);
    exits.for_each(at, [&sum](V rate, Index /*offset*/) { sum += rate; });
    return sum;
}

template <class Real>
[[gnu::flatten]] void holding_times(const Run<Real>& run, const System<Real>& system, Index slab,
                                    Real idle, Real* holding) {
    using V = Vector<Real>;
    const TermsInSlab<V, Real> exits(run.adjoint ? run.exits : run.events, slab);
    const ControlledRates<V, Real> controlled(run, system.rates);
    const Real discount = system.discount;
    for_each_vector<V>(run.count, [&](Index at, auto lanes) {
        const V rate = outflow(exits, controlled, at);
        store_first(holding + at, Real{1} / ((rate > 0 ? rate : broadcast<V>(idle)) + discount),
                    lanes);
    });
}

template <class Real>
[[gnu::flatten]] void apply(const Run<Real>& run, const System<Real>& system, Index slab,
                            Real* out) {
    using V = Vector<Real>;
    const Real* value = system.value;
    const Real* rhs = system.rhs;
    const Real discount = system.discount;
    const TermsInSlab<V, Real> events(run.events, slab);
    const ControlledRates<V, Real> controlled(run, system.rates);
    const auto start = [rhs](Index at) { return rhs != nullptr ? load<V>(rhs + at) : V{}; };
    if (run.adjoint) {
        const TermsInSlab<V, Real> exits(run.exits, slab);
        for_each_vector<V>(run.count, [&](Index at, auto lanes) {
            V sum = start(at) - (outflow(exits, controlled, at) + discount) * load<V>(value + at);
            const auto add = [&](V rate, Index offset) {
                sum += rate * load<V>(value + at + offset);
            };
            controlled.for_each(at, add);
            events.for_each(at, add);
            store_first(out + at, sum, lanes);
        });
        return;
    }
    for_each_vector<V>(run.count, [&](Index at, auto lanes) {
        // Neighbours are close, so differences lose far less to rounding than products would.
        const V here = load<V>(value + at);
        V sum = start(at) - discount * here;
        const auto add = [&](V rate, Index offset) {
            sum += rate * (load<V>(value + at + offset) - here);
        };
        controlled.for_each(at, add);
        events.for_each(at, add);
        store_first(out + at, sum, lanes);
    });
}

template <class Real>
[[gnu::flatten]] Extremes bellman(const Run<double>& run, const BellmanRun<Real>& arguments) {
    using V = Vector<double>;
    using Out = Vector<Real, native_lanes<double>>;
    const BellmanRun<Real> pass = arguments;  // a copy, which no store can change
    const Index up = run.slab;
    const int controlled_count = run.controlled_count;
    const int controls = run.controls;
    const Index control_stride = run.control_stride;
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
            V total = load<V>(pass.reward + at);
            V size = abs(total);
            const auto add = [&](V term) {
                total += term;
                size += abs(term);
            };
            const auto add_move = [&](V rate, Index offset) {
                add(rate * (load<V>(pass.bias + at + offset) - here));
            };
            for (int k = 0; k < controlled_count; ++k) {
                const ControlledTerm<double>& term = run.controlled[k];
                const V rates = load<V>(pass.rates[pass.term_controls[k]] + at);
                add_move(shared_out(term, rates, place), term.offset);
            }
            if (pass.discount != 0) {
                add(-pass.discount * here);
            }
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
            }
            if (pass.rates_out != nullptr) {
                for (int control = 0; control < controls; ++control) {
                    const V rates = load<V>(pass.rates[control] + at) * pass.rate_scale;
                    store_first(pass.rates_out + control * control_stride + at,
                                __builtin_convertvector(rates, Out), lanes);
                }
            }
        });
    }
    return {least_of(least), most_of(most), sum_of(nan_check) == 0 ? most_of(largest) : infinity,
            least_of(least_bias), most_of(most_bias)};
}

}  // namespace tandemq::TANDEMQ_ISA
