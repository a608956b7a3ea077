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

Offer best_offer(const DelayedOffers& offers, Index column, double worth) {
    const Tariff& tariff = offers.tariff;
    Offer best = tariff.offer(column, tariff.best(column, worth, 0));
    for (const Menu& menu : offers.menus) {
        const Offer& offer = menu.best(worth - offers.delays[column]);
        const double price = offer.price - offers.delays[column];
        if (price > tariff.offer(column, 0).price ||
            price < tariff.offer(column, tariff.options - 1).price) {
            continue;
        }
        if (offer.rate * (price + worth) > best.rate * (best.price + worth)) {
            best = {price, offer.rate, price * offer.rate};
        }
        if (&menu == offers.menus.data()) {
            break;
        }
    }
    return best;
}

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
    const auto meet = [&most](const Offer& offer) {
        most = {0, std::max(most.rate, offer.rate),
                std::max(most.revenue, std::abs(offer.revenue))};
    };
    const auto add = [&] {
        sum = {0, sum.rate + most.rate, sum.revenue + most.revenue};
        most = {};
    };
    std::for_each(choices_.menu.offers().begin(), choices_.menu.offers().end(), meet);
    add();
    for (const auto& [tariff, delays, menus] : choices_.delayed) {
        for (const std::int32_t* column = tariff.columns + slot * states_;
             column != tariff.columns + (slot + 1) * states_; ++column) {
            for (Index option = 0; *column >= 0 && option < tariff.options; ++option) {
                meet(tariff.offer(*column, option));
            }
        }
        if (!menus.empty()) {  // No price in range has more customers than the lowest.
            for (const Offer& offer : menus.front().all_offers()) {
                meet({0, 0, std::min(offer.rate, most.rate) * offer.price});
            }
        }
        add();
    }
    sum.rate *= 1 + 1e-9;  // for the rounding of those rates
    sum.price = sum.rate > 0 ? sum.revenue / sum.rate : 0;
    return sum;
}

Rule Chooser::best(std::size_t slot, const Worth& worth, const double* values) {
    if (choices_.delayed.empty() && selling_ == nullptr && worth.is_plain() &&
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
        for (Index i = 0, s = first; i < count; ++i, ++s) {
            Offer sum = choices_.menu.best(block[i]);
            for (const DelayedOffers& offers : choices_.delayed) {
                if (const Index column = offers.tariff.columns[slot * states_ + s]; column >= 0) {
                    const Offer offer = best_offer(offers, column, block[i]);
                    sum = {0, sum.rate + offer.rate, sum.revenue + offer.revenue};
                }
            }
            rates_[s] = sum.rate;
            prices_[s] = sum.rate > 0 ? sum.revenue / sum.rate : 0;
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
