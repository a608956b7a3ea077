#pragma once

/// The Gauss-Seidel sweep. Its plain version is
///
///     for each state s, in order:
///         value[s] = holding[s] x (rhs[s] - gain + sum of rate[s] x value[s + offset])
///
/// Terms that lead a little way down make a recurrence within a vector. If the offset -1 is the
/// only one, a prefix scan solves it (Kogge and Stone, 1973). A vector that holds just one row can
/// make it the only one. Otherwise the states are taken one at a time. Either way several slabs,
/// each in a sweep of its own, go through side by side and share the loads of the rates.
///
/// A near term that is not plain, or that shares a link's offset, sees the value from before the
/// sweep, as in Jacobi's method. A reversible run is always swept by scans, rising or descending.

#include "tandemq/kernels/far_terms.hpp"

namespace tandemq::TANDEMQ_ISA {

/// Loads one neighbour's value, as `load_neighbours` loads a vector of them.
template <class Real>
Real load_neighbour(const Real* value, [[maybe_unused]] Real rate) {
#ifdef __SANITIZE_THREAD__
    if (rate == 0) {
        return 0;
    }
#endif
    return *value;
}

/// Solves y[i] = sum[i] + link[i] y[i - 1], so that y = sum + link x y[-1] afterwards.
template <int By, class V>
void scan(V& sum, V& link) {
    if constexpr (By < lanes_of<V>) {
        sum += link * scan_step<By>(sum, V{});
        link *= scan_step<By>(link, V{} + 1);
        scan<2 * By>(sum, link);
    }
}

template <int Count, class V, bool ByRows, class Real>
[[gnu::flatten]] void relax_by_scans(const Run<Real>& run, SweepTerms<Real>& terms,
                                     const System<Real>& system, Slabs slabs) {
    terms.keep_one_link(run);
    const Index apart = slabs.step * run.slab;
    const FarTerms<V, Count, Real> far(run, terms, system, slabs);
    const Real* link_rates = terms.links[0];
    const Real* holding = system.holding;
    Real* value = system.value;
    const auto step = [&](Index start, auto lanes) {
        V sums[Count];
        far.sum(start, lanes, sums);
        const V link_rate = load<V>(link_rates + start);
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            const Index at = start + k * apart;
            const V time = load<V>(holding + at);
            V sum = sums[k] * time;
            V link = link_rate * time;
            scan<1>(sum, link);
            store_first(value + at, sum + link * load_neighbour(value + at - 1, link_rate[0]),
                        lanes);
        }
    };
    if constexpr (ByRows) {
        const Index row = run.row;
        const Index count = run.count;
        for (Index start = 0, end = row - run.into_row; start < count; start = end, end += row) {
            step(start, min(end, count) - start);
        }
    } else {
        for_each_vector<V>(run.count, step);
    }
}

template <int Lanes>
struct Backwards {
    static constexpr int lane(int i) { return Lanes - 1 - i; }
};

