#include "tandemq/periodic/solver.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace tandemq {
namespace {

constexpr struct {
    /// The tails of the series may take this share of the tolerance, on each side.
    double tail_share = 0.02;
    double least_tail = 1e-18;
    /// Short steps are cheapest for their accuracy with about this many ticks in each.
    double ticks_a_step = 4;
    /// On the first steps, which are whole slots, each controller's gain is bounded to this share
    /// of itself.
    double first_share = 2e-5;
    /// After that it is bounded to this share of the gap that is expected between the two.
    double share_of_gap = 0.3;
    /// The last steps aim at a gap of this share of the tolerance.
    double aim = 0.5;
    /// The gap is in proportion to the coarseness only roughly. So if that must shrink by more than
    /// `longest_leap`, it first stops `approach` times short.
    double longest_leap = 100;
    double approach = 40;
    /// The worth of an admission is averaged over at most this many stretches of a slot.
    Index stretches = 24;
    /// The distribution's error is taken to be this many times the amplified residual.
    double safety = 4;
} periodic;

/// Equal steps that make up a slot, and the rate of their ticks.
struct Mesh {
    double steps;
    double rate;
    double ticks;  ///< their mean number in a step
};

/// The coarseness is the variance, step / rate, with which a count of ticks tells the time in a
/// step. What a controller gains or loses by counting them is in proportion to it.
Mesh mesh_of(double length, double least_rate, double coarseness) {
    const double longest =
        std::max(std::sqrt(periodic.ticks_a_step * coarseness), coarseness * least_rate);
    const double steps = std::max(std::ceil(length / longest), 1.0);
    const double rate = std::max(least_rate, length / steps / coarseness);
    return {steps, rate, rate * (length / steps)};
}

void subtract_mean(double* values, Index size) {
    const double mean = std::reduce(values, values + size) / static_cast<double>(size);
    std::for_each(values, values + size, [mean](double& value) { value -= mean; });
}

}  // namespace

/// The state of one call that bounds a gain.
class PeriodicSolver::Search {
public:
    Search(PeriodicSolver& solver, const Goal& goal)
        : solver_(solver), goal_(goal), guard_(solver.context_.pool) {
        solver.context_.sweeps = 0;
        outcome.lower = -infinity;
        outcome.upper = infinity;
        outcome.method = "uniformization";
    }

    /// What the last pass through the period has found of (F h - h) / period.
    struct Change {
        double middle;
        double span;
        double error;
    };

    enum class Proves : std::uint8_t { lower, upper, both };

    /// Improves the values until the call is over, or their change has a span of `share` of the
    /// gain.
    Change settle(const Crossing& crossing, Proves proves, double share) {
        Change last{};
        const auto map = [&](int times, double* change) {
            last = pass(crossing, proves, times, change);
            is_over = is_over || out_of_time(0);
            const bool is_settled = last.span <= share * std::abs(last.middle);
            return Anderson::Residual{last.span, is_over || is_settled || is_at_floor(last)};
        };
        is_over = !solver_.anderson_.settle(solver_.values_.data(), map) || is_over;
        return last;
    }

    /// Returns whether a smaller span would not narrow the bounds by enough to matter.
    [[nodiscard]] bool is_at_floor(const Change& change) const {
        const bool is_hopeless = 2 * change.error > goal_.tol * std::abs(change.middle);
        return change.span <= std::max(change.error / (is_hopeless ? 1 : 16), least_span_);
    }

    [[nodiscard]] bool out_of_time(double further_ticks) const {
        return !(static_cast<double>(solver_.context_.sweeps) + further_ticks <=
                 solver_.most_ticks_);
    }

