#pragma once

#include <string>
#include <vector>

#include "tandemq/mdp/fallbacks.hpp"
#include "tandemq/mdp/loss.hpp"
#include "tandemq/mdp/measures.hpp"

namespace tandemq {

/// How a chain behaves under a policy in the long run.
struct LongRun {
    StationaryLaw law;
    Means means;  ///< without a price, all the rewards count as revenue
    /// If some states never lead to others, there is no one stationary distribution. These are two
    /// such states, of which the second leads only to states that lead back to it.
    std::optional<std::pair<Index, Index>> apart{};
};

/// A chain with its threads, its workspace and a bias, from which each call starts.
class Solver {
public:
    /// `memory` is the bytes at hand, which limit the stages that a stalled solve may turn to.
    Solver(Chain chain, Method method, int threads, const std::string& instruction_set,
           double memory);
    Solver(const Solver&) = delete;
    Solver& operator=(const Solver&) = delete;
    ~Solver() = default;

    /// Returns the peak bytes, with the results. For Method::automatic it is the least that will
    /// do.
    static double memory_needed(const Chain& chain, Method method, Task task, int threads);

    /// Follows a rule, and improves on whatever it leaves open.
    Outcome solve(const Rule& rule, const Goal& goal);

    /// These are for a priced chain.
    Outcome optimize(const Menu& menu, const Goal& goal);
    Outcome evaluate(const Policy& policy, const Goal& goal);

    /// Evaluates each offer as a static price. With `prune`, leaves one once an earlier one beats
    /// it.
    std::vector<Outcome> sweep(const std::vector<Offer>& offers, double tol, bool prune);

    // The next six free the workspace first, so that their results can take its place.

    /// With `prove`, or if float64 fails, the law's error is proved, provided that the method
    /// allows elimination and the chain is small enough.
    LongRun long_run(const Policy& policy, double tol, bool prove = false);
    /// This is the same for a chain without a price.
    LongRun long_run(const Choices& choices, double tol, bool prove = false);

    /// See `sketch_stationary_law`.
    StationaryLaw sketch_law(const Policy& policy);
    /// Returns the greedy price in each state, and NaN where the chain admits nobody.
    Buffer<double> greedy_prices(const Menu& menu);

    /// Writes the greedy option of each decision that has an array. A priced chain needs a menu.
    void find_choices(const Menu* menu, std::int32_t* const* choices);

    /// Writes the position of the greedy offer in each state: first among `menu.offers()`, and then
    /// in each tariff.
    void find_offers(const Menu& menu, const Tariffs& tariffs, Index* const* positions);

    /// See loss.hpp. The menu's revenues are losses, negated, and so is `closed_reward`.
    LeastLoss minimize_loss(const Menu& menu, double closed_reward, int most_steps);

    [[nodiscard]] const std::optional<CutOff>& cut_off() const { return fallbacks_.cut_off(); }
    [[nodiscard]] const Chain& chain() const { return chain_; }
    [[nodiscard]] const Buffer<double>& bias() const { return iterate_.bias; }
    /// Returns the bias's low part, which is empty unless the last solve met the floor of float64.
    [[nodiscard]] const Buffer<double>& low_bias() const { return iterate_.low_bias(); }
    void fill_worth(Index first, Index count, double* out) const {
        iterate_.fill_worth(first, count, out);
    }
    void set_bias(const double* bias);
    /// Gives the bias's memory back. The next solve starts as the first did.
    void forget_bias();

    /// Makes each solve keep a copy of its best bias from the first step, if there is room.
    void keep_best() { keep_best_ = true; }
    /// Returns that copy during a solve or after an interrupted one, and otherwise the bias.
    [[nodiscard]] const Buffer<double>& best_bias() const { return iterate_.best_bias(); }

    Monitor& monitor() { return context_.monitor; }

private:
    /// Where the present bias came from.
    enum class Start : std::uint8_t { zero, given, last_solve };

    void free_workspace();
    Rates<double> rates_under(const Policy& policy);
    StationaryLaw find_law(const Rates<double>& rates, Index anchor, double tol, bool prove);
    [[nodiscard]] bool can_prove_law() const;

    Context context_;
    Chain chain_;
    Method method_;
    Resources resources_;
    Iterate iterate_;
    Fallbacks fallbacks_;
    Start start_ = Start::zero;
    bool keep_best_ = false;
};

}  // namespace tandemq
