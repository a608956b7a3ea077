#include "tandemq/mdp/cut_off.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace tandemq {
namespace {

Graph greedy_graph(Iterate& iterate) {
    const StoredChoices greedy(iterate.chain);
    iterate.bellman.pass<double>(iterate.bias.data(), iterate.rule(),
                                 {nullptr, nullptr, 1, greedy.outputs()}, 0, 1);
    return {iterate.chain, &greedy.choices(), iterate.monitor()};
}

bool is_connected(const Graph& graph) {
    const StateSet reached = graph.reached_from(0);
    return std::find(reached.begin(), reached.end(), false) == reached.end() &&
           graph.last_apart({}) == 0;
}

}  // namespace

std::optional<CutOff> find_cut_off(Iterate& iterate) {
    const Chain& chain = iterate.chain;
    const Graph allowed(chain, iterate.rule().choices, iterate.monitor());
    if (is_connected(allowed)) {
        return std::nullopt;
    }
    const Buffer<double> totals(chain.states());
    const double error = iterate.bellman.rounding_error(
        iterate.bellman.pass<double>(iterate.bias.data(), iterate.rule(), {totals.data()}, 0, 1));
    if (!std::isfinite(error)) {
        return std::nullopt;
    }
    Point order(chain.states());
    std::iota(order.begin(), order.end(), Index{0});
    std::sort(order.begin(), order.end(), [&](Index a, Index b) { return totals[a] < totals[b]; });
    const Index better =
        iterate.is_fixed() ? allowed.last_apart(order) : greedy_graph(iterate).last_apart(order);
    std::reverse(order.begin(), order.end());
    const Index worse = allowed.last_apart(order);
    StateSet states = allowed.reached_from(worse);
    if (std::find(states.begin(), states.end(), false) == states.end()) {
        states = allowed.reached_from(allowed.find_classes().recurrent);
        return CutOff{std::move(states), infinity, better, -infinity};
    }
    return CutOff{std::move(states), totals[worse] + error, better, totals[better] - error};
}

}  // namespace tandemq
