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

/// A kind of transition.
struct Event {
    /// The role says how the event affects the flow of jobs. Only the coarse chains depend on it.
    enum class Role : std::uint8_t {
        work,         ///< carries that flow, as a service does
        loss,         ///< takes from it on the way, as abandonment does
        arrival,      ///< leads up to a potential customer, as a phase of the time between two does
        supply,       ///< brings jobs that no price controls, as a saturated station does
        environment,  ///< goes on beside it at its own pace, as a breakdown does
    };

    /// The event changes each coordinate by this much. In a priced chain, a count changes by at
    /// most 1.
    Point move;
    /// The rate must be zero wherever the move would leave the box. table.hpp lists its forms.
    Expression rate;
    Role role = Role::work;
    int axis = 0;                 ///< for work and losses: the count that it acts on
    std::vector<RateMap> maps{};  ///< on a coarse chain: applied to the rate, in turn
};

/// A sum of formulas whose stationary mean is wanted. Several measures may share a name.
struct Measure {
    std::string name;
    std::vector<Expression> parts;
};

/// A rate that a policy sets in each state, with the events that it drives. If it has several, each
/// one's own rate is 1 in the states where the control makes that move, and 0 in the others.
struct Control {
    std::vector<Event> events;
};

/// One way in which a decision acts: it adds a multiple of the weight to a control's rate, or to
/// the reward. A control's weight must be zero wherever its move would leave the box.
struct Channel {
    static constexpr int reward = -1;

    int control;
    Expression weight;
};

/// An option puts factor x payment times the weight on a channel. The two are kept apart so that
/// their product can be found without rounding.
struct Amount {
    int channel;
    double factor;
    double payment = 1;
};

/// In each state one option of each decision is chosen, and their effects add.
///
/// A price is a decision that lists no options, since they are the offers on a menu that comes with
/// each solve. It must be the first decision. Its first channel takes an offer's rate to control 0,
/// and its weight also multiplies the offer's revenue. That control makes the step up the first
/// axis. If customers change the state by coming, a second channel takes those who turn away to
/// control 1, and control 0 makes the same move as control 1 together with that step.
struct Decision {
    std::vector<Channel> channels;
    std::vector<std::vector<Amount>> options{};
    double customers = 0;  ///< for a price: the rate of all customers, whether or not they accept

    [[nodiscard]] bool is_price() const { return options.empty(); }
};

/// Describes the long-run flow of jobs through a count. Only the solvers' speed depends on it.
struct Flow {
    double capacity = 0;  ///< the mean rate at which work lowers it, if nothing holds that work up
    double visits = 1;    ///< the mean number of times that a job is counted in
};

/// A chain is made from these parts. Each formula is a function of the state, and only a weight in
/// the reward may be negative. A chain without a price needs only those up to `discount`.
struct ChainParts {
    std::vector<Axis> axes;
    std::vector<Event> events;  ///< those that no decision controls
    std::vector<Control> controls{};
    std::vector<Decision> decisions{};
    double discount = 0;  ///< the rate at which rewards are discounted, or 0 for their average
    std::vector<Expression> costs{};  ///< per unit time
    std::vector<Measure> measures{};
    std::vector<Expression> supply{};  ///< rates at which jobs come without a price. Each pays 1.
    double supply_capacity = 0;        ///< the mean of their sum, if nothing holds them up
    /// These formulas are all positive in a state, and not all positive in a corner. They may be
    /// negative.
    std::vector<Expression> existence{};
    /// At the origin every count is zero, and the price's weight is highest. By default all its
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
/// The states are the points of a box. A priced chain, whose first decision is a price, has the
/// structure of a line, which the solvers use for speed. Under every policy, each of its states
/// must lead to the origin. That includes the corners: points of the box that stand for no state of
/// the model. Nothing is assumed of any other chain.
class Chain {
public:
    /// Events and costs that are always zero are dropped.
    explicit Chain(ChainParts parts);

    [[nodiscard]] const Box& box() const { return box_; }
    [[nodiscard]] Index states() const { return box_.size(); }
    [[nodiscard]] const std::vector<Axis>& axes() const { return parts_.axes; }
    [[nodiscard]] bool is_count(int axis) const { return axes()[axis].kind == Axis::Kind::count; }
    [[nodiscard]] const std::vector<Event>& events() const { return parts_.events; }
    [[nodiscard]] const std::vector<Control>& controls() const { return parts_.controls; }
    [[nodiscard]] const std::vector<Decision>& decisions() const { return parts_.decisions; }
    [[nodiscard]] double discount() const { return parts_.discount; }
    [[nodiscard]] const std::vector<Expression>& costs() const { return parts_.costs; }
    [[nodiscard]] const std::vector<Expression>& supply() const { return parts_.supply; }
    [[nodiscard]] const std::vector<Measure>& measures() const { return parts_.measures; }
    [[nodiscard]] const std::vector<Expression>& existence() const { return parts_.existence; }

    /// Returns the events of all the controls, and then those that have none.
    [[nodiscard]] std::vector<const Event*> all_events() const;

    [[nodiscard]] bool is_priced() const { return is_priced_; }
    /// Returns the weight of a priced chain's entry rate and revenue. It is zero where nobody can
    /// enter.
    [[nodiscard]] const Expression& entry_weight() const {
        return decisions().front().channels.front().weight;
    }
    /// Returns the moves that customers make if they all turn away, at the rates at which they
    /// come.
    [[nodiscard]] const std::vector<Event>& refusals() const { return refusals_; }
    /// Returns the sum of those rates.
    [[nodiscard]] Expression refusal_rate() const;

    /// These return the origin's index, its coordinates, and the entry rate's weight there.
    [[nodiscard]] Index origin() const { return origin_; }
    [[nodiscard]] const Point& origin_point() const { return parts_.origin; }
    [[nodiscard]] double origin_weight() const { return entry_weight().at(parts_.origin); }
    /// Returns whether no event is active at the origin, so that only an admission leaves it.
    [[nodiscard]] bool rests_at_origin() const { return rests_; }

    [[nodiscard]] const Flow& flow(int axis) const { return parts_.flows[axis]; }
    [[nodiscard]] double supply_capacity() const { return parts_.supply_capacity; }
    [[nodiscard]] bool is_modulated() const { return parts_.is_modulated; }
    /// Returns the highest rate of jobs that every count can keep up with. It sets the chain's
    /// scale of time. Without a price it is the total rate.
    [[nodiscard]] double least_capacity() const { return least_capacity_; }
    /// Returns a bound on the sum of the rates in any state, apart from a price's entry rate.
    [[nodiscard]] double total_rate() const;

    /// Returns the same priced chain on fewer positions, with each event's rate taken through one
    /// more map. It keeps no decision but the price.
    [[nodiscard]] Chain coarsened(const Point& shape, const Slowing& slowing) const;

    [[nodiscard]] const ChainParts& parts() const { return parts_; }

private:
    void check_line();

    ChainParts parts_;
    Box box_;
    bool is_priced_;
    std::vector<Event> refusals_;
    Index origin_ = 0;
    bool rests_ = false;
    double least_capacity_ = infinity;
};

}  // namespace tandemq
