#include "tandemq/chain/draining.hpp"

#include <algorithm>
#include <functional>
#include <vector>

#include "tandemq/chain/table.hpp"

namespace tandemq {

Buffer<double> cost_of_draining(const Chain& chain, Monitor& monitor) {
    constexpr Index block = 512;  // states, whose rates stay in the first cache
    std::vector<Table> rates;
    Point offsets;
    for (const Event& event : chain.events()) {
        offsets.push_back(chain.box().offset(event.move));
        if (offsets.back() >= 0) {
            return {};
        }
        rates.emplace_back(chain, event);
    }
    std::vector<Table> costs;
    for (const Expression& cost : chain.costs()) {
        costs.emplace_back(chain, cost);
    }

    const auto events = static_cast<Index>(rates.size());
    Buffer<double> total(chain.states(), chain.box().margin());
    std::vector<double> shares((events + 1) * block);
    std::vector<double> stays(block);
    for (Index first = 0; first < chain.states(); first += block) {
        const Index count = std::min(block, chain.states() - first);
        double* own = &total[first];
        for (const Table& cost : costs) {
            cost.fill(first, count, stays.data());
            std::transform(own, own + count, stays.begin(), own, std::plus<>());
        }
        std::fill(stays.begin(), stays.end(), 0.0);
        for (Index event = 0; event < events; ++event) {
            double* share = &shares[event * block];
            rates[event].fill(first, count, share);
            std::transform(share, share + count, stays.begin(), stays.begin(), std::plus<>());
        }
        for (double& stay : stays) {
            stay = stay > 0 ? 1 / stay : 0;
        }
        for (Index i = 0; i < count; ++i) {
            double sum = own[i];
            for (Index event = 0; event < events; ++event) {
                sum += shares[event * block + i] * own[i + offsets[event]];
            }
            own[i] = sum * stays[i];
        }
        monitor.spend(count * events);
    }
    return total;
}

}  // namespace tandemq
