#pragma once

/// The three methods, each as an Evaluator. A chain must outlive those that are given it.

#include <algorithm>
#include <numeric>

#include "tandemq/chain/elimination.hpp"
#include "tandemq/chain/generator.hpp"
#include "tandemq/linalg/gauss_seidel.hpp"
#include "tandemq/mdp/evaluator.hpp"
#include "tandemq/multigrid/multigrid.hpp"

namespace tandemq {

/// Finds rough corrections by GCR, with a multigrid cycle as its preconditioner.
template <class Real>
class MultigridEvaluator final : public Evaluator {
public:
    MultigridEvaluator(Context& context, const Chain& chain, const MultigridSettings& settings)
        : context_(context), multigrid_(context, chain, Direction::forward, settings) {}

    static double bytes(const Chain& chain, const MultigridSettings& settings, int threads) {
        return Multigrid<Real>::bytes(chain, Direction::forward, settings, threads);
    }

    Arrays arrays() override {
        return PolicyArrays<Real>{multigrid_.residual().data(), multigrid_.entry().data(),
                                  multigrid_.rate_scale()};
    }

    int correct(const Correction& correction, double* bias) override {
        if (!correction.same_policy) {
            multigrid_.prepare();
        }
        const auto report = multigrid_.reduce(correction.reduction);
        failed_ = report.overflowed;
        context_.for_each_piece(multigrid_.residual().size(), [&](Index at, Index count) {
            multigrid_.add_correction(correction.factor, at, count, bias + at);
        });
        return report.steps;
    }

    [[nodiscard]] bool has_failed() const override { return failed_; }

private:
    Context& context_;
    Multigrid<Real> multigrid_;
    bool failed_ = false;
};

/// Finds exact corrections by banded elimination. A policy that has not changed is not factored
/// again.
class DirectEvaluator : public Evaluator {
public:
    DirectEvaluator(Context& context, const Chain& chain)
        : elimination_(context, chain),
          residual_(chain.states()),
          entry_(chain.states()),
          factored_entry_(chain.states()) {}

    static double bytes(const Chain& chain) {
        return Elimination<>::bytes(chain) + 3 * bytes_of<double>(chain.states());
    }

    Arrays arrays() override { return PolicyArrays<double>{residual_.data(), entry_.data(), 1}; }

    int correct(const Correction& correction, double* bias) override {
        solve();
        for (Index state = 0; state < residual_.size(); ++state) {
            bias[state] += correction.factor * (residual_[state] - residual_[0]);
        }
        return 1;
    }

    /// Returns whether the policy in the arrays is the one that was evaluated last.
    [[nodiscard]] bool policy_repeats() const {
        return factored_ && std::equal(entry_.begin(), entry_.end(), factored_entry_.begin());
    }

protected:
    /// Replaces the residual by x. Returns the constant.
    double solve() {
        if (!policy_repeats()) {
            factored_ = false;  // in case the listener stops the work halfway
            elimination_.factor({entry_.data(), 1});
            std::copy(entry_.begin(), entry_.end(), factored_entry_.begin());
            factored_ = true;
        }
        return elimination_.solve(residual_.data());
    }

    Elimination<> elimination_;
    Buffer<double> residual_;
    Buffer<double> entry_;

private:
    Buffer<double> factored_entry_;
    bool factored_ = false;
};

/// Returns ample sweeps for Gauss-Seidel to halve an error, unless the policy has
/// traps. A random walk mixes in about the square of its length; the 10 is for very short ones.
inline Index sweeps_to_mix(const Box& box) {
    constexpr Index longest =
        10'000'000;  // beyond which no run ends, and the square overflows soon
    const Index length = std::accumulate(box.shape().begin(), box.shape().end(), Index{10});
    return std::min(length, longest) * std::min(length, longest);
}

inline Loop loop_of(const Chain& chain) { return {chain.origin(), chain.least_capacity()}; }

/// Finds corrections by plain sweeps over the CSR generator.
class GaussSeidelEvaluator final : public Evaluator {
public:
    /// This many times `sweeps_to_mix` is enough to gain sixteen digits.
    static constexpr Index most_work = 50;

    GaussSeidelEvaluator(Context& context, const Chain& chain)
        : context_(context), chain_(chain), residual_(chain.states()), entry_(chain.states()) {}

    static double bytes(const Chain& chain) {
        return generator_bytes<Index>(chain) + gauss_seidel_bytes(chain.states()) +
               bytes_of<double>(chain.states());
    }

    Arrays arrays() override { return PolicyArrays<double>{residual_.data(), entry_.data(), 1}; }

    int correct(const Correction& correction, double* bias) override {
        const auto generator = build_generator<Index>(chain_, {entry_.data(), 1}, context_.monitor);
        const auto [least, most] = std::minmax_element(residual_.begin(), residual_.end());
        const Index unit = sweeps_to_mix(chain_.box());
        const SweepLimits limits{correction.reduction * (*most - *least) / 2, most_work * unit};
        const Index sweeps =
            solve_by_gauss_seidel(generator, residual_.data(), loop_of(chain_), limits,
                                  correction.factor, bias, context_.monitor);
        context_.sweeps += sweeps;
        return static_cast<int>(sweeps / unit) + 1;
    }

private:
    Context& context_;
    const Chain& chain_;
    Buffer<double> residual_;
    Buffer<double> entry_;
};

}  // namespace tandemq
