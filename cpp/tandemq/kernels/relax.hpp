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
template <int By, class V, int Slabs>
void scan(V (&sum)[Slabs], V (&link)[Slabs]) {
    if constexpr (By < lanes_of<V>) {
#pragma GCC unroll 4
        for (int k = 0; k < Slabs; ++k) {
            sum[k] += link[k] * shift_up<By>(sum[k]);
            link[k] *= shift_up<By>(link[k]);
        }
        scan<2 * By>(sum, link);
    }
}

/// With `ByRows`, a vector holds one row. Otherwise vectors run on across rows, which is right
/// when every drop but the last reaches beyond a vector.
template <class V, int Slabs, bool ByRows, class Real>
[[gnu::flatten]] void relax_slabs(const Run<Real>& run, const System<Real>& system,
                                  const Cap<Real>* caps) {
    const Index slab = run.slab;
    const Index apart = -2 * slab;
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
    V cap[Slabs];
    for (int k = 0; k < Slabs; ++k) {
        cap[k] = broadcast<V>(caps[k].rate);
    }

    const auto step = [&](Index start, auto lanes) {
        V sum[Slabs];
        V link[Slabs];
        const V first_rate = load<V>(first_rates + start);
#pragma GCC unroll 4
        for (int k = 0; k < Slabs; ++k) {
            const Index at = start + k * apart;
            sum[k] = load<V>(rhs + at) - gain + load<V>(entry + at) * load<V>(value + at + slab) +
                     min(first_rate, cap[k]) * load<V>(value + at - first_drop);
        }
        for (int j = 1; j < last; ++j) {
            const V rate = load<V>(run.rates[j] + start);
            const Real* below = value + start - run.drops[j];
#pragma GCC unroll 4
            for (int k = 0; k < Slabs; ++k) {
                sum[k] += rate * load<V>(below + k * apart);
            }
        }
        const V last_rate = load<V>(last_rates + start);
        const V carry_rate = last_rate * first_lane;
#pragma GCC unroll 4
        for (int k = 0; k < Slabs; ++k) {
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
        for (int k = 0; k < Slabs; ++k) {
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

template <class V, bool ByRows, int Slabs = max_fused_sweeps, class Real>
void relax_any_slabs(const Run<Real>& run, const System<Real>& system, const Cap<Real>* caps,
                     int slabs) {
    if (slabs == Slabs) {
        relax_slabs<V, Slabs, ByRows>(run, system, caps);
    } else if constexpr (Slabs > 1) {
        relax_any_slabs<V, ByRows, Slabs - 1>(run, system, caps, slabs);
    }
}

/// Takes the narrowest vector that holds a row.
template <int Lanes, class Real>
void relax_rows(const Run<Real>& run, const System<Real>& system, const Cap<Real>* caps,
                int slabs) {
    if constexpr (Lanes * sizeof(Real) > 16) {
        if (2 * run.row <= Lanes) {
            relax_rows<Lanes / 2>(run, system, caps, slabs);
            return;
        }
    }
    relax_any_slabs<Vector<Real, Lanes>, true>(run, system, caps, slabs);
}

template <class Real>
void relax(const Run<Real>& run, const System<Real>& system, const Cap<Real>* caps, int slabs) {
    if (run.stations > 2 && run.row <= native_lanes<Real>) {
        relax_rows<native_lanes<Real>>(run, system, caps, slabs);
    } else {
        relax_any_slabs<Vector<Real>, false>(run, system, caps, slabs);
    }
}

}  // namespace tandemq::TANDEMQ_ISA
