#pragma once

#include "tandemq/mdp/iterate.hpp"
#include "tandemq/mdp/stages.hpp"

namespace tandemq {

/// Nested iteration: solves the next coarser chain roughly, itself from a coarser one, and gives
/// the iterate its gain and its interpolated bias. For steady policies, that chain has a shorter
/// long count, and gives its policy too. Does nothing where that would not pay.
/// The menu is null for a chain without a price.
void start_from_coarser_chain(Context& context, const Stage& stage, const Menu* menu,
                              Iterate& iterate);

}  // namespace tandemq
