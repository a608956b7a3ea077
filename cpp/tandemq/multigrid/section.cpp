#include "tandemq/multigrid/section.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "tandemq/linalg/block_tridiagonal.hpp"

namespace tandemq {
namespace {

/// These values were found by trial on random lines.
constexpr struct {
    /// A count is long if it has this many positions, and this many times those of any other,
    Index least_levels = 100;
    Index least_ratio = 12;
    /// The other counts may have no more positions than this.
    Index longest_other = 64;
    /// Coarser chains serve the first count of a chain without phases well, so that one must be
    /// this much longer.
    Index if_first = 5;
    /// A count's piecewise linear functions have a knot about this often.
    Index knot_spacing = 4;
    /// Rates that change all along the axis are found anew when the distance from its nearer end
    /// has changed by one part in this many.
    Index resolution = 32;
    /// Each state gets a loop at this share of the capacity, so that none is absorbing.
    double loop_share = 1e-3;
    /// The sweeps end when one moves less mass than this.
    double settled = 1e-5;
} section_tuning;

bool depends_on(const Expression& formula, int axis) {
    if (axis < formula.first_axis() || axis >= formula.end_axis()) {
        return false;
    }
    return formula.operation() == Expression::Operation::coordinate ||
           depends_on(formula.left(), axis) ||
           (formula.operation() != Expression::Operation::lookup &&
            depends_on(formula.right(), axis));
}

/// Returns how far from the count's ends the rates still depend on it. It narrows the count's range
/// until the count drops out of each rate's formula.
Index margin_of(const Chain& chain, int axis) {
    std::vector<Expression> coordinates;
    for (const Axis& each : chain.axes()) {
        coordinates.push_back(
            Expression::coordinate(static_cast<int>(coordinates.size()), each.top));
    }
    const Axis& levels = chain.axes()[axis];
    Index margin = 1;
    for (; 4 * margin < levels.extent; margin *= 2) {
        const auto low = static_cast<Index>(levels.coordinate(margin));
        const auto high = static_cast<Index>(levels.coordinate(levels.extent - 1 - margin));
        coordinates[axis] = Expression::coordinate(axis, high - low) + low;
        const auto varies = [&](const Event& event) {
            return depends_on(event.rate.with(coordinates), axis);
        };
        if (std::none_of(chain.events().begin(), chain.events().end(), varies)) {
            return margin;
        }
    }
    return levels.extent;
}

/// Returns how many functions each axis gets. If there is not room for all, each axis gets its
/// first.
Point functions_by_axis(const Chain& chain, int axis) {
    const Box& box = chain.box();
    Point counts(box.axes());
    // The blocks should cost no more than the cross-section, in time or in memory.
    const Index points = box.size() / box.extent(axis);
    const double affordable = std::sqrt(static_cast<double>(points));
    Index room = std::min(max_block, static_cast<Index>(affordable)) - 1;
    for (Index round = 0; round < max_block; ++round) {
        for (int other = 0; other < box.axes() && room > 0; ++other) {
            const Index steps = box.extent(other) - 1;
            const Index spacing = chain.is_count(other) ? section_tuning.knot_spacing : 1;
            if (other != axis && round * spacing < steps) {
                ++counts[other];
                --room;
            }
        }
    }
    return counts;
}

}  // namespace

LongestCount::LongestCount(const Chain& chain) : extent(chain.box().extent(0)) {
    for (int other = 1; other < chain.box().axes(); ++other) {
        const Index length = chain.is_count(other) ? chain.box().extent(other) : 1;
        next_extent = std::max(next_extent, std::min(length, extent));
        axis = length > extent ? other : axis;
        extent = std::max(extent, length);
        is_plain_first &= axis == 0 && chain.is_count(other);
    }
}

bool LongestCount::is_only_long_axis() const {
    const auto& tuning = section_tuning;
    return next_extent <= tuning.longest_other &&
           extent >= std::max(tuning.least_levels, tuning.least_ratio * next_extent) *
                         (is_plain_first ? tuning.if_first : 1);
}

Index basis_size(const Chain& chain, int axis) {
    const Point counts = functions_by_axis(chain, axis);
    return std::accumulate(counts.begin(), counts.end(), Index{1});
}

Basis basis_across(const Chain& chain, int axis) {
    const Box& box = chain.box();
    const Index inner = box.stride(axis);
    const Index levels = box.extent(axis);
    Basis basis{box.size() / levels / inner, levels, inner, {std::vector<double>(inner, 1.0)}, {}};
    const Point counts = functions_by_axis(chain, axis);
    for (int other = 0; other < box.axes(); ++other) {
        const Index extent = box.extent(other);
        const Index stride = box.stride(other) / (other < axis ? levels * inner : 1);
        for (Index k = 0; k < counts[other]; ++k) {
            // Each function is a ramp between two knots. With a knot at each position, the ramps
            // span all functions.
            const Index low = k * (extent - 1) / counts[other];
            const Index high = (k + 1) * (extent - 1) / counts[other];
            std::vector<double> function(other < axis ? basis.outer : inner);
            for (Index at = 0; at < static_cast<Index>(function.size()); ++at) {
                function[at] =
                    static_cast<double>(std::clamp(at / stride % extent, low, high) - low);
            }
            (other < axis ? basis.of_outer : basis.of_inner).push_back(std::move(function));
        }
    }
    return basis;
}

CrossSection::CrossSection(const Chain& chain, int axis, double scale)
    : axis_(axis),
      scale_(scale),
      loop_rate_(section_tuning.loop_share * chain.least_capacity() * scale),
      basis_(basis_across(chain, axis)),
      transitions_(chain),
      customers_(chain, chain.refusal_rate()),
      margin_(margin_of(chain, axis)),
      values_(basis_.size(), Numbers(basis_.points())) {
    const Box& box = chain.box();
    for (const Point& move : transitions_.moves()) {
        Index offset = 0;
        for (int other = 0; other < box.axes(); ++other) {
            const Index stride = box.stride(other) / (other < axis ? basis_.levels : 1);
            offset += other == axis ? 0 : move[other] * stride;
        }
        steps_.push_back(move[axis]);
        offsets_.push_back(offset);
    }
    const Index size = basis_.size();
    for (Index function = 0; function < size; ++function) {
        for (Index point = 0; point < basis_.points(); ++point) {
            values_[function][point] = basis_.at(function, point);
        }
    }

    // The rates are linear in the entry rate, with factors of 0, 1 and -1.
    const double unit = chain.total_rate();
    const Numbers without = event_rates(1);
    per_entry_ = rates_at(1, unit);
    std::transform(
        per_entry_.begin(), per_entry_.end(), without.begin(), per_entry_.begin(),
        [by = unit * scale](double with, double rest) { return std::round((with - rest) / by); });
    entry_images_ = images(per_entry_);
    for (Index k = 0; k < 3 * size; ++k) {
        const Numbers& image = entry_images_[k];
        if (std::any_of(image.begin(), image.end(), [](double value) { return value != 0; })) {
            for (Index function = 0; function < size; ++function) {
                entry_terms_.push_back(
                    {(k / size * size + function) * size + k % size, function, &image});
            }
        }
    }
}

bool CrossSection::is_alike(Index level, Index other) const {
    const auto from_end = [this](Index at) { return std::min(at, basis_.levels - 1 - at); };
    const Index nearest = std::min(from_end(level), from_end(other));
    return nearest >= margin_ || std::abs(level - other) * section_tuning.resolution <= nearest;
}

CrossSection::Numbers CrossSection::event_rates(Index level) const { return rates_at(level, 0); }

CrossSection::Numbers CrossSection::rates_at(Index level, double entry_rate) const {
    const Index inner = basis_.inner;
    Numbers rates(transitions_.size() * basis_.points());
    Numbers row((transitions_.size() + 1) * inner);
    Numbers controls(2 * inner, entry_rate);
    for (Index outer = 0; outer < basis_.outer; ++outer) {
        const Index first = (outer * basis_.levels + level) * inner;
        customers_.fill(first, inner, &controls[inner]);
        std::for_each(controls.begin() + inner, controls.end(),
                      [entry_rate](double& rate) { rate -= entry_rate; });
        transitions_.fill({controls.data(), 1, inner}, first, inner, row.data());
        for (Index move = 0; move < transitions_.size(); ++move) {
            std::transform(&row[move * inner], &row[move * inner] + inner,
                           &rates[move * basis_.points() + outer * inner],
                           [this](double rate) { return rate * scale_; });
        }
    }
    return rates;
}

void CrossSection::relax_law(Numbers rates, const Numbers& entry, Index most_sweeps,
                             Numbers& law) const {
    const Index points = basis_.points();
    Numbers holding(points, loop_rate_);
    Point moves;
    for (Index move = 0; move < transitions_.size(); ++move) {
        if (offsets_[move] != 0) {
            moves.push_back(move);
            for (Index at = move * points, point = 0; point < points; ++at, ++point) {
                rates[at] = std::max(rates[at] + per_entry_[at] * entry[point], 0.0);
                holding[point] += rates[at];
            }
        }
    }
    std::for_each(holding.begin(), holding.end(), [](double& rate) { rate = 1 / rate; });

    for (Index sweep = 0; sweep < most_sweeps; ++sweep) {
        double change = 0;
        double mass = 0;
        for (Index point = points - 1; point >= 0; --point) {
            double inflow = law[point] * loop_rate_;
            for (const Index move : moves) {
                if (const Index from = point - offsets_[move]; from >= 0 && from < points) {
                    inflow += law[from] * rates[move * points + from];
                }
            }
            const double next = inflow * holding[point];
            change += std::abs(next - std::exchange(law[point], next));
            mass += next;
        }
        constexpr double least_mass = 1e-100;  // smaller ones lead to denormals, which are slow
        std::for_each(law.begin(), law.end(),
                      [by = 1 / mass](double& p) { p = p * by + least_mass; });
        if (change < section_tuning.settled * mass) {
            break;
        }
    }
}

std::vector<CrossSection::Numbers> CrossSection::images(const Numbers& rates) const {
    const Index size = basis_.size();
    const Index points = basis_.points();
    std::vector<Numbers> found(3 * size, Numbers(points));
    for (Index function = 0; function < size; ++function) {
        const double* value = values_[function].data();
        double* own = found[size + function].data();
        for (Index move = 0; move < transitions_.size(); ++move) {
            const double* rate = &rates[move * points];
            const Index offset = offsets_[move];
            // The diagonal block has the other sign.
            const double sign = steps_[move] == 0 ? -1 : 1;
            double* there = found[(1 + steps_[move]) * size + function].data();
            for (Index at = std::max<Index>(-offset, 0); at < std::min(points - offset, points);
                 ++at) {
                there[at] += sign * rate[at] * value[at + offset];
                own[at] += rate[at] * value[at];
            }
        }
    }
    return found;
}

CrossSection::Numbers CrossSection::blocks(const Numbers& rates, const Numbers& law,
                                           double discount) const {
    const Index size = basis_.size();
    std::vector<Numbers> found = images(rates);
    for (Index function = 0; discount > 0 && function < size; ++function) {
        Numbers& own = found[size + function];
        std::transform(own.begin(), own.end(), values_[function].begin(), own.begin(),
                       [discount](double image, double value) { return image + discount * value; });
    }
    Numbers result(3 * size * size);
    Numbers test(law.size());
    for (Index function = 0; function < size; ++function) {
        std::transform(law.begin(), law.end(), values_[function].begin(), test.begin(),
                       std::multiplies<>());
        for (Index k = 0; k < 3 * size; ++k) {
            result[(k / size * size + function) * size + k % size] =
                std::transform_reduce(test.begin(), test.end(), found[k].begin(), 0.0);
        }
    }
    return result;
}

}  // namespace tandemq
