#pragma once

#include "tandemq/mdp/evaluator.hpp"
#include "tandemq/mdp/outcome.hpp"

namespace tandemq {

/// The state of policy iteration, which is a bias and the bounds that follow from it, and the two
/// steps that change that state.
class Iterate {
public:
    /// The chain must outlive it. The bias starts at zero.
    Iterate(Context& context, const Chain& chain);

    static double bytes(const Chain& chain, int threads) {
        return Bellman::bytes(chain, threads) + bytes_of<double>(chain.states());
    }

    /// Begins a solve from the bias as it stands. The rule's menu or arrays must outlive the solve.
    void start(const Rule& rule);

    /// Names the evaluator for the steps that follow.
    void use(Evaluator& evaluator, const char* method);

    /// Policy improvement. One pass gives the evaluator the greedy policy with its residual, and
    /// finds the bounds.
    void improve();

    /// Gives the evaluator another rule's policy in place of the greedy one.
    Extremes propose(const Rule& rule);

    /// Policy evaluation. Corrects the bias until the residual has shrunk by `reduction`, and
    /// returns the work that it took.
    int evaluate(double reduction);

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

    [[nodiscard]] const Rule& rule() const { return rule_; }
    [[nodiscard]] double width() const { return bounds.width(); }
    [[nodiscard]] int steps() const { return steps_; }

    /// Of the last improvement.
    [[nodiscard]] const Extremes& extremes() const { return extremes_; }

    const Chain& chain;
    Bellman bellman;
    const Buffer<double> bias;  ///< whoever changes its entries must `improve` again
    Bounds bounds;

private:
    void save_if_best();

    Context& context_;
    Rule rule_{};
    Evaluator* evaluator_ = nullptr;
    const char* method_ = "";
    bool same_policy_ = false;
    int steps_ = 0;
    Extremes extremes_{};
    double residual_scale_ = 1;
    bool measured_ = false;  // whether the bounds are those of the present bias and rule
    Buffer<double> best_;
    double best_width_ = infinity;
};

}  // namespace tandemq
