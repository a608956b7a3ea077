#pragma once

/// The Gauss-Seidel sweep. Its plain version is
///
///     for each state s, in order:
///         value[s] = holding[s] x (rhs[s] - gain + entry[s] x value[s + slab]
///                                  + sum over j of rate_j[s] x value[s - drop_j])
///
/// The last station's drop is 1, which makes a linear recurrence within a vector: a scan solves
/// it. A scan is one long chain of dependent instructions, so several slabs, each in a sweep of
/// its own, go through it side by side and share the loads of the rates.

#include "tandemq/kernels/kernels.hpp"
#include "tandemq/kernels/simd.hpp"

namespace tandemq::TANDEMQ_ISA {

/// Solves y[i] = sum[i] + link[i] y[i - 1] with y[-1] = 0, and leaves y in `sum`.
template <int By, class V, int Count>
void scan(V (&sum)[Count], V (&link)[Count]) {
    if constexpr (By < lanes_of<V>) {
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            sum[k] += link[k] * shift_up<By>(sum[k]);
            link[k] *= shift_up<By>(link[k]);
        }
        scan<2 * By>(sum, link);
    }
}

/// The terms of rhs - gain, of the arrival and of the stations before `stations`, in some slabs.
template <class V, int Count, class Real>
class FarTerms {
public:
    FarTerms(const Run<Real>& run, const System<Real>& system, Index apart, const Real* caps,
             int stations)
        : run_(run),
          slab_(run.slab),
          apart_(apart),
          stations_(stations),
          first_rates_(run.rates[0]),
          rhs_(system.rhs),
          entry_(system.entry + (run.adjoint ? slab_ : 0)),
          value_(system.value),
          below_(system.value - run.drops[0]),
          gain_(broadcast<V>(system.gain)) {
        for (int k = 0; k < Count; ++k) {
            caps_[k] = broadcast<V>(caps[k]);
        }
    }

    void sum(Index start, V (&sums)[Count]) const {
        const V first_rate = load<V>(first_rates_ + start);
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            const Index at = start + k * apart_;
            sums[k] = load<V>(rhs_ + at) - gain_ +
                      load<V>(entry_ + at) * load<V>(value_ + at + slab_) +
                      min(first_rate, caps_[k]) * load<V>(below_ + at);
        }
        for (int j = 1; j < stations_; ++j) {
            const V rate = load<V>(run_.rates[j] + start);
            const Real* below = value_ + start - run_.drops[j];
#pragma GCC unroll 4
            for (int k = 0; k < Count; ++k) {
                sums[k] += rate * load<V>(below + k * apart_);
            }
        }
    }

private:
    // Copies, since the compiler must assume that any store could change the originals.
    const Run<Real>& run_;
    Index slab_;
    Index apart_;
    int stations_;
    const Real* first_rates_;
    const Real* rhs_;
    const Real* entry_;
    const Real* value_;
    const Real* below_;
    V gain_;
    V caps_[Count];
};

/// The first station whose drop is 1. With no waiting room at the last, the one before it has that
/// too.
template <class Real>
int first_scanned(const Run<Real>& run) {
    return run.stations - (run.row == 2 && run.stations > 2 ? 2 : 1);
}

/// With `ByRows`, a vector holds one row. Otherwise vectors run on across rows, which is right
/// when every drop but 1 reaches beyond a vector.
template <class V, int Count, bool ByRows, class Real>
[[gnu::flatten]] void relax_slabs(const Run<Real>& run, const System<Real>& system,
                                  const Slabs<Real>& slabs) {
    const Index apart = slabs.apart;
    const int last = run.stations - 1;
    const int scanned = ByRows ? last : first_scanned(run);
    const FarTerms<V, Count, Real> far(run, system, apart, slabs.caps.data(), scanned);
    const Real* more_rates = scanned < last ? run.rates[scanned] : nullptr;
    const Real* last_rates = last > 0 ? run.rates[last] : run.other_outflow;  // then all zero
    const Real* holding = system.holding;
    Real* value = system.value;
    const V first_lane = keep_first(broadcast<V>(Real{1}), 1, V{});

    const auto step = [&](Index start, auto lanes) {
        V sum[Count];
        V link[Count];
        far.sum(start, sum);
        V last_rate = load<V>(last_rates + start);
        if (more_rates != nullptr) {
            last_rate += load<V>(more_rates + start);
        }
        const V carry_rate = last_rate * first_lane;
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            const Index at = start + k * apart;
            if constexpr (!ByRows) {
                sum[k] += carry_rate * value[at - 1];
            }
            const V time = load<V>(holding + at);
            sum[k] *= time;
            link[k] = last_rate * time;
        }
        scan<1>(sum, link);
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            store_first(value + start + k * apart, sum[k], lanes);
        }
    };

    if constexpr (ByRows) {
        const Index row = run.row;
        for (Index start = 0, count = run.count; start < count; start += row) {
            step(start, row);
        }
    } else {
        for_each_vector<V>(run.count, step);
    }
}

