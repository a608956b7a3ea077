#include "tandemq/solver/ladder.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>

#include "tandemq/methods/direct.hpp"
#include "tandemq/methods/gauss_seidel.hpp"
#include "tandemq/methods/multigrid.hpp"

namespace tandemq {
namespace {

constexpr std::array<const char*, 4> names{"auto", "gauss-seidel", "multigrid", "direct"};

Rung exact(Kind kind, bool monotone = true) {
    Plan plan{};
    plan.name = name_of(kind);
    plan.monotone = monotone;
    plan.patience = 200;
    return {kind, plan};
}

std::vector<Plan> multigrid_plans(Task task) {
    // Three directions keep a solve under 64 bytes a state. The other values were found by trial on
    // random lines.
    Plan fast{};
    fast.name = "float32";
    fast.coarse = true;
    fast.w_cycle = true;
    fast.short_axes = true;
    fast.thinning = 0.2;
    fast.sweeps = 4;
    fast.directions = 3;
    fast.patience = 15;

    // For ties between very different prices, for very long axes and for stiff rates.
    Plan careful = fast;
    careful.name = "float64";
    careful.monotone = true;
    careful.w_cycle = false;
    careful.symmetric = true;
    careful.wide = true;
    careful.directions = 10;
    careful.patience = 100;

    // Coarse lines that keep the sign of every drift.
    Plan cautious = careful;
    cautious.name = "semicoarsening";
    cautious.short_axes = false;
    cautious.sweeps = 16;
    cautious.restarts = 3;
    cautious.patience = 200;

    Plan krylov = cautious;
    krylov.name = "single level";
    krylov.coarse = false;
    krylov.sweeps = 64;
    krylov.restarts = 10;
    krylov.patience = 1000;

    if (task == Task::values) {
        return {fast, careful, cautious, krylov};
    }

    // A law spread over a long line needs W-cycles and full thinning. One that is crowded into a
    // corner needs neither, and stalls with them.
    fast.thinning = 0.25;
    fast.directions = 6;
    careful.monotone = cautious.monotone = krylov.monotone = false;
    careful.patience = 25;
    cautious.patience = 75;
    Plan crowded = careful;
    crowded.name = "unthinned";
    crowded.thinning = 0;
    careful.w_cycle = true;
    return {fast, crowded, careful, cautious, krylov};
}

/// What elimination costs, in multigrid cycles. The constants are rough nanoseconds.
double elimination_in_cycles(const Box& box, Task task) {
    const auto states = static_cast<double>(box.size());
    const auto width = static_cast<double>(Elimination::bandwidth(box));
    const double factorings = task == Task::values ? 8 : 1;
    const double elimination = factorings * states * (60 + 6 * width + width * width / 4);
    const double cycle = 20 * states + 500 * static_cast<double>(box.extent(0)) + 2e4;
    return elimination / cycle;
}

}  // namespace

Kind kind_named(const std::string& name) {
    const auto* found = std::find(names.begin(), names.end(), name);
    if (found == names.end()) {
        throw std::invalid_argument("there is no method " + name);
    }
    return static_cast<Kind>(found - names.begin());
}

const char* name_of(Kind kind) { return names[static_cast<std::size_t>(kind)]; }

Ladder make_ladder(const Line& line, Kind kind, Task task, double memory) {
    Ladder ladder{{exact(kind)}, infinity};
    if (kind == Kind::direct) {
        ladder.rungs.push_back(exact(kind, false));
    }
    if (kind == Kind::gauss_seidel || kind == Kind::direct) {
        return ladder;
    }
    const Box& box = line.box();
    const auto too_large = [&](const Rung& rung) {
        return workspace_bytes(box, rung, task) > memory;
    };
    std::vector<Rung>& rungs = ladder.rungs;
    rungs.clear();
    for (const Plan& plan : multigrid_plans(task)) {
        rungs.push_back({Kind::multigrid, plan});
    }
    if (kind == Kind::automatic) {
        const Rung direct = exact(Kind::direct);
        if (!too_large(direct)) {
            ladder.cycles = elimination_in_cycles(box, task);
            // Elimination gives even the least probability in full, which is worth a moment more.
            const bool quick = task == Task::law && Elimination::work(box) <= 1e8;
            const bool first = quick || ladder.cycles <= 60 || Elimination::bandwidth(box) <= 16;
            rungs.insert(first ? rungs.begin() : rungs.end(), {direct, exact(Kind::direct, false)});
        } else {
            rungs.push_back(exact(Kind::gauss_seidel));
        }
    }
    rungs.erase(std::remove_if(rungs.begin() + 1, rungs.end(), too_large), rungs.end());
    return ladder;
}

double workspace_bytes(const Box& box, const Rung& rung, Task task) {
    const double worth = rung.plan.monotone ? 8 * static_cast<double>(box.size()) : 0;
    if (rung.kind == Kind::direct) {
        return worth + Direct::bytes(box);
    }
    if (rung.kind == Kind::gauss_seidel) {
        return worth + GaussSeidel::bytes(box);
    }
    const double refinement =
        task == Task::law ? 24 * static_cast<double>(box.size() + 2 * box.stride(0)) : 0;
    return worth + refinement +
           (rung.plan.wide ? Krylov<double>::bytes : Krylov<float>::bytes)(box, rung.plan);
}

std::unique_ptr<Method> make_method(Context& context, const Line& line, const Rung& rung) {
    if (rung.kind == Kind::direct) {
        return std::make_unique<Direct>(context, line);
    }
    if (rung.kind == Kind::gauss_seidel) {
        return std::make_unique<GaussSeidel>(context, line);
    }
    if (rung.plan.wide) {
        return std::make_unique<Multigrid<double>>(context, line, rung.plan);
    }
    return std::make_unique<Multigrid<float>>(context, line, rung.plan);
}

}  // namespace tandemq
