#include "tandemq/chain/elimination.hpp"

#include <algorithm>
#include <cstdlib>
#include <numeric>

#include "tandemq/linalg/extended.hpp"

namespace tandemq {

BandOrder::BandOrder(const Chain& chain, const Box& box) {
    int first = 0;
    for (int axis = 1; axis < box.axes(); ++axis) {
        first = chain.is_count(axis) && box.extent(axis) > box.extent(first) ? axis : first;
    }
    longest_ = box.extent(first);
    inner_ = box.stride(first);
    outer_ = box.size() / longest_ / inner_;
    for (int axis = 0; axis < box.axes(); ++axis) {
        strides_.push_back(axis < first ? box.stride(axis) / longest_ : box.stride(axis));
    }
    strides_[first] = box.size() / longest_;
    for (const Event* event : chain.all_events()) {
        width_ = std::max(width_, std::abs(offset(event->move)));
    }
}

Index BandOrder::offset(const Point& move) const {
    return std::inner_product(move.begin(), move.end(), strides_.begin(), Index{0});
}

double BandOrder::work() const {
    const auto band = static_cast<double>(width_);
    return static_cast<double>(outer_ * longest_ * inner_) * band * band;
}

template <class Number>
Elimination<Number>::Elimination(Context& context, const Chain& chain)
    : context_(context),
      transitions_(chain),
      order_(chain),
      generator_(context, chain.states(), order_.width()) {
    for (const Point& move : transitions_.moves()) {
        offsets_.push_back(order_.offset(move));
    }
}

template <class Number>
double Elimination<Number>::bytes(const Chain& chain) {
    const Index width = BandOrder(chain).width();
    return Transitions::bytes(chain) + BandedGenerator<Number>::bytes(chain.states(), width);
}

template <class Number>
void Elimination<Number>::factor(RateValues controls, double discount) {
    BandOrder::Places places(order_);
    transitions_.for_each_state(controls, context_.monitor, [&](Index /*state*/, Values rates) {
        const Index from = places.next();
        generator_.clear(from);
        for (Index move = 0; move < transitions_.size(); ++move) {
            generator_.rate(from, from + offsets_[move]) += rates[move];
        }
        context_.monitor.spend(order_.width());
    });
    generator_.factor(discount);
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
