#pragma once

/// The compiler from a user's own events and options to a chain.

#include <vector>

#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// A number that may depend on the state. It is the least of its arrays, so that a rate which is
/// one function of the first axis, cut off by another of the rest, needs no array over all the
/// states.
using Given = std::vector<Array>;

struct GivenEvent {
    Point move;  ///< where it would leave the box, the event does not happen
    Given rate;
    Given reward;  ///< paid each time that the event happens
};

struct GivenOption {
    std::vector<GivenEvent> events;
    Given reward;  ///< per unit time
};

struct GivenChain {
    std::vector<Axis> axes;
    GivenOption always;  ///< what happens whatever is decided
    std::vector<std::vector<GivenOption>> decisions;
    double discount = 0;
};

/// The chain's decisions are the given ones, and then one with a single option. The arrays must
/// outlive the chain, and every copy of it.
///
/// Throws std::overflow_error if the states are too many to number, and std::length_error if the
/// kinds of transition are over their limit.
Chain compile_given(const GivenChain& given);

}  // namespace tandemq
