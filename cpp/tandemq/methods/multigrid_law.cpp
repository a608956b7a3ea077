#include "tandemq/methods/multigrid_law.hpp"

#include <algorithm>
#include <cmath>

#include "tandemq/methods/patience.hpp"
#include "tandemq/multigrid/krylov.hpp"

namespace tandemq {
namespace {

/// Iterative refinement of a law whose states are numbered backwards.
template <class Real>
class Refinement {
public:
    Refinement(Context& context, const Line& line, const Plan& plan, const double* entry,
               const double* start)
        : context_(context),
          size_(line.states()),
          krylov_(context, line, Use::adjoint, plan),
          exact_(context, line, krylov_.rate_scale(), Use::adjoint),
          law_(line.box()),
          imbalance_(size_) {
        context.for_each_piece(size_, [&, scale = krylov_.rate_scale()](Index first, Index count) {
            for (Index i = first; i < first + count; ++i) {
                exact_.entry()[i] = entry[size_ - 1 - i] * scale;
                krylov_.entry()[i] = static_cast<Real>(exact_.entry()[i]);
            }
        });
        krylov_.prepare();
        if (start != nullptr) {
            std::reverse_copy(start, start + size_, law_.begin());
        } else {
            krylov_.guess_law(law_.data());
        }
    }

    struct Step {
        int cycles;
        double reduction;
        double change;  ///< summed over the states, as a share of the mass
    };

    /// Scales the residual by 1 / `size`, which should be near its own, to suit float32.
    Step step(double reduction, double size) {
        const Tiles& tiles = exact_.tiles();
        Real* residual = krylov_.residual().data();
        context_.run(tiles.size(), size_, [&](Index task, int /*thread*/) {
            exact_.apply(tiles[task], law_.data(), nullptr, imbalance_.data());
            tiles.for_each_stretch(tiles[task], [&, scale = 1 / size](Index at, Index count) {
                std::transform(&imbalance_[at], &imbalance_[at] + count, residual + at,
                               [scale](double flow) { return static_cast<Real>(flow * scale); });
                std::copy_n(&law_[at], count, &imbalance_[at]);
            });
        });
        const auto report = krylov_.reduce(reduction, size / krylov_.rate_scale(), law_.data());
        return {report.cycles, report.reduction, distance_from(imbalance_.data())};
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
    Krylov<Real> krylov_;
    Operator<double> exact_;
    Buffer<double> law_;
    Buffer<double> imbalance_;  // and then the law before the step
};

template <class Real>
bool balance(Context& context, const Line& line, const Plan& plan, const LawProblem& problem,
             double& cycles_left, double* law) {
    const double tol = problem.tol;
    Refinement<Real> refinement(context, line, plan, problem.entry, problem.start);
    Patience patience(plan.patience);
    double change = 1;
    double slowest = 1;
    double residual = 1;
    bool converged = false;
    while (!converged && cycles_left > 0 && !patience.exhausted() && std::isfinite(change)) {
        // The last step need only bring the error that is expected under the tolerance.
        const double reduction = std::clamp(0.3 * tol / (change * slowest), 1e-3, 0.1);
        const auto step = refinement.step(reduction, change / static_cast<double>(line.states()));
        // The error shrinks about as the steps do, and no faster than the residual. What is left
        // is the rest of a geometric series.
        const double ratio = std::max(step.reduction, step.change / change);
        const double rate = std::max(ratio, slowest);
        slowest = ratio;
        change = step.change;
        converged =
            step.reduction < 0.9 && (change <= tol / 64 || change * rate <= tol * (1 - rate));
        cycles_left -= step.cycles * plan.cost();
        residual *= step.reduction;
        patience.note(residual, step.cycles);
        if (change < 1e-15 && step.reduction > 0.9) {
            break;
        }
    }
    refinement.write(law);
    return converged;
}

}  // namespace

bool balance_by_multigrid(Context& context, const Line& line, const Plan& plan,
                          const LawProblem& problem, double& cycles_left, double* law) {
    return (plan.wide ? balance<double> : balance<float>)(context, line, plan, problem, cycles_left,
                                                          law);
}

}  // namespace tandemq
