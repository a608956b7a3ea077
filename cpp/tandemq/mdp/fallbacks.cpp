#include "tandemq/mdp/fallbacks.hpp"

#include <algorithm>
#include <cmath>

namespace tandemq {

Outcome Fallbacks::solve(Iterate& iterate, const Rule& rule, const Goal& goal, bool keep_best) {
    iterate.start(rule);
    context_.sweeps = 0;
    const double cycles = iterate.is_fixed() ? schedule_.cycles_if_fixed : schedule_.cycles;
    StopOnBounds::Shared shared{goal, cycles, schedule_.room_for_best, resources_};
    const Status status = try_stages(iterate, shared, keep_best);
    iterate.forget_best();
    tie_margins_ = shared.ties.margins();
    cut_off_ = std::move(shared.cut_off);

    Outcome outcome{iterate.bounds, status,          name_of(stage_->method),
                    stage_->name,   iterate.steps(), context_.sweeps};
    if (goal.slack > 0) {
        outcome.upper = std::nextafter(outcome.upper + goal.slack, infinity);
        if (status == Status::converged && outcome.width() > goal.tol * outcome.scale()) {
            outcome.status = Status::stalled;
        }
    }
    return outcome;
}

void Fallbacks::enter(const Stage& stage, Iterate& iterate) {
    if (!evaluator_ || stage_ != &stage) {
        evaluator_.reset();
        evaluator_ = make_evaluator(context_, iterate.chain, stage);
        stage_ = &stage;
    }
    iterate.use(*evaluator_, name_of(stage.method));
}

Status Fallbacks::try_stages(Iterate& iterate, StopOnBounds::Shared& shared, bool keep_best) {
    Status status = Status::stalled;
    for (const Stage& stage : schedule_.stages) {
        if (stage.method == Method::direct) {
            shared.cycles_left = infinity;
        } else if (shared.cycles_left <= 0) {
            continue;
        }
        enter(stage, iterate);
        if (&stage != &first_stage() ||
            (shared.room_for_best && (keep_best || !stage.optimistic))) {
            iterate.keep_best();
        }
        StopOnBounds stopping(stage, shared);
        const Status ending = iterate_policies(iterate, stopping, stage.policies);
        if (ending == Status::converged || ending == Status::beaten || ending == Status::cut_off) {
            return ending;
        }
        const bool at_floor = ending == Status::rounding && !stopping.has_blown_up(iterate);
        const bool overflowed = !std::isfinite(iterate.width());
        iterate.return_to_best();
        // Narrow bounds will do, even if the ties could not be settled.
        if (shared.goal.met_by(iterate.bounds)) {
            return Status::converged;
        }
        // No other method can do better than the exact solution of a fixed policy.
        if (at_floor ||
            (stage.method == Method::direct && iterate.is_fixed() && iterate.chain.is_priced())) {
            status = Status::rounding;
            break;
        }
        // The stage has done harm that no copy can undo, or even exact steps from here lead to
        // traps.
        const bool is_lost = !(iterate.width() <= stopping.first_width()) ||
                             (overflowed && stage.method == Method::direct);
        if (is_lost && &stage != &schedule_.stages.back()) {
            iterate.restart_from_zero();
        }
    }
    if (!std::isfinite(iterate.width())) {
        iterate.restart_from_zero();
    }
    iterate.return_to_best();
    return status;
}

}  // namespace tandemq