template <class V, bool ByRows, int Count = max_fused_sweeps, class Real>
void relax_any_slabs(const Run<Real>& run, const System<Real>& system, const Slabs<Real>& slabs) {
    if (slabs.count == Count) {
        relax_slabs<V, Count, ByRows>(run, system, slabs);
    } else if constexpr (Count > 1) {
        relax_any_slabs<V, ByRows, Count - 1>(run, system, slabs);
    }
}

/// For rows of a few states, in one slab. The last station and the `Near` before it lead to states
/// within a vector, and are summed a state at a time.
template <int Near, class Real>
[[gnu::flatten]] void relax_short_rows(const Run<Real>& run, const System<Real>& system, Real cap) {
    using V = Vector<Real>;
    const int last = run.stations - 1;
    if constexpr (1 << Near <= lanes_of<V> / 2) {
        if (last - Near > 1 && run.drops[last - Near - 1] < lanes_of<V>) {
            relax_short_rows<Near + 1>(run, system, cap);
            return;
        }
    }
    const FarTerms<V, 1, Real> far(run, system, 0, &cap, last - Near);
    Index drops[Near];
    for (int j = 0; j < Near; ++j) {
        drops[j] = run.drops[last - Near + j];
    }
    Real previous = 0;  // a run starts a row, where the last station is idle
    for (Index start = 0; start < run.count; start += lanes_of<V>) {
        V sum[1];
        far.sum(start, sum);
        const V time = load<V>(system.holding + start);
        Real own[lanes_of<V>];
        Real links[Near + 1][lanes_of<V>];
        store_first(own, sum[0] * time, Whole{});
        for (int j = 0; j <= Near; ++j) {
            store_first(links[j], load<V>(run.rates[last - Near + j] + start) * time, Whole{});
        }
        Real* value = system.value + start;
        for (Index i = 0, count = min<Index>(lanes_of<V>, run.count - start); i < count; ++i) {
            Real total = own[i];
            for (int j = 0; j < Near; ++j) {
                total += links[j][i] * value[i - drops[j]];
            }
            value[i] = previous = total + links[Near][i] * previous;
        }
    }
}

/// Takes the narrowest vector that holds a row.
template <int Lanes, class Real>
void relax_rows(const Run<Real>& run, const System<Real>& system, const Slabs<Real>& slabs) {
    if constexpr (Lanes * sizeof(Real) > 16) {
        if (2 * run.row <= Lanes) {
            relax_rows<Lanes / 2>(run, system, slabs);
            return;
        }
    }
    relax_any_slabs<Vector<Real, Lanes>, true>(run, system, slabs);
}

template <class Real>
void relax(const Run<Real>& run, const System<Real>& system, const Slabs<Real>& slabs) {
    const int scanned = first_scanned(run);
    if (scanned <= 1 || run.drops[scanned - 1] >= native_lanes<Real>) {
        relax_any_slabs<Vector<Real>, false>(run, system, slabs);
    } else if (run.row * slabs.count >= 8) {
        relax_rows<native_lanes<Real>>(run, system, slabs);
    } else {
        // Too few states side by side to hide the wait for each row's store.
        for (int k = 0; k < slabs.count; ++k) {
            const Index at = k * slabs.apart;
            const System<Real> one{system.value + at, system.rhs + at, system.entry + at,
                                   system.holding + at, system.gain};
            relax_short_rows<1>(run, one, slabs.caps[k]);
        }
    }
}

}  // namespace tandemq::TANDEMQ_ISA
