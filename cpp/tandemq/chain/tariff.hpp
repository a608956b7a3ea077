#pragma once

#include <cstdint>
#include <vector>

#include "tandemq/kernels/kernels.hpp"

namespace tandemq {

/// The offers to a class of customers whose entry rates differ from state to state, as they do with
/// a delay cost. States may share a row of offers, and those in which nobody would enter have none.
struct Tariff {
    const std::int32_t* rows;  ///< the row of each state, or -1
    Index options;
    const double* rates;   ///< by row, and then by option
    const double* prices;  ///< in the same order, or else one row for all
    bool shares_prices;

    [[nodiscard]] Offer offer(Index row, Index option) const {
        const double price = prices[(shares_prices ? 0 : row * options) + option];
        const double rate = rates[row * options + option];
        return {price, rate, price * rate};
    }

    /// Returns the best option of a row. It replaces an earlier one only if it is worth `margin`
    /// more.
    [[nodiscard]] Index best(Index row, double worth, double margin) const {
        const double* own_rates = rates + row * options;
        const double* own_prices = prices + (shares_prices ? 0 : row * options);
        Index chosen = 0;
        double most = own_rates[0] * (own_prices[0] + worth) + margin;
        for (Index option = 1; option < options; ++option) {
            if (const double value = own_rates[option] * (own_prices[option] + worth);
                value > most) {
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
        if (const Index row = tariff.rows[state]; row >= 0) {
            const Offer offer = tariff.offer(row, tariff.best(row, worth, 0));
            sum.rate += offer.rate;
            sum.revenue += offer.revenue;
        }
    }
    return sum;
}

}  // namespace tandemq
