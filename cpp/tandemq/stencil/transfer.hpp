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

    /// coarse = factor x the sum of weight x fine over the fine states that each one stands for.
    /// A null weight or factor is all ones.
    void restrict(const Real* fine, const Real* weight, const Real* factor, Real* coarse);

    struct Prolongation {
        bool add = false;
        const Real* weight = nullptr;
        bool extrapolate = false;  ///< at the ends of an axis, where the default is to copy
    };

    /// fine = (or +=) weight x the multilinear interpolation of coarse.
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
    int leading_;  // axes
    Index fine_block_;
    Index coarse_block_;
    std::vector<AxisShape> halvings_;  // of a block, the first axis first
    std::vector<Scratch> scratch_;     // for each thread
};

}  // namespace tandemq
