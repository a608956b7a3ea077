#pragma once

#include <vector>

#include "tandemq/linalg/block_tridiagonal.hpp"
#include "tandemq/multigrid/coarse_correction.hpp"
#include "tandemq/multigrid/section.hpp"

namespace tandemq {

/// The cycle for a chain with one long count among short axes.
///
/// Such a count drifts by the small difference of two large flows, so a coarser chain whose
/// capacity is 1% off has the wrong drift. Here the generator is projected instead (a
/// Petrov-Galerkin method). At each level of the count, the correction is a combination of a few
/// functions of the other axes, and the residual is tested against those functions times the law
/// that the other axes would have if the count stayed there. The projected equations are block
/// tridiagonal, and are solved exactly, so the work a state does not grow with the count's length.
template <class Real>
class TwoLevels final : public CoarseCorrection<Real> {
public:
    /// The generator is the chain's, with all rates multiplied by `scale`.
    TwoLevels(Context& context, const Chain& chain, double scale, const Operator<Real>& generator,
              const MultigridSettings& settings);
    static double bytes(const Chain& chain);

    void prepare() override;
    void precondition(const Real* rhs, Real* value) override;
    void guess_law(const Real* zeros, Real* law) override;

private:
    using Numbers = std::vector<double>;

    /// A stretch is some consecutive levels that share one distribution of the cross-section.
    struct Stretch {
        Index first;
        Numbers entry;  // the entry rates for which the distribution was found
        Numbers law;
        Numbers leak;
    };

    void project();
    void read_entry(Index level, Real* out) const;
    [[nodiscard]] bool ends_at(const Stretch& stretch, Index level, const Real* entry) const;
    Stretch start_stretch(Index level, const Numbers& guess);
    void write_weights(const Stretch& stretch, Index end);
    void find_coarse_law();
    void smooth(Real* value, const Real* rhs, double gain);

    Context& context_;
    const Chain& chain_;
    double scale_;
    const Operator<Real>& generator_;
    MultigridSettings settings_;
    Smoother<Real> smoother_;
    CrossSection section_;
    const Basis& basis_;
    MomentTransfer<Real> transfer_;
    BlockTridiagonal system_;
    double least_discount_;
    double discount_ = 0;  // with the generator's own
    bool symmetric_ = false;
    Buffer<Real> weights_;  // each level's law
    // Each entry term has one test function on the present stretch.
    FunctionTable<Real> entry_tests_;
    // The next policy's search starts from this distribution.
    Numbers first_law_;
    Buffer<double> coarse_;
    Buffer<double> spare_;   // for the transpose, the coarse equations' stationary law
    Buffer<double> masses_;  // the mean of each function at each level
};

}  // namespace tandemq
