#include "tandemq/mdp/stationary.hpp"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <numeric>
#include <optional>

#include "tandemq/chain/traps.hpp"
#include "tandemq/linalg/extended.hpp"
#include "tandemq/mdp/evaluators.hpp"
#include "tandemq/multigrid/stationary.hpp"

namespace tandemq {
namespace {

constexpr struct {
    /// The tolerance is kept between these. Sums over many states cannot be much more exact than
    /// the first. Above the second, the steps are too few for a sound estimate of the error.
    double least_tol = 1e-13;
    double most_tol = 1e-9;
    double sketch_tol = 1e-4;
    /// The reported error is this many times the tolerance. Two distributions that are this close
    /// count as equal.
    double error_in_tols = 4;
    /// A law with this share of its flow out of balance is right to its last digit. It cannot be
    /// improved, which looks like a stall.
    double rounding_imbalance = 2e-15;
    /// In light traffic, the origin's entry rate is raised to this share of the least capacity,
    double raised_share = 1.0 / 16;
    /// or to less, if the origin would then have less than this probability.
    double least_origin_mass = 0.01;
    /// A start has this much mass spread over all the states. A correction keeps one state's value,
    /// and if that were zero an exact one would leave no mass at all.
    double spread_mass = 0.1;
} stationary_tuning;

/// Scales the law to sum to 1. Negative entries are errors of an iterative method, and zero is
/// nearer the truth. False if nothing finite is left.
bool normalise(Context& context, const Buffer<double>& law) {
    const double mass = context.sum_of_pieces(law.size(), [&](Index at, Index count) {
        std::for_each(&law[at], &law[at] + count, [](double& p) { p = p < 0 ? 0.0 : p; });
        return context.kernels.wide.dot(&law[at], &law[at], count).sum;
    });
    if (!std::isfinite(mass) || mass <= 0) {
        std::fill(law.begin(), law.end(), 1 / static_cast<double>(law.size()));
        return false;
    }
    std::for_each(law.begin(), law.end(), [scale = 1 / mass](double& p) { p *= scale; });
    return true;
}

double imbalance_of(const Chain& chain, const Rates<double>& controls, const Buffer<double>& law,
                    Monitor& monitor) {
    const Transitions transitions(chain);
    const Buffer<double> net(law.size());
    double all = 0;
    transitions.for_each_state(controls.values(), monitor, [&](Index state, Values rates) {
        for (Index move = 0; move < transitions.size(); ++move) {
            if (rates[move] > 0) {
                const double flow = law[state] * rates[move];
                net[state] -= flow;
                net[state + transitions.offset(move)] += flow;
                all += flow;
            }
        }
    });
    const auto add_size = [](double sum, double flow) { return sum + std::abs(flow); };
    return std::accumulate(net.begin(), net.end(), 0.0, add_size) / all;
}

/// Returns the error if every probability has been lost to underflow.
double underflow_error(const Chain& chain) { return static_cast<double>(chain.states()) * DBL_MIN; }

/// Tries the stages of a schedule on one set of balance equations.
class Balancer {
public:
    Balancer(Context& context, const Chain& chain, const Rates<double>& rates, Index anchor,
             double tol)
        : context_(context), chain_(chain), rates_(rates), anchor_(anchor), tol_(tol) {
        if (tol > stationary_tuning.most_tol) {
            traps_ = false;  // a sketch does not look for them
        }
    }

    /// Returns the error of the distribution that it finds, or nothing if every stage fails.
    std::optional<LawError> solve(const Schedule& schedule, const Buffer<double>& law) {
        cycles_left_ = schedule.cycles;
        for (const Stage& stage : schedule.stages) {
            context_.monitor.report_method(name_of(stage.method));
            if (stage.method == Method::direct) {
                return eliminate(law);  // where it fails, the traps are beyond any other stage
            }
            if ((stage.method != Method::multigrid || cycles_left_ > 0) &&
                (has_traps() ? iterate_from_both_ends(stage, law) : iterate(stage, false, law))) {
                return LawError{0, stationary_tuning.error_in_tols * tol_};
            }
        }
        return std::nullopt;
    }

private:
    bool has_traps() {
        if (!traps_) {
            traps_ = !chain_.is_priced() || may_have_traps(chain_, rates_.data());
        }
        return *traps_;
    }

    /// Solves by elimination. Its roundings add up along a path across the box, a band's worth at
    /// each step.
    std::optional<LawError> eliminate(const Buffer<double>& law) {
        Elimination<> elimination(context_, chain_);
        elimination.factor(rates_.values());
        elimination.find_stationary_law(law.data());
        const Point& shape = chain_.box().shape();
        const auto path =
            static_cast<double>(std::accumulate(shape.begin(), shape.end(), Index{0}));
        const auto band = static_cast<double>(BandOrder(chain_).width());
        const LawError error{path * (band + 4) * epsilon, underflow_error(chain_)};
        return normalise(context_, law) ? std::optional(error) : std::nullopt;
    }

    bool iterate(const Stage& stage, bool from_law, const Buffer<double>& law) {
        bool converged = false;
        if (stage.method == Method::gauss_seidel) {
            const auto generator =
                build_generator<Index>(chain_, rates_.values(), context_.monitor);
            const SweepLimits limits{tol_, stage.work_to_halve * sweeps_to_mix(chain_.box())};
            converged = balance_by_gauss_seidel(generator, loop_of(chain_, anchor_), limits,
                                                law.data(), context_.monitor);
        } else {
            const BalanceProblem problem{rates_, law, from_law, tol_, stage.work_to_halve};
            converged =
                balance_by_multigrid(context_, chain_, stage.multigrid, problem, cycles_left_);
        }
        return normalise(context_, law) &&
               (converged || imbalance_of(chain_, rates_, law, context_.monitor) <
                                 stationary_tuning.rounding_imbalance);
    }

