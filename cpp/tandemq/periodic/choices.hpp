#pragma once

#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/chain/worth.hpp"
#include "tandemq/kernels/context.hpp"
#include "tandemq/mdp/rule.hpp"

namespace tandemq {

/// The offers to a class of customers who mind the delay.
struct DelayedOffers {
    /// Its `columns` are given for each slot in turn.
    Tariff tariff;
    /// If the class may be quoted any price between a column's first and last, this is each
    /// column's cost of delay. An offer on a menu below may then be made, at its price less that
    /// cost.
    const double* delays;
    /// The first has all those offers. If its best is out of range, the best in range is the best
    /// of one of the others, or is in the tariff.
    std::vector<Menu> menus;
};

/// The offers from which prices are chosen. The best on the menu and the best to each class are
/// made together, and their rates and revenues add.
struct PriceChoices {
    Menu menu;
    std::vector<DelayedOffers> delayed;
};

/// Makes those choices for given values.
class Chooser {
public:
    /// Unless `selling` is null, it records the range of the worth of an admission in the states
    /// that this marks. The choices and the marks must outlive it.
    Chooser(Context& context, const Chain& chain, const PriceChoices& choices, const bool* selling);

    static double bytes(const Chain& chain) { return 2 * bytes_of<double>(chain.states()); }

    /// Returns one offer whose rate and revenue are at least as large as any in the slot.
    [[nodiscard]] Offer largest(std::size_t slot) const;

    /// The rule is valid until the next call.
    Rule best(std::size_t slot, const Worth& worth, const double* values);

    struct Range {
        double least = infinity;
        double most = -infinity;
    };

    /// Returns the range of the worth since the last call.
    Range take_range();

private:
    Context& context_;
    Index states_;
    const PriceChoices& choices_;
    const bool* selling_;
    Buffer<double> prices_;
    Buffer<double> rates_;
    std::vector<Range> ranges_;  // one for each piece of the states
};

}  // namespace tandemq
