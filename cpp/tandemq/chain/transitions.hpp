#pragma once

#include <algorithm>
#include <vector>

#include "tandemq/base/monitor.hpp"
#include "tandemq/base/values.hpp"
#include "tandemq/chain/table.hpp"

namespace tandemq {

/// The events' rates in each state, for code that takes one state at a time.
class Transitions {
public:
    explicit Transitions(const Chain& chain) : states_(chain.states()) {
        for (const Event& event : chain.events()) {
            tables_.emplace_back(chain, event);
            offsets_.push_back(chain.box().offset(event.move));
        }
    }

    static double bytes(const Chain& chain) {
        double sum = 0;
        for (const Event& event : chain.events()) {
            sum += Table::bytes(chain.box(), event.rate);
        }
        return sum;
    }

    [[nodiscard]] Index events() const { return static_cast<Index>(tables_.size()); }

    /// From a state to the one that the event leads to.
    [[nodiscard]] Index offset(Index event) const { return offsets_[event]; }

    [[nodiscard]] double rate(Index event, Index state) const { return tables_[event].at(state); }

    /// Calls visit(state, the rates by event) on each state in turn.
    template <class Visit>
    void for_each_state(Monitor& monitor, Visit visit) const {
        constexpr Index block = 256;  // states whose rates stay in the first cache
        std::vector<double> rates(block * events());
        for (Index first = 0; first < states_; first += block) {
            const Index count = std::min(block, states_ - first);
            for (Index event = 0; event < events(); ++event) {
                tables_[event].fill(first, count, &rates[event * block]);
            }
            for (Index i = 0; i < count; ++i) {
                visit(first + i, Values{&rates[i], block});
            }
            monitor.spend(count * events());
        }
    }

private:
    Index states_;
    std::vector<Table> tables_;
    Point offsets_;
};

}  // namespace tandemq
