#include "tandemq/chain/transitions.hpp"

#include <functional>

namespace tandemq {

Transitions::Transitions(const Chain& chain) : states_(chain.states()) {
    const Box& box = chain.box();
    for (const Event* event : chain.all_events()) {
        if (std::find(moves_.begin(), moves_.end(), event->move) == moves_.end()) {
            moves_.push_back(event->move);
        }
    }
    std::sort(moves_.begin(), moves_.end(),
              [&](const Point& a, const Point& b) { return box.offset(a) < box.offset(b); });
    for (const Point& move : moves_) {
        offsets_.push_back(box.offset(move));
    }

    const auto add = [&](const std::vector<Event>& events, int control) {
        for (const Event& event : events) {
            const Index move = std::find(moves_.begin(), moves_.end(), event.move) - moves_.begin();
            parts_.push_back({Table(chain, event), move, control});
        }
    };
    int number = 0;
    for (const Control& control : chain.controls()) {
        add(control.events, number++);
    }
    add(chain.events(), -1);
}

double Transitions::bytes(const Chain& chain) {
    double sum = 0;
    for (const Event* event : chain.all_events()) {
        sum += Table::bytes(chain.box(), event->rate);
    }
    return sum;
}

void Transitions::fill(RateValues controls, Index first, Index count, double* rates) const {
    double* values = rates + size() * count;
    std::fill(rates, values, 0.0);
    for (const Part& part : parts_) {
        double* sums = rates + part.move * count;
        part.table.fill(first, count, values);
        if (part.control < 0) {
            std::transform(values, values + count, sums, sums, std::plus<>());
            continue;
        }
        const Values factors = controls[part.control];
        for (Index i = 0; i < count; ++i) {
            sums[i] += values[i] * factors[i];
        }
    }
}

}  // namespace tandemq
