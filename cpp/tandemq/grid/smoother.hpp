#pragma once

#include <atomic>
#include <vector>

#include "tandemq/grid/operator.hpp"

namespace tandemq {

/// Gauss-Seidel sweeps in the states' own order, fused and on threads.
///
/// At step u, sweep k of a fused set is in slab u - 2k, so a slab meets all the sweeps while it is
/// in cache. A state at position m of its slab needs only states whose m + u x (the second
/// axis's stride) is no larger. Strips of that quantity can therefore run one after another, or
/// on different threads with each a step behind the one before.
template <class Real>
class Smoother {
public:
    Smoother(Context& context, const Operator<Real>& generator);

    /// Must follow every change of the entry rates. The empty state's must be positive.
    void prepare() { generator_.find_holding_times(holding_.data()); }

    [[nodiscard]] const Real* holding_times() const { return holding_.data(); }

    /// Sweeps on rhs + Q value = gain. Rising slabs solve the first station's services
    /// exactly, and descending ones the arrivals.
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
    Index skew_;
    Index lag_;  // steps
    bool descending_ = false;
    std::vector<StepsDone> done_;
};

}  // namespace tandemq
