// The parts of PeriodicSolver that go forwards in time.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "tandemq/periodic/solver.hpp"

namespace tandemq {
namespace {

// The distribution's error is taken to be this many times the amplified residual.
constexpr double safety = 4;
// The ticks that a period leaves out are this share of the tolerance. They too are amplified.
constexpr double excess_share = 1e-7;

}  // namespace

PeriodicSolver::LongRun PeriodicSolver::long_run(const std::vector<Policy>& policies, double tol,
                                                 double* start, double* shares) {
    const Pool::JoinGuard guard(context_.pool);
    context_.sweeps = 0;
    const double excess = excess_share * tol / static_cast<double>(slots());
    const Buffer<double> law(states_);
    StationaryLaw mean{Buffer<double>(states_)};
    const Buffer<double>& spent = mean.probabilities;
    std::reverse_copy(start, start + states_, law.data());

    const auto go_through = [&](std::size_t slot) {
        const SlotChain::Pace pace = follow(slot, policies[slot], 0, Direction::adjoint);
        const double mean_ticks = pace.rate * slots_[slot].length;
        const Ticks ticks(mean_ticks, excess);
        std::fill(spent.begin(), spent.end(), 0.0);
        chain_in(slot).step_forward(ticks, pace, moving_.data(), [&](Index k, const double* now) {
            add_multiple(context_, states_, ticks.beyond[k] / mean_ticks, now, spent.data());
        });
        std::reverse_copy(spent.begin(), spent.end(), shares + slot * states_);
    };
    LongRun found{false, infinity, {}};
    const auto map = [&](int times, double* change) {
        const Index before = context_.sweeps;
        std::copy(law.begin(), law.end(), moving_.data());
        for (int time = 0; time < times; ++time) {
            for (std::size_t slot = 0; slot < slots(); ++slot) {
                go_through(slot);
            }
        }
        const double total = std::reduce(moving_.begin(), moving_.end());
        double residual = 0;
        for (Index s = 0; s < states_; ++s) {
            change[s] = moving_[s] / total - law[s];
            residual += std::abs(change[s]);
        }
        const double rounding = 4 * epsilon * std::sqrt(context_.sweeps - before);
        const double cut_off = 2 * excess_share * tol * times;
        found.error = safety * anderson_.amplification() * (residual + rounding + cut_off);
        found.converged = residual <= rounding || (found.error <= tol && anderson_.has_learned());
        const bool is_late = static_cast<double>(context_.sweeps) > most_ticks_;
        return Anderson::Residual{residual / times, found.converged || is_late};
    };
    anderson_.settle(law.data(), map);
    std::reverse_copy(law.begin(), law.end(), start);

    mean.error.absolute = found.error;
    for (std::size_t slot = 0; slot < slots(); ++slot) {
        // A combination of iterates can be below zero by as much as its error.
        double* own = shares + slot * states_;
        std::for_each(own, own + states_, [](double& share) { share = std::max(share, 0.0); });
        std::copy_n(own, states_, spent.data());
        follow(slot, policies[slot], 0, Direction::forward);
        found.means.push_back(find_means(context_, chains_[slots_[slot].chain], policies[slot],
                                         mean, arrays_.rates[0]));
    }
    return found;
}

// After k ticks of a slot, the distribution is that of k steps, and the values are those of
// Horner's scheme at k. So the mean over time is one over ticks, which are taken in stretches.
void PeriodicSolver::fill_mean_worth(const std::vector<Policy>& policies, const double* start,
                                     double rare, double* out) {
    const Pool::JoinGuard guard(context_.pool);
    const Buffer<double> law(states_);
    const Buffer<double> total(states_);
    std::vector<Buffer<double>> spent(stretches);
    for (Buffer<double>& each : spent) {
        each = Buffer<double>(states_);
    }
    std::reverse_copy(start, start + states_, law.data());
    for (std::size_t slot = 0; slot < slots(); ++slot, out += states_) {
        SlotChain::Pace pace = follow(slot, policies[slot], gain_, Direction::adjoint);
        const double mean_ticks = pace.rate * slots_[slot].length;
        constexpr double rough_excess = 1e-4;
        const Ticks ticks(mean_ticks, rough_excess);
        const Index length = (ticks.taken() - 1) / stretches + 1;
        chain_in(slot).step_forward(ticks, pace, law.data(), [&](Index k, const double* now) {
            const Buffer<double>& stretch = spent[k / length];
            if (k % length == 0) {
                std::fill(stretch.begin(), stretch.end(), 0.0);
            }
            add_multiple(context_, states_, ticks.beyond[k] / mean_ticks, now, stretch.data());
        });

        pace = follow(slot, policies[slot], gain_, Direction::forward);
        const Worth& worth = worths_[slots_[slot].chain];
        std::copy(ends_[slot].begin(), ends_[slot].end(), moving_.data());
        std::fill(total.begin(), total.end(), 0.0);
        std::fill_n(out, states_, 0.0);
        const auto visit = [&](Index k, const double* values) {
            if (k % length != (length - 1) / 2) {
                return;
            }
            const double least = rare * ticks.beyond[k] * static_cast<double>(length) / mean_ticks;
            const Buffer<double>& stretch = spent[k / length];
            for (Index s = 0; s < states_; ++s) {
                const double weight = std::max(stretch[states_ - 1 - s], 0.0) + least;
                total[s] += weight;
                out[s] += weight * worth(values, s);
            }
        };
        chain_in(slot).step_back(ticks, pace, nullptr, moving_.data(), visit);
        std::transform(out, out + states_, total.data(), out, std::divides<>());
    }
}

}  // namespace tandemq
