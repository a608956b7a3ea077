#pragma once

/// The three methods, each as an Evaluator. A chain must outlive those that are given it.

#include <algorithm>
#include <numeric>
#include <utility>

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
        : context_(context),
          multigrid_(context, chain, Direction::forward, settings),
          settings_(settings) {}

    static double bytes(const Chain& chain, const MultigridSettings& settings, int threads) {
        return Multigrid<Real>::bytes(chain, Direction::forward, settings, threads);
    }

    Arrays arrays() override {
        return PolicyArrays<Real>{multigrid_.residual().data(), multigrid_.rates().data(),
                                  multigrid_.rate_scale()};
    }

    int correct(const Correction& correction, double* bias) override {
        if (!correction.same_policy) {
            multigrid_.prepare(correction.damping);
        }
        int cycles = 0;
        double wanted = correction.reduction;
        for (int round = 0;; ++round) {
            if (round > 1) {
                settings_.spare_directions = 0;
            }
            const auto report =
                multigrid_.reduce(wanted, settings_.directions - settings_.spare_directions);
            failed_ = report.overflowed;
            cycles += report.steps;
            context_.for_each_piece(multigrid_.residual().size(), [&](Index at, Index count) {
                multigrid_.add_correction(correction.factor, at, count, bias + at);
            });
            useless_rounds_ = report.reduction > useless_reduction ? useless_rounds_ + 1 : 0;
            wanted /= report.reduction;
            if (round == settings_.restarts || !report.can_restart || !(wanted < 1) ||
                useless_rounds_ > 0) {
                return cycles;
            }
            multigrid_.restart();
        }
    }

    [[nodiscard]] bool has_failed() const override {
        return failed_ || (settings_.patience > 0 && useless_rounds_ >= settings_.patience);
    }

private:
    // A round of GCR that leaves more than this share of the residual is useless.
    static constexpr double useless_reduction = 0.95;

    Context& context_;
    Multigrid<Real> multigrid_;
    MultigridSettings settings_;
    bool failed_ = false;
    int useless_rounds_ = 0;  // in a row
};

/// Finds exact corrections by banded elimination. A policy that has not changed is not factored
/// again.
class DirectEvaluator : public Evaluator {
public:
    DirectEvaluator(Context& context, const Chain& chain)
        : elimination_(context, chain),
          residual_(chain.states()),
          rates_(chain),
          factored_rates_(chain),
          discount_(chain.discount()) {}

    static double bytes(const Chain& chain) {
        return Elimination<>::bytes(chain) + bytes_of<double>(chain.states()) +
               2 * Rates<double>::bytes(chain, chain.box());
    }

    Arrays arrays() override { return PolicyArrays<double>{residual_.data(), rates_.data()}; }

    int correct(const Correction& correction, double* bias) override {
        factored_ &= std::exchange(damping_, correction.damping) == correction.damping;
        solve();
        for (Index state = 0; state < residual_.size(); ++state) {
            bias[state] += correction.factor * (residual_[state] - residual_[0]);
        }
        return 1;
    }

    /// Returns whether the policy in the arrays is the one that was evaluated last.
    [[nodiscard]] bool policy_repeats() const {
        return factored_ && std::equal(rates_.data(), rates_.end(), factored_rates_.data());
    }

protected:
    /// Replaces the residual by x. Returns the constant.
    double solve() {
        if (!policy_repeats()) {
            factored_ = false;  // in case the listener stops the work halfway
            elimination_.factor(rates_.values(), discount_ + damping_);
            std::copy(rates_.data(), rates_.end(), factored_rates_.data());
            factored_ = true;
        }
        return elimination_.solve(residual_.data());
    }

    Elimination<> elimination_;
    Buffer<double> residual_;

private:
    Rates<double> rates_;
    Rates<double> factored_rates_;
    double discount_;
    double damping_ = 0;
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

/// Nothing is known of the cycles in a chain without a price, so each of its states gets a loop.
inline Loop loop_of(const Chain& chain, Index state) {
    constexpr double share = 0.05;  // of the total rate
    const double rate = chain.least_capacity();
    return chain.is_priced() ? Loop{state, rate} : Loop{state, share * rate, share * rate};
}

/// Finds corrections by plain sweeps over the CSR generator.
class GaussSeidelEvaluator final : public Evaluator {
public:
    /// This many times `sweeps_to_mix` is enough to gain sixteen digits.
    static constexpr Index most_work = 50;

    GaussSeidelEvaluator(Context& context, const Chain& chain)
        : context_(context), chain_(chain), residual_(chain.states()), rates_(chain) {}

    static double bytes(const Chain& chain) {
        return generator_bytes<Index>(chain) + gauss_seidel_bytes(chain.states()) +
               bytes_of<double>(chain.states());
    }

    Arrays arrays() override { return PolicyArrays<double>{residual_.data(), rates_.data()}; }

    int correct(const Correction& correction, double* bias) override {
        const auto generator = build_generator<Index>(chain_, rates_.values(), context_.monitor);
        const auto [least, most] = std::minmax_element(residual_.begin(), residual_.end());
        const Index unit = sweeps_to_mix(chain_.box());
        const SweepLimits limits{correction.reduction * (*most - *least) / 2, most_work * unit};
        const Index sweeps =
            solve_by_gauss_seidel(generator, residual_.data(), loop_of(chain_, chain_.origin()),
                                  chain_.discount() + correction.damping, limits, correction.factor,
                                  bias, context_.monitor);
        context_.sweeps += sweeps;
        return static_cast<int>(sweeps / unit) + 1;
    }

private:
    Context& context_;
    const Chain& chain_;
    Buffer<double> residual_;
    Rates<double> rates_;
};

}  // namespace tandemq