    Outcome outcome;
    bool is_over = false;
    std::function<void(bool)> on_upper_bound;  // is told whether a pass has lowered it

private:
    Change pass(const Crossing& crossing, Proves proves, int times, double* change) {
        const Index states = solver_.states_;
        const double* values = solver_.values_.data();
        double* moving = solver_.moving_.data();
        const double centre = solver_.gain_;
        const double allowed = periodic.tail_share * goal_.tol * std::abs(centre);
        std::copy_n(values, states, moving);
        double error = 0;
        for (int time = 0; time < times; ++time) {
            for (std::size_t slot = solver_.slots(); slot-- > 0;) {
                std::copy_n(moving, states, solver_.ends_[slot].data());
                error += crossing(slot, centre, allowed);
            }
        }
        std::transform(moving, moving + states, values, change, std::minus<>());
        const double length = times * solver_.period_;
        const auto [least_at, most_at] = std::minmax_element(change, change + states);
        const double least = *least_at / length;
        const double most = *most_at / length;
        // The sums of the errors and of the lengths are rounded too.
        const auto sums = static_cast<double>(solver_.slots() + 4);
        error = error / length * (1 + 1e-6) +
                epsilon * (sums * std::max(-least, most) + std::abs(centre));
        subtract_mean(change, states);
        if (!std::isfinite(change[0] + error)) {  // the mean has kept any NaN
            return {centre, infinity, 0};
        }
        solver_.gain_ = centre + (least / 2 + most / 2);
        least_span_ = std::max(least_span_, epsilon * epsilon * (most - least));
        record(proves, centre + least - error, centre + most + error);
        return {solver_.gain_, most - least, error};
    }

    void record(Proves proves, double lower, double upper) {
        if (proves != Proves::upper) {
            outcome.lower = std::max(outcome.lower, lower);
        }
        if (on_upper_bound) {
            on_upper_bound(proves != Proves::lower && upper < outcome.upper);
        }
        if (proves != Proves::lower) {
            outcome.upper = std::min(outcome.upper, upper);
        }
        outcome.gain =
            std::isfinite(outcome.width()) ? outcome.lower / 2 + outcome.upper / 2 : solver_.gain_;
        outcome.sweeps = solver_.context_.sweeps;
        solver_.monitor().report(
            {outcome.method, ++outcome.iterations, outcome.lower, outcome.upper});
        if (goal_.met_by(outcome)) {
            outcome.status = Status::converged;
        } else if (outcome.upper < goal_.give_up_below) {
            outcome.status = Status::beaten;
        }
        is_over = outcome.status != Status::stalled;
    }

    PeriodicSolver& solver_;
    Goal goal_;
    Pool::JoinGuard guard_;
    double least_span_ = 0;  // Values that tend to zero would never meet their own rounding.
};

PeriodicSolver::PeriodicSolver(std::vector<Chain> chains, std::vector<Slot> slots, int threads,
                               const std::string& instruction_set, double most_ticks)
    : chains_(std::move(chains)),
      slots_(std::move(slots)),
      states_(chains_.at(0).states()),
      most_ticks_(most_ticks),
      context_(threads, instruction_set),
      arrays_(chains_[0]),
      anderson_(context_, states_),
      values_(states_),
      moving_(states_, chains_[0].box().margin()) {
    for (const Chain& chain : chains_) {
        if (chain.box().shape() != chains_[0].box().shape()) {
            throw std::invalid_argument("the slots' chains must have the same states");
        }
        slot_chains_.emplace_back(context_, chain, arrays_);
        worths_.emplace_back(chain);
    }
    for (const Slot& slot : slots_) {
        if (slot.chain >= chains_.size() || !(slot.length > 0)) {
            throw std::invalid_argument("a slot needs a chain and a length");
        }
        period_ += slot.length;
        ends_.emplace_back(states_);
        middles_.emplace_back(states_, chains_[0].box().margin());
    }
}

double PeriodicSolver::bytes(const std::vector<Chain>& chains, std::size_t slots, int threads) {
    const Chain& first = chains.at(0);
    constexpr Index single_vectors = 5;
    const Index vectors = 2 * static_cast<Index>(slots) + periodic.stretches + single_vectors;
    double sum = SlotArrays::bytes(first) + Anderson::bytes(first.states()) +
                 Chooser::bytes(first) +
                 bytes_of<double>(first.states()) * static_cast<double>(vectors);
    for (const Chain& chain : chains) {
        sum += SlotChain::bytes(chain, threads);
    }
    return sum;
}

