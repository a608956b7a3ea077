#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "tandemq/chain/box.hpp"
#include "tandemq/chain/expression.hpp"

namespace tandemq {

/// Maps a chain's rate to that of a coarser chain. The map is increasing, convex, and zero at zero.
struct RateMap {
    double low;
    double high;
    double offset;

    /// Maps a rate that is `weight` times as large as those for which the map was made.
    template <class Real>
    [[nodiscard]] Real operator()(Real rate, Real weight = 1) const {
        return std::max(rate * static_cast<Real>(low),
                        rate * static_cast<Real>(high) - weight * static_cast<Real>(offset));
    }
};

/// A kind of transition that no price controls.
struct Event {
    /// The role says how the event affects the flow of jobs. Only the coarse chains depend on it.
    enum class Role : std::uint8_t {
        work,         ///< carries that flow, as a service does
        loss,         ///< takes from it on the way, as abandonment does
        arrival,      ///< leads up to a potential customer, as a phase of the time between two does
        supply,       ///< brings jobs that no price controls, as a saturated station does
        environment,  ///< goes on beside it at its own pace, as a breakdown does
    };

    /// The event changes each coordinate by this much. A count changes by at most 1.
    Point move;
    /// The rate must be zero wherever the move would leave the box. table.hpp lists its forms.
    Expression rate;
    Role role;
    int axis;                     ///< for work and losses: the count that it acts on
    std::vector<RateMap> maps{};  ///< on a coarse chain: applied to the rate, in turn
};

/// A sum of formulas whose stationary mean is wanted. Several measures may share a name.
struct Measure {
    std::string name;
    std::vector<Expression> parts;
};

/// Describes how customers enter. Each raises the first coordinate by one.
struct Admission {
    /// The weight multiplies the quoted offer's rate and revenue. It is zero at the top of the
    /// first axis.
    Expression weight;
    /// A phase axis that goes back to its top whenever a potential customer comes, or -1 for none.
    /// Events must make those moves at the rate of all potential customers, as if none entered.
    int restarts = -1;
};

/// Describes the long-run flow of jobs through a count. Only the solvers' speed depends on it.
struct Flow {
    double capacity = 0;  ///< the mean rate at which work lowers it, if nothing holds that work up
    double visits = 1;    ///< the mean number of times that a job is counted in
};

/// A chain is made from these parts. Each formula is a function of the state, and is never
/// negative.
struct ChainParts {
    std::vector<Axis> axes;
    std::vector<Event> events;
    Admission admission;
    std::vector<Expression> costs{};  ///< per unit time
    std::vector<Measure> measures{};
    std::vector<Expression> supply{};  ///< rates at which jobs come without a price. Each pays 1.
    double supply_capacity = 0;        ///< the mean of their sum, if nothing holds them up
    /// These formulas are all positive in a state, and not all positive in a corner. They may be
    /// negative.
    std::vector<Expression> existence{};
    /// At the origin every count is zero, and the admission's weight is highest. By default all its
    /// coordinates are zero.
    Point origin{};
    /// Each axis has a flow. By default, a count's capacity is the sum of the highest rates of the
    /// work that lowers it.
    std::vector<Flow> flows{};
    /// A chain is modulated if some phase changes the pace for many jobs in a row, as a breakdown
    /// does. The counts then drift up in some phases and down in others.
    bool is_modulated = false;
};

/// Says how each role's rates slow down from a chain to a coarser one. The environment's do not.
struct Slowing {
    std::vector<RateMap> work;  ///< for each axis: the map of its capacity
    double supply = 1;
    double others = 1;  ///< losses and arrivals
};

/// A controlled Markov chain in continuous time: all that any solver knows of a model.
///
/// The states are the points of a box. In each, a price is quoted. Customers who accept it enter
/// and pay; all other transitions are events. Under every policy, every state must lead to the
/// origin. That includes the corners: points of the box that stand for no state of the model.
class Chain {
public:
    /// Events and costs that are always zero are dropped.
    explicit Chain(ChainParts parts);

    [[nodiscard]] const Box& box() const { return box_; }
    [[nodiscard]] Index states() const { return box_.size(); }
    [[nodiscard]] const std::vector<Axis>& axes() const { return parts_.axes; }
    [[nodiscard]] bool is_count(int axis) const { return axes()[axis].kind == Axis::Kind::count; }
    [[nodiscard]] const std::vector<Event>& events() const { return parts_.events; }
    [[nodiscard]] const Expression& admission() const { return parts_.admission.weight; }
    [[nodiscard]] int restarted_axis() const { return parts_.admission.restarts; }
    [[nodiscard]] const std::vector<Expression>& costs() const { return parts_.costs; }
    [[nodiscard]] const std::vector<Expression>& supply() const { return parts_.supply; }
    [[nodiscard]] const std::vector<Measure>& measures() const { return parts_.measures; }
    [[nodiscard]] const std::vector<Expression>& existence() const { return parts_.existence; }

    /// Where an admission restarts a phase, it is not the plain step up the first axis. These
    /// moves, each at the entry rate times 1 or -1, turn that step into the true one: they take it
    /// back, and send the customer's share of the restarting event one step further.
    [[nodiscard]] const std::vector<Event>& diversions() const { return diversions_; }

    /// These return the origin's index, its coordinates, and the admission's weight there.
    [[nodiscard]] Index origin() const { return origin_; }
    [[nodiscard]] const Point& origin_point() const { return parts_.origin; }
    [[nodiscard]] double origin_weight() const { return admission().at(parts_.origin); }
    /// Returns whether no event is active at the origin, so that only an admission leaves it.
    [[nodiscard]] bool rests_at_origin() const { return rests_; }

    [[nodiscard]] const Flow& flow(int axis) const { return parts_.flows[axis]; }
    [[nodiscard]] double supply_capacity() const { return parts_.supply_capacity; }
    [[nodiscard]] bool is_modulated() const { return parts_.is_modulated; }
    /// Returns the highest rate of jobs that every count can keep up with. It sets the chain's
    /// scale of time.
    [[nodiscard]] double least_capacity() const { return least_capacity_; }
    /// Returns a bound on the sum of the events' rates in any state.
    [[nodiscard]] double total_rate() const;

    /// Returns the same chain on fewer positions, with each event's rate taken through one more
    /// map.
    [[nodiscard]] Chain coarsened(const Point& shape, const Slowing& slowing) const;

private:
    ChainParts parts_;
    Box box_;
    std::vector<Event> diversions_;
    Index origin_ = 0;
    bool rests_ = false;
    double least_capacity_ = infinity;
};

}  // namespace tandemq
