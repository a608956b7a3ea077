#include "tandemq/chain/change.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <tuple>
#include <utility>
#include <vector>

#include "tandemq/chain/table.hpp"

namespace tandemq {
namespace {

/// A rate that multiplies a step of the bias or, if the offset is zero, a reward.
struct SignedRate {
    Table table;
    Index offset;
    double sign;

    [[nodiscard]] bool cancels(const SignedRate& other) const {
        const auto parts = [](const Table& t) {
            return std::tie(t.factor, t.by_position, t.caps, t.base, t.shifts);
        };
        return offset == other.offset && sign == -other.sign && parts(table) == parts(other.table);
    }
};

void add_rates(const Chain& chain, double sign, std::vector<SignedRate>& rates) {
    const auto add = [&rates](SignedRate rate) {
        const auto opposite = std::find_if(
            rates.begin(), rates.end(), [&](const SignedRate& each) { return each.cancels(rate); });
        if (opposite == rates.end()) {
            rates.push_back(std::move(rate));
        } else {
            rates.erase(opposite);
        }
    };
    for (const auto* events : {&chain.events(), &chain.refusals()}) {
        for (const Event& event : *events) {
            if (const Index offset = chain.box().offset(event.move); offset != 0) {
                add({Table(chain, event), offset, sign});
            }
        }
    }
    for (const Expression& supply : chain.supply()) {
        add({Table(chain, supply), 0, sign});
    }
    for (const Expression& cost : chain.costs()) {
        add({Table(chain, cost), 0, -sign});
    }
}

double mean_of(const SignedRate& rate, Index states, const double* law, const double* bias,
               Monitor& monitor) {
    constexpr Index block = 1024;  // states whose rates stay in the first cache
    std::array<double, block> values{};
    // The rate is zero wherever the move would leave the array.
    const Index end = states - std::max<Index>(rate.offset, 0);
    double total = 0;
    for (Index first = std::max<Index>(-rate.offset, 0); first < end; first += block) {
        const Index count = std::min(block, end - first);
        rate.table.fill(first, count, values.data());
        double sum = 0;
        for (Index state = first; state < first + count; ++state) {
            const double step = rate.offset == 0 ? 1 : bias[state + rate.offset] - bias[state];
            sum += law[state] * values[state - first] * step;
        }
        total += sum;
        monitor.spend(count);
    }
    return rate.sign * total;
}

}  // namespace

Change weigh_change(const Chain& from, const Chain& to, const double* law, const double* bias,
                    Monitor& monitor) {
    const auto alike = [](const Axis& a, const Axis& b) {
        return a.name == b.name && a.extent == b.extent;
    };
    if (!std::equal(from.axes().begin(), from.axes().end(), to.axes().begin(), to.axes().end(),
                    alike)) {
        throw std::invalid_argument("the two chains must have the same axes");
    }
    std::vector<SignedRate> rates;
    add_rates(from, -1, rates);
    add_rates(to, 1, rates);
    Change change;
    for (const SignedRate& rate : rates) {
        (rate.offset == 0 ? change.reward : change.drift) +=
            mean_of(rate, from.states(), law, bias, monitor);
    }
    return change;
}

}  // namespace tandemq
