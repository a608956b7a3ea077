#pragma once

#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/base/index.hpp"

namespace tandemq {

/// The equations  diagonal[l] x[l] - below[l] x[l - 1] - above[l] x[l + 1] = rhs[l],  with small
/// dense blocks, solved by block elimination (Golub and Van Loan, section 4.5).
///
/// They are meant to be nearly singular: the vector whose blocks are all (1, 0, .., 0) gives only a
/// small rhs, the leak. As in banded.hpp, the pivots are found from that, so that subtraction
/// cannot lose it.
class BlockTridiagonal {
public:
    BlockTridiagonal(Index levels, Index block);
    static double bytes(Index levels, Index block) {
        return bytes_of<double>(levels) * static_cast<double>(3 * block * block + 1);
    }

    /// Sets and eliminates the next level, from 0 up. `blocks` holds below, diagonal and above,
    /// each by rows. The diagonal's first column follows from the leak, and is not read.
    void factor(Index level, const double* blocks, const double* leak);

    /// Solves the equations in place. The blocks of x are in the order of the levels.
    void solve(double* x) const;
    void solve_transposed(double* x) const;

private:
    [[nodiscard]] double* inverse(Index level) const { return &inverses_[level * block_ * block_]; }
    [[nodiscard]] const double* below(Index level) const { return &couplings_[places_[level]]; }
    [[nodiscard]] const double* above(Index level) const { return below(level) + block_ * block_; }
    void store_couplings(Index level, const double* lower, const double* upper);

    Index levels_;
    Index block_;
    // This holds the inverse of each level's pivot.
    Buffer<double> inverses_;
    // This holds the blocks below and above the diagonal. Most levels share those of the level
    // before, so most of the array is never written, and costs no memory.
    Buffer<double> couplings_;
    // Each level's blocks start at this place in that array.
    Buffer<Index> places_;
    // This is the last level's block above the diagonal, times the inverse of its pivot.
    std::vector<double> onward_;
    // This is the last level's leak, times the same inverse.
    std::vector<double> carried_;
};

/// No block has more rows.
constexpr Index max_block = 16;

}  // namespace tandemq
