#pragma once

#include <cstdint>
#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/chain/table.hpp"
#include "tandemq/kernels/context.hpp"
#include "tandemq/mdp/rule.hpp"

namespace tandemq {

/// The effects of the decisions in some consecutive states. Each array has room for a further
/// `decision_block` entries.
struct Effects {
    double* reward;
    double* const* rates;  ///< for each control
};

/// Makes the decisions that list their options, a block of states at a time.
class Decider {
public:
    /// The chain must outlive it.
    Decider(Context& context, const Chain& chain, int threads);

    static double bytes(const Chain& chain, int threads);

    /// Adds the effects of the rule's options in consecutive states. If `chosen` is not null, it
    /// has an array over all the states, or null, for each decision. Returns a bound on the sizes
    /// of the terms whose rounding could have affected a state's choices or effects.
    double decide(const double* bias, const Rule& rule, Index first, Index count,
                  const Effects& effects, std::int32_t* const* chosen, int thread);

private:
    struct Matrix {
        Point starts;
        std::vector<SparseRows::Entry> entries;

        [[nodiscard]] SparseRows view() const {
            return {static_cast<Index>(starts.size()) - 1, starts.data(), entries.data()};
        }
    };

    /// A channel's weights.
    class Weights {
    public:
        Weights(const Chain& chain, const Expression& formula);

        /// Returns those of a block, with zeros from `count` on. They may be written in `room`.
        const double* block(Index first, Index count, double* room) const;

    private:
        Table table_;
        Index period_;
        double highest_;
    };

    struct Listed {
        std::size_t number;  // among the chain's decisions
        std::vector<Weights> weights;
        Matrix by_option;
        Matrix by_channel;
        std::vector<double> ranges{};  // as in Choosing
    };

    /// What one thread needs for a block.
    struct Scratch {
        Buffer<double> steps;  // ones, and then the change in the bias from each control's move
        Buffer<double> weights;
        Buffer<double> worths;
        Buffer<double> chosen;
        std::vector<const double*> channel_weights;
        std::vector<const double*> channel_steps;
        std::vector<double*> channel_effects;
    };

    static Matrix amounts_of(const Decision& decision, bool by_channel);
    void find_steps(const double* bias, Index first, Index count, Scratch& scratch) const;
    double decide_block(const Listed& listed, const Rule& rule, Index first, Index count,
                        Scratch& scratch) const;

    Context& context_;
    const Chain& chain_;
    std::vector<Listed> listed_;
    std::vector<std::vector<Table>> shares_;  // of each control that has several events
    std::vector<Scratch> scratch_;
};

}  // namespace tandemq
