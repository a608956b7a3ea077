#include "tandemq/solver/policy_iteration.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <utility>

#include "tandemq/grid/transfer.hpp"
#include "tandemq/methods/patience.hpp"
#include "tandemq/multigrid/coarsening.hpp"
#include "tandemq/runtime/tune.hpp"
#include "tandemq/solver/monotone.hpp"

namespace tandemq {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

/// The width that the bounds must reach. Slack that leaves no room cannot be met at all, and the
/// solve then ends at a width that is small beside it.
double allowed_width(const Goal& goal, double gain) {
    const double whole = goal.tol * std::abs(gain);
    return goal.slack < whole ? whole - goal.slack : whole;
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
}

Outcome PolicyIteration::run(const Rule& rule, const Goal& goal) {
    if (cold_ && rule.menu != nullptr && ladder_.rungs.front().kind == Kind::multigrid) {
        start_from_coarser_line(*rule.menu);
    }
    cold_ = false;
    outcome_.iterations = 0;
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

// NOLINTNEXTLINE(misc-no-recursion): each level has at most two thirds of the states
void PolicyIteration::start_from_coarser_line(const Menu& menu) {
    const Plan& plan = ladder_.rungs.front().plan;
    const double entry_rate = std::min(menu.best(0).rate, line_.slowest_rate());
    if (tune("FMG", 1) == 0 || line_.states() < tune("FMGMIN", 2000) || entry_rate == 0 ||
        coarse_shape(line_.box(), plan) == line_.box().shape()) {
        return;
    }
    const Coarsening coarse = coarsen(context_, line_, entry_rate, plan);
    std::vector<Offer> offers = menu.offers();
    for (Offer& offer : offers) {
        offer.rate = coarse.entry(offer.rate);
    }
    const Menu coarse_menu(std::move(offers));
    PolicyIteration start(context_, coarse.line, {{ladder_.rungs.front()}, infinity});
    Goal rough{tune("FMGTOL", 1e-2)};
    rough.steps = tune("FMGSTEPS", 3);
    {
        // The coarse line's bounds are not this line's.
        const Monitor::Hush hush(context_.monitor);
        outcome_.gain = start.run({&coarse_menu, {}}, rough).gain;
    }
    start.free_workspace();
    Transfer<double>(context_, line_.box(), coarse.line.box())
        .prolong(start.bias().data(), {false, nullptr, true}, bias_.data());
    context_.for_each_piece(bias_.size(), [this, origin = bias_[0]](Index first, Index count) {
        std::for_each(&bias_[first], &bias_[first] + count, [origin](double& h) { h -= origin; });
    });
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
        if (const Status status = iterate(rung, rule, goal); status != Status::stalled) {
            return status;
        }
        if (!(width() <= first_width_)) {
            std::fill(bias_.begin(), bias_.end(), 0.0);
            outcome_.gain = 0;
            measure(rule);
        }
    }
    return Status::stalled;
}

Status PolicyIteration::iterate(const Rung& rung, const Rule& rule, const Goal& goal) {
    static const double forcing = tune("FORCE", 0.3);
    static const double tight = tune("TIGHT", 0.003);
    static const bool trace = tune("TRACE", 0) > 0;
    Patience patience(rung.plan.patience);
    bool monotone = rung.plan.monotone && !rule.fixed();
    double least = infinity;
    bool centred = false;
    double before = infinity;
    for (int step = 0, cycles = 0;; ++step) {
        measure(rule);
        if (trace)
            std::fprintf(stderr, "N %ld rung %ld step %d cycles %d width %.3g gain %.10g h %.3g\n",
                         bias_.size(), &rung - ladder_.rungs.data(), step, cycles, width(),
                         outcome_.gain, extremes_.most_bias - extremes_.least_bias);
        if (outcome_.iterations == 0) {
            first_width_ = width();
        }
        least = std::min(least, width());
        if (!std::isfinite(width()) ||
            (!rung.plan.wide && rung.kind == Kind::multigrid && width() > 100 * least)) {
            return Status::stalled;
        }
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
        if (patience.exhausted() || cycles_left_ <= 0 || outcome_.iterations >= goal.steps) {
            return Status::stalled;
        }

        monotone = monotone && impose_monotone_policy(*rule.menu);

        // A rough correction will do while the policy still moves. When steps stop helping, they
        // grow exact, since exact policy iteration always converges.
        static const double power = tune("POWER", 1.5);
        static const double coef = tune("COEF", 1);
        double wanted = rule.fixed()
                            ? tight
                            : std::clamp(coef * std::pow(width() / before, power), tight, forcing);
        if (rung.kind != Kind::multigrid || rung.plan.wide)
            wanted = std::min(wanted, tune("FORCE2", 0.1)) *
                     std::pow(0.3, std::min(patience.idle_steps(), 8));
        const double enough = 0.3 * allowed_width(goal, outcome_.gain) / width();
        before = width();
        cycles = method_->correct(
            {std::max(wanted, enough), 1 / residual_scale_, rule.fixed() && step > 0},
            bias_.data());
        cycles_left_ -= cycles * rung.plan.cost();
        ++outcome_.iterations;
    }
}

/// Gives the method the greedy policy's monotone version, unless that is already evaluated so well
/// that only a policy of another kind can narrow the bounds.
bool PolicyIteration::impose_monotone_policy(const Menu& menu) {
    const Buffer<double> worth = falling_worth(line_.box(), bias_.data());
    const Extremes own = pass({&menu, {}, worth.data()});
    if (own.most - own.least > 0.01 * width()) {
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

std::optional<Status> PolicyIteration::verdict(const Rule& rule, const Goal& goal) {
    if (width() <= allowed_width(goal, outcome_.gain) || prove_zero_gain(rule, goal.tol)) {
        return Status::converged;
    }
    if (outcome_.upper < goal.give_up_below) {
        return Status::beaten;
    }
    return std::nullopt;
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
