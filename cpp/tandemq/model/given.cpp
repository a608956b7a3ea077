#include "tandemq/model/given.hpp"

#include <algorithm>
#include <cstdlib>
#include <map>
#include <stdexcept>
#include <tuple>
#include <utility>

#include "tandemq/chain/table.hpp"

namespace tandemq {
namespace {

/// A given number, as a constant times a formula. The formula is 1 if the number is a constant, so
/// that the options which differ only in their constants can share a channel.
struct Scaled {
    explicit Scaled(const Given& given) {
        if (given.empty()) {
            throw std::invalid_argument("a rate or a reward needs an array");
        }
        formula = Expression::array(given.front());
        for (const Array& array : given) {
            formula = min(formula, Expression::array(array));
            identity.emplace_back(array.data, array.strides);
        }
        if (formula.is_constant()) {
            factor = std::exchange(formula, 1).most();
            identity.clear();
        }
    }

    using Identity = std::vector<std::pair<const double*, Point>>;

    double factor = 1;
    Expression formula = 1;
    Identity identity;
};

class GivenCompiler {
public:
    explicit GivenCompiler(const GivenChain& given) : given_(given), parts_{given.axes, {}} {
        parts_.discount = given.discount;
    }

    Chain compile() && {
        for (const std::vector<GivenOption>& options : given_.decisions) {
            if (options.empty()) {
                throw std::invalid_argument("a decision needs an option");
            }
            start_decision();
            for (const GivenOption& option : options) {
                add_option(option, false);
            }
        }
        start_decision();
        add_option(given_.always, true);
        return Chain(std::move(parts_));
    }

private:
    /// Two amounts share a channel if they have the same control, move and arrays.
    using Key = std::tuple<int, Point, Scaled::Identity, Scaled::Identity>;

    /// Returns a formula that is never negative where the move stays in the box, and zero
    /// elsewhere.
    [[nodiscard]] Expression inside(const Point& move, Expression formula) const {
        if (move.size() != given_.axes.size()) {
            throw std::invalid_argument("a move needs one entry for each axis");
        }
        const double height = formula.most();
        for (int axis = 0; axis < static_cast<int>(move.size()); ++axis) {
            formula =
                min(formula, Expression::fits(axis, given_.axes[axis].top, move[axis], height));
        }
        return formula;
    }

    void start_decision() {
        parts_.decisions.emplace_back();
        channels_.clear();
    }

    void add_amount(const Key& key, const Expression& weight, double factor, double payment) {
        if (weight.is_zero() || factor == 0 || payment == 0) {
            return;
        }
        Decision& decision = parts_.decisions.back();
        const auto [place, is_new] = channels_.emplace(key, decision.channels.size());
        if (is_new) {
            decision.channels.push_back({std::get<0>(key), weight});
        }
        decision.options.back().push_back({place->second, factor, payment});
    }

    int control_of(const Point& move) {
        const auto [place, is_new] = controls_.emplace(move, parts_.controls.size());
        if (is_new) {
            parts_.controls.push_back({{{move, 1}}});
        }
        return place->second;
    }

    void add_option(const GivenOption& option, bool always) {
        parts_.decisions.back().options.emplace_back();
        const Scaled reward(option.reward);
        add_amount({Channel::reward, {}, {}, reward.identity}, reward.formula, reward.factor, 1);
        for (const GivenEvent& event : option.events) {
            const Scaled rate(event.rate);
            if (rate.factor < 0 || rate.formula.least() < 0) {
                throw std::invalid_argument("a rate must never be negative");
            }
            const Expression weight = inside(event.move, rate.formula);
            if (weight.is_zero() || rate.factor == 0) {
                continue;
            }
            const Scaled payment(event.reward);
            // A product would be dense and rounded, so it is made only if it must be.
            const bool is_masked = rate.identity.empty() && payment.formula.least() >= 0;
            add_amount({Channel::reward, event.move, rate.identity, payment.identity},
                       is_masked ? inside(event.move, payment.formula) : weight * payment.formula,
                       rate.factor, payment.factor);
            add_move(event.move, rate, weight, always);
        }
    }

    /// An event that no decision controls needs no array of rates, unless its own is dense.
    void add_move(const Point& move, const Scaled& rate, const Expression& weight, bool always) {
        if (move == Point(move.size())) {
            return;
        }
        if (!always || Form(weight).dense) {
            add_amount({control_of(move), move, rate.identity, {}}, weight, rate.factor, 1);
        } else {
            parts_.events.push_back(
                {move, rate.identity.empty() ? inside(move, rate.factor) : weight});
        }
    }

    const GivenChain& given_;
    ChainParts parts_;
    std::map<Point, int> controls_;
    std::map<Key, int> channels_;  // those of the decision in hand
};

}  // namespace

Chain compile_given(const GivenChain& given) { return GivenCompiler(given).compile(); }

}  // namespace tandemq
