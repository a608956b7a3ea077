#pragma once

#include <cmath>

#include "tandemq/multigrid/hierarchy.hpp"
#include "tandemq/multigrid/two_levels.hpp"

namespace tandemq {

/// Solves residual + Q x = a constant, or residual + Q' x = 0, by GCR with a multigrid cycle as its
/// preconditioner.
template <class Real>
class Multigrid {
public:
    /// The chain must outlive it.
    Multigrid(Context& context, const Chain& chain, Direction direction,
              const MultigridSettings& settings)
        : context_(context),
          discount_(direction == Direction::forward ? chain.discount() : 0),
          scale_(std::exp2(-std::ilogb(chain.least_capacity()))),
          generator_(context, chain, scale_, direction),
          cycle_(make_cycle(chain, settings)),
          gcr_(context, generator_, *cycle_,
               {settings.directions, direction == Direction::forward}) {}

    static double bytes(const Chain& chain, Direction direction, const MultigridSettings& settings,
                        int threads) {
        return Operator<Real>::bytes(chain, chain.box(), direction) +
               (settings.projects ? TwoLevels<Real>::bytes(chain)
                                  : Hierarchy<Real>::bytes(chain, direction, settings, threads)) +
               Gcr<Real>::bytes(chain.states(), settings.directions);
    }

    /// Rates are multiplied by this power of two, so that no unit of time makes float32 overflow.
    [[nodiscard]] double rate_scale() const { return scale_; }

    /// The caller fills these with the scaled rates, and then calls `prepare`.
    [[nodiscard]] const Rates<Real>& rates() const { return generator_.rates(); }
    /// The forward equations are discounted at the chain's own rate, plus the damping.
    void prepare(double damping = 0) {
        generator_.set_discount((discount_ + damping) * scale_);
        cycle_->prepare();
    }

    /// The caller fills this before each `reduce`.
    [[nodiscard]] const Buffer<Real>& residual() const { return gcr_.residual(); }

    /// Finds a correction, stopping once the residual has shrunk by `reduction`. Each step is one
    /// cycle. A forward correction is zero at the origin.
    typename Gcr<Real>::Report reduce(double reduction,
                                      int directions = std::numeric_limits<int>::max()) {
        return gcr_.reduce(reduction, directions);
    }

    void restart() { gcr_.restart(); }

    /// Adds factor x some entries of that correction to the start of `out`.
    void add_correction(double factor, Index first, Index count, double* out) const {
        gcr_.add_correction(factor * scale_, first, count, out);
    }

    /// Writes a rough stationary distribution. It needs the transpose, and a residual that is still
    /// zero.
    void guess_law(double* law) {
        const Kernels<Real>& kernels = context_.kernels.of<Real>();
        const Real* guess = gcr_.spare();
        cycle_->guess_law(residual().data(), gcr_.spare());
        const double per_mass = 1 / kernels.dot(guess, guess, generator_.size()).sum;
        context_.for_each_piece(generator_.size(), [&](Index at, Index count) {
            std::fill_n(law + at, count, 0.0);
            kernels.accumulate(&guess, &per_mass, 1, at, count, 0, law + at);
        });
    }

private:
    std::unique_ptr<CoarseCorrection<Real>> make_cycle(const Chain& chain,
                                                       const MultigridSettings& settings) {
        if (settings.projects) {
            return std::make_unique<TwoLevels<Real>>(context_, chain, scale_, generator_, settings);
        }
        return std::make_unique<Hierarchy<Real>>(context_, chain, scale_, generator_, settings);
    }

    Context& context_;
    double discount_;
    double scale_;
    Operator<Real> generator_;
    std::unique_ptr<CoarseCorrection<Real>> cycle_;
    Gcr<Real> gcr_;
};

}  // namespace tandemq