    /// Mass that is split wrongly between two traps moves too slowly for any step to show it. So
    /// the law counts only if an empty start and a full one agree. A chain without a price has no
    /// empty state, so it starts from the coarse levels' guess, and from an even spread.
    bool iterate_from_both_ends(const Stage& stage, const Buffer<double>& law) {
        const Index slab = chain_.box().slab();
        const Buffer<double> other(law.size(), chain_.box().margin());
        const double spread = stationary_tuning.spread_mass / static_cast<double>(law.size());
        std::fill(other.begin(), other.end(), spread);
        if (chain_.is_priced()) {
            std::fill(other.end() - 2 * slab, other.end(), 0.5 / static_cast<double>(slab));
        }
        std::fill(law.begin(), law.end(), spread);
        law[anchor_] = 1;
        return iterate(stage, chain_.is_priced(), law) && iterate(stage, true, other) &&
               context_.kernels.rescale(other.data(), 1, law.data(), law.size()) <=
                   stationary_tuning.error_in_tols * tol_;
    }

    Context& context_;
    const Chain& chain_;
    const Rates<double>& rates_;
    Index anchor_;
    double tol_;
    double cycles_left_ = 0;
    std::optional<bool> traps_;
};

/// Turns the law for one entry rate at the origin into that for `share` times the rate.
void lower_origin_rate(Index origin, double share, const Buffer<double>& law, LawError& error) {
    const double there = std::exchange(law[origin], 0.0);
    const double mass = there + share * std::accumulate(law.begin(), law.end(), 0.0);
    std::for_each(law.begin(), law.end(), [by = share / mass](double& p) { p *= by; });
    law[origin] = there / mass;
    error = {2 * error.relative + error.absolute / mass + 4 * epsilon,
             std::max(error.absolute * share / mass, DBL_MIN)};
}

// If the chain rests at its origin, the entry rate there sets the time spent there and nothing
// else. In light traffic it is raised for the solve. The errors are then small beside the mass of
// the other states, however little that is in the end.
StationaryLaw balance(Context& context, const Chain& chain, const Schedule& schedule,
                      const Rates<double>& rates, Index origin, double tol) {
    const auto& tuning = stationary_tuning;
    const Buffer<double>& entry = rates[0];
    StationaryLaw result{Buffer<double>(chain.states(), chain.box().margin())};
    const Buffer<double>& law = result.probabilities;
    const double rate = entry[origin];
    const bool rests = chain.rests_at_origin();
    if (rests && rate == 0) {
        law[origin] = 1;
        result.converged = result.error.proved = true;
        return result;
    }
    std::optional<LawError> error;
    for (entry[origin] = rests ? std::max(rate, tuning.raised_share * chain.least_capacity())
                               : rate;
         ;) {
        error = Balancer(context, chain, rates, origin, tol).solve(schedule, law);
        if (!error || entry[origin] == rate || law[origin] >= tuning.least_origin_mass ||
            error->relative > 0) {
            break;
        }
        entry[origin] = std::max(rate, entry[origin] * std::max(law[origin], tol));
        std::fill(law.begin(), law.end(), 0.0);
    }
    result.converged = error.has_value();
    result.error = error.value_or(LawError{});
    if (!error) {
        result.imbalance = imbalance_of(chain, rates, law, context.monitor);
    }
    if (const double raised = std::exchange(entry[origin], rate); raised != rate) {
        lower_origin_rate(origin, rate / raised, law, result.error);
    }
    return result;
}

}  // namespace

StationaryLaw find_stationary_law(Context& context, const Chain& chain, const Schedule& schedule,
                                  const Rates<double>& rates, Index anchor, double tol) {
    const auto& tuning = stationary_tuning;
    return balance(context, chain, schedule, rates, anchor,
                   std::clamp(tol, tuning.least_tol, tuning.most_tol));
}

StationaryLaw sketch_stationary_law(Context& context, const Chain& chain, const Schedule& schedule,
                                    const Rates<double>& rates) {
    return balance(context, chain, schedule, rates, chain.origin(), stationary_tuning.sketch_tol);
}

StationaryLaw prove_stationary_law(Context& context, const Chain& chain,
                                   const Rates<double>& rates) {
    context.monitor.report_method(name_of(Method::direct));
    StationaryLaw result{Buffer<double>(chain.states()), true};
    Elimination<Extended> elimination(context, chain);
    elimination.factor(rates.values());
    elimination.find_stationary_law(result.probabilities.data());

    // The events' rates are rounded in every row, each probability once more, and so is each term
    // of a mean that is taken under the law.
    int roundings = 0;
    for (const Event& event : chain.events()) {
        roundings = std::max(roundings, event.rate.roundings());
    }
    for (const Decision& decision : chain.decisions()) {  // whose amounts are added up
        roundings += decision.is_price() ? 0 : static_cast<int>(decision.channels.size()) + 1;
    }
    const Index band = BandOrder(chain).width();
    const double in_float64 =
        epsilon * (static_cast<double>(chain.states()) * (roundings + 0.5) + 64);
    result.error = {
        BandedGenerator<Extended>::relative_error(chain.states(), band, Extended::rounding) +
            in_float64,
        underflow_error(chain), true};
    return result;
}

// These are the distribution, a second one to check it, and the net flows.
double stationary_law_bytes(const Chain& chain) { return 3 * bytes_of<double>(chain.states()); }

double proved_law_bytes(const Chain& chain) {
    return bytes_of<double>(chain.states()) + Elimination<Extended>::bytes(chain);
}

}  // namespace tandemq
