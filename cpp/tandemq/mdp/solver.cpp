#include "tandemq/mdp/solver.hpp"

#include <algorithm>
#include <utility>

#include "tandemq/chain/elimination.hpp"
#include "tandemq/chain/traps.hpp"
#include "tandemq/mdp/coarse_start.hpp"

namespace tandemq {
namespace {

// `auto` spends at most this many multiply-adds, about a minute, on proving a distribution.
constexpr double most_proof_work = 1e10;

/// Finding a distribution takes the controls' rates, and the entry rates in the reachable states or
/// the rewards.
double law_input_bytes(const Chain& chain) {
    return Rates<double>::bytes(chain, chain.box()) + bytes_of<double>(chain.states());
}

/// Returns the bytes that a task takes beside a stage's workspace.
double fixed_bytes(const Chain& chain, Task task, int threads) {
    return Iterate::bytes(chain, threads) +
           (task == Task::law ? law_input_bytes(chain) + stationary_law_bytes(chain) : 0);
}

Resources for_workspace(const Chain& chain, Task task, Resources all) {
    return {all.memory - fixed_bytes(chain, task, all.threads), all.threads};
}

Schedule schedule_within(const Chain& chain, Method method, Task task, Resources all) {
    return make_schedule(chain, method, task, for_workspace(chain, task, all));
}

Fallbacks fallbacks_within(Context& context, const Chain& chain, Method method, Resources all) {
    const Resources spare = for_workspace(chain, Task::bias, all);
    return {context, make_schedule(chain, method, Task::bias, spare), spare};
}

/// A policy that admits nobody in the states that it never reaches. With a discount every state
/// counts, so the policy stays as it is.
struct Trimmed {
    Trimmed(const Chain& chain, const Policy& whole, Monitor& monitor)
        : rates(chain.discount() > 0 ? Buffer<double>()
                                     : reachable_rates(chain, whole.rates, monitor)),
          policy{whole.prices, rates.empty() ? whole.rates : Values{rates.data(), 1}} {}

