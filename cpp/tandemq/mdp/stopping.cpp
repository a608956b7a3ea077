#include "tandemq/mdp/stopping.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "tandemq/mdp/floor.hpp"
#include "tandemq/mdp/zero_gain.hpp"

namespace tandemq {
namespace {

/// An idle step is one since the bounds last halved. The values were found by trial.
constexpr struct {
    /// From this many idle steps on, the best bias is worth the memory of a copy.
    int idle_steps_to_keep_best = 3;
    /// After this many, bounds that are near the floor of float64 call for more digits.
    int idle_steps_for_digits = 1;
    /// After this many, bounds that are near the floor are taken to be at it.
    int idle_steps_at_floor = 4;
    /// An optimistic stage has diverged when the bounds are this much wider than at their best.
    double divergence = 100;
    /// A stage has blown the bias up when they are this much wider than it found them.
    double blown_up = 1e3;
    /// A step that changes the width by less than this share may show that the bounds cannot close.
    double unchanged = 0.01;
} stopping_tuning;

/// Accuracy is wasted while the policy still moves, so an evaluation shrinks the residual by a
/// power of the last step's progress (Eisenstat and Walker, 1996).
constexpr struct {
    double power = 1.5;
    double most_exact = 0.003;  ///< three directions in float32 seldom do better
    double least_exact = 0.3;
    /// Other stages are more exact, and grow so with each idle step, up to a limit, since exact
    /// policy iteration always converges.
    double least_exact_if_careful = 0.1;
    double per_idle_step = 0.3;
    int most_idle_steps = 8;
    /// On a chain without a price, every stage takes these in place of the last two.
    double general_per_idle_step = 0.5;
    int most_general_idle_steps = 4;
    /// Where options nearly tie, the error in the bias picks among them, and the bounds then widen.
    /// So each such setback makes all later evaluations this much more exact.
    double per_setback = 0.3;
    /// No evaluation aims lower than this share of the allowed width,
    double aim = 0.3;
    /// or this, when the ties need room.
    double aim_for_ties = 0.05;
} forcing_tuning;

/// A step may add this many times the spread of the bias. Elimination takes longer steps, since
/// each costs it the same.
constexpr struct {
    double growth = 3;
    double direct_growth = 10;
} damping_tuning;

}  // namespace

std::optional<Status> StopOnBounds::check(Iterate& iterate, int work) {
    if (work == 0 && first_width_ == infinity) {
        if (!std::isfinite(iterate.width())) {
            iterate.restart_from_zero();  // the bias that the solve was given overflows
        }
        first_width_ = iterate.width();
    }
    if (!std::isfinite(iterate.width())) {
        return Status::stalled;
    }
    if (const std::optional<Status> status = check_goal(iterate)) {
        return status;
    }
    shared_.cycles_left -= work * stage_.multigrid.cost();
    stall_.note(iterate.width(), work);
    if (shared_.room_for_best && stall_.idle_steps() >= stopping_tuning.idle_steps_to_keep_best) {
        iterate.keep_best();
    }
    if (is_cut_off(iterate)) {
        return Status::cut_off;
    }
    if (needs_more_digits(iterate)) {
        iterate.make_precise();
        stall_ = StallDetector(stage_.work_to_halve);
        return check(iterate, 0);
    }
    if (stall_.idle_steps() >= stopping_tuning.idle_steps_at_floor && is_at_floor(iterate)) {
        return Status::rounding;
    }
    least_width_ = std::min(least_width_, iterate.width());
    const bool diverged =
        stage_.optimistic && iterate.width() > stopping_tuning.divergence * least_width_;
    if (stall_.stalled() || diverged || (work > 0 && iterate.evaluation_failed()) ||
        shared_.cycles_left <= 0 || iterate.steps() >= shared_.goal.steps) {
        return Status::stalled;
    }
    return std::nullopt;
}

std::optional<Status> StopOnBounds::check_goal(Iterate& iterate) {
    const Goal& goal = shared_.goal;
    if (goal.met_by(iterate.bounds)) {
        return shared_.ties.settle(iterate, goal) ? std::optional(Status::converged) : std::nullopt;
    }
    if (prove_zero_gain(iterate, goal.tol)) {
        return Status::converged;
    }
    return iterate.bounds.upper < goal.give_up_below ? std::optional(Status::beaten) : std::nullopt;
}

/// The search for a proof takes several passes, so it is made after 2, 4, 8 and so on steps in a
/// row that have left the bounds where they were, and before a stage gives up.
bool StopOnBounds::is_cut_off(Iterate& iterate) {
    if (iterate.chain.is_priced() || iterate.chain.discount() > 0) {
        return false;
    }
    const bool unchanged = std::abs(iterate.width() / last_width_ - 1) < stopping_tuning.unchanged;
    const int steps = unchanged_steps_ = unchanged ? unchanged_steps_ + 1 : 0;
    if ((steps >= 2 && (steps & (steps - 1)) == 0) || stall_.stalled()) {
        shared_.cut_off = find_cut_off(iterate);
    }
    return shared_.cut_off && shared_.cut_off->is_proved();
}

bool StopOnBounds::has_blown_up(const Iterate& iterate) const {
    return !(iterate.width() <= stopping_tuning.blown_up * first_width_);
}

bool StopOnBounds::needs_more_digits(const Iterate& iterate) const {
    if (iterate.is_precise() || stall_.idle_steps() < stopping_tuning.idle_steps_for_digits ||
        !is_near_floor(iterate, top_entry_rate(iterate)) || has_blown_up(iterate) ||
        seems_to_earn_nothing(iterate)) {
        return false;
    }
    const auto [memory, threads] = shared_.resources;
    const Chain& chain = iterate.chain;
    const double best = bytes_of<double>(chain.states());
    return workspace_bytes(chain, stage_, Task::bias, threads) + best +
               Iterate::precise_bytes(chain) <=
           memory;
}

/// An iterative stage may be idle for reasons of its own, so it leaves out the entry rates, which
/// can be high in a few states only. Nothing but rounding holds back a fixed price's exact solve.
bool StopOnBounds::is_at_floor(const Iterate& iterate) const {
    if (seems_to_earn_nothing(iterate)) {
        return true;
    }
    if (stage_.method != Method::direct) {
        return is_near_floor(iterate, 0);
    }
    return (iterate.is_fixed() && iterate.chain.is_priced()) ||
           is_near_floor(iterate, top_entry_rate(iterate));
}

double StopOnBounds::reduction(const Iterate& iterate) {
    const auto& tuning = forcing_tuning;
    const double before = std::exchange(last_width_, iterate.width());
    const double progress = iterate.is_fixed() ? 0 : iterate.width() / before;
    double wanted =
        std::clamp(std::pow(progress, tuning.power), tuning.most_exact, tuning.least_exact);
    const int idle_steps = stall_.idle_steps();
    if (!iterate.chain.is_priced()) {
        setbacks_ += progress > 1 && iterate.steps() > 1 ? 1 : 0;
        const double least =
            tuning.least_exact_if_careful * std::pow(tuning.per_setback, setbacks_);
        wanted = std::min(wanted, std::max(least, tuning.most_exact)) *
                 std::pow(tuning.general_per_idle_step,
                          std::min(idle_steps, tuning.most_general_idle_steps));
    } else if (!stage_.optimistic) {
        wanted = std::min(wanted, tuning.least_exact_if_careful) *
                 std::pow(tuning.per_idle_step, std::min(idle_steps, tuning.most_idle_steps));
    }
    const double aim = shared_.ties.waiting() ? tuning.aim_for_ties : tuning.aim;
    return std::max(wanted, aim * shared_.goal.allowed_width(iterate.bounds) / iterate.width());
}

/// A policy met on the way may have traps, or fall apart, and its exact bias is then useless or
/// does not exist. So a step may only multiply the spread of the bias by a fixed factor. The
/// damping vanishes with the width, which keeps the convergence fast. This is pseudo-transient
/// continuation (Kelley and Keyes, 1998). A priced chain needs none, since all its states lead to
/// its origin.
double StopOnBounds::damping(const Iterate& iterate) {
    const Chain& chain = iterate.chain;
    if (chain.is_priced()) {
        return 0;
    }
    const Point& shape = chain.box().shape();
    const auto length = static_cast<double>(std::accumulate(shape.begin(), shape.end(), Index{0}));
    const double spread = iterate.extremes().most_bias - iterate.extremes().least_bias;
    const double time = spread / iterate.width() + length / chain.least_capacity();
    const double growth =
        stage_.method == Method::direct ? damping_tuning.direct_growth : damping_tuning.growth;
    return std::max(1 / (growth * time) - chain.discount(), 0.0);
}

}  // namespace tandemq
