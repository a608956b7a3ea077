#pragma once

#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/chain/worth.hpp"
#include "tandemq/kernels/context.hpp"
#include "tandemq/mdp/rule.hpp"

namespace tandemq {

/// The offers from which a price is chosen. One is taken from the menu and one from each list, and
/// their rates and revenues add.
struct PriceChoices {
    /// A list has some offers for each slot, which may differ from state to state.
    using List = std::vector<std::vector<Policy>>;

    Menu menu;
    std::vector<List> lists;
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
    void add_best(const std::vector<Policy>& offers, const double* worth, Index first, Index count);

    Context& context_;
    Index states_;
    const PriceChoices& choices_;
    const bool* selling_;
    Buffer<double> prices_;
    Buffer<double> rates_;
    std::vector<Range> ranges_;  // one for each piece of the states
};

}  // namespace tandemq
