#include "tandemq/mdp/bellman.hpp"

#include <algorithm>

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
    int in_formula = chain.admission().roundings();
    for (const Event& event : chain.events()) {
        in_formula = std::max(in_formula, event.rate.roundings());
    }
    const std::vector<Expression> rewards = reward_terms_of(chain);
    for (const Expression& reward : rewards) {
        in_formula = std::max(in_formula, reward.roundings());
    }
    const std::size_t terms = chain.events().size() + chain.diversions().size() + rewards.size();
    return static_cast<double>(terms) + in_formula + in_one_term;
}

Index quoted_at_once(const Chain& chain) { return std::min(max_run, chain.states()); }

}  // namespace

Bellman::Bellman(Context& context, const Chain& chain)
    : context_(context),
      stencil_(chain, 1, Direction::forward),
      admission_(Table(chain, chain.admission()), 0),
      earnings_(static_cast<int>(chain.supply().size())),
      worth_(chain),
      roundings_(count_roundings(chain)),
      tiles_(chain.box()),
      threads_(context.pool.threads_for(chain.states())),
      parts_(tiles_.size()) {
    for (const Expression& reward : reward_terms_of(chain)) {
        rewards_.emplace_back(Table(chain, reward), 0);
    }
    for (int thread = 0; thread < threads_; ++thread) {
        scratch_.push_back({Buffer<double>(quoted_at_once(chain)),
                            Buffer<double>(quoted_at_once(chain)),
                            std::vector<Term<double>>(rewards_.size())});
    }
}

double Bellman::bytes(const Chain& chain, int threads) {
    double sum =
        Stencil<double>::bytes(chain, chain.box(), Direction::forward) +
        TermTable<double>::bytes(chain.box(), chain.admission()) +
        2 * bytes_of<double>(quoted_at_once(chain)) * Pool::threads_for(chain.states(), threads);
    for (const Expression& reward : reward_terms_of(chain)) {
        sum += TermTable<double>::bytes(chain.box(), reward);
    }
    return sum;
}

/// Writes the rate and the revenue of the rule's offer in consecutive states.
void Bellman::quote(const double* bias, const Rule& rule, Index first, Index count,
                    const Scratch& scratch) const {
    const Index slab = stencil_.box().slab();
    double* entry = scratch.entry.data();
    double* revenue = scratch.revenue.data();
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
        const bool wanted = out.residual != nullptr;
        parts_[task] = no_states;
        for (Index begin = tile.begin; begin < tile.end; begin += together) {
            const Index end = std::min(begin + together, tile.end);
            const Index at = begin * run.slab + tile.first;
            quote(bias, rule, at, (end - begin) * tile.count, scratch);
            const BellmanRun<Real> arguments{begin,
                                             end,
                                             bias + at,
                                             scratch.entry.data(),
                                             scratch.revenue.data(),
                                             admission_.term(tile.first, tile.count),
                                             rule.closed_reward,
                                             scratch.rewards.data(),
                                             earnings_,
                                             static_cast<int>(rewards_.size()),
                                             centre,
                                             scale,
                                             out.entry_scale,
                                             wanted ? out.residual + at : nullptr,
                                             wanted ? out.entry + at : nullptr};
            parts_[task] =
                merged(parts_[task], context_.kernels.of<Real>().bellman(run, arguments));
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
