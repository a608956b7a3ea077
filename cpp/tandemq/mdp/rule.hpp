#pragma once

#include "tandemq/base/values.hpp"
#include "tandemq/chain/choices.hpp"
#include "tandemq/chain/menu.hpp"
#include "tandemq/chain/tariff.hpp"

namespace tandemq {

/// The price quoted in each state, and the rate at which customers accept it. Both are ignored
/// where the chain admits nobody.
struct Policy {
    Values prices;
    Values rates;
};

/// A rule makes each decision in each state. For a price, it takes the best offer on a menu or,
/// with no menu, follows a policy. For the other decisions it takes the best options, or follows
/// choices.
struct Rule {
    const Menu* menu = nullptr;
    Policy policy{};
    /// If given, the menu's choice in each state follows this worth of an admission, not the bias.
    const double* worth = nullptr;
    /// This is the reward rate, before costs, where the chain admits nobody.
    double closed_reward = 0;
    /// If these are null, the best options are taken.
    const Choices* choices = nullptr;
    /// An option then replaces an earlier one only if it is worth this much more.
    double margin = 0;
    /// If given, the best offer of each of these is added to the menu's, by the same worth.
    const Tariffs* tariffs = nullptr;

    /// Returns the rate and the revenue of all the best offers in a state. There must be a menu.
    [[nodiscard]] Offer best(Menu::Cursor& cursor, Index state, double at_worth) const {
        const Offer& offer = cursor.best(at_worth);
        return tariffs == nullptr ? offer : with_tariffs(offer, *tariffs, state, at_worth);
    }

    /// Returns the entry rate that would be best at the origin if one more job cost nothing.
    [[nodiscard]] double usual_rate(const Chain& chain) const {
        Menu::Cursor cursor(*menu);
        return best(cursor, chain.origin(), 0).rate;
    }

    /// Returns whether the rule leaves nothing to choose.
    [[nodiscard]] bool is_fixed(const Chain& chain) const {
        const auto is_open = [](const Decision& decision) { return decision.options.size() > 1; };
        return has_fixed_price() &&
               (choices != nullptr ||
                std::none_of(chain.decisions().begin(), chain.decisions().end(), is_open));
    }
    [[nodiscard]] bool has_fixed_price() const {
        return menu == nullptr || (menu->offers().size() == 1 && tariffs == nullptr);
    }
};

}  // namespace tandemq