SlotChain::Pace PeriodicSolver::follow(std::size_t slot, const Policy& policy, double centre,
                                       Direction direction, const double* base) {
    SlotChain::Pace pace = chain_in(slot).follow(policy, centre, direction, base);
    pace.rate = std::max(pace.rate, 1 / period_);  // nothing may move in the slot at all
    return pace;
}

double PeriodicSolver::cross(std::size_t slot, SlotChain::Pace pace, double coarseness,
                             double allowed, const SlotChain::Choose& choose, bool foresees) {
    double* values = moving_.data();
    const Mesh mesh = mesh_of(slots_[slot].length, pace.rate, coarseness);
    pace.rate = mesh.rate;
    const double at_stake =
        2 * largest_size(values, states_) + (4 * mesh.ticks + 64) * pace.reward / pace.rate;
    const double tail = allowed * mesh.ticks / pace.rate / at_stake;
    const Ticks ticks(mesh.ticks, tail > periodic.least_tail ? tail : periodic.least_tail);

    double* middle = middles_[slot].data();
    std::fill_n(middle, states_, 0.0);
    const SlotChain::Visit visit = [&](Index count, const double* now) {
        if (count == static_cast<Index>(mesh.ticks / 2)) {
            add_multiple(context_, states_, 1 / mesh.steps, now, middle);
        }
    };
    double error = 0;
    for (auto step = static_cast<Index>(mesh.steps); step > 0; --step) {
        if (foresees) {
            visit(static_cast<Index>(mesh.ticks / 2), values);
            error += chain_in(slot).foresee_step(ticks, pace, choose, values);
        } else {
            error += chain_in(slot).step_back(ticks, pace, choose, values, visit);
        }
    }
    return error;
}

Outcome PeriodicSolver::evaluate(const std::vector<Policy>& policies, const Goal& goal) {
    Search search(*this, goal);
    const Crossing crossing = [&](std::size_t slot, double centre, double allowed) {
        const Buffer<double>& end = ends_[slot];
        const SlotChain::Pace pace =
            follow(slot, policies[slot], centre, Direction::forward, moving_.data());
        std::fill(moving_.begin(), moving_.end(), 0.0);
        const double error = cross(slot, pace, infinity, allowed, nullptr, false);
        add_multiple(context_, states_, 1, end.data(), moving_.data());
        add_multiple(context_, states_, 1, end.data(), middles_[slot].data());
        return error + pace.error * slots_[slot].length +
               epsilon * largest_size(moving_.data(), states_);
    };
    search.settle(crossing, Search::Proves::both, 0);
    if (!search.is_over) {
        search.outcome.status = Status::rounding;
    }
    return search.outcome;
}

