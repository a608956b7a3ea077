// This file is compiled once for each instruction set, which TANDEMQ_ISA and TANDEMQ_KERNELS name.

#include "tandemq/kernels/arrays.hpp"
#include "tandemq/kernels/decisions.hpp"
#include "tandemq/kernels/departures.hpp"
#include "tandemq/kernels/draws.hpp"
#include "tandemq/kernels/products.hpp"
#include "tandemq/kernels/relax.hpp"
#include "tandemq/kernels/resize.hpp"
#include "tandemq/kernels/tick.hpp"

namespace tandemq {
namespace {

namespace isa = TANDEMQ_ISA;

template <class Real>
constexpr Kernels<Real> table() noexcept {
    return {isa::relax<Real>, isa::apply<Real>,   isa::holding_times<Real>, isa::bellman<Real>,
            isa::dot<Real>,   isa::combine<Real>, isa::accumulate<Real>,    isa::multiply<Real>,
            isa::halve<Real>, isa::refine<Real>,  isa::project<Real>,       isa::expand<Real>};
}

}  // namespace

extern const KernelSet TANDEMQ_KERNELS;
constexpr KernelSet TANDEMQ_KERNELS{table<float>(), table<double>(), isa::choose,    isa::weigh,
                                    isa::subtract,  isa::decide,     isa::add_outer, isa::rescale,
                                    isa::tick,      isa::draw_times, isa::pass_jobs};

}  // namespace tandemq
