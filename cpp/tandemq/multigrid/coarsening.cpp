#include "tandemq/multigrid/coarsening.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "tandemq/chain/table.hpp"
#include "tandemq/multigrid/capacity.hpp"

namespace tandemq {
namespace {

// A count is short if it is under this share of the longest. Halving it then changes its shape
// long before the longest is done.
constexpr double short_share = 0.4;
// Where short axes are halved too, one with more positions than this rarely runs into both its
// ends, and needs no care for the capacity.
constexpr Index longest_short_axis = 16;

// No rate is slowed by more. Down to where this takes over, thinning keeps every drift exactly.
constexpr double least_slowing = 0.1;

RateMap scaling(double factor) { return {factor, factor, 0}; }

/// Tells which axes of one level are short.
class Lengths {
public:
    Lengths(const Chain& chain, const Box& box, const MultigridSettings& settings)
        : chain_(chain), box_(box), settings_(settings) {
        for (int axis = 0; axis < box.axes(); ++axis) {
            longest_ = std::max(longest_, is_count(axis) ? box.extent(axis) : 0);
        }
    }

    [[nodiscard]] bool is_count(int axis) const { return chain_.is_count(axis); }

    [[nodiscard]] bool is_short(int axis) const {
        const Index extent = box_.extent(axis);
        return extent == 2 ||
               (static_cast<double>(extent) < short_share * static_cast<double>(longest_) &&
                (extent <= longest_short_axis || !settings_.halve_short_axes));
    }

    /// Returns the number of axes before the first long count. The flow through them depends on the
    /// policy, so no scaling could make up for halving them.
    [[nodiscard]] int short_head() const {
        int axes = 0;
        while (axes < box_.axes() && (!is_count(axes) || is_short(axes))) {
            ++axes;
        }
        return axes;
    }

private:
    const Chain& chain_;
    const Box& box_;
    const MultigridSettings& settings_;
    Index longest_ = 0;
};

/// Returns whether each event of a count's work can be slowed by any map. Events that pass through
/// phases must all be scaled alike, and a ramp can only be scaled.
bool has_plain_work(const Chain& chain, int axis) {
    return std::all_of(chain.events().begin(), chain.events().end(), [&](const Event& event) {
        return event.role != Event::Role::work || event.axis != axis ||
               (event.move[axis] < 0 && !Form(event.rate).ramped);
    });
}

/// A group is axes first..end-1: a count, and the short counts that follow it in series.
struct Group {
    int first;
    int end;
    double capacity;
};

std::vector<Group> groups_of(Context& context, const Chain& chain, const Lengths& lengths) {
    const int axes = chain.box().axes();
    std::vector<Group> groups;
    for (int first = lengths.short_head(), end = first + 1; first < axes; first = end++) {
        if (!lengths.is_count(first)) {
            continue;
        }
        while (end < axes && lengths.is_short(end) && is_in_series(chain, end)) {
            ++end;
        }
        groups.push_back({first, end, joint_capacity(context, chain, first, end)});
    }
    return groups;
}

}  // namespace

Point coarse_shape(const Chain& chain, const Box& box, const MultigridSettings& settings) {
    if (!chain.is_priced()) {
        return halved_shape(chain, box);
    }
    const Lengths lengths(chain, box, settings);
    Point shape = box.shape();
    for (int axis = lengths.short_head(); axis < box.axes(); ++axis) {
        if (lengths.is_count(axis) && shape[axis] > 2 &&
            (settings.halve_short_axes || !lengths.is_short(axis))) {
            shape[axis] = (shape[axis] + 1) / 2;
        }
    }
    return shape;
}

Coarsening coarsen(Context& context, const Chain& chain, double entry_rate,
                   const MultigridSettings& settings) {
    const Point shape = coarse_shape(chain, chain.box(), settings);
    if (!chain.is_priced()) {
        std::vector<ControlShare> shares;
        Chain halved = halved_chain(chain, shape, shares);
        return {std::move(halved), scaling(1), std::move(shares)};
    }
    const int axes = chain.box().axes();
    Slowing slowing{std::vector<RateMap>(axes, scaling(0.5)), 0.5, 0.5};
    if (!settings.halve_short_axes) {
        return {chain.coarsened(shape, slowing), scaling(0.5)};
    }

    const Lengths lengths(chain, chain.box(), settings);
    const std::vector<Group> groups = groups_of(context, chain, lengths);
    const double supply = chain.supply_capacity();
    double flow = entry_rate + supply;
    for (const Group& group : groups) {
        flow = std::min(flow, group.capacity / chain.flow(group.first).visits);
    }
    const double thinning = lengths.short_head() == 0 ? settings.thinning : 0.0;
    const auto rule = [&](double visits) {
        return RateMap{std::max(0.5 - 2 * thinning, least_slowing), 0.5, thinning * flow * visits};
    };
    slowing.supply = supply > 0 ? rule(1)(supply) / supply : 1;
    for (const auto& [first, end, capacity] : groups) {
        RateMap map = rule(chain.flow(first).visits);
        if (end > first + 1) {
            const Chain unscaled = chain.coarsened(shape, {std::vector<RateMap>(axes, scaling(1))});
            map = scaling(map(capacity) / joint_capacity(context, unscaled, first, end));
        } else if (!has_plain_work(chain, first)) {
            map = scaling(map(capacity) / capacity);
        }
        std::fill(&slowing.work[first], &slowing.work[first] + (end - first), map);
    }
    return {chain.coarsened(shape, slowing), rule(1)};
}

}  // namespace tandemq
