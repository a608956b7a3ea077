#pragma once

#include <optional>

#include "tandemq/chain/graph.hpp"
#include "tandemq/mdp/iterate.hpp"

namespace tandemq {

/// Some states that are cut off. If `most` is under `least`, the gain is proved to depend on the
/// first state.
struct CutOff {
    StateSet states;  ///< no decision that the rule allows leads out of these
    double most;      ///< the gain from any of them is at most this
    Index better;     ///< from this state, the gain is at least `least`
    double least;

    [[nodiscard]] bool is_proved() const { return most < least; }
};

/// Looks for such states in a chain without a price.
///
/// The bounds on the gain hold within any set of states that cannot be left. So the gain from a
/// state is at most the greatest T that any decisions lead to, and at least the least T that the
/// greedy policy leads to. As policy iteration goes on, T tends to each state's own gain, so the
/// bounds of two states come apart if their gains differ.
std::optional<CutOff> find_cut_off(Iterate& iterate);

}  // namespace tandemq
