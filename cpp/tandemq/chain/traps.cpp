#include "tandemq/chain/traps.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <vector>

#include "tandemq/chain/transitions.hpp"

namespace tandemq {
namespace {

// A smaller rise, as a share of the highest rate, is the noise of an optimal policy's ties.
constexpr double least_rise = 0.01;
// The origin is a trap if its entry rate is under this share of the mean.
constexpr double sticky_origin = 0.1;

bool rises(const std::vector<double>& profile) {
    const double little = least_rise * *std::max_element(profile.begin(), profile.end());
    double least = profile.front();
    return std::any_of(profile.begin(), profile.end(), [&](double rate) {
        least = std::min(least, rate);
        return rate > least + little;
    });
}

}  // namespace

bool may_have_traps(const Chain& chain, const double* entry) {
    const Box& box = chain.box();
    // The loop checks the leading axis of the array, and then sums over it to expose the next.
    std::vector<double> rest;
    const double* rates = entry;
    for (int axis = 0; axis < box.axes(); ++axis) {
        const Index stride = box.stride(axis);
        std::vector<double> profile(box.extent(axis));
        std::vector<double> sums(stride);
        for (double& total : profile) {
            total = std::reduce(rates, rates + stride);
            std::transform(rates, rates + stride, sums.begin(), sums.begin(), std::plus<>());
            rates += stride;
        }
        if (chain.is_count(axis) && rises(profile)) {
            return true;
        }
        rest = std::move(sums);
        rates = rest.data();
    }
    return entry[chain.origin()] < sticky_origin * rest.front() / static_cast<double>(box.size());
}

Buffer<double> reachable_rates(const Chain& chain, Values rates, Monitor& monitor) {
    const Index states = chain.states();
    const Index slab = chain.box().slab();
    bool reopens = false;
    for (Index state = 0; rates.step != 0 && state < states - 2 * slab && !reopens; ++state) {
        reopens = rates[state] == 0 && rates[state + slab] > 0;
    }
    if (!reopens) {
        return {};
    }
    const Transitions transitions(chain);
    const Table admission(chain, chain.entry_weight());
    const Table refusals(chain, chain.refusal_rate());
    Buffer<double> kept(states);
    std::vector<bool> seen(states);
    Point waiting;
    const auto reach = [&](Index state) {
        if (!seen[state]) {
            seen[state] = true;
            waiting.push_back(state);
        }
    };
    std::vector<double> out(transitions.size() + 1);
    for (reach(chain.origin()); !waiting.empty(); monitor.spend(transitions.size())) {
        const Index state = waiting.back();
        waiting.pop_back();
        const double weight = admission.at(state);
        kept[state] = weight > 0 ? rates[state] : 0;
        // Some customers may always turn away.
        const std::array<double, 2> controls{weight * kept[state], refusals.at(state)};
        transitions.fill({controls.data(), 0, 1}, state, 1, out.data());
        for (Index move = 0; move < transitions.size(); ++move) {
            if (out[move] > 0) {
                reach(state + transitions.offset(move));
            }
        }
    }
    return kept;
}

}  // namespace tandemq
