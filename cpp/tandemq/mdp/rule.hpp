#pragma once

#include "tandemq/base/values.hpp"
#include "tandemq/chain/menu.hpp"

namespace tandemq {

/// The price quoted in each state, and the rate at which customers accept it. Both are ignored
/// where the chain admits nobody.
struct Policy {
    Values prices;
    Values rates;
};

/// A rule sets the price in each state. It takes the best offer on a menu or, with no menu, follows
/// a policy.
struct Rule {
    const Menu* menu;
    Policy policy{};
    /// If given, the menu's choice in each state follows this worth of an admission, not the bias.
    const double* worth = nullptr;
    /// This is the reward rate, before costs, where the chain admits nobody.
    double closed_reward = 0;

    /// Returns whether the rule leaves nothing to choose.
    [[nodiscard]] bool fixed() const { return menu == nullptr || menu->offers().size() == 1; }
};

}  // namespace tandemq
