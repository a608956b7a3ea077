#include "tandemq/solver/policy_iteration.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "tandemq/methods/patience.hpp"
#include "tandemq/solver/coarse_start.hpp"
#include "tandemq/solver/monotone.hpp"

namespace tandemq {
namespace {

/// The width that the bounds must reach. Slack that leaves no room cannot be met at all, and the
/// solve then ends at a width that is small beside it.
double allowed_width(const Goal& goal, double gain) {
    const double whole = goal.tol * std::abs(gain);
    return goal.slack < whole ? whole - goal.slack : whole;
}

/// The first plan for multigrid gambles on the line being an ordinary one, and gives way quickly.
bool is_gamble(const Rung& rung) { return rung.kind == Kind::multigrid && !rung.plan.wide; }

/// By how much to shrink the residual, given by how much the last step shrank the bounds. Accuracy
/// is wasted while the policy still moves (Eisenstat and Walker's rule). When steps stop helping
/// they grow exact, since exact policy iteration always converges.
double forcing(const Rung& rung, double progress, int idle_steps) {
    const double rough = std::clamp(std::pow(progress, 1.5), 0.003, 0.3);
    return is_gamble(rung) ? rough : std::min(rough, 0.1) * std::pow(0.3, std::min(idle_steps, 8));
}

}  // namespace

PolicyIteration::PolicyIteration(Context& context, Line line, Ladder ladder)
    : context_(context),
      line_(std::move(line)),
      ladder_(std::move(ladder)),
      bellman_(context, line_),
      bias_(line_.box()) {}

void PolicyIteration::set_bias(const double* bias) {
    std::copy_n(bias, bias_.size(), bias_.begin());
    cold_ = false;
    caution_ = 0;
}

Outcome PolicyIteration::run(const Rule& rule, const Goal& goal) {
    const Rung& first = ladder_.rungs.front();
    context_.monitor.report({name_of(first.kind)});
    if (std::exchange(cold_, false) && rule.menu != nullptr && first.kind == Kind::multigrid) {
        outcome_.gain = start_from_coarser_line(context_, line_, first, *rule.menu, bias_);
    }
    outcome_.iterations = 0;
    caution_ = 0;
    postponed_ = 0;
    context_.sweeps = 0;
    outcome_.status = climb(rule, goal);
    outcome_.sweeps = context_.sweeps;
    Outcome result = outcome_;
    if (goal.slack > 0) {
        result.upper = std::nextafter(result.upper + goal.slack, infinity);
        if (result.status == Status::converged &&
            result.upper - result.lower > goal.tol * std::abs(result.gain)) {
            result.status = Status::stalled;
        }
    }
    return result;
}

Status PolicyIteration::climb(const Rule& rule, const Goal& goal) {
    cycles_left_ = ladder_.cycles;
    for (const Rung& rung : ladder_.rungs) {
        if (rung.kind == Kind::direct) {
            cycles_left_ = infinity;
        } else if (cycles_left_ <= 0) {
            continue;
        }
        if (!method_ || method_rung_ != &rung) {
            method_.reset();
            method_ = make_method(context_, line_, rung);
            method_rung_ = &rung;
        }
        outcome_.method = rung.kind;
        outcome_.stage = rung.plan.name;
        measure(rule);
        const double start = width();
        const Status status = iterate(rung, rule, goal);
        // Narrow bounds will do, even if the ties could not be settled.
        if (status == Status::converged || narrow_enough(goal)) {
            return Status::converged;
        }
        // A bias that has blown up raises the rounding floor, which is then no reason to stop.
        if (status == Status::beaten || (status == Status::rounding && width() <= 1e3 * start)) {
            return status;
        }
        if (!std::isfinite(width()) || (width() > start && &rung != &ladder_.rungs.back())) {
            // The method has done harm, and the next must not inherit it.
            std::fill(bias_.begin(), bias_.end(), 0.0);
            outcome_.gain = 0;
            measure(rule);
        }
    }
    return Status::stalled;
}

Status PolicyIteration::iterate(const Rung& rung, const Rule& rule, const Goal& goal) {
    Patience patience(rung.plan.patience);
    bool monotone = rung.plan.monotone && !rule.fixed();
    Buffer<double> worth;  // that the monotone policy follows
    bool centred = false;
    bool same_policy = false;
    double before = infinity;
    double least = infinity;
    for (int cycles = 0; std::isfinite(width()); measure(rule)) {
        if (const auto status = verdict(rule, goal)) {
            return *status;
        }
        patience.note(width(), cycles);
        if (patience.idle_steps() >= 4 && near_rounding_floor()) {
            if (std::exchange(centred, true)) {
                return Status::rounding;
            }
            centre_bias();
            patience = Patience(rung.plan.patience);
            continue;
        }
        least = std::min(least, width());
        if (patience.exhausted() || cycles_left_ <= 0 || outcome_.iterations >= goal.steps ||
            (is_gamble(rung) && width() > 100 * least)) {
            break;
        }

        monotone = monotone && impose_monotone_policy(*rule.menu, worth);
        const double progress = rule.fixed() ? 0 : width() / before;
        const double enough =
            (postponed_ > 0 ? 0.05 : 0.3) * allowed_width(goal, outcome_.gain) / width();
        const double reduction = std::max(forcing(rung, progress, patience.idle_steps()), enough);
        before = width();
        cycles = method_->correct({reduction, 1 / residual_scale_, same_policy}, bias_.data());
        cycles_left_ -= cycles * rung.plan.cost();
        same_policy = rule.fixed();
        ++outcome_.iterations;
    }
    return Status::stalled;
}

/// Gives the method a monotone policy in place of the greedy one: the last, for as long as its own
/// residual explains the width of the bounds, and then a new one. False, with the greedy policy
/// back, if only a policy of another kind can narrow them.
bool PolicyIteration::impose_monotone_policy(const Menu& menu, Buffer<double>& worth) {
    const auto share_of_width = [&] {
        const Extremes own = pass({&menu, {}, worth.data()});
        return (own.most - own.least) / width();
    };
    if (!worth.empty() && share_of_width() > 0.3) {
        return true;
    }
    worth = {};  // so that there are never two
    worth = falling_worth(line_.box(), bias_.data());
    if (share_of_width() > 0.01) {
        return true;
    }
    pass({&menu, {}});
    return false;
}

Extremes PolicyIteration::pass(const Rule& rule) {
    return std::visit(
        [&](const auto& inputs) {
            return bellman_.pass(bias_.data(), rule, inputs, outcome_.gain, residual_scale_);
        },
        method_->inputs());
}

/// Sets the bounds, and gives the method its inputs.
void PolicyIteration::measure(const Rule& rule) {
    // Float32 holds the residual well only if the last pass's gain and size were about right.
    for (int attempt = 0; attempt < 2; ++attempt) {
        const double centre = outcome_.gain;
        extremes_ = pass(rule);
        const double error = bellman_.rounding_error(extremes_);
        outcome_.lower = extremes_.least - error;
        outcome_.upper = extremes_.most + error;
        outcome_.gain = extremes_.least / 2 + extremes_.most / 2;
        const bool centred = std::abs(outcome_.gain - centre) <= 1e3 * width();
        const double size = extremes_.size * residual_scale_;
        if (!std::isfinite(width()) || size == 0 || (centred && size > 1e-8 && size < 1e8)) {
            break;
        }
        if (attempt == 0) {
            residual_scale_ = 1 / std::max(extremes_.size, 1e-300);
        }
    }
    context_.monitor.report(
        {name_of(outcome_.method), outcome_.iterations, outcome_.lower, outcome_.upper});
    context_.monitor.spend(bias_.size());
}

/// Infinite bounds are within any share of an infinite gain, and must not count.
bool PolicyIteration::narrow_enough(const Goal& goal) const {
    return std::isfinite(width()) && width() <= allowed_width(goal, outcome_.gain);
}

std::optional<Status> PolicyIteration::verdict(const Rule& rule, const Goal& goal) {
    if (narrow_enough(goal)) {
        return settle_ties(rule, goal) ? std::optional(Status::converged) : std::nullopt;
    }
    if (prove_zero_gain(rule, goal.tol)) {
        return Status::converged;
    }
    if (outcome_.upper < goal.give_up_below) {
        return Status::beaten;
    }
    return std::nullopt;
}

/// Where two prices tie over a region, the greedy policy follows the error in the bias from state
/// to state, which is no use to an operator. A caution just above that error gives every tie to the
/// higher price, and the lower bound becomes that policy's own. False if the bounds must first come
/// closer to make room for it.
bool PolicyIteration::settle_ties(const Rule& rule, const Goal& goal) {
    if (rule.fixed() || rule.menu->best(0).rate == 0 || width() > 1e-6 * std::abs(outcome_.gain)) {
        return true;
    }
    const double caution = 8 * width() / rule.menu->best(0).rate;
    const Menu cautious(rule.menu->offers(), caution);
    const Extremes own = bellman_.pass(bias_.data(), {&cautious, {}}, Inputs<float>{}, 0, 1);
    const double lower = std::min(outcome_.lower, own.least - bellman_.rounding_error(own));
    if (outcome_.upper - lower > allowed_width(goal, outcome_.gain)) {
        return ++postponed_ > 3;
    }
    outcome_.lower = lower;
    caution_ = caution;
    return true;
}

/// A policy that admits nobody to the empty line earns exactly zero, which no bounds with rounding
/// in them are within a share of. To show that nothing earns more, add to the bias a little for
/// each service still to come: T then falls in every state but the empty one, where it is exact.
bool PolicyIteration::prove_zero_gain(const Rule& rule, double tol) {
    if (bellman_.first_entry_rate(bias_.data(), rule) > 0 ||
        width() > std::max(tol, 1e-12) * extremes_.size) {
        return false;
    }
    if (!rule.fixed()) {
        double slowest_server = infinity;
        for (int j = 0; j < line_.stations(); ++j) {
            slowest_server = std::min(slowest_server, line_.speed(j, 1));
        }
        const double little = 4 * width() / slowest_server;
        Point point(line_.stations());
        for (double& bias : bias_) {
            for (int j = 0; j < line_.stations(); ++j) {
                bias += little * static_cast<double>(point[j] * (line_.stations() - j));
            }
            line_.box().advance(point);
        }
        measure(rule);
        if (extremes_.most > 0 || bellman_.first_entry_rate(bias_.data(), rule) > 0) {
            return false;
        }
    }
    outcome_.gain = outcome_.lower = outcome_.upper = 0;
    return true;
}

/// Rounding each entry of the bias moves T by up to about an ulp of it times the rates.
bool PolicyIteration::near_rounding_floor() const {
    const double largest = std::max(-extremes_.least_bias, extremes_.most_bias);
    const double floor = std::numeric_limits<double>::epsilon() * largest * 2 * line_.total_rate();
    return width() <= 8 * (floor + bellman_.rounding_error(extremes_)) + 1e-300;
}

/// Halves the largest entry, and with it the floor.
void PolicyIteration::centre_bias() {
    const double middle = extremes_.least_bias / 2 + extremes_.most_bias / 2;
    for (double& bias : bias_) {
        bias -= middle;
    }
}

}  // namespace tandemq
