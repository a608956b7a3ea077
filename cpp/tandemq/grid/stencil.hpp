#pragma once

#include <cstdint>
#include <vector>

#include "tandemq/kernels/kernels.hpp"
#include "tandemq/model/line.hpp"
#include "tandemq/runtime/buffer.hpp"

namespace tandemq {

/// The most states in one run.
constexpr Index max_run = 4096;

enum class Use : std::uint8_t {
    certificate,  ///< products that need no diagonal
    forward,
    /// The transposed generator, on states numbered backwards. Services then lead down and arrivals
    /// up, as they do forwards, so the same kernels serve both.
    adjoint,
};

/// A line's service rates without a matrix. Station j's rate repeats with the stride of axis
/// j - 1, so its table holds one period and one run more. The first station's table holds its
/// rate when it has jobs for all usable servers, and each slab caps it by its own count.
template <class Real>
class Stencil {
public:
    /// Every rate is multiplied by `scale`.
    Stencil(const Line& line, double scale, Use use);

    [[nodiscard]] const Box& box() const { return box_; }
    [[nodiscard]] bool adjoint() const { return adjoint_; }

    /// `count` states from position `first` in any slab.
    [[nodiscard]] Run<Real> run(Index first, Index count) const;
    [[nodiscard]] Cap<Real> cap(Index slab) const { return caps_[slab]; }

private:
    void add_outflows(const std::vector<Buffer<Real>>& periods);

    Box box_;
    bool adjoint_;
    Point drops_;
    std::vector<Buffer<Real>> rates_;
    Buffer<Real> first_outflow_;  // adjoint only: forwards it is the first table itself
    Buffer<Real> other_outflow_;
    std::vector<Cap<Real>> caps_;
};

}  // namespace tandemq
