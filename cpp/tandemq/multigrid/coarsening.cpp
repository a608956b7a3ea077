#include "tandemq/multigrid/coarsening.hpp"

#include <algorithm>
#include <numeric>
#include <vector>

#include "tandemq/grid/smoother.hpp"

namespace tandemq {
namespace {

RateMap scaling(double factor) { return {factor, factor, 0}; }

bool is_short(const Box& box, int axis, const Plan& plan) {
    const Index extent = box.extent(axis);
    const Index longest = *std::max_element(box.shape().begin(), box.shape().end());
    return extent == 2 || (5 * extent < 2 * longest && (extent <= 16 || !plan.short_axes));
}

/// The short axes at the head of the line. The flow through them depends on the policy, so no
/// scaling could make up for halving them.
int short_head(const Box& box, const Plan& plan) {
    int axes = 0;
    while (axes < box.axes() && is_short(box, axes, plan)) {
        ++axes;
    }
    return axes;
}

/// The throughput of stations first..last-1 alone, if the first of them is never starved.
double capacity(Context& context, const Line& line, int first, int last) {
    if (last == first + 1) {
        return line.full_rate(first);
    }
    const Line rest = line.section(first + 1, last);
    const Index size = rest.states();
    const double unit = line.full_rate(first);
    const Operator<double> generator(context, rest, 1 / unit, Use::adjoint);
    const Buffer<double>& entry = generator.entry();
    rest.for_each_state(size, [&](Index state, const Activity& now) {
        const Index usable =
            line.usable_upstream(first + 1, rest.count(0, now.point[0]), now.usable);
        entry[size - 1 - state] = line.speed(first, usable) / unit;
    });
    Smoother<double> smoother(context, generator);
    smoother.prepare();
    const Buffer<double> law(rest.box());
    const Buffer<double> zeros(size);
    std::copy_n(smoother.holding_times(), size, law.begin());
    // Gauss-Seidel takes sweeps in proportion to the square of the room in the line.
    const Index room =
        std::accumulate(rest.box().shape().begin(), rest.box().shape().end(), Index{0});
    smoother.smooth(law.data(), zeros.data(), 0,
                    static_cast<int>(std::min<Index>(room * room, 200)));
    return unit * std::inner_product(law.begin(), law.end(), entry.begin(), 0.0) /
           std::accumulate(law.begin(), law.end(), 0.0);
}

}  // namespace

Point coarse_shape(const Box& box, const Plan& plan) {
    Point shape = box.shape();
    for (int axis = short_head(box, plan); axis < box.axes(); ++axis) {
        if (shape[axis] > 2 && (plan.short_axes || !is_short(box, axis, plan))) {
            shape[axis] = (shape[axis] + 1) / 2;
        }
    }
    return shape;
}

Coarsening coarsen(Context& context, const Line& line, double entry_rate, const Plan& plan) {
    const Box& box = line.box();
    const Point shape = coarse_shape(box, plan);
    std::vector<RateMap> maps(line.stations(), scaling(0.5));
    if (!plan.short_axes) {
        return {line.resampled(shape, maps), scaling(0.5)};
    }

    struct Group {
        int first;
        int last;
        double capacity;
    };
    const int head = short_head(box, plan);
    std::vector<Group> groups;
    double flow = entry_rate;
    for (int first = head, last = head + 1; first < line.stations(); first = last++) {
        while (last < line.stations() && is_short(box, last, plan)) {
            ++last;
        }
        groups.push_back({first, last, capacity(context, line, first, last)});
        flow = std::min(flow, groups.back().capacity);
    }

    const double thinning = head == 0 ? plan.thinning : 0.0;
    const RateMap rule{0.5 - thinning, 0.5, thinning * flow};
    const Line unscaled = line.resampled(shape, std::vector<RateMap>(maps.size(), scaling(1)));
    for (const auto& [first, last, fine] : groups) {
        const RateMap map = last == first + 1
                                ? rule
                                : scaling(rule(fine) / capacity(context, unscaled, first, last));
        std::fill(maps.begin() + first, maps.begin() + last, map);
    }
    return {line.resampled(shape, maps), rule};
}

}  // namespace tandemq
