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

/// Returns whether the formula is the least of some that are not mixed.
bool is_separable(const Expression& formula) {
    return !is_mixed(formula) || (formula.operation() == Expression::Operation::min &&
                                  is_separable(formula.left()) && is_separable(formula.right()));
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

/// Calls visit(entries, length, done) on the stretches of a periodic table that make up `count`
/// entries from a position on. `done` counts the entries before each stretch.
template <class Visit>
void for_each_stretch(const std::vector<double>& period, Index position, Index count, Visit visit) {
    const auto size = static_cast<Index>(period.size());
    for (Index done = 0, at = position % size; done < count; at = 0) {
        const Index length = std::min(count - done, size - at);
        visit(&period[at], length, done);
        done += length;
    }
}

}  // namespace

Form::Form(const Expression& formula)
    : capped(formula.first_axis() == 0), by_position(formula), by_slab(formula) {
    if (!is_mixed(formula)) {
        (capped ? by_position : by_slab) = formula.most();
        return;
    }
    if (formula.is_given() && (formula.least() < 0 || !is_separable(formula))) {
        dense = true;
        capped = false;
        return;
    }
    Expression limits = formula;
    for (; is_scaled(limits) && limits.right().most() > 0; limits = Expression(limits.left())) {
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
    if (by_position.is_constant()) {
        return 1;
    }
    return box.stride(by_position.first_axis()) * box.extent(by_position.first_axis());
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
    if (by_position.size() == 1) {
        std::fill_n(out, count, by_position.front());
    } else {
        for_each_stretch(by_position, first, count,
                         [out](const double* values, Index length, Index done) {
                             std::copy_n(values, length, out + done);
                         });
    }
    if (caps.empty()) {
        return;
    }
    for (Index at = first / slab, position = first % slab; count > 0; ++at, position = 0) {
        const Index within = std::min(count, slab - position);
        std::for_each(out, out + within,
                      [cap = caps[at]](double& value) { value = std::min(value, cap); });
        if (!base.empty()) {
            const auto ramp = [by = factor, shift = shifts[at]](double part, double value) {
                return by * std::max(std::min(value, part + shift), 0.0);
            };
            for_each_stretch(
                base, position, within, [&](const double* parts, Index length, Index done) {
                    std::transform(parts, parts + length, out + done, out + done, ramp);
                });
        }
        out += within;
        count -= within;
    }
}

}  // namespace tandemq
