#pragma once

#include <cstdint>
#include <vector>

#include "tandemq/kernels/kernels.hpp"

namespace tandemq {

/// The offers to a class of customers whose entry rates differ from state to state, as they do with
/// a delay cost. States may share a column of offers, and those in which nobody would enter have
/// none. The prices must not rise down a column, and so the rates must not fall.
struct Tariff {
    const std::int32_t* columns;  ///< the column of each state, or -1
    Index options;
    Index width;           ///< the number of columns
    const double* rates;   ///< by option, and then by column
    const double* prices;  ///< in the same order, or else one for each option
    bool shares_prices;

    [[nodiscard]] double price(Index column, Index option) const {
        return prices[shares_prices ? option : option * width + column];
    }

    [[nodiscard]] Offer offer(Index column, Index option) const {
        const double rate = rates[option * width + column];
        return {price(column, option), rate, price(column, option) * rate};
    }

    /// Returns the best option of a column. It replaces an earlier one only if it is worth `margin`
    /// more. From an option whose sales lose, no lower price can be the best, so none is read.
    [[nodiscard]] Index best(Index column, double worth, double margin) const {
        Index chosen = 0;
        double most = rates[column] * (price(column, 0) + worth) + margin;
        for (Index option = 1; option < options && price(column, option) + worth > 0; ++option) {
            const double value = rates[option * width + column] * (price(column, option) + worth);
            if (value > most) {
                most = value + margin;
                chosen = option;
            }
        }
        return chosen;
    }
};

using Tariffs = std::vector<Tariff>;

/// Adds the rate and the revenue of each tariff's best offer in a state.
inline Offer with_tariffs(Offer sum, const Tariffs& tariffs, Index state, double worth) {
    for (const Tariff& tariff : tariffs) {
        if (const Index column = tariff.columns[state]; column >= 0) {
            const Offer offer = tariff.offer(column, tariff.best(column, worth, 0));
            sum.rate += offer.rate;
            sum.revenue += offer.revenue;
        }
    }
    return sum;
}

}  // namespace tandemq
