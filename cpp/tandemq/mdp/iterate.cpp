#include "tandemq/mdp/iterate.hpp"

#include <algorithm>
#include <cmath>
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
    steps_ = 0;
    measured_ = false;
    forget_best();
}

void Iterate::use(Evaluator& evaluator, const char* method) {
    evaluator_ = &evaluator;
    method_ = method;
    same_policy_ = false;
}

Extremes Iterate::propose(const Rule& rule) {
    return std::visit(
        [&](const auto& arrays) {
            return bellman.pass(bias.data(), rule, arrays, bounds.gain, residual_scale_);
        },
        evaluator_->arrays());
}

void Iterate::improve() {
    for (int attempt = 0; attempt < 2; ++attempt) {
        const double centre = bounds.gain;
        extremes_ = propose(rule_);
        const double error = bellman.rounding_error(extremes_);
        bounds = {extremes_.least / 2 + extremes_.most / 2, extremes_.least - error,
                  extremes_.most + error};
        const double size = extremes_.size * residual_scale_;
        const bool suits =
            std::abs(bounds.gain - centre) <= residual_tuning.furthest_centre * width() &&
            size > 1 / residual_tuning.size_range && size < residual_tuning.size_range;
        if (suits || size == 0 || !std::isfinite(width())) {
            break;
        }
        if (attempt == 0) {
            residual_scale_ = 1 / std::max(extremes_.size, residual_tuning.least_size);
        }
    }
    measured_ = true;
    save_if_best();
    context_.monitor.report({method_, steps_, bounds.lower, bounds.upper});
    context_.monitor.spend(bias.size());
}

int Iterate::evaluate(double reduction) {
    ++steps_;
    measured_ = false;
    const bool same_policy = std::exchange(same_policy_, rule_.fixed());
    return evaluator_->correct({reduction, 1 / residual_scale_, same_policy}, bias.data());
}

void Iterate::restart_from_zero() {
    std::fill(bias.begin(), bias.end(), 0.0);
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
        best_width_ = width();
    }
}

void Iterate::return_to_best() {
    if (best_width_ < infinity && !(width() <= best_width_)) {
        std::copy(best_.begin(), best_.end(), bias.begin());
        bounds.gain = 0;  // which may have become a NaN
        improve();
    }
}

void Iterate::forget_best() {
    best_ = {};
    best_width_ = infinity;
}

}  // namespace tandemq
