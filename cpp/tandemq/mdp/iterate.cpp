#include "tandemq/mdp/iterate.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace tandemq {
namespace {

/// Float32 holds the residual well only if it was centred and scaled about right. Both come from
/// the pass before, so a pass that finds them far off is made again.
constexpr struct {
    double furthest_centre = 1e3;  ///< in widths of the bounds, which costs three of seven digits
    double size_range = 1e8;       ///< either way from 1, so that squares stay within float32
    double least_size = 1e-300;    ///< whose inverse is still finite
} residual_tuning;

}  // namespace

Iterate::Iterate(Context& context, const Chain& its_chain)
    : chain(its_chain),
      bellman(context, chain),
      bias(chain.states(), chain.box().margin()),
      context_(context) {}

void Iterate::start(const Rule& rule) {
    rule_ = rule;
    is_fixed_ = rule.is_fixed(chain);
    steps_ = 0;
    measured_ = false;
    forget_best();
    make_plain();
}

void Iterate::use(Evaluator& evaluator, const char* method) {
    evaluator_ = &evaluator;
    method_ = method;
    same_policy_ = false;
}

template <class Real>
Pass Iterate::pass(const Rule& rule, const PolicyArrays<Real>& out) {
    if (precise_) {
        return precise_->pass(split_bias(), rule, out, bounds.gain, residual_scale_);
    }
    const Extremes found = bellman.pass(bias.data(), rule, out, bounds.gain, residual_scale_);
    return {found, bellman.rounding_error(found)};
}

Pass Iterate::propose(const Rule& rule) {
    return std::visit([&](const auto& arrays) { return pass(rule, arrays); }, evaluator_->arrays());
}

Pass Iterate::measure(const Rule& rule, std::int32_t* const* choices) {
    return pass(rule, PolicyArrays<float>{nullptr, nullptr, 1, choices});
}

void Iterate::improve() {
    for (int attempt = 0; attempt < 2; ++attempt) {
        const double centre = bounds.gain;
        extremes_ = propose(rule_);
        const double error = extremes_.error;
        bounds = {extremes_.least / 2 + extremes_.most / 2, extremes_.least - error,
                  extremes_.most + error};
        if (const double discount = chain.discount(); discount > 0) {
            bounds.largest = std::max(std::abs(bounds.gain + discount * extremes_.least_bias),
                                      std::abs(bounds.gain + discount * extremes_.most_bias));
        }
        // In 32 digits the residual can be so far below T's terms that their size is no guide.
        const double unscaled = is_precise() ? width() : extremes_.size;
        const double size = unscaled * residual_scale_;
        const bool suits =
            std::abs(bounds.gain - centre) <= residual_tuning.furthest_centre * width() &&
            size > 1 / residual_tuning.size_range && size < residual_tuning.size_range;
        if (suits || size == 0 || !std::isfinite(width())) {
            break;
        }
        if (attempt == 0) {
            residual_scale_ = 1 / std::max(unscaled, residual_tuning.least_size);
        }
    }
    measured_ = true;
    save_if_best();
    context_.monitor.report({method_, steps_, bounds.lower, bounds.upper});
    context_.monitor.spend(bias.size());
}

int Iterate::evaluate(double reduction, double damping) {
    ++steps_;
    measured_ = false;
    const bool same_damping = std::exchange(damping_, damping) == damping;
    const bool same_policy = std::exchange(same_policy_, is_fixed_) && same_damping;
    const int work = evaluator_->correct({reduction, 1 / residual_scale_, same_policy, damping},
                                         corrected_part());
    carry();
    return work;
}

/// Moves into the high part all of the low part that it can hold.
void Iterate::carry() {
    for (Index state = 0; state < low_.size(); ++state) {
        const DoubleDouble sum = exact_sum(bias[state], low_[state]);
        bias[state] = sum.high;
        low_[state] = sum.low;
    }
}

void Iterate::allocate_low() {
    if (!is_precise()) {
        low_ = Buffer<double>(chain.states(), chain.box().margin());
        precise_.emplace(context_, chain);
    }
}

void Iterate::make_precise() {
    allocate_low();
    residual_scale_ = 1 / std::max(width(), residual_tuning.least_size);
    improve();
}

void Iterate::make_plain() {
    precise_.reset();
    low_ = Buffer<double>();
}

void Iterate::fill_worth(Index first, Index count, double* out) const {
    const Worth worth(chain);
    if (!is_precise()) {
        worth.fill(bias.data(), first, count, out);
        return;
    }
    for (Index i = 0; i < count; ++i) {
        out[i] = precise_worth(worth, split_bias(), first + i).high;
    }
}

double Iterate::rate_at(Index state) const {
    if (rule_.menu == nullptr) {
        return rule_.policy.rates[state];
    }
    const Worth worth(chain);
    const DoubleDouble own = is_precise() ? precise_worth(worth, split_bias(), state)
                                          : DoubleDouble{worth(bias.data(), state)};
    const Offer offer =
        is_precise() ? PreciseMenu(*rule_.menu).best(own) : rule_.menu->best(own.high);
    return rule_.tariffs == nullptr ? offer.rate
                                    : with_tariffs(offer, *rule_.tariffs, state, own.high).rate;
}

void Iterate::fill_prices(const Menu& menu, double* out) const {
    constexpr double closed = std::numeric_limits<double>::quiet_NaN();
    const Worth worth(chain);
    if (is_precise()) {
        const PreciseMenu precise(menu);
        bellman.tabulate(
            [&](Index state, double /*weight*/) {
                return precise.best(precise_worth(worth, split_bias(), state)).price;
            },
            closed, out);
        return;
    }
    bellman.tabulate(
        [h = bias.data(), worth, cursor = Menu::Cursor(menu)](
            Index state, double /*weight*/) mutable { return cursor.best(worth(h, state)).price; },
        closed, out);
}

void Iterate::restart_from_zero() {
    std::fill(bias.begin(), bias.end(), 0.0);
    make_plain();
    bounds = {};
    improve();
}

void Iterate::keep_best() {
    if (best_.empty()) {
        best_ = Buffer<double>(bias.size());
        save_if_best();
    }
}

void Iterate::save_if_best() {
    if (!best_.empty() && measured_ && width() < best_width_) {
        std::copy(bias.begin(), bias.end(), best_.begin());
        if (best_low_.size() != low_.size()) {
            best_low_ = is_precise() ? Buffer<double>(low_.size()) : Buffer<double>();
        }
        std::copy(low_.begin(), low_.end(), best_low_.begin());
        best_width_ = width();
    }
}

void Iterate::return_to_best() {
    if (best_width_ < infinity && !(width() <= best_width_)) {
        std::copy(best_.begin(), best_.end(), bias.begin());
        if (best_low_.empty()) {
            make_plain();
        } else {
            allocate_low();
            std::copy(best_low_.begin(), best_low_.end(), low_.begin());
        }
        bounds.gain = 0;  // which may have become a NaN
        improve();
    }
}

void Iterate::forget_best() {
    best_ = {};
    best_low_ = {};
    best_width_ = infinity;
}

}  // namespace tandemq
