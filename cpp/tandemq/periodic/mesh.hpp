#pragma once

/// How a slot is cut into steps. A controller who counts the ticks of a step knows the time only to
/// within a variance of about step / rate, which is called the coarseness here. What it gains or
/// loses against the optimum is in proportion to that.

#include <vector>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// A part of a slot, whose steps are alike.
struct Piece {
    double length;
    double coarseness = infinity;
    /// How far the two controllers drew apart over it, in the mean of all states.
    double gap = 0;
};

/// Each slot's pieces, from its end to its start.
using Mesh = std::vector<std::vector<Piece>>;

struct Steps {
    /// Finds the cheapest steps for a piece, whose ticks may be no slower than `least_rate`.
    Steps(const Piece& piece, double least_rate);

    double count;
    double rate;
    double ticks;  ///< their mean number in a step
};

/// Returns pieces with steps of a few ticks, on which to measure the gaps. Values change fastest
/// near a slot's end, so the pieces are shortest there.
std::vector<Piece> pieces_to_survey(double length, double least_rate);

/// Lowers the coarseness so that the sum of the gaps should shrink by a factor, at the least cost.
void refine(Mesh& mesh, double factor);

}  // namespace tandemq
