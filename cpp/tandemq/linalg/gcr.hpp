#pragma once

#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/kernels/context.hpp"

namespace tandemq {

/// Equal stretches of a vector, evenly spaced.
struct Stretches {
    Index first;
    Index length;
    Index step;  ///< from the start of each to that of the next
    Index count;

    /// Calls visit(first entry, length) for each.
    template <class Visit>
    void for_each(Visit visit) const {
        for (Index k = 0; k < count; ++k) {
            visit(first + k * step, length);
        }
    }
};

/// A square matrix, whose rows are cut into blocks that threads can share and a cache can hold.
template <class Real>
class LinearOperator {
public:
    virtual ~LinearOperator() = default;

    [[nodiscard]] virtual Index size() const = 0;
    /// How far beyond either end of x a product may read.
    [[nodiscard]] virtual Index margin() const = 0;
    [[nodiscard]] virtual Index blocks() const = 0;
    [[nodiscard]] virtual Stretches rows_of(Index block) const = 0;
    /// Sets one block's rows of the product.
    virtual void multiply(Index block, Real* x, Real* product) const = 0;
};

template <class Real>
class Preconditioner {
public:
    virtual ~Preconditioner() = default;

    /// Sets x so that rhs + A x is roughly zero. It need not be the same linear map each time.
    virtual void precondition(const Real* rhs, Real* x) = 0;
};

struct GcrSettings {
    int directions;  ///< before a restart
    int restarts;    ///< the most in one call
    /// For a matrix whose rows sum to zero. The residual need then only become a constant, and
    /// corrections are shifted to be zero in their first entry. The preconditioner must ignore a
    /// constant in its rhs.
    bool up_to_constants;
};

/// The restarted generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983), which
/// finds the x that makes the 2-norm of residual + A x least among the directions that a
/// preconditioner proposes.
///
/// The textbook method orthogonalises the products A x. Here they stay as they are, which saves
/// passes over memory, and a Cholesky factor of their Gram matrix, in float64, stands in.
template <class Real>
class Gcr {
public:
    Gcr(Context& context, const LinearOperator<Real>& matrix, Preconditioner<Real>& preconditioner,
        const GcrSettings& settings);

    static double bytes(Index size, int directions) {
        return bytes_of<Real>(size) * (1 + 2 * directions);
    }

    /// For the caller to fill before each `reduce`.
    [[nodiscard]] const Buffer<Real>& residual() const { return residual_; }

    /// A vector with the matrix's margins, free for other use between calls.
    [[nodiscard]] Real* spare() const { return directions_[0]; }

    struct Report {
        int steps;
        double reduction;  ///< of the residual's 2-norm
    };

    /// Adds factor x the correction to `solution`, stopping once the residual has shrunk by
    /// `reduction`.
    Report reduce(double reduction, double factor, double* solution);

private:
    void measure_residual();
    void remove_large_mean(double reduction);
    bool add_direction(int k);
    void multiply_and_sum(int k);
    void back_substitute(std::vector<double>& weights) const;
    void advance_residual(int directions);
    void add_correction(int directions, double factor, double* solution);
    [[nodiscard]] double centred(double product, double sum, double other_sum) const;

    Context& context_;
    const LinearOperator<Real>& matrix_;
    Preconditioner<Real>& preconditioner_;
    GcrSettings settings_;
    Buffer<Real> residual_;
    std::vector<Buffer<Real>> storage_;
    std::vector<Real*> directions_;
    std::vector<Real*> products_;  // A x each direction

    std::vector<std::vector<double>> cholesky_;  // of the products' Gram matrix, by rows
    std::vector<double> sums_;                   // of each product's entries
    std::vector<double> weights_;                // of each direction so far
    std::vector<double> step_;                   // the last change in the weights
    std::vector<Moments> moments_;               // the newest product's, by block and then partner
    bool stagnant_ = false;                      // whether the last direction barely helped
    double residual_sum_ = 0;
    double residual_square_ = 0;  // about its mean, if constants do not count
};

}  // namespace tandemq
