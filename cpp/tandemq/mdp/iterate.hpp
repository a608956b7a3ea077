#pragma once

#include <optional>

#include "tandemq/mdp/evaluator.hpp"
#include "tandemq/mdp/outcome.hpp"
#include "tandemq/mdp/precise_bellman.hpp"

namespace tandemq {

/// The state of policy iteration, which is a bias and the bounds that follow from it, and the two
/// steps that change that state.
///
/// A solve begins in float64. At the floor it can go on in 32 digits: the bias then has a low part,
/// which takes the corrections, and the slower PreciseBellman finds the bounds.
class Iterate {
public:
    /// The chain must outlive it. The bias starts at zero.
    Iterate(Context& context, const Chain& chain);

    static double bytes(const Chain& chain, int threads) {
        return Bellman::bytes(chain, threads) + bytes_of<double>(chain.states());
    }

    /// Returns the bytes that `make_precise` adds, with a copy of the best low part.
    static double precise_bytes(const Chain& chain) {
        return PreciseBellman::bytes(chain) + 2 * bytes_of<double>(chain.states());
    }

    /// Begins a solve from the high part of the bias as it stands. The rule's menu or arrays must
    /// outlive the solve.
    void start(const Rule& rule);

    /// Names the evaluator for the steps that follow.
    void use(Evaluator& evaluator, const char* method);

    /// Improves the policy. One pass gives the evaluator the greedy policy with its residual, and
    /// finds the bounds.
    void improve();

    /// Gives the evaluator another rule's policy in place of the greedy one.
    Pass propose(const Rule& rule);

    /// Finds another rule's T, and changes nothing. See PolicyArrays for `choices`.
    Pass measure(const Rule& rule, std::int32_t* const* choices = nullptr);

    /// Evaluates the policy: corrects the bias until the residual has shrunk by `reduction`, and
    /// returns the work that it took. See Correction for the damping.
    int evaluate(double reduction, double damping = 0);
    [[nodiscard]] bool evaluation_failed() const { return evaluator_->has_failed(); }

    /// Gives the bias a low part, and improves.
    void make_precise();
    /// Drops the low part.
    void make_plain();
    [[nodiscard]] bool is_precise() const { return precise_.has_value(); }
    /// Returns the low part, which is empty unless the bias is precise.
    [[nodiscard]] const Buffer<double>& low_bias() const { return low_; }

    /// Adds amount(state) to the bias in each state in turn, and improves.
    template <class Amount>
    void add_to_bias(Amount amount) {
        double* part = corrected_part();
        for (Index state = 0; state < bias.size(); ++state) {
            part[state] += amount(state);
        }
        carry();
        improve();
    }

    /// Writes the worth of an admission in consecutive states.
    void fill_worth(Index first, Index count, double* out) const;
    /// Returns the rate of the rule's offer in a state that can admit.
    [[nodiscard]] double rate_at(Index state) const;
    /// Writes the price of the menu's best offer in each state, and NaN where nobody is admitted.
    void fill_prices(const Menu& menu, double* out) const;

    /// Drops a bias that is worse than none, and improves.
    void restart_from_zero();

    /// From now on, keeps a copy of the bias that has given the narrowest bounds in this solve.
    void keep_best();
    /// Goes back to that bias, if the present one is worse.
    void return_to_best();
    /// Frees the copy, and makes no more.
    void forget_best();
    [[nodiscard]] const Buffer<double>& best_bias() const {
        return best_width_ < infinity ? best_ : bias;
    }

    [[nodiscard]] Monitor& monitor() const { return context_.monitor; }
    [[nodiscard]] const Rule& rule() const { return rule_; }
    [[nodiscard]] bool is_fixed() const { return is_fixed_; }
    [[nodiscard]] double width() const { return bounds.width(); }
    [[nodiscard]] int steps() const { return steps_; }

    /// Returns what the last improvement found.
    [[nodiscard]] const Pass& extremes() const { return extremes_; }

    const Chain& chain;
    Bellman bellman;
    Buffer<double> bias;  ///< whoever changes its entries must `improve` again
    Bounds bounds;
    /// A restricted policy chooses its prices by these worths of an admission. They may be absent.
    Buffer<double> followed;
    /// This is set once a step has widened the bounds, here or on a coarser chain.
    bool bounds_have_widened = false;

private:
    template <class Real>
    Pass pass(const Rule& rule, const PolicyArrays<Real>& out);
    [[nodiscard]] SplitArray split_bias() const { return {bias.data(), low_.data()}; }
    [[nodiscard]] double* corrected_part() const { return (is_precise() ? low_ : bias).data(); }
    void allocate_low();
    void carry();
    void save_if_best();

    Context& context_;
    Rule rule_{};
    bool is_fixed_ = false;
    double damping_ = 0;
    Evaluator* evaluator_ = nullptr;
    const char* method_ = "";
    bool same_policy_ = false;
    int steps_ = 0;
    Pass extremes_{};
    double residual_scale_ = 1;
    bool measured_ = false;  // whether the bounds are those of the present bias and rule
    std::optional<PreciseBellman> precise_;
    Buffer<double> low_;
    Buffer<double> best_;
    Buffer<double> best_low_;  // empty if the best bias has no low part
    double best_width_ = infinity;
};

}  // namespace tandemq
