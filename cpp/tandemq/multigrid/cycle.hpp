#pragma once

#include <memory>
#include <vector>

#include "tandemq/grid/smoother.hpp"
#include "tandemq/grid/transfer.hpp"
#include "tandemq/methods/elimination.hpp"
#include "tandemq/multigrid/plan.hpp"

namespace tandemq {

/// A multigrid cycle: a rough solution of rhs + Q value = gain, or of rhs + Q' value = 0.
///
/// Each level is a line of its own. The rhs goes down to the next as a mean weighted by holding
/// time, and its solution comes back by interpolation and is smoothed. The gain is found on the
/// coarsest level. For the transpose, sums go down and the weights apply on the way back.
template <class Real>
class Cycle {
public:
    /// The generator is the line's, with all rates multiplied by `scale`.
    Cycle(Context& context, const Line& line, double scale, const Operator<Real>& generator,
          const Plan& plan);
    ~Cycle();
    Cycle(const Cycle&) = delete;
    Cycle& operator=(const Cycle&) = delete;

    /// The shapes of the levels under the finest.
    static std::vector<Box> coarse_boxes(const Box& box, const Plan& plan);

    /// Must follow every change of the generator's entry rates.
    void prepare();

    void apply(const Real* rhs, Real* value);

    /// For the transpose: a rough multiple of the stationary law, found on each level in turn from
    /// the coarsest up. `zeros` is as long as the law.
    void guess_law(const Real* zeros, Real* law);

private:
    struct Level;

    void build(double entry_rate);
    void prepare_coarsest();
    double visit(std::size_t depth, const Real* rhs, Real* value, bool fresh);
    double correct(std::size_t depth, const Real* residual, Real* value, bool fresh);
    void bring_up(std::size_t depth, Real* value, bool add);
    double solve_coarsest(const Real* rhs, Real* value);

    [[nodiscard]] const Operator<Real>& generator(std::size_t depth) const;
    [[nodiscard]] Smoother<Real>& smoother(std::size_t depth);

    Context& context_;
    Line line_;
    double scale_;
    const Operator<Real>& generator_;
    Plan plan_;
    Smoother<Real> smoother_;
    bool symmetric_ = false;
    bool w_cycle_ = false;
    std::vector<std::unique_ptr<Level>> levels_;  // under the finest
    double entry_rate_ = 0;                       // that they were built for
    std::unique_ptr<Elimination> elimination_;    // of the coarsest, if it is small enough
    std::vector<double> work_;
    std::vector<double> law_;
};

}  // namespace tandemq
