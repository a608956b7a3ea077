#pragma once

#include "tandemq/base/stall.hpp"
#include "tandemq/mdp/cut_off.hpp"
#include "tandemq/mdp/policy_iteration.hpp"
#include "tandemq/mdp/stages.hpp"
#include "tandemq/mdp/ties.hpp"

namespace tandemq {

/// Ends one stage: when the bounds meet the goal, or have stopped closing. It looks at the bounds
/// alone, never at the policy, so ties between prices cannot make the iteration cycle.
class StopOnBounds final : public StoppingRule {
public:
    /// The stages of one solve share this.
    struct Shared {
        Goal goal;
        double cycles_left;
        bool room_for_best;
        Resources resources;
        TieBreaker ties{};
        std::optional<CutOff> cut_off{};
    };

    StopOnBounds(const Stage& stage, Shared& shared)
        : stage_(stage), shared_(shared), stall_(stage.work_to_halve) {}

    std::optional<Status> check(Iterate& iterate, int work) override;
    double reduction(const Iterate& iterate) override;
    double damping(const Iterate& iterate) override;

    /// Returns whether the bias has blown up. That raises the floor, which then means nothing.
    [[nodiscard]] bool has_blown_up(const Iterate& iterate) const;

    /// Returns the width of the bounds when the stage began.
    [[nodiscard]] double first_width() const { return first_width_; }

private:
    std::optional<Status> check_goal(Iterate& iterate);
    bool is_cut_off(Iterate& iterate);
    [[nodiscard]] bool needs_more_digits(const Iterate& iterate) const;
    [[nodiscard]] bool is_at_floor(const Iterate& iterate) const;

    const Stage& stage_;
    Shared& shared_;
    StallDetector stall_;
    double first_width_ = infinity;
    double least_width_ = infinity;
    double last_width_ = infinity;
    int setbacks_ = 0;         // steps that have widened the bounds
    int unchanged_steps_ = 0;  // in a row, in which the bounds have barely moved
};

}  // namespace tandemq
