#include "tandemq/periodic/slot.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace tandemq {
namespace {

TickSizes larger(const TickSizes& a, const TickSizes& b) {
    return {std::max(a.value, b.value), std::max(a.change, b.change)};
}

}  // namespace

void add_multiple(Context& context, Index size, double factor, const double* term, double* out) {
    context.for_each_piece(size, [&](Index first, Index count) {
        context.kernels.wide.combine(&term, &factor, 1, first, count, out + first);
    });
}

double largest_size(const double* values, Index size) {
    // A reduction may be taken in any order, which spares it one long chain of comparisons.
    return std::reduce(values, values + size, 0.0,
                       [](double a, double b) { return std::max(std::abs(a), std::abs(b)); });
}

void subtract_mean(double* values, Index size) {
    const double mean = std::reduce(values, values + size) / static_cast<double>(size);
    std::for_each(values, values + size, [mean](double& value) { value -= mean; });
}

SlotArrays::SlotArrays(const Chain& chain)
    : rates(chain),
      reward(chain.states()),
      turns{Buffer<double>(chain.states(), chain.box().margin()),
            Buffer<double>(chain.states(), chain.box().margin())},
      zeros(chain.states(), chain.box().margin()) {}

double SlotArrays::bytes(const Chain& chain) {
    return Rates<double>::bytes(chain, chain.box()) + 4 * bytes_of<double>(chain.states());
}

SlotChain::SlotChain(Context& context, const Chain& chain, const SlotArrays& arrays)
    : context_(context),
      states_(chain.states()),
      arrays_(arrays),
      bellman_(context, chain),
      forward_(context, chain, 1, Direction::forward, arrays.rates.alias()),
      adjoint_(chain, 1, Direction::adjoint),
      entry_weight_(Table(chain, chain.entry_weight()), 0),
      tiles_(chain.box()),
      sizes_(tiles_.size()) {}

double SlotChain::bytes(const Chain& chain, int threads) {
    return Bellman::bytes(chain, threads) +
           TermTable<double>::bytes(chain.box(), chain.entry_weight()) +
           Stencil<double>::bytes(chain, chain.box(), Direction::forward) +
           Stencil<double>::bytes(chain, chain.box(), Direction::adjoint);
}

Extremes SlotChain::load(const Policy& policy, double centre, const double* base) {
    return bellman_.pass<double>(base != nullptr ? base : arrays_.zeros.data(), {nullptr, policy},
                                 {arrays_.reward.data(), arrays_.rates.data()}, centre, 1);
}

SlotChain::Pace SlotChain::follow(const Policy& policy, double centre, Direction direction,
                                  const double* base) {
    const Extremes rewards = load(policy, centre, base);
    const Buffer<double>& holding = arrays_.turns[0];
    forward_.find_holding_times(std::numeric_limits<double>::min(), holding.data());
    const double shortest = *std::min_element(holding.begin(), holding.end());
    if (direction == Direction::adjoint) {
        for (const Buffer<double>& rates : arrays_.rates.arrays()) {
            std::reverse(rates.begin(), rates.end());
        }
    }
    constexpr double beyond_rounding = 1 + 1e-9;
    const double rate = beyond_rounding / shortest;
    if (base == nullptr) {
        return {rate, rewards.size + std::abs(centre), centre};
    }
    const double error = bellman_.rounding_error(rewards);
    return {rate, std::max(rewards.most - centre, centre - rewards.least) + error, centre, error};
}

