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

/// With `ByRows`, a vector holds one row. Otherwise vectors run on across rows, which is right
/// when every drop but the last reaches beyond a vector.
template <class V, int Count, bool ByRows, class Real>
[[gnu::flatten]] void relax_slabs(const Run<Real>& run, const System<Real>& system,
                                  const Slabs<Real>& slabs) {
    const Index slab = run.slab;
    const Index apart = slabs.apart;
    const Index first_drop = run.drops[0];
    const int last = run.stations - 1;
    const Real* first_rates = run.rates[0];
    const Real* last_rates = last > 0 ? run.rates[last] : run.other_outflow;  // then all zero
    const Real* entry = system.entry + (run.adjoint ? slab : 0);
    const Real* rhs = system.rhs;
    const Real* holding = system.holding;
    Real* value = system.value;
    const V gain = broadcast<V>(system.gain);
    const V first_lane = keep_first(broadcast<V>(Real{1}), 1, V{});
    V cap[Count];
    for (int k = 0; k < Count; ++k) {
        cap[k] = broadcast<V>(slabs.caps[k]);
    }

    const auto step = [&](Index start, auto lanes) {
        V sum[Count];
        V link[Count];
        const V first_rate = load<V>(first_rates + start);
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            const Index at = start + k * apart;
            sum[k] = load<V>(rhs + at) - gain + load<V>(entry + at) * load<V>(value + at + slab) +
                     min(first_rate, cap[k]) * load<V>(value + at - first_drop);
        }
        for (int j = 1; j < last; ++j) {
            const V rate = load<V>(run.rates[j] + start);
            const Real* below = value + start - run.drops[j];
#pragma GCC unroll 4
            for (int k = 0; k < Count; ++k) {
                sum[k] += rate * load<V>(below + k * apart);
            }
        }
        const V last_rate = load<V>(last_rates + start);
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
    if (run.stations > 2 && run.row <= native_lanes<Real>) {
        relax_rows<native_lanes<Real>>(run, system, slabs);
    } else {
        relax_any_slabs<Vector<Real>, false>(run, system, slabs);
    }
}

}  // namespace tandemq::TANDEMQ_ISA
