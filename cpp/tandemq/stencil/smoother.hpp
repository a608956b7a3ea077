#pragma once

#include <atomic>
#include <vector>

#include "tandemq/stencil/operator.hpp"

namespace tandemq {

/// Gauss-Seidel sweeps in the states' own order, fused and on threads.
///
/// At step u, sweep k of a fused set is in slab u - 2k, so a slab meets all the sweeps while it is
/// in cache. This is time skewing (Wonnacott, 2000), and so is the way that threads share it.
///
/// Give the update of position m at step u the key m + u x skew. It reads values in a neighbouring
/// slab that were written one step before and will be overwritten one step later; in its own slab,
/// up to two steps. So if an event changes the position by d, let the skew be at least |d|, or
/// |d| / 2 if the event stays in its slab. Then no update must wait for one with a larger key.
/// Strips of keys can run one after another, or as a wavefront on different threads, each strip a
/// step behind the one before.
template <class Real>
class Smoother {
public:
    Smoother(Context& context, const Operator<Real>& generator);

    static double bytes(const Box& box) { return bytes_of<Real>(box.size()); }

    /// The owner must call this after every change of the rates or the discount. An absorbing state
    /// is treated as if it were left at the rate `idle`, so that its holding time is finite.
    void prepare(double idle = 0) {
        generator_.find_holding_times(static_cast<Real>(idle), holding_.data());
    }

    [[nodiscard]] Real* holding_times() const { return holding_.data(); }

    /// Sweeps on rhs + Q value = gain. Taking the slabs in rising order solves the events
    /// that lower the first count exactly, and in descending order those that raise it.
    void smooth(Real* value, const Real* rhs, double gain, int sweeps, bool descending = false);

private:
    struct alignas(64) StepsDone {
        std::atomic<Index> steps{0};
    };

    void run_strip(Index strip, const System<Real>& system, int sweeps);
    void run_step(const Run<Real>& run, Index first, Index step, const System<Real>& system,
                  int sweeps) const;
    [[nodiscard]] Index strips(int sweeps) const;

    Context& context_;
    const Operator<Real>& generator_;
    Buffer<Real> holding_;
    Index width_;
    Index skew_;  // zero if a slab is one strip
    Index lag_;   // the steps by which a strip stays behind the one before
    bool descending_ = false;
    std::vector<StepsDone> done_;
};

}  // namespace tandemq
