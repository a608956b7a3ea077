#include "tandemq/multigrid/capacity.hpp"

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "tandemq/stencil/smoother.hpp"

namespace tandemq {
namespace {

// Gauss-Seidel takes sweeps in proportion to the square of the axes' total length. This many are
// enough for a coarse chain's rates, and cost no more than a few sweeps of the whole chain.
constexpr Index most_capacity_sweeps = 200;

/// Axes first + 1..end - 1 as a chain of their own, and the events by which axis `first` feeds it.
struct Section {
    Chain chain;
    std::vector<Event> feeds;
};

Section section_of(const Chain& chain, int first, int end) {
    const std::vector<Axis> axes(chain.axes().begin() + first + 1, chain.axes().begin() + end);
    std::vector<Expression> coordinates(chain.axes().size(), 0);
    coordinates[first] = chain.axes()[first].top;
    for (int axis = first + 1; axis < end; ++axis) {
        coordinates[axis] = Expression::coordinate(axis - first - 1, chain.axes()[axis].top);
    }
    std::vector<Event> events;
    std::vector<Event> feeds;
    for (const Event& event : chain.events()) {
        const Point move(event.move.begin() + first + 1, event.move.begin() + end);
        if (event.role == Event::Role::work && move != Point(axes.size())) {
            (event.axis == first ? feeds : events)
                .push_back({move, event.rate.with(coordinates), event.role, event.axis - first - 1,
                            event.maps});
        }
    }
    Point up(axes.size());
    up[0] = 1;
    return {Chain({axes, std::move(events), {{{{up, 1}}}}, {{{{0, 0}}}}}), std::move(feeds)};
}

}  // namespace

bool is_in_series(const Chain& chain, int axis) {
    const auto is_count = [](const Axis& each) { return each.kind == Axis::Kind::count; };
    const auto is_feed = [axis](const Event& event) { return event.move[axis] > 0; };
    const auto is_other_feed = [&](const Event& event) {
        return is_feed(event) && (event.axis != axis - 1 || event.role != Event::Role::work);
    };
    const auto is_other_exit = [&](const Event& event) {
        const auto fed = std::find(event.move.begin(), event.move.end(), 1);
        return event.role == Event::Role::work && event.move[axis] < 0 && fed != event.move.end() &&
               fed != event.move.begin() + axis + 1;
    };
    const std::vector<Event>& events = chain.events();
    return std::all_of(chain.axes().begin(), chain.axes().end(), is_count) &&
           std::any_of(events.begin(), events.end(), is_feed) &&
           std::none_of(events.begin(), events.end(), is_other_feed) &&
           std::none_of(events.begin(), events.end(), is_other_exit);
}

double joint_capacity(Context& context, const Chain& chain, int first, int end) {
    const double unit = chain.flow(first).capacity;
    if (end == first + 1) {
        return unit;
    }
    const Section section = section_of(chain, first, end);
    const Box& box = section.chain.box();
    const Index size = box.size();
    const Operator<double> generator(context, section.chain, 1 / unit, Direction::adjoint);
    const Buffer<double>& entry = generator.entry();
    const Buffer<double> law(size, box.margin());
    for (const Event& feed : section.feeds) {
        Table(section.chain, feed).fill(0, size, law.data());
        for (Index state = 0; state < size; ++state) {
            entry[size - 1 - state] += law[state] / unit;
        }
    }
    Smoother<double> smoother(context, generator);
    smoother.prepare();
    const Buffer<double> zeros(size);
    std::copy_n(smoother.holding_times(), size, law.begin());
    const Index length = std::accumulate(box.shape().begin(), box.shape().end(), Index{0});
    smoother.smooth(law.data(), zeros.data(), 0,
                    static_cast<int>(std::min(length * length, most_capacity_sweeps)));
    return unit * std::inner_product(law.begin(), law.end(), entry.begin(), 0.0) /
           std::accumulate(law.begin(), law.end(), 0.0);
}

}  // namespace tandemq
