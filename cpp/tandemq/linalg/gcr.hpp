#pragma once

#include <algorithm>
#include <array>
#include <limits>
#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/kernels/context.hpp"

namespace tandemq {

/// Evenly spaced stretches of a vector. They have one length, unless `end` cuts the last short.
struct Stretches {
    static constexpr Index longest = 4096;

    Index first;
    Index length;
    Index step;  ///< from the start of each to that of the next
    Index end;

    /// Calls visit(first entry, length) for each.
    template <class Visit>
    void for_each(Visit visit) const {
        for (Index at = first; at < end; at += step) {
            visit(at, std::min(length, end - at));
        }
    }
};

/// Room on the stack for one stretch, and for the vector that a kernel may read past its end.
template <class Real>
class Scratch {  // NOLINT(*-member-init): it is written before it is read
public:
    [[nodiscard]] Real* data() { return values_.data(); }

private:
    alignas(64) std::array<Real, Stretches::longest + 16> values_;
};

/// A square matrix, whose rows are cut into blocks that threads can share and a cache can hold.
template <class Real>
class LinearOperator {
public:
    virtual ~LinearOperator() = default;

    [[nodiscard]] virtual Index size() const = 0;
    /// Returns how far beyond either end of x a product may read.
    [[nodiscard]] virtual Index margin() const = 0;
    [[nodiscard]] virtual Index blocks() const = 0;
    [[nodiscard]] virtual Stretches rows_of(Index block) const = 0;
    /// Writes the product's rows in one of those stretches, from the start of `out`.
    virtual void multiply(Index first, Index count, Real* x, Real* out) const = 0;
};

template <class Real>
class Preconditioner {
public:
    virtual ~Preconditioner() = default;

    /// Sets x so that rhs + A x is roughly zero. It need not be the same linear map each time.
    virtual void precondition(const Real* rhs, Real* x) = 0;
};

struct GcrSettings {
    int directions;  ///< the most in one call, and at least 3
    /// This is set for a matrix whose rows sum to zero. The residual need then only become a
    /// constant, and corrections are shifted to be zero in their first entry. The preconditioner
    /// must ignore a constant in its rhs.
    bool up_to_constants;
};

/// The generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983), which finds the
/// x that makes the 2-norm of residual + A x least among the directions that a preconditioner
/// proposes.
///
/// The textbook method orthogonalises the products A x. Here they stay as they are, which saves
/// passes over memory, and a Cholesky factor of their Gram matrix, in float64, stands in.
///
/// The last step needs its products only for their moments, a stretch at a time. So its own is not
/// stored, and its direction takes the place of the first, which is found again.
template <class Real>
class Gcr {
public:
    Gcr(Context& context, const LinearOperator<Real>& matrix, Preconditioner<Real>& preconditioner,
        const GcrSettings& settings);

    static double bytes(Index size, int directions) {
        return bytes_of<Real>(size) * (2 * directions - 1);
    }

    /// The caller fills this before each `reduce`, which overwrites it.
    [[nodiscard]] const Buffer<Real>& residual() const { return residual_; }

    /// Returns a vector with the matrix's margins, which is free for other use between calls.
    [[nodiscard]] Real* spare() const { return directions_[0]; }

    struct Report {
        int steps;
        double reduction;  ///< the residual's 2-norm has shrunk by this factor
        bool can_restart;  ///< whether every direction was used
        bool overflowed;   ///< whether the very first direction overflowed
    };

    /// Finds a correction, stopping once the residual has shrunk by `reduction`, or after so many
    /// directions. Those that are never used cost no memory.
    Report reduce(double reduction, int directions = std::numeric_limits<int>::max());

    /// Leaves the residual of that correction in `residual`, so that `reduce` can go on from it.
    /// The last call must have used every direction that it could.
    void restart();

    /// Adds factor x some entries of that correction to the start of `out`.
    void add_correction(double factor, Index first, Index count, double* out) const;

private:
    void measure_residual();
    void remove_large_mean(double reduction);
    bool add_direction(int k);
    const Real* new_part_of_product(int k);
    void multiply_and_sum(int k);
    void back_substitute(std::vector<double>& weights) const;
    void advance_residual(int directions);
    [[nodiscard]] double centred(double product, double sum, double other_sum) const;

    Context& context_;
    const LinearOperator<Real>& matrix_;
    Preconditioner<Real>& preconditioner_;
    GcrSettings settings_;
    Buffer<Real> residual_;
    std::vector<Buffer<Real>> storage_;
    std::vector<Real*> directions_;
    std::vector<Real*> products_;  // A x each direction but the last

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