/// Sweeps a reversible run, in which a control may set the link's rate.
template <int Count, bool Descending, class Real>
[[gnu::flatten]] void relax_either_way(const Run<Real>& run, SweepTerms<Real>& terms,
                                       const System<Real>& system, Slabs slabs) {
    using V = Vector<Real>;
    terms.keep_one_link(run);
    const Index apart = slabs.step * run.slab;
    const FarTerms<V, Count, Real> far(run, terms, system, slabs);
    const Real* link_rates = terms.links[0];
    const ControlledTerm<Real>* controlled = terms.controlled_link;
    const Real* set_rates = controlled != nullptr ? system.rates + controlled->place : run.zeros;
    const bool has_link = controlled != nullptr || link_rates != run.zeros;
    const Index set_apart = controlled != nullptr ? apart : 0;
    const Real* holding = system.holding;
    Real* value = system.value;
    const auto in_order = [](V vector) {
        return Descending ? shuffle<Backwards<lanes_of<V>>>(vector, vector) : vector;
    };
    V behind[Count];  // the value that each slab's sweep has just found
    const Index edge = Descending ? run.count - 1 : 0;
    for (int k = 0; k < Count; ++k) {
        const Real rate = link_rates[edge] + set_rates[edge + k * set_apart];
        behind[k] = broadcast<V>(load_neighbour(value + edge + terms.behind + k * apart, rate));
    }
    const auto step = [&](Index start, auto lanes) {
        V sums[Count];
        far.sum(start, lanes, sums);
        if (!has_link) {
#pragma GCC unroll 4
            for (int k = 0; k < Count; ++k) {
                const Index at = start + k * apart;
                store_first(value + at, sums[k] * load<V>(holding + at), lanes);
            }
            return;
        }
        const V fixed_rate = load<V>(link_rates + start);
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            const Index at = start + k * apart;
            const V time = load<V>(holding + at);
            const V rate = fixed_rate + load<V>(set_rates + start + k * set_apart);
            // The lanes that are not in use hand on the value behind them.
            V sum = in_order(keep_first(sums[k] * time, lanes, V{}));
            V link = in_order(keep_first(rate * time, lanes, V{} + 1));
            scan<1>(sum, link);
            const V found = sum + link * behind[k];
            behind[k] = broadcast<V>(found[lanes_of<V> - 1]);
            store_first(value + at, in_order(found), lanes);
        }
    };
    // A piece is short enough that only the link leads back within it. In float32 the pieces are
    // not cut very short, since the stages in float64 take over if Jacobi's method then fails.
    constexpr Index shortest = std::is_same_v<Real, float> ? 4 : 1;
    const Index length = min<Index>(max(run.nearest[Descending], shortest), lanes_of<V>);
    const Index total = run.count;
    for (Index done = 0; done < total; done += length) {
        const Index count = min(length, total - done);
        const Index start = Descending ? total - done - count : done;
        count == lanes_of<V> ? step(start, Whole{}) : step(start, count);
    }
}

/// Takes the narrowest vector that holds a row.
template <int Count, int Lanes, class Real>
void relax_by_rows(const Run<Real>& run, SweepTerms<Real>& terms, const System<Real>& system,
                   Slabs slabs) {
    if constexpr (Lanes > 8) {
        if (2 * run.row <= Lanes) {
            relax_by_rows<Count, Lanes / 2>(run, terms, system, slabs);
            return;
        }
    }
    relax_by_scans<Count, Vector<Real, Lanes>, true>(run, terms, system, slabs);
}

/// Solves the recurrence of the near terms, a state at a time. Each lane of its vectors is one
/// slab.
template <int Count, class Real>
class Recurrence {
public:
    static constexpr int side = native_lanes<Real> < 4 ? native_lanes<Real> : 4;
    using Across = Vector<Real, side>;

    Recurrence(const SweepTerms<Real>& terms, const Real* value, Index apart)
        : links_{terms.links[0], terms.links[1], terms.links[2]},
          near_(terms.near),
          near_end_(terms.near + terms.nears) {
        const auto recall = [&](const PlainTerm<Real>& term) {
            for (Index i = 0; i < -term.offset; ++i) {
                for (int k = 0; k < Count && term.table[i] != 0; ++k) {
                    past(i + term.offset)[k] = value[i + term.offset + k * apart];
                }
            }
        };
        for (const PlainTerm<Real>* term = near_; term != near_end_; ++term) {
            recall(*term);
        }
        for (int back = 0; back < SweepTerms<Real>::most_links; ++back) {
            recall({links_[back], -1 - back});
        }
        for (int back = 0; back < SweepTerms<Real>::most_links; ++back) {
            last_[back] = past(-1 - back);
        }
    }

