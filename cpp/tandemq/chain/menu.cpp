#include "tandemq/chain/menu.hpp"

#include <numeric>
#include <stdexcept>
#include <tuple>
#include <utility>

namespace tandemq {
namespace {

double crossing(const Offer& slower, const Offer& faster) {
    return (slower.revenue - faster.revenue) / (faster.rate - slower.rate);
}

}  // namespace

Menu::Menu(std::vector<Offer> offers, double tie_margin) : tie_margin_(tie_margin) {
    if (offers.empty()) {
        throw std::invalid_argument("a menu needs a price");
    }
    // Among offers with the same rate, only the first in this order is kept.
    const auto before = [](const Offer& a, const Offer& b) {
        return std::tie(a.rate, b.revenue, b.price) < std::tie(b.rate, a.revenue, a.price);
    };
    if (std::is_sorted(offers.rbegin(), offers.rend(), before)) {
        std::reverse(offers.begin(), offers.end());
    } else {
        std::sort(offers.begin(), offers.end(), before);
    }
    offers_.push_back(offers.front());
    for (const Offer& offer : offers) {
        if (offer.rate == offers_.back().rate) {
            continue;
        }
        while (!thresholds_.empty() && crossing(offers_.back(), offer) <= thresholds_.back()) {
            thresholds_.pop_back();
            offers_.pop_back();
        }
        thresholds_.push_back(crossing(offers_.back(), offer));
        offers_.push_back(offer);
    }
    if (offers.size() > offers_.size()) {
        all_offers_ = std::move(offers);
    }

    for (double& threshold : thresholds_) {
        threshold += tie_margin;
    }

    // The outer thresholds can lie far out, so the buckets span only the rest.
    const auto count = static_cast<Index>(thresholds_.size());
    if (count > 1) {
        origin_ = thresholds_[count / 32];
        last_bucket_ = static_cast<double>(2 * count);
        density_ = last_bucket_ / (thresholds_[count - 1 - count / 32] - origin_);
    }
    starts_.assign(2 * count + 2, 0);
    for (const double threshold : thresholds_) {
        ++starts_[bucket_of(threshold) + 1];
    }
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
}

}  // namespace tandemq
