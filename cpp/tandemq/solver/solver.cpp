#include "tandemq/solver/solver.hpp"

#include <algorithm>
#include <limits>

#include "tandemq/solver/traps.hpp"

namespace tandemq {
namespace {

/// Beside a method's workspace: the bias, and for a law that, a second to check it and the entry
/// rates twice.
double fixed_bytes(const Line& line, Task task) {
    return Bellman::bytes(line) + static_cast<double>(line.states()) * (task == Task::law ? 40 : 8);
}

Ladder ladder_within(const Line& line, Kind kind, Task task, double memory) {
    return make_ladder(line, kind, task, memory - fixed_bytes(line, task));
}

/// A policy that admits nobody in the states that it never reaches.
struct Trimmed {
    Trimmed(const Line& line, const Policy& whole, Monitor& monitor)
        : rates(reachable_rates(line, whole.rates, monitor)),
          policy{whole.prices, rates.empty() ? whole.rates : Values{rates.data(), 1}} {}

    Buffer<double> rates;
    Policy policy;
};

}  // namespace

Solver::Solver(const Line& line, Kind kind, int threads, const std::string& instruction_set,
               double memory)
    : context_(threads, instruction_set),
      kind_(kind),
      memory_(memory),
      iteration_(context_, line, ladder_within(line, kind, Task::values, memory)) {}

double Solver::memory_needed(const Line& line, Kind kind, Task task) {
    const auto with = [&](Kind method) {
        const Rung first = make_ladder(line, method, task, 0).rungs.front();
        return fixed_bytes(line, task) + workspace_bytes(line.box(), first, task);
    };
    return kind == Kind::automatic ? std::min(with(Kind::multigrid), with(Kind::direct))
                                   : with(kind);
}

Outcome Solver::optimize(const Menu& menu, const Goal& goal) {
    const Pool::Shift shift(context_.pool);
    return iteration_.run({&menu, {}}, goal);
}

Outcome Solver::evaluate(const Policy& policy, const Goal& goal) {
    if (policy.prices.step != 0 || policy.rates.step != 0) {
        const Pool::Shift shift(context_.pool);
        return iteration_.run({nullptr, Trimmed(line(), policy, monitor()).policy}, goal);
    }
    const double price = policy.prices[0];
    const double rate = policy.rates[0];
    return optimize(Menu({{price, rate, price * rate}}), goal);
}

std::vector<Outcome> Solver::sweep(const std::vector<Offer>& offers, double tol, bool prune) {
    std::vector<Outcome> outcomes;
    Goal goal{tol};
    for (const Offer& offer : offers) {
        outcomes.push_back(optimize(Menu({offer}), goal));
        if (prune) {
            goal.give_up_below = std::max(goal.give_up_below, outcomes.back().lower);
        }
    }
    return outcomes;
}

Law Solver::stationary(const Policy& policy, double tol) {
    iteration_.free_workspace();
    const Pool::Shift shift(context_.pool);
    const Trimmed trimmed(line(), policy, monitor());
    const Ladder ladder = ladder_within(line(), kind_, Task::law, memory_);
    return find_law(context_, line(), iteration_.bellman(), ladder, trimmed.policy, tol);
}

Buffer<double> Solver::greedy_prices(const Menu& menu) {
    iteration_.free_workspace();
    const Pool::Shift shift(context_.pool);
    const Menu cautious(menu.offers(), iteration_.caution());
    Buffer<double> prices(line().states());
    const double* bias = iteration_.bias().data();
    const Index slab = line().box().stride(0);
    iteration_.bellman().tabulate(
        [bias, slab, cursor = Menu::Cursor(cautious)](Index state) mutable {
            return cursor.best(bias[state + slab] - bias[state]).price;
        },
        std::numeric_limits<double>::quiet_NaN(), prices.data());
    return prices;
}

}  // namespace tandemq
