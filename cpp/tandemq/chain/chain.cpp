#include "tandemq/chain/chain.hpp"

#include <cstdlib>
#include <stdexcept>
#include <utility>

#include "tandemq/kernels/kernels.hpp"

namespace tandemq {
namespace {

Box box_of(const ChainParts& parts) {
    Point shape;
    for (const Axis& axis : parts.axes) {
        shape.push_back(axis.extent);
    }
    Index reach = 1;
    const auto allow_for = [&](const std::vector<Event>& events) {
        for (const Event& event : events) {
            reach = std::max(reach, event.move.empty() ? 0 : std::abs(event.move.front()));
        }
    };
    allow_for(parts.events);
    for (const Control& control : parts.controls) {
        allow_for(control.events);
    }
    return Box(std::move(shape), reach);
}

double highest_rate(const Event& event) {
    double rate = event.rate.most();
    for (const RateMap& map : event.maps) {
        rate = map(rate);
    }
    return rate;
}

void check_event(const Event& event, const std::vector<Axis>& axes, bool is_priced) {
    if (event.move.size() != axes.size() || event.move == Point(axes.size())) {
        throw std::invalid_argument("an event needs a move, with one entry an axis");
    }
    for (std::size_t axis = 0; axis < axes.size(); ++axis) {
        const Index longest =
            is_priced && axes[axis].kind == Axis::Kind::count ? 1 : axes[axis].extent - 1;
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

std::vector<Flow> plain_flows(const ChainParts& parts) {
    std::vector<Flow> flows(parts.axes.size());
    for (const Event& event : parts.events) {
        if (event.role == Event::Role::work && event.move[event.axis] < 0) {
            flows[event.axis].capacity += highest_rate(event);
        }
    }
    return flows;
}

/// Returns a bound on the sum of the rates that any option of a decision sets.
double highest_rate(const Decision& decision) {
    double highest = 0;
    for (const std::vector<Amount>& option : decision.options) {
        double sum = 0;
        for (const Amount& amount : option) {
            const Channel& channel = decision.channels.at(amount.channel);
            sum += channel.control == Channel::reward ? 0 : amount.factor * channel.weight.most();
        }
        highest = std::max(highest, sum);
    }
    return highest;
}

}  // namespace

Chain::Chain(ChainParts parts)
    : parts_(std::move(parts)),
      box_(box_of(parts_)),
      is_priced_(!decisions().empty() && decisions().front().is_price()) {
    erase_where(parts_.events, [](const Event& event) { return event.rate.is_zero(); });
    erase_where(parts_.costs, [](const Expression& cost) { return cost.is_zero(); });
    const std::vector<const Event*> all = all_events();
    for (const Event* event : all) {
        check_event(*event, axes(), is_priced_);
    }
    if (all.size() > max_terms) {
        throw std::length_error("it has " + std::to_string(all.size()) +
                                " kinds of transition, and the limit is " +
                                std::to_string(max_terms));
    }
    parts_.origin.resize(box_.axes());
    origin_ = box_.offset(parts_.origin);
    if (is_priced_) {
        check_line();
    } else {
        least_capacity_ = total_rate() > 0 ? total_rate() : 1;
    }
}

void Chain::check_line() {
    if (!is_count(0) || (box_.extent(0) < 2 && !entry_weight().is_zero())) {
        throw std::invalid_argument("the first axis must be a count that admissions can raise");
    }
    const Decision& price = decisions().front();
    if (price.channels.size() != controls().size()) {
        throw std::invalid_argument("a priced chain can have no controls but those of its price");
    }
    if (price.channels.size() > 1) {
        refusals_ = controls().at(1).events;
        for (Event& event : refusals_) {
            event.rate = event.rate * price.channels[1].weight * price.customers;
        }
        erase_where(refusals_, [](const Event& event) { return event.rate.is_zero(); });
    }
    rests_ = refusals_.empty() &&
             std::all_of(events().begin(), events().end(),
                         [&](const Event& event) { return event.rate.at(parts_.origin) == 0; });
    if (parts_.flows.empty()) {
        parts_.flows = plain_flows(parts_);
    }
    for (int axis = 0; axis < box_.axes(); ++axis) {
        if (is_count(axis)) {
            least_capacity_ = std::min(least_capacity_, flow(axis).capacity / flow(axis).visits);
        }
    }
    if (!(least_capacity_ > 0)) {
        throw std::invalid_argument("each count needs work that lowers it");
    }
}

std::vector<const Event*> Chain::all_events() const {
    std::vector<const Event*> all;
    all.reserve(events().size() + controls().size());
    for (const Control& control : controls()) {
        for (const Event& event : control.events) {
            all.push_back(&event);
        }
    }
    for (const Event& event : events()) {
        all.push_back(&event);
    }
    return all;
}

Expression Chain::refusal_rate() const {
    return refusals_.empty() ? 0 : decisions()[0].channels[1].weight * decisions()[0].customers;
}

double Chain::total_rate() const {
    double sum = refusals_.empty() ? 0 : refusal_rate().most();
    for (const Event& event : events()) {
        sum += highest_rate(event);
    }
    for (const Decision& decision : decisions()) {
        sum += highest_rate(decision);
    }
    return sum;
}

Chain Chain::coarsened(const Point& shape, const Slowing& slowing) const {
    ChainParts coarse = parts_;
    coarse.measures.clear();
    coarse.existence.clear();
    coarse.supply_capacity *= slowing.supply;
    coarse.decisions.erase(coarse.decisions.begin() + 1, coarse.decisions.end());
    coarse.decisions.front().customers *= slowing.others;
    for (int axis = 0; axis < box_.axes(); ++axis) {
        coarse.axes[axis].extent = shape[axis];
        coarse.flows[axis].capacity = slowing.work[axis](flow(axis).capacity);
    }
    for (Event& event : coarse.events) {
        if (event.role == Event::Role::work) {
            // What is taken off a capacity is shared among the events that make it up.
            RateMap map = slowing.work[event.axis];
            map.offset *= highest_rate(event) / flow(event.axis).capacity;
            event.maps.push_back(map);
        } else if (event.role != Event::Role::environment) {
            const double factor =
                event.role == Event::Role::supply ? slowing.supply : slowing.others;
            event.maps.push_back({factor, factor, 0});
        }
    }
    return Chain(std::move(coarse));
}

}  // namespace tandemq
