#include "tandemq/mdp/ties.hpp"

#include <algorithm>
#include <optional>

namespace tandemq {
namespace {

constexpr struct {
    /// Under bounds wider than this share of the gain, a margin would hide real differences.
    double widest_bounds = 1e-6;
    /// Where prices tie, the error in an admission's worth is a few widths over the entry rate.
    double margin_in_widths = 8;
    /// Each postponement narrows the bounds manyfold, so if these do not make room, none will.
    int most_postponements = 3;
} tie_tuning;

}  // namespace

bool TieBreaker::settle(Iterate& iterate, const Goal& goal) {
    Rule rule = iterate.rule();
    Bounds& bounds = iterate.bounds;
    const bool has_prices = !rule.has_fixed_price() && rule.menu->best(0).rate > 0;
    if (iterate.is_fixed() || (!rule.has_fixed_price() && !has_prices && rule.tariffs == nullptr) ||
        bounds.width() > tie_tuning.widest_bounds * bounds.scale()) {
        return true;
    }
    rule.margin = tie_tuning.margin_in_widths * bounds.width();
    if (!has_prices && postponements_ >= tie_tuning.most_postponements) {
        // The bounds will come no closer, so the decisions share what room there is.
        const auto decisions = static_cast<double>(iterate.chain.decisions().size());
        rule.margin = (goal.allowed_width(bounds) - bounds.width()) / (decisions + 1);
    }
    std::optional<Menu> with_margin;
    if (has_prices) {
        with_margin.emplace(rule.menu->offers(), rule.margin / rule.menu->best(0).rate);
        rule.menu = &*with_margin;
    }
    const Pass own = iterate.measure(rule);
    const double lower = std::min(bounds.lower, own.least - own.error);
    if (bounds.upper - lower > goal.allowed_width(bounds)) {
        return ++postponements_ > tie_tuning.most_postponements;
    }
    bounds.lower = lower;
    margins_ = {with_margin ? with_margin->tie_margin() : 0, rule.margin};
    return true;
}

}  // namespace tandemq
