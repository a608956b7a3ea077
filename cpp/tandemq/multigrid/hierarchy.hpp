#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "tandemq/chain/elimination.hpp"
#include "tandemq/linalg/cycle.hpp"
#include "tandemq/multigrid/coarse_correction.hpp"
#include "tandemq/stencil/smoother.hpp"

namespace tandemq {

/// The levels over which a cycle roughly solves rhs + Q value = gain, or rhs + Q' value = 0.
///
/// Each level is a chain of its own. The residual is restricted as a mean weighted by holding
/// time, and the correction is prolonged by linear interpolation. For the transpose, sums are
/// restricted, and the weights apply on the way back.
template <class Real>
class Hierarchy final : public CoarseCorrection<Real> {
public:
    /// The generator is the chain's, with all rates multiplied by `scale`.
    Hierarchy(Context& context, const Chain& chain, double scale, const Operator<Real>& generator,
              const MultigridSettings& settings);
    ~Hierarchy() override;
    Hierarchy(const Hierarchy&) = delete;
    Hierarchy& operator=(const Hierarchy&) = delete;

    static double bytes(const Chain& chain, Direction direction, const MultigridSettings& settings,
                        int threads);

    void prepare() override;

    /// Runs one cycle.
    void precondition(const Real* rhs, Real* value) override;

    /// Guesses the stationary distribution on each level in turn, from the coarsest up (full
    /// multigrid).
    void guess_law(const Real* zeros, Real* law) override;

    // `cycle` calls the functions below.
    [[nodiscard]] std::size_t coarsest() const { return levels_.size(); }
    [[nodiscard]] LevelArrays<Real> arrays(std::size_t level) const;
    [[nodiscard]] int visits(std::size_t level) const;
    void find_residual(std::size_t level, Real* value, const Real* rhs, Real* residual) const;
    void restrict(std::size_t level, const Real* residual, Real* coarse_rhs);
    void prolong(std::size_t level, Real* coarse_value, bool add, Real* value);
    void smooth(std::size_t level, Real* value, const Real* rhs, double gain);
    double solve_coarsest(const Real* rhs, Real* value, bool from_zero);

private:
    struct CoarseLevel;

    void build(double entry_rate);
    void find_per_weight(std::size_t level, Real* out);
    void restrict_controls(std::size_t level);
    void restrict_entry_rates(std::size_t level);
    void factor_coarsest();
    double eliminate(const Real* rhs, Real* value);

    [[nodiscard]] const Operator<Real>& generator(std::size_t level) const;
    [[nodiscard]] Smoother<Real>& smoother(std::size_t level);

    Context& context_;
    const Chain& chain_;
    double scale_;
    const Operator<Real>& generator_;
    MultigridSettings settings_;
    Smoother<Real> smoother_;
    bool symmetric_ = false;
    bool w_cycle_ = false;
    std::vector<std::unique_ptr<CoarseLevel>> levels_;  // level k is entry k - 1
    // The levels were built for this entry rate.
    std::optional<double> entry_rate_;
    // This eliminates the coarsest level, if that is small enough.
    std::unique_ptr<Elimination<>> elimination_;
    std::optional<Rates<double>> coarsest_rates_;
    std::vector<double> work_;
    std::vector<double> law_;  // the coarsest level's stationary distribution
};

}  // namespace tandemq
