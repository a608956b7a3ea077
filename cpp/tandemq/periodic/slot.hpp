#pragma once

#include <array>
#include <functional>
#include <vector>

#include "tandemq/mdp/bellman.hpp"
#include "tandemq/periodic/ticks.hpp"
#include "tandemq/stencil/operator.hpp"

namespace tandemq {

/// The arrays in which all slots work, one slot at a time.
struct SlotArrays {
    explicit SlotArrays(const Chain& chain);

    static double bytes(const Chain& chain);

    Rates<double> rates;
    Buffer<double> reward;
    std::array<Buffer<double>, 2> turns;  ///< a tick reads one of these, and writes the other
    Buffer<double> zeros;
};

/// A chain that holds for a stretch of time, made uniform (Jensen, 1953): it moves only at the
/// ticks of a Poisson clock whose rate no state's rates exceed. One tick takes values v to
///
///     B v = v + (T(v) - centre) / rate,
///
/// where T is as in bellman.hpp. B is monotone, and it adds a constant if v does, so it never
/// enlarges an error. Each step below therefore returns a bound that adds to those of the others.
class SlotChain {
public:
    /// The chain and the arrays must outlive it.
    SlotChain(Context& context, const Chain& chain, const SlotArrays& arrays);

    static double bytes(const Chain& chain, int threads);

    /// What a step must know of the decisions that are open to it.
    struct Pace {
        double rate;    ///< of the ticks
        double reward;  ///< the most that the reward rate, less the centre, can be in size
        double centre;
        double error = 0;  ///< the most by which the reward rate itself is off
    };

    /// Makes the policy the one that steps follow if they are given no `Choose`. The pace holds for
    /// any policy whose rates and revenues are no larger.
    ///
    /// With a `base`, steps work on the values less that base, and the pace is the policy's alone.
    /// The base's own T is then the reward, and rounding is a share only of what the step changes.
    Pace follow(const Policy& policy, double centre, Direction direction,
                const double* base = nullptr);

    /// Returns the rule that is best for some values. It may have a menu only if an admission leads
    /// one slab up, and if the policy that is followed earns nothing from prices.
    using Choose = std::function<Rule(const double* values)>;
    /// Is shown a step's vector after each number of ticks.
    using Visit = std::function<void(Index ticks, const double* vector)>;

    /// Takes values from the end of a step to its start, by Horner's scheme for the sum of
    /// P(N = n) B^n v. With `choose`, they become those of the best policy that knows how many
    /// ticks have passed in the step, but not the time. Returns the most by which the cut-off tail
    /// and rounding can have moved them.
    double step_back(const Ticks& ticks, const Pace& pace, const Choose& choose, double* values,
                     const Visit& visit);

    /// Does the same for a controller who knows how many ticks are still to come. No policy can do
    /// better, since the ticks of a Poisson clock are all that the time could tell it (Butkova,
    /// Hatefi, Hermanns and Krcal, 2015).
    double foresee_step(const Ticks& ticks, const Pace& pace, const Choose& choose, double* values);

    /// Returns how fast any value has yet changed in those steps. Each tick that is left out
    /// adds this, over the rate, to the error.
    [[nodiscard]] double fastest_change() const { return fastest_change_; }

    /// Takes a distribution, over states numbered backwards, from the start of a step to its end.
    void step_forward(const Ticks& ticks, const Pace& pace, double* law, const Visit& visit);

private:
    Extremes load(const Policy& policy, double centre, const double* base);
    TickSizes tick(const Stencil<double>& stencil, const Pace& pace, const Choose& choose,
                   Tick whole);
    TickSizes sum_ticks(const Stencil<double>& stencil, const Ticks& ticks, const Pace& pace,
                        const Choose& choose, double* vector, const Visit& visit);
    double error_of(const Ticks& ticks, const Pace& pace, const TickSizes& largest);

    Context& context_;
    Index states_;
    const SlotArrays& arrays_;
    Bellman bellman_;
    Operator<double> forward_;
    Stencil<double> adjoint_;
    TermTable<double> entry_weight_;
    Tiles tiles_;
    double fastest_change_ = 0;
    std::vector<TickSizes> sizes_;  // one for each tile
};

/// Adds factor x term to `out`.
void add_multiple(Context& context, Index size, double factor, const double* term, double* out);

double largest_size(const double* values, Index size);

void subtract_mean(double* values, Index size);

}  // namespace tandemq
