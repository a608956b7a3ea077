#pragma once

#include <vector>

#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// A formula taken apart so that it needs no array over all the states. Its value is
///
///     factor x max(0, min(by_position, by_slab, base + shift)),
///
/// where `by_slab` and `shift` depend on the first axis alone, and the other two on the rest alone.
/// Every rate, cost and measure must have this form, in which any part may be missing. Only the
/// weight of a decision's channel may be dense instead.
struct Form {
    /// Throws std::invalid_argument if the formula has another form.
    explicit Form(const Expression& formula);

    double factor = 1;    ///< 1 unless it is ramped
    bool capped;          ///< whether it depends on the first axis
    bool ramped = false;  ///< whether it has a base and a shift
    /// This is set for a formula in a user's arrays that has no such form. `by_position` is then
    /// the whole formula, and its period is the whole box.
    bool dense = false;
    Expression by_position;
    Expression by_slab;
    Expression base = 0;
    Expression shift = 0;

private:
    void add_limit(const Expression& limit);
};

/// Returns the period with which a function of the position in a slab repeats.
Index period_of(const Expression& by_position, const Box& box);

/// The values of a Form's parts on a chain's box. The two that depend on the position hold one
/// period. Parts that the form lacks are empty.
struct Table {
    Table(const Chain& chain, const Expression& formula, const std::vector<RateMap>& maps = {});
    Table(const Chain& chain, const Event& event) : Table(chain, event.rate, event.maps) {}

    static double bytes(const Box& box, const Expression& formula);

    /// Writes the values in `count` consecutive states.
    void fill(Index first, Index count, double* out) const;

    [[nodiscard]] double at(Index state) const {
        double value = 0;
        fill(state, 1, &value);
        return value;
    }

    Index slab;
    double factor;
    std::vector<double> by_position;
    std::vector<double> caps;
    std::vector<double> base;
    std::vector<double> shifts;
};

}  // namespace tandemq
