#include "tandemq/mdp/bellman.hpp"

#include <algorithm>
#include <cmath>

namespace tandemq {
namespace {

// Up to this many offers, comparing with every threshold in vectors is faster than looking one up.
constexpr std::size_t short_menu = 24;

std::vector<Expression> reward_terms_of(const Chain& chain) {
    std::vector<Expression> rewards = chain.supply();
    rewards.insert(rewards.end(), chain.costs().begin(), chain.costs().end());
    return rewards;
}

/// Returns the most roundings between the chain's numbers and a T. It counts one for each term that
/// is added, those in the worst formula, and some for a term's own difference and products and for
/// the thresholds between offers.
double count_roundings(const Chain& chain) {
    constexpr int in_one_term = 10;
    int in_formula = 0;
    std::size_t amounts = 0;
    for (const Decision& decision : chain.decisions()) {
        for (const Channel& channel : decision.channels) {
            in_formula = std::max(in_formula, channel.weight.roundings());
        }
        std::size_t most = 0;
        for (const std::vector<Amount>& option : decision.options) {
            most = std::max(most, option.size());
        }
        amounts += most;
    }
    for (const Event& event : chain.events()) {
        in_formula = std::max(in_formula, event.rate.roundings());
    }
    const std::vector<Expression> rewards = reward_terms_of(chain);
    for (const Expression& reward : rewards) {
        in_formula = std::max(in_formula, reward.roundings());
    }
    const std::size_t terms = chain.all_events().size() + amounts + rewards.size();
    return static_cast<double>(terms) + in_formula + in_one_term;
}

/// Returns the room for one effect in the states that are decided at once.
Index effect_length(const Chain& chain) {
    return (std::min(max_run, chain.states()) / decision_block + 1) * decision_block + 8;
}

Index effects_length(const Chain& chain) {
    return (static_cast<Index>(chain.controls().size()) + 1) * effect_length(chain);
}

Expression entry_weight_of(const Chain& chain) {
    return chain.is_priced() ? chain.entry_weight() : 0;
}

}  // namespace

Bellman::Bellman(Context& context, const Chain& chain)
    : context_(context),
      chain_(chain),
      stencil_(chain, 1, Direction::forward),
      entry_weight_(Table(chain, entry_weight_of(chain)), 0),
      earnings_(static_cast<int>(chain.supply().size())),
      worth_(chain),
      roundings_(count_roundings(chain)),
      tiles_(chain.box()),
      threads_(context.pool.threads_for(chain.states())),
      decider_(context, chain, threads_),
      parts_(tiles_.size()) {
    if (!chain.refusals().empty()) {
        refusal_weight_.emplace(Table(chain, chain.decisions().front().channels[1].weight), 0);
    } else if (const Term<double> weight = entry_weight_.term(0, 1);
               chain.is_priced() && chain.entry_weight().end_axis() == 1) {
        while (plain_slabs_ < chain.box().extent(0) && value_at(weight, plain_slabs_, 0) == 1) {
            ++plain_slabs_;
        }
    }
    const auto controls = static_cast<int>(chain.controls().size());
    for (int control = 0; control < controls; ++control) {
        term_controls_.insert(term_controls_.end(), chain.controls()[control].events.size(),
                              control);
    }
    for (const Expression& reward : reward_terms_of(chain)) {
        rewards_.emplace_back(Table(chain, reward), 0);
    }
    for (int thread = 0; thread < threads_; ++thread) {
        Scratch& scratch = scratch_.emplace_back();
        scratch.effects = Buffer<double>(effects_length(chain));
        scratch.rewards.resize(rewards_.size());
        for (int control = 1; control <= controls; ++control) {
            scratch.rates.push_back(&scratch.effects[control * effect_length(chain)]);
        }
    }
}

double Bellman::bytes(const Chain& chain, int threads) {
    threads = Pool::threads_for(chain.states(), threads);
    double sum = Stencil<double>::bytes(chain, chain.box(), Direction::forward) +
                 TermTable<double>::bytes(chain.box(), entry_weight_of(chain)) +
                 Decider::bytes(chain, threads) + bytes_of<double>(effects_length(chain)) * threads;
    if (!chain.refusals().empty()) {
        sum += TermTable<double>::bytes(chain.box(), chain.refusal_rate());
    }
    for (const Expression& reward : reward_terms_of(chain)) {
        sum += TermTable<double>::bytes(chain.box(), reward);
    }
    return sum;
}

/// Writes the rate and the revenue of the rule's offer in consecutive states.
void Bellman::quote(const double* bias, const Rule& rule, Index first, Index count,
                    const Effects& effects) const {
    const Index slab = stencil_.box().slab();
    double* entry = effects.rates[0];
    double* revenue = effects.reward;
    if (rule.menu == nullptr) {
        for (Index i = 0; i < count; ++i) {
            entry[i] = rule.policy.rates[first + i];
            revenue[i] = entry[i] * rule.policy.prices[first + i];
        }
    } else if (const auto& offers = rule.menu->offers();
               offers.size() <= short_menu && rule.worth == nullptr && worth_.is_plain()) {
        context_.kernels.choose(bias + first, slab, count, offers.data(),
                                rule.menu->thresholds().data(), static_cast<Index>(offers.size()),
                                entry, revenue);
    } else {
        Menu::Cursor cursor(*rule.menu);
        for (Index i = 0, at = first; i < count; ++i, ++at) {
            const Offer& offer =
                cursor.best(rule.worth != nullptr ? rule.worth[at] : worth_(bias, at));
            entry[i] = offer.rate;
            revenue[i] = offer.revenue;
        }
    }
}

/// Adds each tariff's best offer to those. Returns a bound on the sizes of the terms that it adds.
double Bellman::add_tariffs(const double* bias, const Rule& rule, Index first, Index count,
                            const Effects& effects) const {
    double size = 0;
    for (const Tariff& tariff : *rule.tariffs) {
        double largest = 0;
        for (Index i = 0, at = first; i < count; ++i, ++at) {
            if (const Index column = tariff.columns[at]; column >= 0) {
                const double worth = rule.worth != nullptr ? rule.worth[at] : worth_(bias, at);
                const Offer offer = tariff.offer(column, tariff.best(column, worth, rule.margin));
                effects.rates[0][i] += offer.rate;
                effects.reward[i] += offer.revenue;
                largest = std::max(largest, std::abs(offer.revenue) + offer.rate * std::abs(worth));
            }
        }
        size += largest;
    }
    // Each tariff is one more term in two sums.
    return size * static_cast<double>(rule.tariffs->size()) * chain_.entry_weight().most();
}

/// Writes the effects of every decision in a tile of consecutive states. Returns what Decider does.
double Bellman::decide(const double* bias, const Rule& rule, const Tile& tile,
                       std::int32_t* const* choices, int thread) {
    const Scratch& scratch = scratch_[thread];
    const Effects effects{scratch.effects.data(), scratch.rates.data()};
    const Index first = tile.begin * stencil_.box().slab() + tile.first;
    const Index count = (tile.end - tile.begin) * tile.count;
    double size = 0;
    if (chain_.is_priced()) {
        quote(bias, rule, first, count, effects);
        size = rule.tariffs != nullptr ? add_tariffs(bias, rule, first, count, effects) : 0;
        const Index begin = std::clamp(plain_slabs_, tile.begin, tile.end);
        const Index skipped = (begin - tile.begin) * tile.count;
        const Term<double> weight = entry_weight_.term(tile.first, tile.count);
        context_.kernels.weigh(
            {begin, tile.end, tile.count, weight, rule.closed_reward, effects.rates[0] + skipped,
             effects.reward + skipped, refusal_weight_ ? effects.rates[1] : nullptr,
             refusal_weight_ ? refusal_weight_->term(tile.first, tile.count) : weight,
             chain_.decisions().front().customers});
    } else {
        std::fill_n(effects.reward, count, 0.0);
        for (double* rates : scratch.rates) {
            std::fill_n(rates, count, 0.0);
        }
    }
    return size + decider_.decide(bias, rule, first, count, effects, choices, thread);
}

Rates<double> Bellman::rates_under(const double* bias, const Rule& rule) {
    Rates<double> rates(chain_);
    pass<double>(bias, rule, {nullptr, rates.data()}, 0, 1);
    return rates;
}

template <class Real>
Extremes Bellman::pass(const double* bias, const Rule& rule, const PolicyArrays<Real>& out,
                       double centre, double scale) {
    context_.pool.run(tiles_.size(), threads_, [&](Index task, int thread) {
        const Tile tile = tiles_[task];
        const Run<double> run = stencil_.run(tile.first, tile.count);
        Scratch& scratch = scratch_[thread];
        for (std::size_t k = 0; k < rewards_.size(); ++k) {
            scratch.rewards[k] = rewards_[k].term(tile.first, tile.count);
        }
        // Thin slabs lie next to each other, and are taken many at a time.
        const Index together = tile.count == run.slab ? max_run / run.slab : 1;
        parts_[task] = no_states;
        for (Index begin = tile.begin; begin < tile.end; begin += together) {
            const Index end = std::min(begin + together, tile.end);
            const Index at = begin * run.slab + tile.first;
            const double size =
                decide(bias, rule, {tile.first, tile.count, begin, end}, out.choices, thread);
            const BellmanRun<Real> arguments{begin,
                                             end,
                                             bias + at,
                                             scratch.effects.data(),
                                             scratch.rates.data(),
                                             term_controls_.data(),
                                             scratch.rewards.data(),
                                             earnings_,
                                             static_cast<int>(rewards_.size()),
                                             chain_.discount(),
                                             centre,
                                             scale,
                                             out.rate_scale,
                                             out.residual != nullptr ? out.residual + at : nullptr,
                                             out.rates != nullptr ? out.rates + at : nullptr};
            Extremes found = context_.kernels.of<Real>().bellman(run, arguments);
            found.size += size;
            parts_[task] = merged(parts_[task], found);
        }
    });
    Extremes total = no_states;
    for (const Extremes& part : parts_) {
        total = merged(total, part);
    }
    return total;
}

template Extremes Bellman::pass(const double*, const Rule&, const PolicyArrays<float>&, double,
                                double);
template Extremes Bellman::pass(const double*, const Rule&, const PolicyArrays<double>&, double,
                                double);

}  // namespace tandemq
