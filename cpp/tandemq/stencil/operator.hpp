#pragma once

#include <algorithm>
#include <utility>

#include "tandemq/linalg/gcr.hpp"
#include "tandemq/stencil/stencil.hpp"
#include "tandemq/stencil/tiles.hpp"

namespace tandemq {

/// A policy's generator Q (or its transpose) without a matrix: a stencil and the controls' rates.
/// With a discount, Q stands for the generator less that multiple of the identity.
template <class Real>
class Operator final : public LinearOperator<Real> {
public:
    /// The events' rates are multiplied by `scale`.
    Operator(Context& context, const Chain& chain, double scale, Direction direction)
        : Operator(context, chain, scale, direction, Rates<Real>(chain)) {}

    /// Uses rates that exist already.
    Operator(Context& context, const Chain& chain, double scale, Direction direction,
             Rates<Real> rates)
        : context_(context),
          stencil_(chain, scale, direction),
          rates_(std::move(rates)),
          tiles_(chain.box()),
          origin_(adjoint() ? chain.states() - 1 - chain.origin() : chain.origin()) {}

    static double bytes(const Chain& chain, const Box& box, Direction direction) {
        return Stencil<Real>::bytes(chain, box, direction) + Rates<Real>::bytes(chain, box);
    }

    [[nodiscard]] const Stencil<Real>& stencil() const { return stencil_; }
    [[nodiscard]] const Box& box() const { return stencil_.box(); }
    [[nodiscard]] bool adjoint() const { return stencil_.adjoint(); }

    /// The owner fills these, with a zero wherever a move would leave the box.
    [[nodiscard]] const Rates<Real>& rates() const { return rates_; }
    /// Returns a priced chain's entry rates.
    [[nodiscard]] const Buffer<Real>& entry() const { return rates_[0]; }

    /// The discount is in the same unit as the rates, and starts at zero.
    void set_discount(double discount) { discount_ = static_cast<Real>(discount); }
    [[nodiscard]] Real discount() const { return discount_; }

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
            kernels().apply(run, system_at(at, value + at, nullptr), slab, out + (at - first));
        });
    }

    /// Sets out = rhs + Q value.
    void find_residual(Real* value, const Real* rhs, Real* out) const {
        context_.run(tiles_.size(), size(), [&](Index task, int /*thread*/) {
            for_each_slab(tiles_[task], [&](const Run<Real>& run, Index slab, Index at) {
                kernels().apply(run, system_at(at, value + at, rhs + at), slab, out + at);
            });
        });
    }

    /// A state that is never left counts as having the rate `idle`.
    void find_holding_times(Real idle, Real* out) const {
        context_.run(tiles_.size(), size(), [&](Index task, int /*thread*/) {
            for_each_slab(tiles_[task], [&](const Run<Real>& run, Index slab, Index at) {
                kernels().holding_times(run, system_at(at, nullptr, nullptr), slab, idle, out + at);
            });
        });
    }

private:
    [[nodiscard]] const Kernels<Real>& kernels() const { return context_.kernels.of<Real>(); }

    [[nodiscard]] System<Real> system_at(Index at, Real* value, const Real* rhs) const {
        return {value, rhs, rates_.data() + at, nullptr, 0, discount_};
    }

    template <class Visit>
    void for_each_slab(const Tile& tile, Visit visit) const {
        const Run<Real> run = stencil_.run(tile.first, tile.count);
        for (Index slab = tile.begin; slab < tile.end; ++slab) {
            visit(run, slab, slab * run.slab + tile.first);
        }
    }

    Context& context_;
    Stencil<Real> stencil_;
    Rates<Real> rates_;
    Real discount_ = 0;
    Tiles tiles_;
    Index origin_;
};

}  // namespace tandemq
