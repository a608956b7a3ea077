#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "tandemq/chain/box.hpp"
#include "tandemq/chain/expression.hpp"

namespace tandemq {

/// How a rate slows down from a chain to a coarser one: rising, convex, and zero at zero.
struct RateMap {
    double low;
    double high;
    double offset;

    template <class Real>
    [[nodiscard]] Real operator()(Real rate) const {
        return std::max(rate * static_cast<Real>(low),
                        rate * static_cast<Real>(high) - static_cast<Real>(offset));
    }
};

/// A kind of transition that no price controls.
struct Event {
    /// What it is to the flow through the axes. Only the coarse chains depend on this.
    enum class Role : std::uint8_t {
        work,         ///< carries that flow, as a service does
        loss,         ///< takes from it on the way, as abandonment does
        environment,  ///< goes on beside it at its own pace, as a breakdown does
    };

    /// The change in each coordinate: at most 1 either way on a count.
    Point move;
    /// It must be zero wherever the move would leave the box. table.hpp has the forms it may take.
    Expression rate;
    Role role;
    int axis;                     ///< the count that it works on, or takes from
    std::vector<RateMap> maps{};  ///< on a coarse chain: applied to the rate, in turn
};

/// A function of the state whose stationary mean is wanted. Several may share a name.
struct Measure {
    std::string name;
    Expression value;
};

/// A controlled Markov chain in continuous time: all that any solver knows of a model.
///
/// The states are the points of a box. In each, a price is quoted. Customers who accept it raise
/// the first coordinate by one and pay; all other transitions are events. Under every policy,
/// every state must lead to the origin.
class Chain {
public:
    /// The quoted offer's rate and revenue are multiplied by `admission`, which must be zero at
    /// the top of the first axis. The costs are never negative, and are paid per unit time.
    /// Events and costs that are always zero are dropped.
    Chain(std::vector<Axis> axes, std::vector<Event> events, Expression admission,
          std::vector<Expression> costs = {}, std::vector<Measure> measures = {});

    [[nodiscard]] const Box& box() const { return box_; }
    [[nodiscard]] Index states() const { return box_.size(); }
    [[nodiscard]] const std::vector<Axis>& axes() const { return axes_; }
    [[nodiscard]] const std::vector<Event>& events() const { return events_; }
    [[nodiscard]] const Expression& admission() const { return admission_; }
    [[nodiscard]] const std::vector<Expression>& costs() const { return costs_; }
    [[nodiscard]] const std::vector<Measure>& measures() const { return measures_; }

    /// The highest rate at which work can lower a count.
    [[nodiscard]] double capacity(int axis) const;

    /// The least capacity of any count, which sets the chain's scale of time.
    [[nodiscard]] double least_capacity() const { return least_capacity_; }

    /// A bound on the sum of the events' rates in any state.
    [[nodiscard]] double total_rate() const;

    /// Whether no event and no cost is active at the origin, so that only an admission leaves it.
    [[nodiscard]] bool rests_at_origin() const;

    /// The same chain on fewer positions, with each event's rate taken through one more map.
    [[nodiscard]] Chain coarsened(const Point& shape, const std::vector<RateMap>& maps) const;

private:
    std::vector<Axis> axes_;
    Box box_;
    std::vector<Event> events_;
    Expression admission_;
    std::vector<Expression> costs_;
    std::vector<Measure> measures_;
    double least_capacity_ = infinity;
};

}  // namespace tandemq
