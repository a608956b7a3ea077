#include "tandemq/chain/elimination.hpp"

#include <algorithm>
#include <cstdlib>
#include <numeric>

#include "tandemq/linalg/extended.hpp"

namespace tandemq {

BandOrder::BandOrder(const Box& box) {
    const auto longest = std::max_element(box.shape().begin(), box.shape().end());
    const auto first = static_cast<int>(longest - box.shape().begin());
    longest_ = *longest;
    inner_ = box.stride(first);
    outer_ = box.size() / longest_ / inner_;
    for (int axis = 0; axis < box.axes(); ++axis) {
        strides_.push_back(axis < first ? box.stride(axis) / longest_ : box.stride(axis));
    }
    strides_[first] = box.size() / longest_;
}

Index BandOrder::offset(const Point& move) const {
    return std::inner_product(move.begin(), move.end(), strides_.begin(), Index{0});
}

Index BandOrder::width(const std::vector<Event>& events) const {
    Index widest = strides_[0];
    for (const Event& event : events) {
        widest = std::max(widest, std::abs(offset(event.move)));
    }
    return widest;
}

double BandOrder::work(const std::vector<Event>& events) const {
    const auto band = static_cast<double>(width(events));
    return static_cast<double>(outer_ * longest_ * inner_) * band * band;
}

template <class Number>
Elimination<Number>::Elimination(Context& context, const Chain& chain)
    : context_(context),
      transitions_(chain),
      order_(chain.box()),
      generator_(context, chain.states(), order_.width(chain.events())) {
    for (const Event& event : chain.events()) {
        offsets_.push_back(order_.offset(event.move));
    }
    offsets_.push_back(order_.offset({1}));
}

template <class Number>
double Elimination<Number>::bytes(const Chain& chain) {
    const Index width = BandOrder(chain.box()).width(chain.events());
    return Transitions::bytes(chain) + BandedGenerator<Number>::bytes(chain.states(), width);
}

template <class Number>
void Elimination<Number>::factor(Values entry_rates) {
    BandOrder::Places places(order_);
    const Index events = transitions_.events();
    transitions_.for_each_state(context_.monitor, [&](Index state, Values rates) {
        const Index from = places.next();
        generator_.clear(from);
        for (Index event = 0; event < events; ++event) {
            generator_.rate(from, from + offsets_[event]) += rates[event];
        }
        generator_.rate(from, from + offsets_[events]) += entry_rates[state];
        context_.monitor.spend(offsets_[events]);
    });
    generator_.factor();
}

template <class Number>
void Elimination<Number>::gather(const double* values) {
    BandOrder::Places places(order_);
    const Buffer<Number>& vector = generator_.vector();
    std::for_each(values, values + vector.size(),
                  [&](double value) { vector[places.next()] = value; });
}

template <class Number>
void Elimination<Number>::scatter(double* values) const {
    BandOrder::Places places(order_);
    const Buffer<Number>& vector = generator_.vector();
    std::generate_n(values, vector.size(),
                    [&] { return static_cast<double>(vector[places.next()]); });
}

template <>
double Elimination<double>::solve(double* rhs) {
    gather(rhs);
    const double gain = generator_.solve();
    scatter(rhs);
    return gain;
}

template <class Number>
void Elimination<Number>::solve_transposed(double* rhs) {
    gather(rhs);
    generator_.solve_transposed(Number{});
    scatter(rhs);
}

template <class Number>
void Elimination<Number>::find_stationary_law(double* law) {
    generator_.find_stationary_law();
    scatter(law);
}

template class Elimination<double>;
template class Elimination<Extended>;

}  // namespace tandemq
