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

/// How the price in each state is set: the best on a menu, or (with no menu) by a policy.
struct Rule {
    const Menu* menu;
    Policy policy{};
    /// If given, the menu's choice in each state follows this worth of an admission, not the bias.
    const double* worth = nullptr;
    /// The reward rate, before costs, where the chain admits nobody.
    double closed_reward = 0;

    /// Whether it leaves nothing to choose.
    [[nodiscard]] bool fixed() const { return menu == nullptr || menu->offers().size() == 1; }
};

}  // namespace tandemq