// A controller who counts the ticks that have passed earns no more than the optimum, and one who
// knows those to come earns no less. Steps are shortened until the two nearly agree.
Outcome PeriodicSolver::optimize(const PriceChoices& choices, const Goal& goal,
                                 const bool* selling) {
    Search search(*this, goal);
    Chooser chooser(context_, chains_[0], choices, selling);
    search.on_upper_bound = [&](bool is_lowest) {
        const Chooser::Range range = chooser.take_range();
        range_ = is_lowest ? range : range_;
    };
    std::vector<SlotChain::Pace> paces;
    double coarseness = 0;
    for (std::size_t slot = 0; slot < slots(); ++slot) {
        const Offer most = chooser.largest(slot);
        paces.push_back(follow(slot, {{&most.price, 0}, {&most.rate, 0}}, 0, Direction::forward));
        coarseness = std::max(coarseness, 2 * slots_[slot].length / paces[slot].rate);
    }
    const auto crossing = [&](bool foresees) -> Crossing {
        return [&, foresees](std::size_t slot, double centre, double allowed) {
            constexpr double nothing = 0;
            chain_in(slot).follow({{&nothing, 0}, {&nothing, 0}}, centre, Direction::forward);
            const SlotChain::Pace pace{paces[slot].rate, paces[slot].reward + std::abs(centre),
                                       centre};
            const auto choose = [&](const double* values) {
                return chooser.best(slot, worths_[slots_[slot].chain], values);
            };
            return cross(slot, pace, coarseness, allowed, choose, foresees);
        };
    };
    const auto ticks_a_period = [&] {
        double sum = 0;
        for (std::size_t slot = 0; slot < slots(); ++slot) {
            const Mesh mesh = mesh_of(slots_[slot].length, paces[slot].rate, coarseness);
            sum += mesh.steps * static_cast<double>(Ticks::needed(mesh.ticks, periodic.least_tail));
        }
        return sum;
    };

    double share = std::max(periodic.first_share, periodic.share_of_gap * goal.tol);
    while (!search.out_of_time(2 * ticks_a_period())) {
        const Search::Change above = search.settle(crossing(true), Search::Proves::upper, share);
        if (search.is_over) {
            break;
        }
        const Search::Change below = search.settle(crossing(false), Search::Proves::lower, share);
        if (search.is_over) {
            break;
        }
        const double gap = above.middle - below.middle;
        const double doubt = (above.span + below.span) / 2;
        const double error = above.error + below.error;
        const double size = std::max(std::abs(above.middle), std::abs(below.middle));
        const double allowed = goal.tol * size;
        if (error > allowed / 2 && std::max(gap, doubt) <= 2 * error) {
            search.outcome.status = Status::rounding;
            break;
        }
        if (gap < 2 * doubt) {  // the gap is not yet known
            share = std::min(share, doubt / size) / 4;
            continue;
        }
        double factor = std::min(periodic.aim * std::max(allowed, error) / std::abs(gap), 0.5);
        if (factor * periodic.longest_leap < 1) {
            factor = std::max(factor * periodic.approach, 1 / periodic.longest_leap);
        }
        coarseness *= factor;
        share = periodic.share_of_gap * std::max(factor * gap / size, goal.tol);
    }
    return search.outcome;
}

PeriodicSolver::LongRun PeriodicSolver::long_run(const std::vector<Policy>& policies, double tol,
                                                 double* start, double* shares) {
    const Pool::JoinGuard guard(context_.pool);
    context_.sweeps = 0;
    const Buffer<double> law(states_);
    StationaryLaw mean{Buffer<double>(states_)};
    const Buffer<double>& spent = mean.probabilities;
    std::reverse_copy(start, start + states_, law.data());

    const auto go_through = [&](std::size_t slot) {
        const SlotChain::Pace pace = follow(slot, policies[slot], 0, Direction::adjoint);
        const double mean_ticks = pace.rate * slots_[slot].length;
        const Ticks ticks(mean_ticks, periodic.least_tail);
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
        found.error = periodic.safety * anderson_.amplification() * (residual + rounding);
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
    std::vector<Buffer<double>> spent(periodic.stretches);
    for (Buffer<double>& each : spent) {
        each = Buffer<double>(states_);
    }
    std::reverse_copy(start, start + states_, law.data());
    for (std::size_t slot = 0; slot < slots(); ++slot, out += states_) {
        SlotChain::Pace pace = follow(slot, policies[slot], gain_, Direction::adjoint);
        const double mean_ticks = pace.rate * slots_[slot].length;
        constexpr double rough_tail = 1e-6;
        const Ticks ticks(mean_ticks, rough_tail);
        const Index length = (ticks.most() - 1) / periodic.stretches + 1;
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

void PeriodicSolver::fill_middle_worth(double* out) const {
    for (std::size_t slot = 0; slot < slots(); ++slot, out += states_) {
        worths_[slots_[slot].chain].fill(middles_[slot].data(), 0, states_, out);
    }
}

void PeriodicSolver::fill_values(double* out) const {
    for (std::size_t slot = 0; slot < slots(); ++slot) {
        const Buffer<double>& values = ends_[(slot + slots() - 1) % slots()];
        out = std::copy(values.begin(), values.end(), out);
    }
}

void PeriodicSolver::set_values(const double* values) {
    std::copy_n(values, states_, values_.data());
    subtract_mean(values_.data(), states_);
}

}  // namespace tandemq
