#pragma once

#include "tandemq/grid/stencil.hpp"
#include "tandemq/grid/tiles.hpp"
#include "tandemq/runtime/context.hpp"

namespace tandemq {

/// A policy's generator Q (or its transpose) without a matrix: a stencil and the entry rates.
template <class Real>
class Operator {
public:
    Operator(Context& context, const Line& line, double scale, Use use)
        : context_(context), stencil_(line, scale, use), entry_(line.box()), tiles_(line.box()) {}

    [[nodiscard]] const Stencil<Real>& stencil() const { return stencil_; }
    [[nodiscard]] const Box& box() const { return stencil_.box(); }
    [[nodiscard]] const Tiles& tiles() const { return tiles_; }

    /// For the owner to fill, with zero wherever the first station is full.
    [[nodiscard]] const Buffer<Real>& entry() const { return entry_; }

    [[nodiscard]] Index empty_state() const { return stencil_.adjoint() ? box().size() - 1 : 0; }

    /// out = Q value, plus rhs unless that is null, on one tile.
    void apply(const Tile& tile, Real* value, const Real* rhs, Real* out) const {
        for_each_slab(tile, [&](const Run<Real>& run, Cap<Real> cap, Index at) {
            const Real* from = rhs != nullptr ? rhs + at : nullptr;
            kernels().apply(run, {value + at, from, entry_.data() + at, nullptr, 0}, cap, out + at);
        });
    }

    void apply(Real* value, const Real* rhs, Real* out) const {
        context_.run(tiles_.size(), box().size(),
                     [&](Index task, int /*thread*/) { apply(tiles_[task], value, rhs, out); });
    }

    void find_holding_times(Real* out) const {
        context_.run(tiles_.size(), box().size(), [&](Index task, int /*thread*/) {
            for_each_slab(tiles_[task], [&](const Run<Real>& run, Cap<Real> cap, Index at) {
                kernels().holding_times(run, cap, entry_.data() + at, out + at);
            });
        });
    }

private:
    [[nodiscard]] const Kernels<Real>& kernels() const { return context_.kernels.of<Real>(); }

    template <class Visit>
    void for_each_slab(const Tile& tile, Visit visit) const {
        const Run<Real> run = stencil_.run(tile.first, tile.count);
        for (Index slab = tile.begin; slab < tile.end; ++slab) {
            visit(run, stencil_.cap(slab), slab * run.slab + tile.first);
        }
    }

    Context& context_;
    Stencil<Real> stencil_;
    Buffer<Real> entry_;
    Tiles tiles_;
};

}  // namespace tandemq
