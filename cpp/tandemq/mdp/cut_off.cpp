#include "tandemq/mdp/cut_off.hpp"

#include <algorithm>
#include <utility>
#include <vector>

namespace tandemq {
namespace {

std::pair<double, double> range_in(const StateSet& states, const Buffer<double>& values) {
    std::pair range{infinity, -infinity};
    for (Index state = 0; state < values.size(); ++state) {
        if (states[state]) {
            range = {std::min(range.first, values[state]), std::max(range.second, values[state])};
        }
    }
    return range;
}

StateSet reached_greedily(Iterate& iterate, Index state) {
    const Chain& chain = iterate.chain;
    const Rule& rule = iterate.rule();
    if (rule.choices != nullptr) {
        return Graph(chain, rule.choices, iterate.monitor()).reached_from(state);
    }
    std::vector<Buffer<std::int32_t>> arrays;
    std::vector<std::int32_t*> outputs;
    Choices choices;
    for (const Decision& decision : chain.decisions()) {
        const bool is_open = decision.options.size() > 1;
        outputs.push_back(is_open ? arrays.emplace_back(chain.states()).data() : nullptr);
        choices.push_back({outputs.back(), 1});
    }
    iterate.bellman.pass<double>(iterate.bias.data(), rule, {nullptr, nullptr, 1, outputs.data()},
                                 0, 1);
    return Graph(chain, &choices, iterate.monitor()).reached_from(state);
}

}  // namespace

std::optional<CutOff> find_cut_off(Iterate& iterate) {
    const Chain& chain = iterate.chain;
    const Buffer<double> totals(chain.states());
    const double error = iterate.bellman.rounding_error(
        iterate.bellman.pass<double>(iterate.bias.data(), iterate.rule(), {totals.data()}, 0, 1));
    const auto [worst, best] = std::minmax_element(totals.begin(), totals.end());
    StateSet states = Graph(chain, iterate.rule().choices, iterate.monitor())
                          .reached_from(worst - totals.begin());
    const double most = range_in(states, totals).second + error;
    if (!(most < *best - error)) {
        return std::nullopt;
    }
    const Index better = best - totals.begin();
    const double least = range_in(reached_greedily(iterate, better), totals).first - error;
    if (!(most < least)) {
        return std::nullopt;
    }
    return CutOff{std::move(states), most, better, least};
}

}  // namespace tandemq