    Buffer<double> rates;
    Policy policy;
};

}  // namespace

Solver::Solver(Chain chain, Method method, int threads, const std::string& instruction_set,
               double memory)
    : context_(threads, instruction_set),
      chain_(std::move(chain)),
      method_(method),
      resources_{memory, threads},
      iterate_(context_, chain_),
      fallbacks_(fallbacks_within(context_, chain_, method, resources_)) {}

double Solver::memory_needed(const Chain& chain, Method method, Task task, int threads) {
    const auto with = [&](Method named) {
        return workspace_bytes(chain, first_stage(chain, named, task), task, threads);
    };
    return fixed_bytes(chain, task, threads) +
           (method == Method::automatic ? std::min(with(Method::multigrid), with(Method::direct))
                                        : with(method));
}

Outcome Solver::solve(const Rule& rule, const Goal& goal) {
    const Pool::JoinGuard guard(context_.pool);
    context_.monitor.report({name_of(fallbacks_.first_stage().method)});
    // A steady policy needs its start even if a static price has left a bias.
    const Stage& stage = fallbacks_.first_stage();
    const bool lacks_policy = stage.policies == Policies::steady && iterate_.followed.empty();
    const Start start = std::exchange(start_, Start::last_solve);
    if ((rule.menu != nullptr || (!chain_.is_priced() && rule.choices == nullptr)) &&
        (start == Start::zero || (start == Start::last_solve && lacks_policy))) {
        start_from_coarser_chain(context_, stage, rule.menu, iterate_);
    }
    return fallbacks_.solve(iterate_, rule, goal, keep_best_);
}

Outcome Solver::optimize(const Menu& menu, const Goal& goal) { return solve({&menu}, goal); }

Outcome Solver::evaluate(const Policy& policy, const Goal& goal) {
    if (policy.prices.step != 0 || policy.rates.step != 0) {
        return solve({nullptr, Trimmed(chain_, policy, monitor()).policy}, goal);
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

void Solver::free_workspace() {
    fallbacks_.free_workspace();
    iterate_.followed = {};
}

bool Solver::can_prove_law() const {
    const bool allowed = method_ == Method::direct || (method_ == Method::automatic &&
                                                       BandOrder(chain_).work() <= most_proof_work);
    return allowed && Iterate::bytes(chain_, resources_.threads) + law_input_bytes(chain_) +
                              proved_law_bytes(chain_) <=
                          resources_.memory;
}

Rates<double> Solver::rates_under(const Policy& policy) {
    const Trimmed trimmed(chain_, policy, monitor());
    return iterate_.bellman.rates_under(iterate_.bias.data(), {nullptr, trimmed.policy});
}

StationaryLaw Solver::sketch_law(const Policy& policy) {
    free_workspace();
    const Pool::JoinGuard guard(context_.pool);
    const Schedule schedule = schedule_within(chain_, method_, Task::law, resources_);
    return sketch_stationary_law(context_, chain_, schedule, rates_under(policy));
}

StationaryLaw Solver::find_law(const Rates<double>& rates, Index anchor, double tol, bool prove) {
    StationaryLaw law;
    if (!prove || !can_prove_law()) {
        const Schedule schedule = schedule_within(chain_, method_, Task::law, resources_);
        law = find_stationary_law(context_, chain_, schedule, rates, anchor, tol);
    }
    if (!law.converged && can_prove_law()) {
        law = {};
        law = prove_stationary_law(context_, chain_, rates);
    }
    return law;
}

LongRun Solver::long_run(const Policy& policy, double tol, bool prove) {
    free_workspace();
    const Pool::JoinGuard guard(context_.pool);
    const Rates<double> rates = rates_under(policy);
    StationaryLaw law = find_law(rates, chain_.origin(), tol, prove);
    Means means = find_means(context_, chain_, policy, law, rates[0]);
    return {std::move(law), std::move(means)};
}

LongRun Solver::long_run(const Choices& choices, double tol, bool prove) {
    forget_bias();
    const Pool::JoinGuard guard(context_.pool);
    const Graph graph(chain_, &choices, monitor());
    const auto [recurrent, apart] = graph.find_classes();
    if (apart) {
        return {{}, {}, std::pair(*apart, recurrent)};
    }
    Rule rule;
    rule.choices = &choices;
    const Rates<double> rates(chain_);
    const Buffer<double> rewards(chain_.states());  // which T is, at a bias of zero
    iterate_.bellman.pass<double>(iterate_.bias.data(), rule, {rewards.data(), rates.data()}, 0, 1);
    const StateSet reached = graph.reached_from(recurrent);
    LongRun run;
    if (std::count(reached.begin(), reached.end(), true) == 1) {
        run.law = {Buffer<double>(chain_.states()), true, {0, 0, true}};
        run.law.probabilities[recurrent] = 1;
    } else {
        run.law = find_law(rates, recurrent, tol, prove);
    }
    run.means.revenue = find_mean(run.law, rewards);
    return run;
}

void Solver::find_choices(const Menu* menu, std::int32_t* const* choices) {
    free_workspace();
    const Pool::JoinGuard guard(context_.pool);
    Rule rule{menu};
    rule.margin = fallbacks_.tie_margins().options;
    iterate_.measure(rule, choices);
}

Buffer<double> Solver::greedy_prices(const Menu& menu) {
    free_workspace();
    const Pool::JoinGuard guard(context_.pool);
    const double margin = fallbacks_.tie_margins().menu;
    Buffer<double> prices(chain_.states());
    if (margin > 0) {
        iterate_.fill_prices(Menu(menu.offers(), margin), prices.data());
    } else {
        iterate_.fill_prices(menu, prices.data());
    }
    return prices;
}

void Solver::find_offers(const Menu& menu, const Tariffs& tariffs, Index* const* positions) {
    const Pool::JoinGuard guard(context_.pool);
    const double margin = fallbacks_.tie_margins().options;
    const Menu with_margin(menu.offers(), fallbacks_.tie_margins().menu);
    std::vector<Index> places;  // The new menu may have lost an offer to rounding.
    for (const Offer& offer : with_margin.offers()) {
        const auto is_slower = [&](const Offer& other) { return other.rate < offer.rate; };
        places.push_back(
            std::partition_point(menu.offers().begin(), menu.offers().end(), is_slower) -
            menu.offers().begin());
    }
    const Worth plain(chain_);
    context_.for_each_piece(chain_.states(), [&](Index first, Index count) {
        Menu::Cursor cursor(with_margin);
        const Buffer<double>& low = iterate_.low_bias();
        for (Index state = first; state < first + count; ++state) {
            const double worth =
                plain(iterate_.bias.data(), state) + (low.empty() ? 0 : plain(low.data(), state));
            positions[0][state] = places[&cursor.best(worth) - with_margin.offers().data()];
            for (std::size_t k = 0; k < tariffs.size(); ++k) {
                const Index column = tariffs[k].columns[state];
                positions[k + 1][state] = column < 0 ? 0 : tariffs[k].best(column, worth, margin);
            }
        }
    });
}

LeastLoss Solver::minimize_loss(const Menu& menu, double closed_reward, int most_steps) {
    free_workspace();
    fallbacks_.forget_ties();
    start_ = Start::given;
    const Pool::JoinGuard guard(context_.pool);
    return tandemq::minimize_loss(context_, iterate_, {&menu, {}, nullptr, closed_reward},
                                  most_steps);
}

void Solver::forget_bias() {
    free_workspace();
    iterate_.bias = Buffer<double>(chain_.states(), chain_.box().margin());
    iterate_.make_plain();
    iterate_.forget_best();
    fallbacks_.forget_ties();
    start_ = Start::zero;
}

void Solver::set_bias(const double* bias) {
    std::copy_n(bias, chain_.states(), iterate_.bias.begin());
    iterate_.make_plain();
    iterate_.forget_best();
    iterate_.followed = {};
    fallbacks_.forget_ties();
    start_ = Start::given;
}

}  // namespace tandemq
