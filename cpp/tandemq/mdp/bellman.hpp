#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "tandemq/chain/worth.hpp"
#include "tandemq/kernels/context.hpp"
#include "tandemq/mdp/decider.hpp"
#include "tandemq/stencil/stencil.hpp"
#include "tandemq/stencil/tiles.hpp"

namespace tandemq {

/// A pass writes what it finds of its policy here, wherever the pointer is not null.
template <class Real>
struct PolicyArrays {
    Real* residual = nullptr;
    Real* rates = nullptr;                   ///< the data of a `Rates`
    double rate_scale = 1;                   ///< the rates are multiplied by this
    std::int32_t* const* choices = nullptr;  ///< an array, or null, for each decision
};

constexpr Extremes no_states{infinity, -infinity, 0, infinity, -infinity};

inline Extremes merged(const Extremes& a, const Extremes& b) {
    return {std::min(a.least, b.least), std::max(a.most, b.most), std::max(a.size, b.size),
            std::min(a.least_bias, b.least_bias), std::max(a.most_bias, b.most_bias)};
}

inline double largest_bias(const Extremes& extremes) {
    return std::max(-extremes.least_bias, extremes.most_bias);
}

/// What a pass has found in all the states.
struct Pass : Extremes {
    double error;  ///< the most by which rounding can have moved any T
};

/// The certificate: the float64 pass on which every answer rests. For any bias h it finds
///
///     T(s) = reward + sum of rate x (h(next) - h(s)) - discount x h(s),
///
/// under the rule's decisions in s, and min T <= gain <= max T, however h was found (Odoni, 1969;
/// Puterman, Markov Decision Processes, 1994, section 8.5.3). With a discount, each state's value
/// lies between h + min T / discount and h + max T / discount (section 6.6.3).
class Bellman {
public:
    /// The chain must outlive it.
    Bellman(Context& context, const Chain& chain);

    static double bytes(const Chain& chain, int threads);

    /// Also writes the rule's rates and (T - centre) x scale. The bias needs the box's
    /// margin.
    template <class Real>
    Extremes pass(const double* bias, const Rule& rule, const PolicyArrays<Real>& out,
                  double centre, double scale);

    /// Returns the rates under a rule.
    Rates<double> rates_under(const double* bias, const Rule& rule);

    /// Returns the most by which rounding can have moved any T of a pass.
    [[nodiscard]] double rounding_error(const Extremes& extremes) const {
        return roundings_ * epsilon / 2 * extremes.size;
    }

    /// Sets out[s] = value(s, the price's weight in s) where that is positive, and `closed`
    /// elsewhere. Each task has its own copy of the function.
    template <class Value>
    void tabulate(const Value& prototype, double closed, double* out) const {
        context_.pool.run(tiles_.size(), threads_, [&](Index task, int /*thread*/) {
            Value value = prototype;
            const Tile tile = tiles_[task];
            const Term<double> weights = entry_weight_.term(tile.first, tile.count);
            for (Index slab = tile.begin; slab < tile.end; ++slab) {
                const Index first = slab * stencil_.box().slab() + tile.first;
                for (Index i = 0; i < tile.count; ++i) {
                    const double weight = value_at(weights, slab, i);
                    out[first + i] = weight > 0 ? value(first + i, weight) : closed;
                }
            }
        });
    }

private:
    /// What one thread needs for a tile.
    struct Scratch {
        Buffer<double> effects;  // the reward, and then each control's rates
        std::vector<double*> rates;
        std::vector<Term<double>> rewards;
    };

    void quote(const double* bias, const Rule& rule, Index first, Index count,
               const Effects& effects) const;
    double add_tariffs(const double* bias, const Rule& rule, Index first, Index count,
                       const Effects& effects) const;
    double decide(const double* bias, const Rule& rule, const Tile& tile,
                  std::int32_t* const* choices, int thread);

    Context& context_;
    const Chain& chain_;
    Stencil<double> stencil_;
    TermTable<double> entry_weight_;
    std::optional<TermTable<double>> refusal_weight_;
    Index plain_slabs_ = 0;  // the price's weight is 1 in this many, from the first
    std::vector<int> term_controls_;
    std::vector<TermTable<double>> rewards_;  // the chain's supply, and then its costs
    int earnings_;
    Worth worth_;
    double roundings_;
    Tiles tiles_;
    int threads_;
    Decider decider_;
    std::vector<Scratch> scratch_;
    std::vector<Extremes> parts_;
};

}  // namespace tandemq
