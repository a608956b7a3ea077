#include "tandemq/mdp/decider.hpp"

#include <algorithm>
#include <map>

namespace tandemq {
namespace {

constexpr Index shortest_period = 4 * decision_block;

bool lists_options(const Chain& chain) {
    return chain.decisions().size() > (chain.is_priced() ? 1U : 0U);
}

/// Returns the most channels in any decision, or 1 if that is more.
Index most_channels(const Chain& chain) {
    std::size_t most = 1;
    for (const Decision& decision : chain.decisions()) {
        most = std::max(most, decision.channels.size());
    }
    return static_cast<Index>(most);
}

Index steps_length(const Chain& chain) {
    return (static_cast<Index>(chain.controls().size()) + 1) * decision_block;
}

}  // namespace

Decider::Weights::Weights(const Chain& chain, const Expression& formula)
    : table_(chain, formula),
      period_(static_cast<Index>(table_.by_position.size())),
      highest_(formula.most()) {
    // A short period is repeated, so that any block within it can be read in place.
    std::vector<double>& values = table_.by_position;
    const Index repeats = period_ < shortest_period ? shortest_period / period_ + 1 : 1;
    values.resize(repeats * period_);
    for (auto at = values.begin() + period_; at != values.end(); at += period_) {
        std::copy_n(values.begin(), period_, at);
    }
}

const double* Decider::Weights::block(Index first, Index count, double* room) const {
    const Index slab = first / table_.slab;
    const bool is_uncapped =
        table_.caps.empty() || (table_.base.empty() && table_.caps[slab] >= highest_ &&
                                first + count <= (slab + 1) * table_.slab);
    if (const Index at = first % period_;
        is_uncapped && count == decision_block &&
        at + count <= static_cast<Index>(table_.by_position.size())) {
        return &table_.by_position[at];
    }
    table_.fill(first, count, room);
    std::fill(room + count, room + decision_block, 0.0);
    return room;
}

Decider::Decider(Context& context, const Chain& chain, int threads)
    : context_(context), chain_(chain) {
    if (!lists_options(chain)) {
        return;
    }
    for (std::size_t number = chain.is_priced() ? 1 : 0; number < chain.decisions().size();
         ++number) {
        const Decision& decision = chain.decisions()[number];
        listed_.push_back({number, {}, amounts_of(decision, false), amounts_of(decision, true)});
        for (const Channel& channel : decision.channels) {
            listed_.back().weights.emplace_back(chain, channel.weight);
        }
        std::vector<double>& ranges = listed_.back().ranges;
        ranges.resize(2 * decision.channels.size());
        for (const auto& [channel, amount] : listed_.back().by_option.entries) {
            ranges[2 * channel] = std::min(ranges[2 * channel], amount);
            ranges[2 * channel + 1] = std::max(ranges[2 * channel + 1], amount);
        }
    }
    for (const Control& control : chain.controls()) {
        std::vector<Table>& shares = shares_.emplace_back();
        for (std::size_t k = 0; control.events.size() > 1 && k < control.events.size(); ++k) {
            shares.emplace_back(chain, control.events[k]);
        }
    }
    const Index channels = most_channels(chain);
    for (int thread = 0; thread < threads; ++thread) {
        scratch_.push_back({Buffer<double>(steps_length(chain)),
                            Buffer<double>(channels * decision_block),
                            Buffer<double>(channels * decision_block),
                            Buffer<double>(decision_block), std::vector<const double*>(channels),
                            std::vector<const double*>(channels), std::vector<double*>(channels)});
        std::fill_n(scratch_.back().steps.data(), decision_block, 1.0);
    }
}

double Decider::bytes(const Chain& chain, int threads) {
    if (!lists_options(chain)) {
        return 0;
    }
    double sum = threads * bytes_of<double>(steps_length(chain) +
                                            (2 * most_channels(chain) + 1) * decision_block);
    for (const Decision& decision : chain.decisions()) {
        for (const Channel& channel : decision.channels) {
            sum += decision.is_price() ? 0
                                       : Table::bytes(chain.box(), channel.weight) +
                                             bytes_of<double>(shortest_period);
        }
    }
    return sum;
}

/// The amounts that an option puts on one channel are added up.
Decider::Matrix Decider::amounts_of(const Decision& decision, bool by_channel) {
    std::vector<std::map<Index, double>> rows(by_channel ? decision.channels.size()
                                                         : decision.options.size());
    for (Index option = 0; option < static_cast<Index>(decision.options.size()); ++option) {
        for (const Amount& amount : decision.options[option]) {
            (by_channel ? rows[amount.channel][option] : rows[option][amount.channel]) +=
                amount.factor * amount.payment;
        }
    }
    Matrix matrix{{0}, {}};
    for (const std::map<Index, double>& row : rows) {
        for (const auto& [column, value] : row) {
            matrix.entries.push_back({column, value});
        }
        matrix.starts.push_back(static_cast<Index>(matrix.entries.size()));
    }
    return matrix;
}

void Decider::find_steps(const double* bias, Index first, Index count, Scratch& scratch) const {
    const double* here = bias + first;
    double* steps = scratch.steps.data();
    for (std::size_t control = 0; control < shares_.size(); ++control) {
        const std::vector<Event>& events = chain_.controls()[control].events;
        steps += decision_block;
        if (events.size() == 1) {
            const double* next = here + chain_.box().offset(events.front().move);
            context_.kernels.subtract(next, here, count, steps);
            std::fill(steps + count, steps + decision_block, 0.0);
            continue;
        }
        std::fill_n(steps, decision_block, 0.0);
        for (std::size_t k = 0; k < events.size(); ++k) {
            const double* next = here + chain_.box().offset(events[k].move);
            shares_[control][k].fill(first, count, scratch.weights.data());
            for (Index i = 0; i < count; ++i) {
                steps[i] += scratch.weights[i] * (next[i] - here[i]);
            }
        }
    }
}

double Decider::decide_block(const Listed& listed, const Rule& rule, Index first, Index count,
                             Scratch& scratch) const {
    for (std::size_t k = 0; k < listed.weights.size(); ++k) {
        double* room = &scratch.weights[static_cast<Index>(k) * decision_block];
        scratch.channel_weights[k] = listed.weights[k].block(first, count, room);
    }
    const bool has_one_option = listed.by_option.view().rows == 1;
    if (has_one_option) {
        std::fill(scratch.chosen.begin(), scratch.chosen.end(), 0.0);
    } else if (rule.choices != nullptr) {
        const Choice choice = (*rule.choices)[listed.number];
        for (Index i = 0; i < count; ++i) {
            scratch.chosen[i] = choice[first + i];
        }
        std::fill(scratch.chosen.begin() + count, scratch.chosen.end(), 0.0);
    }
    return context_.kernels.decide(
        {count, listed.by_option.view(), listed.by_channel.view(), listed.ranges.data(),
         scratch.channel_weights.data(), scratch.channel_steps.data(),
         scratch.channel_effects.data(), scratch.worths.data(), rule.margin,
         has_one_option || rule.choices != nullptr, scratch.chosen.data()});
}

double Decider::decide(const double* bias, const Rule& rule, Index first, Index count,
                       const Effects& effects, std::int32_t* const* chosen, int thread) {
    double largest = 0;
    for (Index done = 0; !listed_.empty() && done < count; done += decision_block) {
        Scratch& scratch = scratch_[thread];
        const Index length = std::min(decision_block, count - done);
        find_steps(bias, first + done, length, scratch);
        double size = 0;
        for (const Listed& listed : listed_) {
            std::size_t k = 0;
            for (const Channel& channel : chain_.decisions()[listed.number].channels) {
                const int control = channel.control;
                scratch.channel_steps[k] = &scratch.steps[(control + 1) * decision_block];
                scratch.channel_effects[k++] =
                    (control == Channel::reward ? effects.reward : effects.rates[control]) + done;
            }
            size += decide_block(listed, rule, first + done, length, scratch);
            if (chosen != nullptr && chosen[listed.number] != nullptr) {
                std::transform(scratch.chosen.begin(), scratch.chosen.begin() + length,
                               chosen[listed.number] + first + done,
                               [](double option) { return static_cast<std::int32_t>(option); });
            }
        }
        // A comparison would pass over a NaN.
        largest = std::isfinite(size) ? std::max(largest, size) : infinity;
    }
    return largest;
}

}  // namespace tandemq
