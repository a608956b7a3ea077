#pragma once

#include "tandemq/model/menu.hpp"
#include "tandemq/runtime/buffer.hpp"
#include "tandemq/solver/ladder.hpp"

namespace tandemq {

/// Solves the next coarser line roughly, itself from a coarser one, and interpolates its bias.
/// Returns its gain. Where there is no such line, leaves the bias alone and returns zero.
double start_from_coarser_line(Context& context, const Line& line, const Rung& rung,
                               const Menu& menu, const Buffer<double>& bias);

}  // namespace tandemq