/// Completes the tick's arguments from `reward` to `weight`, and runs it on every tile.
TickSizes SlotChain::tick(const Stencil<double>& stencil, const Pace& pace, const Choose& choose,
                          Tick whole) {
    if (const Rule rule = choose ? choose(whole.from) : Rule{}; rule.menu != nullptr) {
        whole.offers = rule.menu->offers().data();
        whole.choices = static_cast<Index>(rule.menu->offers().size());
    } else if (choose) {
        load(rule.policy, pace.centre, nullptr);
    }
    context_.run(tiles_.size(), states_, [&](Index task, int /*thread*/) {
        const Tile tile = tiles_[task];
        const Index at = tile.begin * stencil.box().slab() + tile.first;
        Tick part = whole;
        part.begin = tile.begin;
        part.end = tile.end;
        part.from += at;
        part.to += at;
        part.other += at;
        part.reward = arrays_.reward.data() + at;
        part.rates = arrays_.rates.data() + at;
        part.weight = entry_weight_.term(tile.first, tile.count);
        sizes_[task] = context_.kernels.tick(stencil.run(tile.first, tile.count), part);
    });
    ++context_.sweeps;
    return std::accumulate(sizes_.begin(), sizes_.end(), TickSizes{}, larger);
}

// Both schemes find the change of the step's first values. Since B enlarges no difference, a tick
// that is left out would have changed them by no more, if it followed the policy that is best for
// them. Past the horizon, no policy earns more than the reward in each tick.
//
// A tick rounds its T, and then a sum of three terms. Errors in the chances move less than five
// roundings' worth of probability for each tick up to the horizon.
double SlotChain::error_of(const Ticks& ticks, const Pace& pace, const TickSizes& largest) {
    fastest_change_ = std::max(fastest_change_, largest.change);
    constexpr double in_sums_and_chances = 12 * epsilon;
    const double earned = pace.reward / pace.rate;
    const double size = largest.value + earned;
    Extremes terms{};
    terms.size = size + largest.value;
    const double flushed =  // denormals, of which there are none if all is zero
        size > 0 ? max_terms * std::numeric_limits<double>::min() * (1 + 1 / pace.rate) : 0;
    return ticks.excess * largest.change / pace.rate +
           2 * ticks.tail * (largest.value + ticks.horizon * earned) +
           ticks.horizon * (bellman_.rounding_error(terms) + in_sums_and_chances * size + flushed);
}

double SlotChain::step_back(const Ticks& ticks, const Pace& pace, const Choose& choose,
                            double* values, const Visit& visit) {
    Tick next{};
    next.from = next.other = values;
    TickSizes largest{};
    for (Index k = ticks.taken() - 1; k >= 0; --k) {
        visit(k, next.from);
        next.to = k == 0 ? values : arrays_.turns[k % 2].data();
        next.step = (1 - ticks.last[k]) / pace.rate;
        next.share = ticks.last[k];
        largest = larger(largest, tick(forward_.stencil(), pace, choose, next));
        next.from = next.to;
    }
    return error_of(ticks, pace, largest);
}

/// Adds to the vector the changes of its successive ticks, each times the chance that it comes.
TickSizes SlotChain::sum_ticks(const Stencil<double>& stencil, const Ticks& ticks, const Pace& pace,
                               const Choose& choose, double* vector, const Visit& visit) {
    std::copy_n(vector, states_, arrays_.turns[0].data());
    Tick next{};
    next.step = 1 / pace.rate;
    next.other = vector;
    next.sums = true;
    TickSizes largest{};
    for (Index k = 0; k < ticks.taken(); ++k) {
        next.from = arrays_.turns[k % 2].data();
        next.to = arrays_.turns[1 - k % 2].data();
        next.share = ticks.beyond[k] / pace.rate;
        visit(k, next.from);
        largest = larger(largest, tick(stencil, pace, choose, next));
    }
    return largest;
}

double SlotChain::foresee_step(const Ticks& ticks, const Pace& pace, const Choose& choose,
                               double* values) {
    const Visit ignore = [](Index /*ticks*/, const double* /*vector*/) {};
    return error_of(ticks, pace,
                    sum_ticks(forward_.stencil(), ticks, pace, choose, values, ignore));
}

void SlotChain::step_forward(const Ticks& ticks, const Pace& pace, double* law,
                             const Visit& visit) {
    sum_ticks(adjoint_, ticks, pace, nullptr, law, visit);
}

}  // namespace tandemq
