#include "tandemq/multigrid/stationary.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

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

/// Numbers the states of some arrays backwards and multiplies them by a power of two, while it is
/// in scope.
class Reversed {
public:
    Reversed(const Buffer<double>* first, std::size_t count, double scale)
        : first_(first), count_(count), scale_(scale) {
        reverse(scale);
    }
    ~Reversed() { reverse(1 / scale_); }
    Reversed(const Reversed&) = delete;
    Reversed& operator=(const Reversed&) = delete;

private:
    void reverse(double scale) const {
        std::for_each(first_, first_ + count_, [scale](const Buffer<double>& array) {
            for (double *low = array.begin(), *high = array.end() - 1; low <= high; ++low, --high) {
                *high = std::exchange(*low, *high * scale) * scale;
            }
        });
    }

    const Buffer<double>* first_;
    std::size_t count_;
    double scale_;
};

/// Iterative refinement (Wilkinson, 1963) of a law, in place: the residual is found in float64, and
/// the correction in `Real`.
template <class Real>
class Refinement {
public:
    Refinement(Context& context, const Chain& chain, const MultigridSettings& settings,
               const BalanceProblem& problem)
        : context_(context),
          law_(problem.law),
          multigrid_(context, chain, Direction::adjoint, settings),
          exact_(context, chain, multigrid_.rate_scale(), Direction::adjoint,
                 problem.rates.alias()),
          reversed_rates_(problem.rates.arrays().data(), problem.rates.arrays().size(),
                          multigrid_.rate_scale()),
          reversed_law_(&law_, 1, 1) {
        std::transform(problem.rates.data(), problem.rates.end(), multigrid_.rates().data(),
                       [](double rate) { return static_cast<Real>(rate); });
        multigrid_.prepare();
        if (!problem.from_law) {
            multigrid_.guess_law(law_.data());
        }
    }

    static double bytes(const Chain& chain, const MultigridSettings& settings, int threads) {
        return Multigrid<Real>::bytes(chain, Direction::adjoint, settings, threads) +
               Stencil<double>::bytes(chain, chain.box(), Direction::adjoint);
    }

    struct Step {
        int cycles;
        double reduction;
        double change;  ///< summed over the states, as a share of the mass
    };

    /// Takes one step. The residual is divided by `size`, which should be near its norm, to suit
    /// float32.
    Step step(double reduction, double size) {
        Real* residual = multigrid_.residual().data();
        sum_over_stretches([&, scale = 1 / size](Index at, Index count, double* imbalance) {
            exact_.multiply(at, count, law_.data(), imbalance);
            std::transform(imbalance, imbalance + count, residual + at,
                           [scale](double flow) { return static_cast<Real>(flow * scale); });
            return 0.0;
        });
        const auto report = multigrid_.reduce(reduction);
        return {report.steps, report.reduction, correct(size / multigrid_.rate_scale())};
    }

private:
    /// Returns the sum of part(first, count, scratch) over stretches of the states.
    template <class Part>
    double sum_over_stretches(const Part& part) {
        std::vector<double> sums(exact_.blocks());
        context_.run(exact_.blocks(), law_.size(), [&](Index task, int /*thread*/) {
            Scratch<double> room;
            exact_.rows_of(task).for_each(
                [&](Index at, Index count) { sums[task] += part(at, count, room.data()); });
        });
        return std::accumulate(sums.begin(), sums.end(), 0.0);
    }

    /// Adds the correction, and returns the change. A correction does not keep the mass, so the
    /// mass is made 1 again first.
    double correct(double factor) {
        const KernelSet& kernels = context_.kernels;
        const double mass = context_.sum_of_pieces(law_.size(), [&](Index at, Index count) {
            multigrid_.add_correction(factor, at, count, &law_[at]);
            return kernels.wide.dot(&law_[at], &law_[at], count).sum;
        });
        return sum_over_stretches([&](Index at, Index count, double* before) {
            std::copy_n(&law_[at], count, before);
            multigrid_.add_correction(-factor, at, count, before);
            return kernels.rescale(&law_[at], 1 / mass, before, count);
        });
    }

    Context& context_;
    const Buffer<double>& law_;
    Multigrid<Real> multigrid_;
    Operator<double> exact_;
    Reversed reversed_rates_;
    Reversed reversed_law_;
};

template <class Real>
bool refine_law(Context& context, const Chain& chain, const MultigridSettings& settings,
                const BalanceProblem& problem, double& cycles_left) {
    const double tol = problem.tol;
    Refinement<Real> refinement(context, chain, settings, problem);
    StallDetector stall(problem.cycles_to_halve);
    double change = 1;
    double last_ratio = 1;
    double residual = 1;
    int useless_steps = 0;  // in a row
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
        useless_steps = step.reduction > law_tuning.useless_reduction ? useless_steps + 1 : 0;
        if (settings.patience > 0 && useless_steps >= settings.patience) {
            break;
        }
        if (change < law_tuning.rounding_change && step.reduction > law_tuning.useless_reduction) {
            break;
        }
    }
    return converged;
}

}  // namespace

bool balance_by_multigrid(Context& context, const Chain& chain, const MultigridSettings& settings,
                          const BalanceProblem& problem, double& cycles_left) {
    return (settings.float64 ? refine_law<double> : refine_law<float>)(context, chain, settings,
                                                                       problem, cycles_left);
}

double balance_by_multigrid_bytes(const Chain& chain, const MultigridSettings& settings,
                                  int threads) {
    return (settings.float64 ? Refinement<double>::bytes : Refinement<float>::bytes)(
        chain, settings, threads);
}

}  // namespace tandemq
