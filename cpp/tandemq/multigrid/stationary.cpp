#include "tandemq/multigrid/stationary.hpp"

#include <algorithm>
#include <cmath>

#include "tandemq/base/stall.hpp"
#include "tandemq/multigrid/multigrid.hpp"

namespace tandemq {
namespace {

constexpr struct {
    /// A step asks for a reduction of the residual between these. Float32 holds little beyond the
    /// first, and with less than the second a step says too little about the error.
    double most_reduction = 1e-3;
    double least_reduction = 0.1;
    /// The last step aims at this share of the tolerance, so that it seldom falls just short.
    double aim = 0.3;
    /// A step that leaves more than this share of the residual has done nothing, and its change is
    /// no measure of the error.
    double useless_reduction = 0.9;
    /// A change under this share of the tolerance ends the solve even if the steps shrink slowly.
    double negligible_change = 1.0 / 64;
    /// A change under this is the rounding of the law's own entries.
    double rounding_change = 1e-15;
} law_tuning;

/// Iterative refinement (Wilkinson, 1963) of a law whose states are numbered backwards: the
/// residual is found in float64, and the correction in `Real`.
template <class Real>
class Refinement {
public:
    Refinement(Context& context, const Chain& chain, const MultigridSettings& settings,
               const double* entry, const double* start)
        : context_(context),
          size_(chain.states()),
          multigrid_(context, chain, Direction::adjoint, settings),
          exact_(context, chain, multigrid_.rate_scale(), Direction::adjoint),
          law_(size_, chain.box().margin()),
          imbalance_(size_) {
        context.for_each_piece(size_,
                               [&, scale = multigrid_.rate_scale()](Index first, Index count) {
                                   for (Index i = first; i < first + count; ++i) {
                                       exact_.entry()[i] = entry[size_ - 1 - i] * scale;
                                       multigrid_.entry()[i] = static_cast<Real>(exact_.entry()[i]);
                                   }
                               });
        multigrid_.prepare();
        if (start != nullptr) {
            std::reverse_copy(start, start + size_, law_.begin());
        } else {
            multigrid_.guess_law(law_.data());
        }
    }

    static double bytes(const Chain& chain, const MultigridSettings& settings, int threads) {
        return Multigrid<Real>::bytes(chain, Direction::adjoint, settings, threads) +
               Operator<double>::bytes(chain, chain.box(), Direction::adjoint) +
               2 * bytes_of<double>(chain.states());
    }

    struct Step {
        int cycles;
        double reduction;
        double change;  ///< summed over the states, as a share of the mass
    };

    /// Scales the residual by 1 / `size`, which should be near its own, to suit float32.
    Step step(double reduction, double size) {
        Real* residual = multigrid_.residual().data();
        context_.run(exact_.blocks(), size_, [&](Index task, int /*thread*/) {
            exact_.multiply(task, law_.data(), imbalance_.data());
            exact_.rows_of(task).for_each([&, scale = 1 / size](Index at, Index count) {
                std::transform(&imbalance_[at], &imbalance_[at] + count, residual + at,
                               [scale](double flow) { return static_cast<Real>(flow * scale); });
                std::copy_n(&law_[at], count, &imbalance_[at]);
            });
        });
        const auto report =
            multigrid_.reduce(reduction, size / multigrid_.rate_scale(), law_.data());
        return {report.steps, report.reduction, distance_from(imbalance_.data())};
    }

    void write(double* law) const { std::reverse_copy(law_.begin(), law_.end(), law); }

private:
    /// Corrections do not keep the mass, so it is made 1 again before the two are compared.
    double distance_from(const double* before) {
        const KernelSet& kernels = context_.kernels;
        const double mass = context_.sum_of_pieces(size_, [&](Index at, Index count) {
            return kernels.wide.dot(&law_[at], &law_[at], count).sum;
        });
        return context_.sum_of_pieces(size_, [&](Index at, Index count) {
            return kernels.rescale(&law_[at], 1 / mass, before + at, count);
        });
    }

    Context& context_;
    Index size_;
    Multigrid<Real> multigrid_;
    Operator<double> exact_;
    Buffer<double> law_;
    Buffer<double> imbalance_;  // and then the law before the step
};

template <class Real>
bool refine_law(Context& context, const Chain& chain, const MultigridSettings& settings,
                const BalanceProblem& problem, double& cycles_left, double* law) {
    const double tol = problem.tol;
    Refinement<Real> refinement(context, chain, settings, problem.entry, problem.start);
    StallDetector stall(problem.cycles_to_halve);
    double change = 1;
    double last_ratio = 1;
    double residual = 1;
    bool converged = false;
    while (!converged && cycles_left > 0 && !stall.stalled() && std::isfinite(change)) {
        // The last step need only bring the error that is expected under the tolerance.
        const double reduction = std::clamp(law_tuning.aim * tol / (change * last_ratio),
                                            law_tuning.most_reduction, law_tuning.least_reduction);
        const auto step = refinement.step(reduction, change / static_cast<double>(chain.states()));
        // The error shrinks about as the steps do, and no faster than the residual. What is left
        // is the rest of a geometric series.
        const double ratio = std::max(step.reduction, step.change / change);
        const double rate = std::max(ratio, last_ratio);
        last_ratio = ratio;
        change = step.change;
        converged =
            step.reduction < law_tuning.useless_reduction &&
            (change <= law_tuning.negligible_change * tol || change * rate <= tol * (1 - rate));
        cycles_left -= step.cycles * settings.cost();
        residual *= step.reduction;
        stall.note(residual, step.cycles);
        if (change < law_tuning.rounding_change && step.reduction > law_tuning.useless_reduction) {
            break;
        }
    }
    refinement.write(law);
    return converged;
}

}  // namespace

bool balance_by_multigrid(Context& context, const Chain& chain, const MultigridSettings& settings,
                          const BalanceProblem& problem, double& cycles_left, double* law) {
    return (settings.float64 ? refine_law<double> : refine_law<float>)(context, chain, settings,
                                                                       problem, cycles_left, law);
}

double balance_by_multigrid_bytes(const Chain& chain, const MultigridSettings& settings,
                                  int threads) {
    return (settings.float64 ? Refinement<double>::bytes : Refinement<float>::bytes)(
        chain, settings, threads);
}

}  // namespace tandemq
