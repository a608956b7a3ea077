#pragma once

#include <optional>
#include <vector>

#include "tandemq/base/monitor.hpp"
#include "tandemq/chain/choices.hpp"

namespace tandemq {

/// A set of states, with an entry for each.
using StateSet = std::vector<bool>;

/// Says which states lead to which, in a chain without a price. It takes one bit for each move in
/// each state.
class Graph {
public:
    /// With null choices, the graph has every move that some option makes.
    Graph(const Chain& chain, const Choices* choices, Monitor& monitor);

    /// Returns the states that a state leads to, itself among them.
    [[nodiscard]] StateSet reached_from(Index state) const;

    /// Takes the states in the order given, and returns the last that leads to none before it.
    [[nodiscard]] Index last_apart(const Point& order) const;

    struct Classes {
        Index recurrent;             ///< a state to which every state that it leads to leads back
        std::optional<Index> apart;  ///< a state that does not lead to that one
    };
    [[nodiscard]] Classes find_classes() const;

private:
    /// Adds the states that a search from one state finds, along the moves or against them.
    void search(Index start, bool forwards, StateSet& seen) const;

    Index states_;
    Monitor& monitor_;
    Point offsets_;
    std::vector<StateSet> moves_;  // the states in which each move is made
};

}  // namespace tandemq
