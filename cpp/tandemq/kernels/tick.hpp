#pragma once

/// One tick of a chain that is made uniform. A schedule takes thousands of them over few states, so
/// the product, the choice of a price and the sums share one loop, which takes several vectors at a
/// time.

#include "tandemq/kernels/terms.hpp"

namespace tandemq::TANDEMQ_ISA {

struct LaneSizes {
    Vector<double> value{};
    Vector<double> change{};
};

/// Makes the tick in `width` vectors from a place in one slab. `at` is that place in the arrays.
template <int width, class Lanes>
void tick_vectors(const Run<double>& run, const Tick& tick, Index slab, Index place, Index at,
                  Lanes lanes, LaneSizes& largest) {
    using V = Vector<double>;
    const auto each = [](auto step) {
#pragma GCC unroll 4
        for (int v = 0; v < width; ++v) {
            step(v, Index{v} * lanes_of<V>);
        }
    };
    const auto for_each_term = [slab](const Terms<double>& terms, auto use) {
        use(terms.lead);
        for (int k = 0; k < terms.count; ++k) {
            if (k >= terms.general || terms.rest[k].caps[slab] > 0) {
                use(terms.rest[k]);
            }
        }
    };
    const double* from = tick.from + at;
    V here[width];
    V base[width];  // what a move's target is measured from
    V change[width];
    each([&](int v, Index i) { here[v] = load<V>(from + i); });
    if (run.adjoint) {
        each([&](int v, Index /*i*/) { base[v] = change[v] = V{}; });
        for (int control = 0; control < run.controls; ++control) {
            const double* rates = tick.rates + control * run.control_stride + at;
            each([&](int v, Index i) { change[v] -= load<V>(rates + i) * here[v]; });
        }
        for_each_term(run.exits, [&](const Term<double>& term) {
            each(
                [&](int v, Index i) { change[v] -= value_of<V>(term, slab, place + i) * here[v]; });
        });
    } else {
        each([&](int v, Index i) {
            base[v] = here[v];
            change[v] = load<V>(tick.reward + at + i);
        });
    }
    for_each_term(run.events, [&](const Term<double>& term) {
        each([&](int v, Index i) {
            change[v] +=
                value_of<V>(term, slab, place + i) * (load<V>(from + i + term.offset) - base[v]);
        });
    });

    if (tick.choices > 0) {
        V worth[width];
        V best[width];
        each([&](int v, Index i) {
            worth[v] = load<V>(from + i + run.slab) - here[v];
            best[v] = tick.offers[0].revenue + tick.offers[0].rate * worth[v];
        });
        for (const Offer* offer = tick.offers + 1; offer != tick.offers + tick.choices; ++offer) {
            each([&](int v, Index /*i*/) {
                best[v] = max(best[v], offer->revenue + offer->rate * worth[v]);
            });
        }
        each([&](int v, Index i) {
            change[v] += value_of<V>(tick.weight, slab, place + i) * best[v];
        });
    } else {
        for (int k = 0; k < run.controlled_count; ++k) {
            const ControlledTerm<double>& term = run.controlled[k];
            each([&](int v, Index i) {
                const V rate =
                    shared_out(term, load<V>(tick.rates + term.place + at + i), place + i);
                change[v] += rate * (load<V>(from + i + term.offset) - base[v]);
            });
        }
    }

    each([&](int v, Index i) {
        largest.value = max(largest.value, keep_first(abs(here[v]), lanes, V{}));
        largest.change = max(largest.change, keep_first(abs(change[v]), lanes, V{}));
        const V other = load_first<V>(tick.other + at + i, lanes);
        const V next = here[v] + tick.step * change[v];
        if (tick.sums) {
            store_first(tick.other + at + i, other + tick.share * change[v], lanes);
            store_first(tick.to + at + i, next, lanes);
        } else {
            store_first(tick.to + at + i, next + tick.share * (other - here[v]), lanes);
        }
    });
}

[[gnu::flatten]] inline TickSizes tick(const Run<double>& run, const Tick& arguments) {
    constexpr int width = 4;
    constexpr Index together = Index{width} * lanes_of<Vector<double>>;
    const Tick own = arguments;   // a copy, which no store can change
    constexpr Index strip = 512;  // places, whose tables stay in the first cache from slab to slab
    LaneSizes largest;
    for (Index left = 0; left < run.count; left += strip) {
        const Index right = min(left + strip, run.count);
        for (Index slab = own.begin, first = 0; slab < own.end; ++slab, first += run.slab) {
            Index place = left;
            for (; place + together <= right; place += together) {
                tick_vectors<width>(run, own, slab, place, first + place, Whole{}, largest);
            }
            for_each_vector<Vector<double>>(right - place, [&](Index i, auto lanes) {
                tick_vectors<1>(run, own, slab, place + i, first + place + i, lanes, largest);
            });
        }
    }
    return {most_of(largest.value), most_of(largest.change)};
}

}  // namespace tandemq::TANDEMQ_ISA
