#pragma once

#include <algorithm>
#include <vector>

#include "tandemq/base/monitor.hpp"
#include "tandemq/base/values.hpp"
#include "tandemq/chain/rates.hpp"
#include "tandemq/chain/table.hpp"

namespace tandemq {

/// Each state's transitions under a policy, for code that takes one state at a time. Events that
/// make the same move are added up.
class Transitions {
public:
    explicit Transitions(const Chain& chain);
    static double bytes(const Chain& chain);

    /// Returns the distinct moves, by rising offset.
    [[nodiscard]] const std::vector<Point>& moves() const { return moves_; }
    [[nodiscard]] Index size() const { return static_cast<Index>(moves_.size()); }
    /// Returns the change that a move makes in a state's index.
    [[nodiscard]] Index offset(Index move) const { return offsets_[move]; }

    /// Writes the rates in `count` consecutive states: first those of move 0, then those of move 1,
    /// and so on. `rates` needs room for one move more than there are. `controls` starts at the
    /// first of those states.
    void fill(RateValues controls, Index first, Index count, double* rates) const;

    /// Calls visit(state, the rates by move) on each state in turn.
    template <class Visit>
    void for_each_state(RateValues controls, Monitor& monitor, Visit visit) const {
        const Index block = std::min<Index>(256, states_);  // whose rates stay in the first cache
        std::vector<double> rates(block * (size() + 1));
        for (Index first = 0; first < states_; first += block) {
            const Index count = std::min(block, states_ - first);
            fill(controls.from(first), first, count, rates.data());
            for (Index i = 0; i < count; ++i) {
                visit(first + i, Values{&rates[i], count});
            }
            monitor.spend(count * size());
        }
    }

private:
    struct Part {
        Table table;
        Index move;
        int control;  // whose rate multiplies the table, or -1 for none
    };

    Index states_;
    std::vector<Point> moves_;
    Point offsets_;
    std::vector<Part> parts_;
};

}  // namespace tandemq
