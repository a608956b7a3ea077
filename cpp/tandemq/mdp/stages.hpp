#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "tandemq/mdp/evaluator.hpp"
#include "tandemq/mdp/restriction.hpp"
#include "tandemq/multigrid/settings.hpp"

namespace tandemq {

enum class Method : std::uint8_t { automatic, gauss_seidel, multigrid, direct };

/// A solver finds either a bias with its gain, or a stationary distribution.
enum class Task : std::uint8_t { bias, law };

/// Throws std::invalid_argument for an unknown name.
Method method_named(const std::string& name);
const char* name_of(Method method);

/// One method with its settings.
struct Stage {
    const char* name;
    Method method;
    /// The stage has stalled if the error does not halve within this work, in its method's unit.
    int work_to_halve;
    Policies policies = Policies::greedy;
    /// An optimistic stage is tuned for ordinary chains, and gives way at once when it diverges.
    bool optimistic = false;
    MultigridSettings multigrid{};
};

/// What a solve may use.
struct Resources {
    double memory;  ///< bytes, for a stage's workspace
    int threads;
};

/// The stages to try on a chain, each when the one before has stalled.
struct Schedule {
    std::vector<Stage> stages;
    /// After this many multigrid cycles in all, elimination would have been cheaper: go to it.
    double cycles = infinity;
    /// This takes the place of `cycles` for a fixed policy, which is factored only once.
    double cycles_if_fixed = infinity;
    /// This is set if a copy of the best bias fits beside the first stage. One fits beside any
    /// other.
    bool room_for_best = false;
};

/// Returns the first stage of a method, which must not be Method::automatic.
Stage first_stage(const Chain& chain, Method method, Task task);

/// Leaves out every stage but the first that does not fit in memory.
Schedule make_schedule(const Chain& chain, Method method, Task task, Resources resources);

double workspace_bytes(const Chain& chain, const Stage& stage, Task task, int threads);

std::unique_ptr<Evaluator> make_evaluator(Context& context, const Chain& chain, const Stage& stage);

}  // namespace tandemq