    /// Takes each slab's far sums and holding times in `side` states, and leaves their values.
    void advance(Index first, Across (&sums)[side], Across (&times)[side]) {
        transpose(sums);
        transpose(times);
        for (const PlainTerm<Real>* term = near_; term != near_end_; ++term) {
#pragma GCC unroll 4
            for (int i = 0; i < side; ++i) {
                sums[i] += term->table[first + i] * past(first + i + term->offset);
            }
        }
#pragma GCC unroll 4
        for (int i = 0; i < side; ++i) {
            const Index at = first + i;
            const Across rest = sums[i] + links_[2][at] * last_[2] + links_[1][at] * last_[1];
            sums[i] = (links_[0][at] * times[i]) * last_[0] + rest * times[i];
            last_[2] = last_[1];
            last_[1] = last_[0];
            past(at) = last_[0] = sums[i];
        }
        transpose(sums);
    }

private:
    static constexpr Index remembered = 2 * SweepTerms<Real>::reach;

    Across& past(Index at) { return past_[at & (remembered - 1)]; }

    const Real* links_[SweepTerms<Real>::most_links];
    const PlainTerm<Real>* near_;
    const PlainTerm<Real>* near_end_;
    Across last_[SweepTerms<Real>::most_links];
    Across past_[remembered] = {};
};

template <int Count, class Real>
[[gnu::flatten]] void relax_across_slabs(const Run<Real>& run, const SweepTerms<Real>& terms,
                                         const System<Real>& system, Slabs slabs) {
    using V = Vector<Real>;
    using Across = typename Recurrence<Count, Real>::Across;
    constexpr int side = lanes_of<Across>;
    const Index apart = slabs.step * run.slab;
    const FarTerms<V, Count, Real> far(run, terms, system, slabs);
    Recurrence<Count, Real> recurrence(terms, system.value, apart);
    const Real* holding = system.holding;
    Real* value = system.value;
    for_each_vector<V>(run.count, [&](Index start, auto lanes) {
        V whole[Count];
        far.sum(start, lanes, whole);
#pragma GCC unroll 4
        for (int part = 0; part < lanes_of<V>; part += side) {
            Across sums[side] = {};
            Across times[side] = {};
#pragma GCC unroll 4
            for (int k = 0; k < Count; ++k) {
                sums[k] = load<Across>(reinterpret_cast<const Real*>(&whole[k]) + part);
                times[k] = load<Across>(holding + start + part + k * apart);
            }
            recurrence.advance(start + part, sums, times);
#pragma GCC unroll 4
            for (int k = 0; k < Count; ++k) {
                store_first(value + start + part + k * apart, sums[k],
                            lanes_from<side>(lanes, part));
            }
        }
    });
}

template <int Count, class Real>
void relax_some(const Run<Real>& run, const System<Real>& system, Slabs slabs) {
    if constexpr (Count > 1) {
        if (slabs.count < Count) {
            relax_some<Count - 1>(run, system, slabs);
            return;
        }
    }
    SweepTerms<Real> terms(run, slabs);
    if (run.reversible) {
        slabs.descending ? relax_either_way<Count, true>(run, terms, system, slabs)
                         : relax_either_way<Count, false>(run, terms, system, slabs);
        return;
    }
    // With two lanes, no term but the first link can lead to the same vector.
    if constexpr (Count <= native_lanes<Real>) {
        constexpr Index shortest_row = 5;  // shorter ones are faster a state at a time
        if (terms.reads_own_vector && run.row >= shortest_row && run.row <= native_lanes<Real>) {
            relax_by_rows<Count, native_lanes<Real>>(run, terms, system, slabs);
            return;
        }
        if (terms.reads_own_vector) {
            relax_across_slabs<Count>(run, terms, system, slabs);
            return;
        }
    }
    relax_by_scans<Count, Vector<Real>, false>(run, terms, system, slabs);
}

template <class Real>
void relax(const Run<Real>& run, const System<Real>& system, Slabs slabs) {
    relax_some<max_fused_sweeps>(run, system, slabs);
}

}  // namespace tandemq::TANDEMQ_ISA
