#include "tandemq/solver/traps.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <vector>

namespace tandemq {
namespace {

bool rises(const std::vector<double>& profile) {
    const double little = 0.01 * *std::max_element(profile.begin(), profile.end());
    double least = profile.front();
    return std::any_of(profile.begin(), profile.end(), [&](double rate) {
        least = std::min(least, rate);
        return rate > least + little;
    });
}

}  // namespace

bool may_have_traps(const Box& box, const double* entry) {
    // Each axis in turn is the first of what is left, and is then summed out.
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
        if (rises(profile)) {
            return true;
        }
        rest = std::move(sums);
        rates = rest.data();
    }
    return entry[0] < 0.1 * rest.front() / static_cast<double>(box.size());
}

Buffer<double> reachable_rates(const Line& line, Values rates, Monitor& monitor) {
    const Box& box = line.box();
    const Index slab = box.stride(0);
    bool reopens = false;
    for (Index state = 0; rates.step != 0 && state < box.size() - 2 * slab && !reopens; ++state) {
        reopens = rates[state] == 0 && rates[state + slab] > 0;
    }
    if (!reopens) {
        return {};
    }
    Buffer<double> kept(box.size());
    std::vector<bool> seen(box.size());
    Point waiting;
    const auto reach = [&](Index state) {
        if (!seen[state]) {
            seen[state] = true;
            waiting.push_back(state);
        }
    };
    Activity now(line.stations());
    for (reach(0); !waiting.empty(); monitor.spend(line.stations())) {
        const Index state = waiting.back();
        waiting.pop_back();
        for (int j = 0; j < line.stations(); ++j) {
            now.point[j] = state / box.stride(j) % box.extent(j);
        }
        line.describe(now);
        for (int j = 0; j < line.stations(); ++j) {
            if (now.rates[j] > 0) {
                reach(state - box.drop(j));
            }
        }
        if (now.open && rates[state] > 0) {
            kept[state] = rates[state];
            reach(state + slab);
        }
    }
    return kept;
}

}  // namespace tandemq
