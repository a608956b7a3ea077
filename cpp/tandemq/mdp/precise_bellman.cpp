#include "tandemq/mdp/precise_bellman.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <optional>

namespace tandemq {
namespace {

using Operation = Expression::Operation;

constexpr Index block_size = 256;  // states, whose sums stay in the first cache

bool has_rounded_constants(const Chain& chain, const Expression& formula) {
    switch (formula.operation()) {
        case Operation::constant:
        case Operation::array:
        case Operation::fits:
            return false;
        case Operation::coordinate:
            return chain.axes()[formula.first_axis()].rounds_constants;
        case Operation::lookup:
            return has_rounded_constants(chain, formula.left());
        default:
            return has_rounded_constants(chain, formula.left()) ||
                   has_rounded_constants(chain, formula.right());
    }
}

/// Returns the most by which a formula's table is off, as a share of each entry.
double table_error(const Chain& chain, const Expression& formula) {
    // A formula that is constant may have been folded from several of the model's numbers.
    constexpr int in_a_constant = 4;
    const bool rounded = formula.is_constant() || has_rounded_constants(chain, formula);
    return (formula.roundings() + (rounded ? in_a_constant : 0)) * epsilon / 2;
}

/// Calls take(factor, formula) for terms whose sum is factor x formula, as few of them rounded as
/// can be.
template <class Take>
void take_apart(const Chain& chain, DoubleDouble factor, const Expression& formula,
                const Take& take) {
    const bool helps = formula.roundings() > 0 && !formula.is_given();
    const auto has_no_negative_part = [&] {  // which a table could not hold
        return formula.left().least() >= 0 && formula.right().least() >= 0;
    };
    if (helps && formula.operation() == Operation::plus && !has_rounded_constants(chain, formula) &&
        has_no_negative_part()) {
        take_apart(chain, factor, formula.left(), take);
        take_apart(chain, factor, formula.right(), take);
    } else if (helps && formula.operation() == Operation::times && formula.right().is_constant() &&
               has_no_negative_part()) {
        take_apart(chain, factor * DoubleDouble{formula.right().most()}, formula.left(), take);
    } else {
        take(factor, formula);
    }
}

/// Calls take(factor, formula, offset) for each term of T but the decisions'. Every customer is
/// taken to turn away, and the worth of an admission makes up for that.
template <class Take>
void for_each_term(const Chain& chain, const Take& take) {
    const auto take_all = [&](double sign, const Expression& whole, Index offset) {
        take_apart(chain, {sign}, whole, [&](DoubleDouble factor, const Expression& formula) {
            take(factor, formula, offset);
        });
    };
    for (const auto* events : {&chain.events(), &chain.refusals()}) {
        for (const Event& event : *events) {
            if (const Index offset = chain.box().offset(event.move); offset != 0) {
                take_all(1, event.rate, offset);
            }
        }
    }
    for (const Expression& earning : chain.supply()) {
        take_all(1, earning, 0);
    }
    for (const Expression& cost : chain.costs()) {
        take_all(-1, cost, 0);
    }
}

DoubleDouble value_of(const Offer& offer, DoubleDouble worth) {
    return DoubleDouble{offer.rate} * (DoubleDouble{offer.price} + worth);
}

/// Does what Tariff::best does, in 32 digits.
Offer best_offer(const Tariff& tariff, Index column, DoubleDouble worth, double margin) {
    Offer best = tariff.offer(column, 0);
    for (Index option = 1; option < tariff.options; ++option) {
        const Offer offer = tariff.offer(column, option);
        best = value_of(best, worth) + DoubleDouble{margin} < value_of(offer, worth) ? offer : best;
    }
    return best;
}

Expression price_weight(const Chain& chain, std::size_t channel) {
    const bool exists = chain.is_priced() && channel < chain.decisions().front().channels.size();
    return exists ? chain.decisions().front().channels[channel].weight : 0;
}

}  // namespace

/// The sums for some consecutive states.
struct PreciseBellman::Block {
    using Column = std::array<double, block_size>;

    /// `share` is the term's own error, as a share of it.
    void add(Index i, DoubleDouble term, double share) {
        const DoubleDouble sum = DoubleDouble{high[i], low[i]} + term;
        high[i] = sum.high;
        low[i] = sum.low;
        size[i] += std::abs(term.high);
        error[i] += share * std::abs(term.high);
    }

    Index first;
    Index count;
    /// This has a column for each control's rates, and then one for each channel of a decision.
    double* columns;
    Column high{};  ///< the high part of T
    Column low{};
    Column size{};
    Column error{};  ///< from the tables
    Column revenue{};
    Column values{};  ///< those of the table in hand

