#include "tandemq/chain/table.hpp"

#include <algorithm>
#include <stdexcept>
#include <tuple>
#include <utility>

namespace tandemq {
namespace {

/// Returns whether the formula depends both on the first axis and on another.
bool is_mixed(const Expression& formula) {
    return formula.first_axis() == 0 && formula.end_axis() > 1;
}

bool is_scaled(const Expression& formula) {
    return formula.operation() == Expression::Operation::times && formula.right().is_constant();
}

std::invalid_argument cannot_tabulate() {
    return std::invalid_argument("a formula mixes the first axis with others in too general a way");
}

/// Splits a sum into its terms in the other axes and its terms in the first.
std::pair<Expression, Expression> split_sum(const Expression& sum) {
    if (!is_mixed(sum)) {
        return sum.first_axis() > 0 ? std::pair(sum, Expression(0)) : std::pair(Expression(0), sum);
    }
    const auto [base, shift] = split_sum(sum.left());
    if (is_scaled(sum)) {
        return {base * sum.right(), shift * sum.right()};
    }
    const auto [more_base, more_shift] = split_sum(sum.right());
    switch (sum.operation()) {
        case Expression::Operation::plus:
            return {base + more_base, shift + more_shift};
        case Expression::Operation::minus:
            return {base - more_base, shift - more_shift};
        default:
            throw cannot_tabulate();
    }
}

std::vector<double> one_period(const Chain& chain, const Expression& by_position) {
    const int end = chain.box().axes();
    return by_position.tabulate(chain.axes(), std::min(by_position.first_axis(), end), end);
}

/// Reads a periodic table entry by entry, and wraps round at its end.
class PeriodReader {
public:
    PeriodReader(const std::vector<double>& period, Index position)
        : period_(period), at_(period.empty() ? 0 : position % period.size()) {}

    double next() {
        const double value = period_[at_];
        at_ = at_ + 1 == period_.size() ? 0 : at_ + 1;
        return value;
    }

private:
    const std::vector<double>& period_;
    std::size_t at_;
};

}  // namespace

Form::Form(const Expression& formula)
    : capped(formula.first_axis() == 0), by_position(formula), by_slab(formula) {
    if (!is_mixed(formula)) {
        (capped ? by_position : by_slab) = formula.most();
        return;
    }
    Expression limits = formula;
    for (; is_scaled(limits) && limits.right().most() > 0; limits = limits.left()) {
        factor *= limits.right().most();
    }
    by_position = by_slab = limits.most();
    add_limit(limits);
    // A ramp keeps its factor apart, so that its sum stays exact. Other parts are multiplied by it.
    if (!ramped) {
        by_position = max(by_position, 0) * factor;
        by_slab = max(by_slab, 0) * std::exchange(factor, 1);
    }
}

void Form::add_limit(const Expression& limit) {
    if (!is_mixed(limit)) {
        Expression& part = limit.first_axis() == 0 ? by_slab : by_position;
        part = min(part, limit);
    } else if (limit.operation() == Expression::Operation::min) {
        add_limit(limit.left());
        add_limit(limit.right());
    } else if (limit.operation() == Expression::Operation::max && limit.right().is_zero()) {
        add_limit(limit.left());
    } else if (!std::exchange(ramped, true)) {
        std::tie(base, shift) = split_sum(limit);
    } else {
        throw cannot_tabulate();
    }
}

Index period_of(const Expression& by_position, const Box& box) {
    return by_position.is_constant() ? 1 : box.stride(by_position.first_axis() - 1);
}

Table::Table(const Chain& chain, const Expression& formula, const std::vector<RateMap>& maps)
    : slab(chain.box().slab()) {
    const Form form(formula);
    factor = form.factor;
    by_position = one_period(chain, form.by_position);
    if (form.capped) {
        caps = form.by_slab.tabulate(chain.axes(), 0, 1);
    }
    if (form.ramped) {
        base = one_period(chain, form.base);
        shifts = form.shift.tabulate(chain.axes(), 0, 1);
    }
    // A map is increasing, so it can be applied to each side of a minimum. A ramp is only
    // multiplied by the map's slope.
    for (const RateMap& map : maps) {
        if (form.ramped) {
            factor *= map.high;
        } else {
            std::transform(by_position.begin(), by_position.end(), by_position.begin(), map);
            std::transform(caps.begin(), caps.end(), caps.begin(), map);
        }
    }
}

double Table::bytes(const Box& box, const Expression& formula) {
    const Form form(formula);
    return bytes_of<double>(period_of(form.by_position, box) + (form.capped ? box.extent(0) : 0) +
                            (form.ramped ? period_of(form.base, box) + box.extent(0) : 0));
}

void Table::fill(Index first, Index count, double* out) const {
    Index position = first % slab;
    PeriodReader plain(by_position, position);
    PeriodReader ramp(base, position);
    for (Index at = first / slab; count > 0; ++at, position = 0) {
        const Index length = std::min(count, slab - position);
        const double cap = caps.empty() ? infinity : caps[at];
        for (Index i = 0; i < length; ++i) {
            const double value = std::min(plain.next(), cap);
            *out++ = base.empty()
                         ? value
                         : factor * std::max(std::min(value, ramp.next() + shifts[at]), 0.0);
        }
        count -= length;
    }
}

}  // namespace tandemq
