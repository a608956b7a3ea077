#pragma once

#include <vector>

#include "tandemq/chain/table.hpp"
#include "tandemq/mdp/bellman.hpp"
#include "tandemq/mdp/precise_menu.hpp"

namespace tandemq {

/// Returns the worth of an admission under a bias of two parts.
inline DoubleDouble precise_worth(const Worth& worth, SplitArray bias, Index state) {
    const Index refused = worth.after_refusal(state);
    return bias[refused + worth.step()] - bias[refused];
}

/// The certificate of bellman.hpp in 32 digits, for a bias of two parts. It is many times slower.
///
/// A table of rates or costs is rounded, so this takes each formula apart into the model's own
/// numbers, which it multiplies itself, and counts, which are exact. Some numbers were rounded
/// before the chain was made, such as the rates of phases. The error allows for those, by the most
/// that they can move any T or, if that is less, the most that they can move any policy's gain.
class PreciseBellman {
public:
    /// The chain must outlive it.
    PreciseBellman(Context& context, const Chain& chain);

    static double bytes(const Chain& chain);

    /// Does what Bellman::pass does. Both parts of the bias need the box's margin.
    template <class Real>
    Pass pass(SplitArray bias, const Rule& rule, const PolicyArrays<Real>& out, double centre,
              double scale);

private:
    /// A term of T: factor x table, and for an event, times the change in the bias.
    struct Part {
        DoubleDouble factor;
        Table table;
        double error;  ///< the relative error of factor x table
        Index offset;  ///< the event's offset, or 0 for an earning or a cost
    };
    /// A decision that lists its options.
    struct Listed {
        std::size_t number;
        std::vector<Table> weights;
        double error;  ///< the most by which any of them is off, as a share of itself
    };
    struct Block;
    struct Summary;

    void add_admissions(SplitArray bias, const Rule& rule, const PreciseMenu* menu,
                        Block& block) const;
    void add_decision(SplitArray bias, const Rule& rule, const Listed& listed, std::int32_t* chosen,
                      Block& block) const;
    [[nodiscard]] DoubleDouble step_of(SplitArray bias, int control, Index state) const;
    static void add_part(SplitArray bias, const Part& part, Block& block);
    [[nodiscard]] double error_in_gain(const Summary& summary, const Rule& rule,
                                       double largest_gain) const;
    [[nodiscard]] Pass finish(const Summary& summary, const Rule& rule) const;

    Context& context_;
    const Chain& chain_;
    Worth worth_;
    Table admission_;
    double admission_error_;
    Table refusal_weight_;
    std::vector<Part> parts_;
    std::vector<Listed> listed_;
};

}  // namespace tandemq
