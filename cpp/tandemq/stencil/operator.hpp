#pragma once

#include <algorithm>
#include <utility>

#include "tandemq/linalg/gcr.hpp"
#include "tandemq/stencil/stencil.hpp"
#include "tandemq/stencil/tiles.hpp"

namespace tandemq {

/// A policy's generator Q (or its transpose) without a matrix: a stencil and the entry rates.
template <class Real>
class Operator final : public LinearOperator<Real> {
public:
    /// The events' rates are multiplied by `scale`.
    Operator(Context& context, const Chain& chain, double scale, Direction direction)
        : Operator(context, chain, scale, direction,
                   Buffer<Real>(chain.states(), chain.box().margin())) {}

    /// Uses entry rates that exist already. They must have the box's margins.
    Operator(Context& context, const Chain& chain, double scale, Direction direction,
             Buffer<Real> entry)
        : context_(context),
          stencil_(chain, scale, direction),
          entry_(std::move(entry)),
          tiles_(chain.box()),
          origin_(adjoint() ? chain.states() - 1 - chain.origin() : chain.origin()) {}

    static double bytes(const Chain& chain, const Box& box, Direction direction) {
        return Stencil<Real>::bytes(chain, box, direction) + bytes_of<Real>(box.size());
    }

    [[nodiscard]] const Stencil<Real>& stencil() const { return stencil_; }
    [[nodiscard]] const Box& box() const { return stencil_.box(); }
    [[nodiscard]] bool adjoint() const { return stencil_.adjoint(); }

    /// The owner fills this with the entry rates, which must be zero at the top of the first axis.
    [[nodiscard]] const Buffer<Real>& entry() const { return entry_; }

    /// Returns where the chain's origin lies in the arrays.
    [[nodiscard]] Index origin() const { return origin_; }

    [[nodiscard]] Index size() const override { return box().size(); }
    [[nodiscard]] Index margin() const override { return box().margin(); }
    [[nodiscard]] Index blocks() const override { return tiles_.size(); }
    [[nodiscard]] Stretches rows_of(Index block) const override { return tiles_.stretches(block); }

    void multiply(Index first, Index count, Real* value, Real* out) const override {
        const Index size = box().slab();
        const Index begin = first / size;
        const Tile tile{first % size, std::min(count, size), begin, (first + count - 1) / size + 1};
        for_each_slab(tile, [&](const Run<Real>& run, Index slab, Index at) {
            kernels().apply(run, {value + at, nullptr, entry_.data() + at, nullptr, 0}, slab,
                            out + (at - first));
        });
    }

    /// Sets out = rhs + Q value.
    void find_residual(Real* value, const Real* rhs, Real* out) const {
        context_.run(tiles_.size(), size(), [&](Index task, int /*thread*/) {
            for_each_slab(tiles_[task], [&](const Run<Real>& run, Index slab, Index at) {
                kernels().apply(run, {value + at, rhs + at, entry_.data() + at, nullptr, 0}, slab,
                                out + at);
            });
        });
    }

    void find_holding_times(Real* out) const {
        context_.run(tiles_.size(), size(), [&](Index task, int /*thread*/) {
            for_each_slab(tiles_[task], [&](const Run<Real>& run, Index slab, Index at) {
                kernels().holding_times(run, slab, entry_.data() + at, out + at);
            });
        });
    }

private:
    [[nodiscard]] const Kernels<Real>& kernels() const { return context_.kernels.of<Real>(); }

    template <class Visit>
    void for_each_slab(const Tile& tile, Visit visit) const {
        const Run<Real> run = stencil_.run(tile.first, tile.count);
        for (Index slab = tile.begin; slab < tile.end; ++slab) {
            visit(run, slab, slab * run.slab + tile.first);
        }
    }

    Context& context_;
    Stencil<Real> stencil_;
    Buffer<Real> entry_;
    Tiles tiles_;
    Index origin_;
};

}  // namespace tandemq
