#include "tandemq/mdp/stages.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

#include "tandemq/mdp/evaluators.hpp"
#include "tandemq/multigrid/section.hpp"
#include "tandemq/multigrid/stationary.hpp"

namespace tandemq {
namespace {

constexpr std::array<const char*, 4> method_names{"auto", "gauss-seidel", "multigrid", "direct"};

/// These decide when `auto` eliminates. The times are rough nanoseconds, and only their ratios
/// matter.
constexpr struct {
    double factor_per_state = 60;
    double factor_per_band_entry = 6;
    double factor_per_multiply_add = 0.25;
    double cycle_per_state = 20;
    double cycle_per_slab = 500;
    double cycle_overhead = 2e4;
    /// Policy iteration factors about this many policies, or fewer if every count is short.
    double factorings = 8;
    /// Phases add terms to each sweep, and corners that elimination skips. Together they make an
    /// elimination worth this many times fewer cycles.
    double with_phases = 4;
    /// A solve halves its error about this many times. A stage gives way when, at its pace, those
    /// would cost more than elimination,
    double halvings = 30;
    /// but it may always spend this many cycles on one.
    double least_cycles_to_halve = 50;
    /// Elimination comes first if it costs no more than a hard multigrid solve, on so few states
    /// that its memory is of no account or on a chain whose structure is unknown,
    double hard_solve_cycles = 60;
    Index few_states = 100'000;
    /// or if the band is this thin: the chain is then one long axis, whose slabs are too short to
    /// sweep,
    Index thin_band = 9;
    /// or for a law if it takes only a moment, since it finds even the least probability in full.
    double quick_law_work = 1e8;
    /// On fewer states, a long count's many policy steps cost less than starting from a shorter
    /// one.
    Index least_long_states = 2000;
} elimination_tuning;

/// Exact policy iteration may take many steps that do not halve the width, each moving the edge of
/// a region by one state.
constexpr int exact_steps_to_halve = 200;

/// No iterative stage comes near this. Where there is as much, its bytes are not counted, which
/// would take a tenth of a small solve's time.
constexpr double ample_bytes_a_state = 1e5;

Stage plain_stage(Method method, Policies policies) {
    return {name_of(method), method, exact_steps_to_halve, policies};
}

/// Returns 1 if most moves of counts lead to a lower index, which a rising sweep solves exactly, -1
/// if most lead to a higher one, and otherwise 0.
int lean_of(const Chain& chain) {
    constexpr double most = 0.6;
    double down = 0;
    double all = 0;
    for (const Event* event : chain.all_events()) {
        for (int axis = 0; axis < chain.box().axes(); ++axis) {
            if (chain.is_count(axis) && event->move[axis] != 0) {
                down += chain.box().offset(event->move) < 0 ? 1 : 0;
                all += 1;
                break;
            }
        }
    }
    if (down < most * all) {
        return all - down >= most * all ? -1 : 0;
    }
    return all > 0 ? 1 : 0;
}

/// These are for a chain without a price. The values were found by trial on random chains.
std::vector<Stage> general_stages(const Chain& chain) {
    Stage fast{"float32", Method::multigrid, 150};
    fast.optimistic = true;
    fast.multigrid.coarse_levels = true;
    fast.multigrid.w_cycle = true;
    fast.multigrid.symmetric = true;
    fast.multigrid.sweeps = 2;
    fast.multigrid.lean = lean_of(chain);
    fast.multigrid.directions = 12;
    fast.multigrid.spare_directions = 8;  // which keeps an ordinary solve under 100 bytes a state
    fast.multigrid.restarts = 3;
    fast.multigrid.patience = 3;

    Stage careful{"float64", Method::multigrid, 300, Policies::greedy, false, fast.multigrid};
    careful.multigrid.float64 = true;
    careful.multigrid.w_cycle = false;
    careful.multigrid.sweeps = 4;
    careful.multigrid.spare_directions = 0;

    Stage single = careful;
    single.name = "single level";
    single.work_to_halve = 1000;
    single.multigrid.coarse_levels = false;
    single.multigrid.sweeps = 32;
    single.multigrid.patience = 0;
    return {fast, careful, single};
}

/// The values were found by trial on random lines, except where a reason is given.
std::vector<Stage> multigrid_stages(const Chain& chain, Task task) {
    if (!chain.is_priced()) {
        return general_stages(chain);
    }
    Stage fast{"float32", Method::multigrid, 15, Policies::greedy_then_monotone};
    fast.optimistic = true;
    fast.multigrid.coarse_levels = true;
    fast.multigrid.halve_short_axes = true;
    fast.multigrid.thinning = 0.2;
    fast.multigrid.w_cycle = true;
    fast.multigrid.sweeps = 4;      // as many as run in one pass over memory
    fast.multigrid.directions = 3;  // which keeps a solve of a cube under 40 bytes a state

    // This stage copes with ties between very different prices, very long axes and stiff rates.
    Stage careful{"float64", Method::multigrid, 100, Policies::monotone, false, fast.multigrid};
    careful.multigrid.float64 = true;
    careful.multigrid.w_cycle = false;
    careful.multigrid.symmetric = true;
    careful.multigrid.directions = 10;

    // This stage's coarse chains keep the sign of every drift.
    Stage semicoarsening = careful;
    semicoarsening.name = "semicoarsening";
    semicoarsening.work_to_halve = 200;
    semicoarsening.multigrid.halve_short_axes = false;
    semicoarsening.multigrid.sweeps = 16;

    // This stage has no coarse chain that could mislead it.
    Stage single = semicoarsening;
    single.name = "single level";
    single.work_to_halve = 1000;
    single.multigrid.coarse_levels = false;
    single.multigrid.sweeps = 64;

    // In a phase in which the first count only fills, rising sweeps carry nothing. The modulation
    // makes most of the variance, so there is little to thin, and it adds slow modes for GCR.
    if (chain.is_modulated()) {
        fast.multigrid.symmetric = true;
        fast.multigrid.sweeps = 2;
        fast.multigrid.directions = 5;
        fast.multigrid.thinning = careful.multigrid.thinning = 0.05;
    }

    // The projection is exact along the long count, so the sweeps have the other axes to
    // themselves.
    if (LongestCount(chain).is_only_long_axis()) {
        for (Stage* stage : {&fast, &careful}) {
            stage->policies = Policies::steady;
            stage->multigrid.projects = true;
        }
        fast.multigrid.sweeps = 8;
        careful.multigrid.sweeps = 16;
        // Slow modulation changes the cross-section more than the projection's basis can follow.
        if (chain.is_modulated()) {
            return {fast, semicoarsening, careful, single};
        }
        return {fast, careful, semicoarsening, single};
    }
    if (task == Task::bias) {
        return {fast, careful, semicoarsening, single};
    }

    // A law that is spread along the axes needs W-cycles and full thinning. One that is crowded
    // into a corner needs neither, and stalls with them.
    fast.multigrid.thinning *= 1.25;
    careful.work_to_halve = 25;
    semicoarsening.work_to_halve = 75;
    Stage unthinned = careful;
    unthinned.name = "unthinned";
    unthinned.multigrid.thinning = 0;
    careful.multigrid.w_cycle = true;
    return {fast, unthinned, careful, semicoarsening, single};
}

/// Each of these stages takes over when the policies of the one before have led astray.
std::vector<Stage> direct_stages(const Chain& chain, Task task) {
    const Stage greedy = plain_stage(Method::direct, Policies::greedy);
    if (task == Task::law || !chain.is_priced()) {
        return {greedy};
    }
    const bool is_long = chain.states() >= elimination_tuning.least_long_states &&
                         LongestCount(chain).is_only_long_axis();
    const Stage monotone = plain_stage(Method::direct, Policies::monotone);
    if (is_long) {
        return {plain_stage(Method::direct, Policies::steady), monotone, greedy};
    }
    return {monotone, greedy};
}

/// Returns a method's stages. Method::automatic starts from those of multigrid.
std::vector<Stage> stages_of(const Chain& chain, Method method, Task task) {
    if (method == Method::gauss_seidel) {
        return {plain_stage(method, chain.is_priced() ? Policies::monotone : Policies::greedy)};
    }
    return method == Method::direct ? direct_stages(chain, task) : multigrid_stages(chain, task);
}

double elimination_in_cycles(const Box& box, Index band, Task task) {
    const auto& tuning = elimination_tuning;
    const auto states = static_cast<double>(box.size());
    const auto width = static_cast<double>(band);
    const double factoring =
        states * (tuning.factor_per_state + tuning.factor_per_band_entry * width +
                  tuning.factor_per_multiply_add * width * width);
    const double cycle = tuning.cycle_per_state * states +
                         tuning.cycle_per_slab * static_cast<double>(box.extent(0)) +
                         tuning.cycle_overhead;
    return (task == Task::bias ? tuning.factorings : 1) * factoring / cycle;
}

/// Lets the multigrid stages spend no more than elimination would, given the cycles that one
/// factoring of a plain line with this band is worth.
void limit_cycles(const Chain& chain, Task task, double factoring, Schedule& schedule) {
    const auto& tuning = elimination_tuning;
    Index longest = 0;
    bool has_phases = false;
    for (int axis = 0; axis < chain.box().axes(); ++axis) {
        has_phases |= !chain.is_count(axis);
        longest = std::max(longest, chain.is_count(axis) ? chain.box().extent(axis) : 0);
    }
    const double once = has_phases ? factoring / tuning.with_phases : factoring;
    const double factorings =
        task == Task::law
            ? 1
            : std::min(tuning.factorings, 1 + std::sqrt(static_cast<double>(longest)));
    schedule.cycles = std::max(factorings * once, tuning.hard_solve_cycles);
    schedule.cycles_if_fixed = std::max(once, tuning.hard_solve_cycles);
    for (Stage& stage : schedule.stages) {
        const double affordable =
            std::max(schedule.cycles / tuning.halvings / stage.multigrid.cost(),
                     tuning.least_cycles_to_halve);
        stage.work_to_halve = static_cast<int>(std::min<double>(stage.work_to_halve, affordable));
    }
}

}  // namespace

Method method_named(const std::string& name) {
    const auto* found = std::find(method_names.begin(), method_names.end(), name);
    if (found == method_names.end()) {
        throw std::invalid_argument("there is no method " + name);
    }
    return static_cast<Method>(found - method_names.begin());
}

const char* name_of(Method method) { return method_names[static_cast<std::size_t>(method)]; }

Stage first_stage(const Chain& chain, Method method, Task task) {
    return stages_of(chain, method, task).front();
}

Schedule make_schedule(const Chain& chain, Method method, Task task, Resources resources) {
    const double best = task == Task::bias ? bytes_of<double>(chain.states()) : 0;
    const bool ample = resources.memory > ample_bytes_a_state * static_cast<double>(chain.states());
    const auto too_large = [&](const Stage& stage) {
        return (stage.method == Method::direct || !ample) &&
               workspace_bytes(chain, stage, task, resources.threads) + best > resources.memory;
    };
    const std::vector<Stage> direct = direct_stages(chain, task);
    Schedule schedule{stages_of(chain, method, task)};
    std::vector<Stage>& stages = schedule.stages;
    if (method == Method::automatic && too_large(direct.front())) {
        stages.push_back(first_stage(chain, Method::gauss_seidel, task));
    } else if (method == Method::automatic) {
        const BandOrder order(chain);
        const Index band = order.width();
        const auto& tuning = elimination_tuning;
        const double cycles = elimination_in_cycles(chain.box(), band, task);
        const bool first = (cycles <= tuning.hard_solve_cycles &&
                            (chain.states() <= tuning.few_states || !chain.is_priced())) ||
                           band <= tuning.thin_band ||
                           (task == Task::law && order.work() <= tuning.quick_law_work);
        limit_cycles(chain, task, elimination_in_cycles(chain.box(), band, Task::law), schedule);
        stages.insert(first ? stages.begin() : stages.end(), direct.begin(), direct.end());
    }
    schedule.room_for_best = !too_large(stages.front());
    stages.erase(std::remove_if(stages.begin() + 1, stages.end(), too_large), stages.end());
    return schedule;
}

double workspace_bytes(const Chain& chain, const Stage& stage, Task task, int threads) {
    const bool restricts = stage.policies != Policies::greedy && task == Task::bias;
    const double worth = restricts ? bytes_of<double>(chain.states()) : 0;
    if (stage.method == Method::direct) {
        return task == Task::law ? Elimination<>::bytes(chain)
                                 : worth + DirectEvaluator::bytes(chain);
    }
    if (stage.method == Method::gauss_seidel) {
        return worth + GaussSeidelEvaluator::bytes(chain);
    }
    if (task == Task::law) {
        return balance_by_multigrid_bytes(chain, stage.multigrid, threads);
    }
    const auto bytes = stage.multigrid.float64 ? MultigridEvaluator<double>::bytes
                                               : MultigridEvaluator<float>::bytes;
    return worth + bytes(chain, stage.multigrid, threads);
}

std::unique_ptr<Evaluator> make_evaluator(Context& context, const Chain& chain,
                                          const Stage& stage) {
    if (stage.method == Method::direct) {
        return std::make_unique<DirectEvaluator>(context, chain);
    }
    if (stage.method == Method::gauss_seidel) {
        return std::make_unique<GaussSeidelEvaluator>(context, chain);
    }
    if (stage.multigrid.float64) {
        return std::make_unique<MultigridEvaluator<double>>(context, chain, stage.multigrid);
    }
    return std::make_unique<MultigridEvaluator<float>>(context, chain, stage.multigrid);
}

}  // namespace tandemq
