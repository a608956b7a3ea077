#pragma once

#include <vector>

#include "tandemq/multigrid/cycle.hpp"

namespace tandemq {

/// Restarted GCR on residual + Q x = a constant (zero, for the transpose), preconditioned by a
/// cycle. The directions are never orthogonalised: their Gram matrix, in float64, stands in.
template <class Real>
class Krylov {
public:
    Krylov(Context& context, const Line& line, Use use, const Plan& plan);

    static double bytes(const Box& box, const Plan& plan);

    /// Rates are multiplied by this, so that the time unit cannot make float32 overflow.
    [[nodiscard]] double rate_scale() const { return scale_; }

    /// For the caller to fill, and then to `prepare`.
    [[nodiscard]] const Buffer<Real>& entry() const { return generator_.entry(); }
    void prepare() { cycle_.prepare(); }

    /// For the transpose, and before any `reduce`: writes a rough stationary law over zeros.
    void guess_law(double* law);

    /// For the caller to fill before each `reduce`.
    [[nodiscard]] const Buffer<Real>& residual() const { return residual_; }

    struct Report {
        int cycles;
        double reduction;  ///< of the residual's 2-norm
    };

    /// Adds factor x the correction to `solution`, stopping once the residual has shrunk by
    /// `reduction`. A forward correction is zero in the empty state.
    Report reduce(double reduction, double factor, double* solution);

private:
    void measure_residual();
    bool add_direction(int k);
    void multiply_and_sum(int k);
    void back_substitute(std::vector<double>& weights) const;
    void advance_residual(int directions);
    void add_correction(int directions, double factor, double* solution);
    [[nodiscard]] double centred(double product, double sum, double other_sum) const;

    Context& context_;
    Plan plan_;
    double scale_;
    Operator<Real> generator_;
    Cycle<Real> cycle_;
    Buffer<Real> residual_;
    std::vector<Buffer<Real>> storage_;
    std::vector<Real*> directions_;
    std::vector<Real*> products_;  // Q x each direction

    std::vector<std::vector<double>> cholesky_;  // of the products' Gram matrix, by rows
    std::vector<double> sums_;                   // of each product
    std::vector<double> weights_;                // of each direction so far
    std::vector<double> step_;                   // the last change in the weights
    std::vector<Moments> moments_;               // the newest product's, by tile and then partner
    bool stagnant_ = false;                      // whether the last direction barely helped
    double residual_sum_ = 0;
    double residual_square_ = 0;  // about its mean
};

}  // namespace tandemq
