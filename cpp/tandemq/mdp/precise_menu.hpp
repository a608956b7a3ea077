#pragma once

#include <algorithm>
#include <vector>

#include "tandemq/chain/menu.hpp"
#include "tandemq/mdp/double_double.hpp"

namespace tandemq {

/// Returns an offer's revenue without rounding, if that is the price times the rate.
inline DoubleDouble exact_revenue(const Offer& offer) {
    const DoubleDouble product = exact_product(offer.price, offer.rate);
    return product.high == offer.revenue && offer.revenue != 0 ? product
                                                               : DoubleDouble{offer.revenue};
}

/// A Menu with thresholds of 32 digits. Near a threshold of 16 digits, the offer chosen can be
/// worse than the best by epsilon x the revenue, which under overload may far exceed the gain.
class PreciseMenu {
public:
    explicit PreciseMenu(const Menu& menu);

    /// Returns the best offer when an admission has this worth. A tie goes to the lower rate.
    [[nodiscard]] const Offer& best(DoubleDouble worth) const {
        return offers_[std::lower_bound(thresholds_.begin(), thresholds_.end(), worth) -
                       thresholds_.begin()];
    }

    /// Returns whether its numbers are too large to multiply exactly, which leaves its choices in
    /// doubt.
    [[nodiscard]] bool overflows() const { return overflows_; }

private:
    std::vector<Offer> offers_;
    std::vector<DoubleDouble> thresholds_;
    bool overflows_ = false;
};

}  // namespace tandemq
