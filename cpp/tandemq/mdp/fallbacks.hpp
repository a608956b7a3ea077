#pragma once

#include <memory>

#include "tandemq/mdp/stopping.hpp"

namespace tandemq {

/// Runs policy iteration with each stage of a schedule in turn, until one succeeds. If none does,
/// it leaves the best bias that it kept.
class Fallbacks {
public:
    /// A solve that meets the rounding floor takes more digits if they fit in `resources`, beside
    /// its stage.
    Fallbacks(Context& context, Schedule schedule, Resources resources = {0, 1})
        : context_(context), schedule_(std::move(schedule)), resources_(resources) {}

    /// With `keep_best`, a copy of the best bias is kept from the first step. Otherwise the first
    /// multigrid stage saves that memory until it is in trouble.
    Outcome solve(Iterate& iterate, const Rule& rule, const Goal& goal, bool keep_best = false);

    [[nodiscard]] const Stage& first_stage() const { return schedule_.stages.front(); }

    /// With these margins, the rule gives the policy that the last lower bound holds for.
    [[nodiscard]] TieMargins tie_margins() const { return tie_margins_; }
    void forget_ties() { tie_margins_ = {}; }

    /// Returns the states that the last solve found to be cut off, if it looked.
    [[nodiscard]] const std::optional<CutOff>& cut_off() const { return cut_off_; }

    void free_workspace() { evaluator_.reset(); }

private:
    Status try_stages(Iterate& iterate, StopOnBounds::Shared& shared, bool keep_best);
    void enter(const Stage& stage, Iterate& iterate);

    Context& context_;
    Schedule schedule_;
    Resources resources_;
    const Stage* stage_ = nullptr;
    std::unique_ptr<Evaluator> evaluator_;  // the next solve may use it again
    TieMargins tie_margins_;
    std::optional<CutOff> cut_off_;
};

}  // namespace tandemq
