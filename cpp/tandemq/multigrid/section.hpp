#pragma once

/// A chain with one long count, seen as a cross-section of its other axes at each level of that.

#include <vector>

#include "tandemq/chain/transitions.hpp"
#include "tandemq/stencil/moments.hpp"

namespace tandemq {

/// A chain's longest count, and how it compares with the others.
struct LongestCount {
    explicit LongestCount(const Chain& chain);

    /// Returns whether this count is far longer than the others, and those are short.
    [[nodiscard]] bool is_only_long_axis() const;

    int axis = 0;
    Index extent;
    Index next_extent = 1;
    bool is_plain_first = true;  ///< whether it is the first axis, and the others are counts too
};

/// Returns a basis of the constant and a few functions of each other axis. A count's functions are
/// piecewise linear, and a phase's are the indicators of its positions.
Basis basis_across(const Chain& chain, int axis);
Index basis_size(const Chain& chain, int axis);

class CrossSection {
public:
    using Numbers = std::vector<double>;

    /// Every rate that it gives is multiplied by `scale`.
    CrossSection(const Chain& chain, int axis, double scale);

    [[nodiscard]] const Basis& basis() const { return basis_; }

    /// Returns whether the events have the same rates at both levels, or nearly.
    [[nodiscard]] bool is_alike(Index level, Index other) const;
    /// Returns the events' rates at a level, move by move.
    [[nodiscard]] Numbers event_rates(Index level) const;
    /// Returns whether the entry rates affect `relax_law`.
    [[nodiscard]] bool depends_on_entry() const { return axis_ != 0; }

    /// Sweeps towards the stationary law of the cross-section on its own, with every transition
    /// leaving the level as it is. The law sums to 1.
    void relax_law(Numbers rates, const Numbers& entry, Index most_sweeps, Numbers& law) const;

    /// Returns the projected generator: the basis gives the trial functions, and the distribution
    /// times the basis the test functions. It is three blocks, as BlockTridiagonal takes them.
    [[nodiscard]] Numbers blocks(const Numbers& rates, const Numbers& law, double discount) const;

    /// Says what the entry rates add to the blocks. Their inner product with a test function is
    /// added at each of some places.
    struct EntryTerm {
        Index place;
        Index function;  ///< the number of that function in the basis
        const Numbers* image;
    };
    [[nodiscard]] const std::vector<EntryTerm>& entry_terms() const { return entry_terms_; }
    /// Returns the values of each function of the basis.
    [[nodiscard]] const std::vector<Numbers>& values() const { return values_; }

private:
    /// Returns the rates if this many of the customers enter in every state.
    [[nodiscard]] Numbers rates_at(Index level, double entry_rate) const;
    /// Applies the generator to each function of the basis, and returns the result in the level
    /// below, the level itself and the level above.
    [[nodiscard]] std::vector<Numbers> images(const Numbers& rates) const;

    int axis_;
    double scale_;
    double loop_rate_;
    Basis basis_;
    Transitions transitions_;
    Table customers_;  // the rate of refusals if nobody enters
    // Each move changes the level by its step.
    Point steps_;
    // Each move changes the place within the cross-section by its offset.
    Point offsets_;
    // The rates depend on the level only within this many levels of either end.
    Index margin_;
    std::vector<Numbers> values_;
    Numbers per_entry_;  // each move's rates for an entry rate of 1
    std::vector<Numbers> entry_images_;
    std::vector<EntryTerm> entry_terms_;
};

}  // namespace tandemq