    [[nodiscard]] double* column(Index number) const { return columns + number * block_size; }
};

/// What a pass has found in some states.
struct PreciseBellman::Summary {
    void merge(const Summary& other) {
        extremes = merged(extremes, other.extremes);
        error = std::max(error, other.error);
        top_rate = std::max(top_rate, other.top_rate);
        top_revenue = std::max(top_revenue, other.top_revenue);
    }

    Extremes extremes = no_states;
    double error = 0;     ///< from the tables
    double top_rate = 0;  ///< the highest entry rate
    double top_revenue = 0;
};

PreciseBellman::PreciseBellman(Context& context, const Chain& chain)
    : context_(context),
      chain_(chain),
      worth_(chain),
      admission_(chain, price_weight(chain, 0)),
      admission_error_(table_error(chain, price_weight(chain, 0))),
      refusal_weight_(chain, price_weight(chain, 1)) {
    for (std::size_t number = chain.is_priced() ? 1 : 0; number < chain.decisions().size();
         ++number) {
        Listed& listed = listed_.emplace_back(Listed{number, {}, 0});
        for (const Channel& channel : chain.decisions()[number].channels) {
            listed.weights.emplace_back(chain, channel.weight);
            if (!channel.weight.is_constant()) {
                listed.error = std::max(listed.error, table_error(chain, channel.weight));
            }
        }
    }
    for_each_term(chain, [&](DoubleDouble factor, const Expression& formula, Index offset) {
        parts_.push_back({factor, Table(chain, formula), table_error(chain, formula), offset});
    });
}

double PreciseBellman::bytes(const Chain& chain) {
    double sum = 0;
    for (const Decision& decision : chain.decisions()) {
        for (const Channel& channel : decision.channels) {
            sum += Table::bytes(chain.box(), channel.weight);
        }
    }
    for_each_term(chain, [&](DoubleDouble /*factor*/, const Expression& formula, Index /*offset*/) {
        sum += Table::bytes(chain.box(), formula);
    });
    return sum;
}

void PreciseBellman::add_admissions(SplitArray bias, const Rule& rule, const PreciseMenu* menu,
                                    Block& block) const {
    admission_.fill(block.first, block.count, block.values.data());
    for (Index i = 0, state = block.first; i < block.count; ++i, ++state) {
        const double weight = block.values[i];
        if (!(weight > 0)) {
            block.add(i, {rule.closed_reward}, 0);
            continue;
        }
        const DoubleDouble worth = precise_worth(worth_, bias, state);
        double rate = 0;
        DoubleDouble revenue;
        if (menu == nullptr) {
            rate = rule.policy.rates[state];
            revenue = exact_product(rule.policy.prices[state], rate);
        } else {
            const Offer& offer =
                menu->best(rule.worth != nullptr ? DoubleDouble{rule.worth[state]} : worth);
            rate = offer.rate;
            revenue = exact_revenue(offer);
        }
        block.column(0)[i] = weight * rate;
        block.revenue[i] = weight * revenue.high;
        block.add(i, DoubleDouble{weight} * (revenue + DoubleDouble{rate} * worth),
                  admission_error_);
        for (std::size_t k = 0; rule.tariffs != nullptr && k < rule.tariffs->size(); ++k) {
            const Tariff& tariff = (*rule.tariffs)[k];
            if (const Index column = tariff.columns[state]; column >= 0) {
                const Offer offer = best_offer(
                    tariff, column, rule.worth != nullptr ? DoubleDouble{rule.worth[state]} : worth,
                    rule.margin);
                block.column(0)[i] += weight * offer.rate;
                block.add(i, DoubleDouble{weight} * value_of(offer, worth), admission_error_);
                block.size[i] += weight * std::abs(offer.revenue);
            }
        }
    }
}

/// Returns the change in the bias that one unit of a control's rate makes.
DoubleDouble PreciseBellman::step_of(SplitArray bias, int control, Index state) const {
    if (chain_.is_priced()) {
        return precise_worth(worth_, bias, state);
    }
    const Point& move = chain_.controls()[control].events.front().move;
    return bias[state + chain_.box().offset(move)] - bias[state];
}

/// An option that is not chosen counts towards the size by its positive terms alone, since no
/// rounding can bring it near the best if its negative terms are far larger than those.
void PreciseBellman::add_decision(SplitArray bias, const Rule& rule, const Listed& listed,
                                  std::int32_t* chosen, Block& block) const {
    const Decision& decision = chain_.decisions()[listed.number];
    const auto controls = static_cast<Index>(chain_.controls().size());
    for (std::size_t k = 0; k < listed.weights.size(); ++k) {
        listed.weights[k].fill(block.first, block.count,
                               block.column(controls + static_cast<Index>(k)));
    }
    const auto options = static_cast<std::int32_t>(decision.options.size());
    for (Index i = 0, state = block.first; i < block.count; ++i, ++state) {
        const bool is_given = rule.choices != nullptr && options > 1;
        const std::int32_t first = is_given ? (*rule.choices)[listed.number][state] : 0;
        std::int32_t choice = first;
        DoubleDouble best;
        double positive = 0;
        for (std::int32_t option = first; option < (is_given ? first + 1 : options); ++option) {
            DoubleDouble worth;
            double own = 0;
            for (const Amount& amount : decision.options[option]) {
                const int control = decision.channels[amount.channel].control;
                DoubleDouble term = exact_product(amount.factor, amount.payment) *
                                    DoubleDouble{block.column(controls + amount.channel)[i]};
                term = control == Channel::reward ? term : term * step_of(bias, control, state);
                worth = worth + term;
                own += std::isfinite(term.high) ? std::max(term.high, 0.0) : infinity;
            }
            positive = std::max(positive, own);
            if (option == first || best + DoubleDouble{rule.margin} < worth) {
                best = worth;
                choice = option;
            }
        }
        block.add(i, best, listed.error);
        block.size[i] += 2 * positive;
        block.error[i] += listed.error * 2 * positive;
        for (const Amount& amount : decision.options[choice]) {
            if (const int control = decision.channels[amount.channel].control; control >= 0) {
                block.column(control)[i] +=
                    amount.factor * block.column(controls + amount.channel)[i];
            }
        }
        if (chosen != nullptr) {
            chosen[state] = choice;
        }
    }
}

void PreciseBellman::add_part(SplitArray bias, const Part& part, Block& block) {
    part.table.fill(block.first, block.count, block.values.data());
    // These are copies, which no store can change, so that the loops can use vectors.
    const DoubleDouble factor = part.factor;
    const double error = part.error;
    const Index count = block.count;
    if (part.offset == 0) {
        for (Index i = 0; i < count; ++i) {
            block.add(i, factor * DoubleDouble{block.values[i]}, error);
        }
        return;
    }
    const Index from = block.first;
    const Index to = from + part.offset;
    for (Index i = 0; i < count; ++i) {
        block.add(i, factor * DoubleDouble{block.values[i]} * (bias[to + i] - bias[from + i]),
                  error);
    }
}

template <class Real>
Pass PreciseBellman::pass(SplitArray bias, const Rule& rule, const PolicyArrays<Real>& out,
                          double centre, double scale) {
    const auto menu = rule.menu != nullptr ? std::optional(PreciseMenu(*rule.menu)) : std::nullopt;
    const Index states = chain_.states();
    std::vector<Summary> summaries(Context::pieces(states));
    const auto controls = static_cast<Index>(chain_.controls().size());
    const Index stride = control_stride(chain_.box());
    Index columns = 1;
    for (const Listed& listed : listed_) {
        columns = std::max(columns, static_cast<Index>(listed.weights.size()));
    }
    columns += controls;
    const int threads = context_.pool.threads_for(states);
    std::vector<double> scratch(threads * columns * block_size);
    const auto run_piece = [&](Index task, int thread) {
        Summary summary;
        const Index end = std::min(states, (task + 1) * Context::piece);
        for (Index first = task * Context::piece; first < end; first += block_size) {
            Block block{first, std::min(block_size, end - first),
                        &scratch[thread * columns * block_size]};
            std::fill_n(block.columns, controls * block_size, 0.0);
            if (chain_.is_priced()) {
                add_admissions(bias, rule, menu ? &*menu : nullptr, block);
            }
            for (const Listed& listed : listed_) {
                add_decision(bias, rule, listed,
                             out.choices != nullptr ? out.choices[listed.number] : nullptr, block);
            }
            if (!chain_.refusals().empty()) {
                refusal_weight_.fill(first, block.count, block.column(1));
                const double customers = chain_.decisions().front().customers;
                std::transform(block.column(1), block.column(1) + block.count, block.column(0),
                               block.column(1), [customers](double weight, double entry) {
                                   return std::max(weight * customers - entry, 0.0);
                               });
            }
            for (Index i = 0; chain_.discount() > 0 && i < block.count; ++i) {
                block.add(i, DoubleDouble{-chain_.discount()} * bias[first + i], 0);
            }
            for (const Part& part : parts_) {
                add_part(bias, part, block);
            }
            for (Index i = 0, state = first; i < block.count; ++i, ++state) {
                const double total = block.high[i];
                const double size = std::isfinite(total) ? block.size[i] : infinity;
                summary.merge({{total, total, size, bias.high[state], bias.high[state]},
                               block.error[i],
                               chain_.is_priced() ? block.column(0)[i] : 0,
                               block.revenue[i]});
                if (out.residual != nullptr) {
                    out.residual[state] =
                        static_cast<Real>((total - centre + block.low[i]) * scale);
                }
                for (Index control = 0; out.rates != nullptr && control < controls; ++control) {
                    out.rates[control * stride + state] =
                        static_cast<Real>(block.column(control)[i] * out.rate_scale);
                }
            }
        }
        summaries[task] = summary;
    };
    context_.pool.run(Context::pieces(states), threads, run_piece);
    Summary total;
    for (const Summary& summary : summaries) {
        total.merge(summary);
    }
    return menu && menu->overflows() ? Pass{total.extremes, infinity} : finish(total, rule);
}

/// Returns the most by which the tables' errors move the gain of any policy that the rule allows.
///
/// By the Markov chain tree theorem, a stationary probability is a ratio of sums of products of
/// n - 1 rates. So if each rate and reward is off by a share e, the mean revenue R and the mean
/// cost C are each off by a share of at most about 2 n e (O'Cinneide, 1993). That holds however
/// stiff the rates are, whereas the error in a T grows with the fastest rate. The gain is off by
/// that share of R + C, which equals both gain + 2 C and 2 R - gain.
double PreciseBellman::error_in_gain(const Summary& summary, const Rule& rule,
                                     double largest_gain) const {
    if (!listed_.empty() || rule.tariffs != nullptr || chain_.discount() > 0) {
        return infinity;
    }
    double share = admission_error_;
    for (const Part& part : parts_) {
        share = std::max(share, part.error);
    }
    double revenue = summary.top_revenue;
    if (rule.menu != nullptr) {
        for (const Offer& offer : rule.menu->all_offers()) {
            revenue = std::max(revenue, chain_.entry_weight().most() * offer.revenue);
        }
    }
    const auto most_of = [](const std::vector<Expression>& terms) {
        return std::accumulate(
            terms.begin(), terms.end(), 0.0,
            [](double sum, const Expression& term) { return sum + term.most(); });
    };
    const double gross =
        largest_gain + 2 * std::min(revenue + most_of(chain_.supply()), most_of(chain_.costs()));
    constexpr double for_each_state = 2.1;  // which leaves room for the roundings in this bound
    return std::expm1(for_each_state * static_cast<double>(chain_.states()) * share) * gross;
}

/// Each operation is off by a few epsilon^2 of its operands, and none of those is larger than
/// `largest`. A threshold that is off by such a share costs no more than an operation, and each
/// offer has one. Last, T is rounded to a double, and so is each bound.
Pass PreciseBellman::finish(const Summary& summary, const Rule& rule) const {
    constexpr double in_one_term = 32;  // times epsilon^2
    const Extremes& found = summary.extremes;
    double top_rate = summary.top_rate;
    double terms = static_cast<double>(parts_.size()) + 1;
    for (const Listed& listed : listed_) {
        std::size_t most = 0;
        for (const std::vector<Amount>& option : chain_.decisions()[listed.number].options) {
            most = std::max(most, option.size());
        }
        terms += 2 * static_cast<double>(most);
    }
    if (rule.menu != nullptr) {
        top_rate =
            std::max(top_rate, chain_.entry_weight().most() * rule.menu->offers().back().rate);
        terms += rule.tariffs != nullptr ? 2 * static_cast<double>(rule.tariffs->size()) : 0;
        terms += static_cast<double>(rule.menu->all_offers().size());
    }
    const double largest = found.size + 4 * largest_bias(found) * (chain_.total_rate() + top_rate);
    const double underflow = largest > 0 ? std::numeric_limits<double>::min() : 0;
    const double arithmetic = in_one_term * terms * epsilon * epsilon * largest + underflow;
    const double largest_gain = std::max(-found.least, found.most) + arithmetic;
    const double tables =
        std::min(summary.error * (1 + terms * epsilon), error_in_gain(summary, rule, largest_gain));
    return {found, tables + arithmetic + 1.5 * epsilon * largest_gain};
}

template Pass PreciseBellman::pass(SplitArray, const Rule&, const PolicyArrays<float>&, double,
                                   double);
template Pass PreciseBellman::pass(SplitArray, const Rule&, const PolicyArrays<double>&, double,
                                   double);

}  // namespace tandemq
