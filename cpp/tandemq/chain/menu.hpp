#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "tandemq/kernels/kernels.hpp"

namespace tandemq {

/// The offers that can be best. When admitting a job changes the bias by d, an offer is worth
/// revenue + rate x d, so these are the upper envelope of those lines, by rising rate.
class Menu {
public:
    /// An offer is chosen as if d were lower by `tie_margin`, so near ties go to the lower rate.
    explicit Menu(std::vector<Offer> offers, double tie_margin = 0);

    [[nodiscard]] const std::vector<Offer>& offers() const { return offers_; }

    /// Returns the offers by rising rate, including those that never seem best, since rounding may
    /// have decided that.
    [[nodiscard]] const std::vector<Offer>& all_offers() const {
        return all_offers_.empty() ? offers_ : all_offers_;
    }
    [[nodiscard]] double tie_margin() const { return tie_margin_; }

    /// Offer k + 1 beats offer k when d is above threshold k.
    [[nodiscard]] const std::vector<double>& thresholds() const { return thresholds_; }

    /// Returns the best offer at d. A tie goes to the lower rate.
    [[nodiscard]] const Offer& best(double d) const {
        const Index bucket = bucket_of(d);
        const double* first = thresholds_.data();
        return offers_[std::lower_bound(first + starts_[bucket], first + starts_[bucket + 1], d) -
                       first];
    }

    /// Finds the best offer for one state after another, which is mostly the same as the last.
    class Cursor {
    public:
        explicit Cursor(const Menu& menu) : menu_(menu) {}

        const Offer& best(double d) {
            if (!(d > above_ && d <= up_to_)) {
                offer_ = &menu_.best(d);
                const auto k = static_cast<std::size_t>(offer_ - menu_.offers_.data());
                above_ = k > 0 ? menu_.thresholds_[k - 1] : -infinity;
                up_to_ = k < menu_.thresholds_.size() ? menu_.thresholds_[k] : infinity;
            }
            return *offer_;
        }

    private:
        const Menu& menu_;
        const Offer* offer_ = nullptr;
        double above_ = infinity;
        double up_to_ = -infinity;
    };

private:
    // Even buckets over d narrow the search on a long menu to a threshold or two.
    [[nodiscard]] Index bucket_of(double d) const {
        const double place = (d - origin_) * density_;
        return place > 0 ? static_cast<Index>(std::min(place, last_bucket_)) : 0;
    }

    std::vector<Offer> offers_;
    std::vector<Offer> all_offers_;  // empty if they are the same
    double tie_margin_;
    std::vector<double> thresholds_;
    // Each entry counts the thresholds in the buckets before its own.
    std::vector<std::uint32_t> starts_;
    double origin_ = 0;
    double density_ = 0;
    double last_bucket_ = 0;
};

}  // namespace tandemq
