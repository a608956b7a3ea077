#include "tandemq/stencil/smoother.hpp"

#include <algorithm>
#include <array>

namespace tandemq {
namespace {

Index strip_width(const Box& box, int threads) {
    // Narrower strips would spend more time on handing over than on their states.
    constexpr Index narrowest = 512;
    const Index slab = box.slab();
    const Index wanted = threads == 1 ? max_run : slab / (2 * static_cast<Index>(threads));
    const Index width = std::clamp(wanted, narrowest, max_run);
    if (slab <= width) {
        return slab;
    }
    constexpr Index widest_vector = 16;  // lanes
    return width / widest_vector * widest_vector;
}

Index steps_of(const Box& box, int sweeps) {
    return box.extent(0) + 2 * static_cast<Index>(sweeps - 1);
}

}  // namespace

template <class Real>
Smoother<Real>::Smoother(Context& context, const Operator<Real>& generator)
    : context_(context),
      generator_(generator),
      holding_(generator.box().size()),
      width_(strip_width(generator.box(), context.pool.threads_for(generator.box().size()))),
      skew_(width_ < generator.box().slab() ? generator.stencil().skew() : 0),
      lag_(std::clamp<Index>(generator.box().extent(0) / 64, 1, max_run / width_)),
      done_(strips(max_fused_sweeps)) {}

template <class Real>
Index Smoother<Real>::strips(int sweeps) const {
    const Box& box = generator_.box();
    return (box.slab() + (steps_of(box, sweeps) - 1) * skew_ + width_ - 1) / width_;
}

template <class Real>
void Smoother<Real>::smooth(Real* value, const Real* rhs, double gain, int sweeps,
                            bool descending) {
    descending_ = descending;
    const System<Real> system{value, rhs, generator_.rates().data(), holding_.data(),
                              static_cast<Real>(gain)};
    for (; sweeps > 0; sweeps -= max_fused_sweeps) {
        const int fused = std::min(sweeps, max_fused_sweeps);
        for (StepsDone& strip : done_) {
            strip.steps.store(0, std::memory_order_relaxed);
        }
        context_.run(strips(fused), generator_.box().size(),
                     [&](Index strip, int /*thread*/) { run_strip(strip, system, fused); });
    }
}

template <class Real>
void Smoother<Real>::run_strip(Index strip, const System<Real>& system, int sweeps) {
    const Stencil<Real>& stencil = generator_.stencil();
    const Index slab = stencil.box().slab();
    const Index steps = steps_of(stencil.box(), sweeps);
    if (skew_ == 0) {
        const Run<Real> run = stencil.run(0, slab);
        for (Index step = 0; step < steps; ++step) {
            run_step(run, 0, step, system, sweeps);
        }
        return;
    }
    const Index left = strip * width_;
    // The strip before is known to have done this many steps.
    Index cleared = strip == 0 ? steps : 0;
    for (Index step = left < slab ? 0 : (left - slab) / skew_ + 1; step < steps; ++step) {
        const Index first = std::max<Index>(left - step * skew_, 0);
        const Index end = std::min(left + width_ - step * skew_, slab);
        if (end <= 0) {
            break;
        }
        if (cleared <= step) {
            // Following a few steps behind keeps the two threads off each other's cache lines.
            const Index wanted = std::min(step + lag_, steps);
            spin_until([&] {
                cleared = done_[strip - 1].steps.load(std::memory_order_acquire);
                return cleared >= wanted;
            });
        }
        const Index from = descending_ && stencil.reversible() ? slab - end : first;
        run_step(stencil.run(from, end - first), from, step, system, sweeps);
        done_[strip].steps.store(step + 1, std::memory_order_release);
    }
    done_[strip].steps.store(steps, std::memory_order_release);
}

template <class Real>
void Smoother<Real>::run_step(const Run<Real>& run, Index first, Index step,
                              const System<Real>& system, int sweeps) const {
    // These sweeps have entered the box and not yet left it.
    const Index slabs = generator_.box().extent(0);
    const Index earliest = step < slabs ? 0 : (step - slabs) / 2 + 1;
    const Index lead = descending_ ? slabs - 1 - (step - 2 * earliest) : step - 2 * earliest;
    const Slabs together{static_cast<int>(std::min<Index>(sweeps - 1, step / 2) - earliest + 1),
                         lead, descending_ ? 2 : -2, descending_};
    if (together.count == 0) {  // With a single slab, every other step falls between two sweeps.
        return;
    }
    const Index at = lead * run.slab + first;
    context_.kernels.of<Real>().relax(
        run,
        {system.value + at, system.rhs + at, system.rates + at, system.holding + at, system.gain},
        together);
}

template class Smoother<float>;
template class Smoother<double>;

}  // namespace tandemq
