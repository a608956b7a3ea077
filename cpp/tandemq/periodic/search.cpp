#include "tandemq/periodic/search.hpp"

#include <algorithm>
#include <cmath>

namespace tandemq {
namespace {

// The ticks that the series leave out may take this share of the tolerance, on each side.
constexpr double share_left_out = 0.03;

}  // namespace

PeriodicSolver::Search::Search(PeriodicSolver& solver, const Goal& goal)
    : solver_(solver), goal_(goal), guard_(solver.context_.pool) {
    solver.context_.sweeps = 0;
    outcome.lower = -infinity;
    outcome.upper = infinity;
    outcome.method = "uniformization";
}

PeriodicSolver::Search::Change PeriodicSolver::Search::settle(const Crossing& crossing,
                                                              Proves proves, double share) {
    Change last{};
    const auto map = [&](int times, double* change) {
        last = pass(crossing, proves, times, change);
        is_over = is_over || out_of_time(0);
        const bool is_settled = last.span <= share * std::abs(last.middle);
        return Anderson::Residual{last.span, is_over || is_settled || is_at_floor(last)};
    };
    is_over = !solver_.anderson_.settle(solver_.values_.data(), map) || is_over;
    return last;
}

/// Returns whether a smaller span would not narrow the bounds by enough to matter.
bool PeriodicSolver::Search::is_at_floor(const Change& change) const {
    const bool is_hopeless = 2 * change.error > goal_.tol * std::abs(change.middle);
    return change.span <= std::max(change.error / (is_hopeless ? 1 : 16), least_span_);
}

bool PeriodicSolver::Search::out_of_time(double further_ticks) const {
    return !(static_cast<double>(solver_.context_.sweeps) + further_ticks <= solver_.most_ticks_);
}

PeriodicSolver::Search::Change PeriodicSolver::Search::pass(const Crossing& crossing, Proves proves,
                                                            int times, double* change) {
    const Index states = solver_.states_;
    const double* values = solver_.values_.data();
    double* moving = solver_.moving_.data();
    const double centre = solver_.gain_;
    const double allowed = share_left_out * goal_.tol * std::abs(centre);
    std::copy_n(values, states, moving);
    double error = 0;
    for (int time = 0; time < times; ++time) {
        for (std::size_t slot = solver_.slots(); slot-- > 0;) {
            std::copy_n(moving, states, solver_.ends_[slot].data());
            error += crossing(slot, centre, allowed);
        }
    }
    std::transform(moving, moving + states, values, change, std::minus<>());
    const double length = times * solver_.period_;
    const auto [least_at, most_at] = std::minmax_element(change, change + states);
    const double least = *least_at / length;
    const double most = *most_at / length;
    // The sums of the errors and of the lengths are rounded too.
    const auto sums = static_cast<double>(solver_.slots() + 4);
    error =
        error / length * (1 + 1e-6) + epsilon * (sums * std::max(-least, most) + std::abs(centre));
    subtract_mean(change, states);
    if (!std::isfinite(change[0] + error)) {  // the mean has kept any NaN
        return {centre, infinity, 0};
    }
    solver_.gain_ = centre + (least / 2 + most / 2);
    least_span_ = std::max(least_span_, epsilon * epsilon * (most - least));
    record(proves, centre + least - error, centre + most + error);
    return {solver_.gain_, most - least, error};
}

void PeriodicSolver::Search::record(Proves proves, double lower, double upper) {
    if (proves == Proves::lower || proves == Proves::both) {
        outcome.lower = std::max(outcome.lower, lower);
    }
    const bool is_upper = proves == Proves::upper || proves == Proves::both;
    if (on_pass) {
        on_pass(is_upper && upper < outcome.upper);
    }
    if (is_upper) {
        outcome.upper = std::min(outcome.upper, upper);
    }
    outcome.gain =
        std::isfinite(outcome.width()) ? outcome.lower / 2 + outcome.upper / 2 : solver_.gain_;
    outcome.sweeps = solver_.context_.sweeps;
    solver_.monitor().report({outcome.method, ++outcome.iterations, outcome.lower, outcome.upper});
    if (goal_.met_by(outcome)) {
        outcome.status = Status::converged;
    } else if (outcome.upper < goal_.give_up_below) {
        outcome.status = Status::beaten;
    }
    is_over = outcome.status != Status::stalled;
}

}  // namespace tandemq
