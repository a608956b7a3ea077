#include "tandemq/chain/chain.hpp"

#include <cstdlib>
#include <stdexcept>
#include <utility>

#include "tandemq/kernels/kernels.hpp"

namespace tandemq {
namespace {

Point shape_of(const std::vector<Axis>& axes) {
    Point shape;
    for (const Axis& axis : axes) {
        shape.push_back(axis.extent);
    }
    return shape;
}

double highest_rate(const Event& event) {
    double rate = event.rate.most();
    for (const RateMap& map : event.maps) {
        rate = map(rate);
    }
    return rate;
}

void check_event(const Event& event, const std::vector<Axis>& axes) {
    if (event.move.size() != axes.size() || event.move == Point(axes.size())) {
        throw std::invalid_argument("an event needs a move, with one entry an axis");
    }
    for (std::size_t axis = 0; axis < axes.size(); ++axis) {
        const Index longest = axes[axis].kind == Axis::Kind::count ? 1 : axes[axis].top;
        if (std::abs(event.move[axis]) > longest) {
            throw std::invalid_argument("an event moves too far along an axis");
        }
    }
    if (event.rate.least() < 0 || !std::isfinite(event.rate.most())) {
        throw std::invalid_argument("an event's rate must be finite, and never negative");
    }
}

template <class T, class Predicate>
void erase_where(std::vector<T>& items, Predicate predicate) {
    items.erase(std::remove_if(items.begin(), items.end(), predicate), items.end());
}

}  // namespace

Chain::Chain(std::vector<Axis> axes, std::vector<Event> events, Expression admission,
             std::vector<Expression> costs, std::vector<Measure> measures)
    : axes_(std::move(axes)),
      box_(shape_of(axes_)),
      events_(std::move(events)),
      admission_(std::move(admission)),
      costs_(std::move(costs)),
      measures_(std::move(measures)) {
    erase_where(events_, [](const Event& event) { return event.rate.is_zero(); });
    erase_where(costs_, [](const Expression& cost) { return cost.is_zero(); });
    if (axes_[0].kind != Axis::Kind::count || axes_[0].extent < 2) {
        throw std::invalid_argument("the first axis must be a count that admissions can raise");
    }
    if (events_.size() > max_terms) {
        throw std::invalid_argument("a chain has at most " + std::to_string(max_terms) + " events");
    }
    for (const Event& event : events_) {
        check_event(event, axes_);
    }
    for (int axis = 0; axis < box_.axes(); ++axis) {
        if (axes_[axis].kind == Axis::Kind::count) {
            least_capacity_ = std::min(least_capacity_, capacity(axis));
        }
    }
    if (least_capacity_ == 0) {
        throw std::invalid_argument("each count needs work that lowers it");
    }
}

double Chain::capacity(int axis) const {
    double sum = 0;
    for (const Event& event : events_) {
        if (event.role == Event::Role::work && event.move[axis] < 0) {
            sum += highest_rate(event);
        }
    }
    return sum;
}

double Chain::total_rate() const {
    double sum = 0;
    for (const Event& event : events_) {
        sum += highest_rate(event);
    }
    return sum;
}

bool Chain::rests_at_origin() const {
    const std::vector<Expression> origin(axes_.size(), 0);
    const auto is_idle = [&](const Expression& rate) { return rate.with(origin).is_zero(); };
    return std::all_of(costs_.begin(), costs_.end(), is_idle) &&
           std::all_of(events_.begin(), events_.end(),
                       [&](const Event& event) { return is_idle(event.rate); });
}

Chain Chain::coarsened(const Point& shape, const std::vector<RateMap>& maps) const {
    std::vector<Axis> axes = axes_;
    for (std::size_t axis = 0; axis < axes.size(); ++axis) {
        axes[axis].extent = shape[axis];
    }
    std::vector<Event> events = events_;
    for (std::size_t k = 0; k < events.size(); ++k) {
        events[k].maps.push_back(maps[k]);
    }
    return {std::move(axes), std::move(events), admission_, costs_};
}

}  // namespace tandemq
