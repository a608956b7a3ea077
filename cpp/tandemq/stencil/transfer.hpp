#pragma once

#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/chain/box.hpp"
#include "tandemq/kernels/context.hpp"

namespace tandemq {

/// Moves arrays between a box and one with some of its axes halved, an axis at a time.
///
/// The trailing axes form blocks that fit in cache. A task takes one block of its output, gathers
/// it along the leading axes, and resizes the trailing ones in scratch memory.
template <class Real>
class Transfer {
public:
    Transfer(Context& context, Box fine, Box coarse);

    static double bytes(const Box& fine, int threads);

    /// Sets each coarse value to factor x the sum of weight x fine over the fine states that it
    /// stands for. A null weight or factor is all ones.
    void restrict(const Real* fine, const Real* weight, const Real* factor, Real* coarse);

    struct Prolongation {
        bool add = false;
        const Real* weight = nullptr;
        /// At the ends of an axis, the nearest coarse value is copied unless this is set.
        bool extrapolate = false;
    };

    /// Writes or adds weight x the multilinear interpolation of `coarse` to `fine`.
    void prolong(const Real* coarse, const Prolongation& how, Real* fine);

private:
    struct Scratch {
        Buffer<Real> one;
        Buffer<Real> other;
        Point offsets;
        std::vector<double> shares;
        std::vector<const Real*> terms;
    };

    [[nodiscard]] bool halved(int axis) const { return fine_.extent(axis) != coarse_.extent(axis); }
    void list_fine_blocks(Index coarse_block, Scratch& scratch) const;
    void list_coarse_blocks(Index fine_block, bool extrapolate, Scratch& scratch) const;

    Context& context_;
    Box fine_;
    Box coarse_;
    int leading_;  // the number of leading axes
    Index fine_block_;
    Index coarse_block_;
    std::vector<AxisShape> halvings_;  // the shapes in which a block's axes are halved, in order
    std::vector<Scratch> scratch_;     // for each thread
};

}  // namespace tandemq
