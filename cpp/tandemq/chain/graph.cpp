#include "tandemq/chain/graph.hpp"

#include <algorithm>
#include <array>
#include <deque>

#include "tandemq/chain/table.hpp"

namespace tandemq {
namespace {

/// Adds the states in which a formula is positive and is_taken(state) holds.
template <class Condition>
void add_positive(const Chain& chain, const Expression& formula, Condition is_taken,
                  StateSet& states, Monitor& monitor) {
    constexpr Index block = 1024;
    std::array<double, block> values{};
    const Table table(chain, formula);
    for (Index first = 0; first < chain.states(); first += block) {
        const Index count = std::min(block, chain.states() - first);
        table.fill(first, count, values.data());
        for (Index i = 0; i < count; ++i) {
            if (values[i] > 0 && is_taken(first + i)) {
                states[first + i] = true;
            }
        }
        monitor.spend(count);
    }
}

/// Returns, for each channel, whether each option puts anything on it.
std::vector<std::vector<bool>> users_of(const Decision& decision) {
    std::vector<std::vector<bool>> users(decision.channels.size(),
                                         std::vector<bool>(decision.options.size()));
    for (std::size_t option = 0; option < decision.options.size(); ++option) {
        for (const Amount& amount : decision.options[option]) {
            users[amount.channel][option] = true;
        }
    }
    return users;
}

}  // namespace

Graph::Graph(const Chain& chain, const Choices* choices, Monitor& monitor)
    : states_(chain.states()), monitor_(monitor) {
    for (const Event* event : chain.all_events()) {  // the controls' come first, one for each
        offsets_.push_back(chain.box().offset(event->move));
        moves_.emplace_back(states_);
    }
    std::size_t move = chain.controls().size();
    for (const Event& event : chain.events()) {
        add_positive(
            chain, event.rate, [](Index /*state*/) { return true; }, moves_[move++], monitor);
    }
    for (std::size_t number = 0; number < chain.decisions().size(); ++number) {
        const Decision& decision = chain.decisions()[number];
        const bool takes_any = choices == nullptr || decision.options.size() == 1;
        const std::vector<std::vector<bool>> users = users_of(decision);
        for (std::size_t k = 0; k < users.size(); ++k) {
            const auto is_taken = [&](Index state) {
                return takes_any || users[k][(*choices)[number][state]];
            };
            if (const Channel& channel = decision.channels[k]; channel.control != Channel::reward) {
                add_positive(chain, channel.weight, is_taken, moves_[channel.control], monitor);
            }
        }
    }
}

void Graph::search(Index start, bool forwards, StateSet& seen) const {
    seen[start] = true;
    for (std::deque<Index> waiting{start}; !waiting.empty(); waiting.pop_front()) {
        const Index state = waiting.front();
        for (std::size_t move = 0; move < moves_.size(); ++move) {
            const Index next = forwards ? state + offsets_[move] : state - offsets_[move];
            if (next >= 0 && next < states_ && !seen[next] &&
                moves_[move][forwards ? state : next]) {
                seen[next] = true;
                waiting.push_back(next);
            }
        }
        monitor_.spend(static_cast<Index>(moves_.size()));
    }
}

StateSet Graph::reached_from(Index state) const {
    StateSet seen(states_);
    search(state, true, seen);
    return seen;
}

/// Each backward search starts from a state that leads to none of the earlier starts. An empty
/// order stands for that of the states' indices.
Index Graph::last_apart(const Point& order) const {
    StateSet seen(states_);
    Index last = 0;
    for (Index place = 0; place < states_; ++place) {
        if (const Index state = order.empty() ? place : order[place]; !seen[state]) {
            search(last = state, false, seen);
        }
    }
    return last;
}

/// The last start leads only to states that its own search found, and those all lead back to it.
Graph::Classes Graph::find_classes() const {
    const Index last = last_apart({});
    if (last == 0) {
        return {last, std::nullopt};
    }
    StateSet seen(states_);
    search(last, false, seen);
    const auto apart = std::find(seen.begin(), seen.end(), false);
    return {last, apart == seen.end() ? std::nullopt : std::optional(apart - seen.begin())};
}

}  // namespace tandemq
