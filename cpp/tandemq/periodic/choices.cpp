#include "tandemq/periodic/choices.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace tandemq {
namespace {

// Up to this many offers, trying each in vectors is faster than looking the best one up.
constexpr std::size_t most_offers_compared = 96;
constexpr Index states_chosen_together = 256;
using ChoiceBlock = std::array<double, states_chosen_together>;

}  // namespace

Chooser::Chooser(Context& context, const Chain& chain, const PriceChoices& choices,
                 const bool* selling)
    : context_(context),
      states_(chain.states()),
      choices_(choices),
      selling_(selling),
      prices_(states_),
      rates_(states_),
      ranges_(Context::pieces(states_)) {}

Offer Chooser::largest(std::size_t slot) const {
    Offer sum{};
    Offer most{};
    const auto meet = [&most](double rate, double revenue) {
        most = {0, std::max(most.rate, rate), std::max(most.revenue, std::abs(revenue))};
    };
    const auto add = [&] {
        sum = {0, sum.rate + most.rate, sum.revenue + most.revenue};
        most = {};
    };
    for (const Offer& offer : choices_.menu.offers()) {
        meet(offer.rate, offer.revenue);
    }
    add();
    for (const PriceChoices::List& list : choices_.lists) {
        for (const Policy& offer : list[slot]) {
            for (Index s = 0; s < states_; ++s) {
                meet(offer.rates[s], offer.rates[s] * offer.prices[s]);
            }
        }
        add();
    }
    sum.price = sum.rate > 0 ? sum.revenue / sum.rate : 0;
    return sum;
}

/// Adds the best offer's rate to `rates_`, and its revenue to `prices_`.
void Chooser::add_best(const std::vector<Policy>& offers, const double* worth, Index first,
                       Index count) {
    for (Index i = 0, s = first; i < count; ++i, ++s) {
        double most = -infinity;
        const Policy* best = offers.data();
        for (const Policy& offer : offers) {
            const double value = offer.rates[s] * (offer.prices[s] + worth[i]);
            best = value > most ? &offer : best;
            most = std::max(most, value);
        }
        rates_[s] += best->rates[s];
        prices_[s] += best->rates[s] * best->prices[s];
    }
}

Rule Chooser::best(std::size_t slot, const Worth& worth, const double* values) {
    if (choices_.lists.empty() && selling_ == nullptr && worth.is_plain() &&
        choices_.menu.offers().size() <= most_offers_compared) {
        return {&choices_.menu};
    }
    const auto choose = [&](Index first, Index count, Range& range) {
        ChoiceBlock block;  // NOLINT(*-member-init): it is written before it is read
        worth.fill(values, first, count, block.data());
        for (Index i = 0; selling_ != nullptr && i < count; ++i) {
            if (selling_[first + i]) {
                range = {std::min(range.least, block[i]), std::max(range.most, block[i])};
            }
        }
        for (Index i = 0; i < count; ++i) {
            const Offer& offer = choices_.menu.best(block[i]);
            rates_[first + i] = offer.rate;
            prices_[first + i] = offer.revenue;
        }
        for (const PriceChoices::List& list : choices_.lists) {
            add_best(list[slot], block.data(), first, count);
        }
        for (Index s = first; s < first + count; ++s) {
            prices_[s] = rates_[s] > 0 ? prices_[s] / rates_[s] : 0;
        }
    };
    context_.for_each_piece(states_, [&](Index first, Index count) {
        Range range = ranges_[first / Context::piece];
        for (Index at = first; at < first + count; at += states_chosen_together) {
            choose(at, std::min(states_chosen_together, first + count - at), range);
        }
        ranges_[first / Context::piece] = range;
    });
    return {nullptr, {{prices_.data(), 1}, {rates_.data(), 1}}};
}

Chooser::Range Chooser::take_range() {
    Range all;
    for (Range& range : ranges_) {
        all = {std::min(all.least, range.least), std::max(all.most, range.most)};
        range = {};
    }
    return all;
}

}  // namespace tandemq
