#include "tandemq/periodic/solver.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "tandemq/periodic/search.hpp"

namespace tandemq {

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
    constexpr Index single_vectors = 7;
    const Index vectors = 2 * static_cast<Index>(slots) + stretches + single_vectors;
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

/// Takes the moving values back through a piece of a slot, and returns the error that this adds.
double PeriodicSolver::cross(std::size_t slot, const Piece& piece, SlotChain::Pace pace,
                             double allowed, const SlotChain::Choose& choose, Scheme scheme) {
    Steps steps(piece, pace.rate);
    if (scheme == Scheme::runge_kutta) {
        steps.count = std::ceil(piece.length * pace.rate);
        steps.rate = steps.count / piece.length;
        steps.ticks = 1;
    }
    pace.rate = steps.rate;
    const double change = std::max(pace.reward, chain_in(slot).fastest_change());
    const Ticks ticks = scheme == Scheme::runge_kutta
                            ? Ticks::of_runge_kutta()
                            : Ticks(steps.ticks, allowed * steps.ticks / change);
    const double weight = piece.length / slots_[slot].length / steps.count;
    const SlotChain::Visit visit = [&](Index count, const double* now) {
        if (scheme == Scheme::counting && count == static_cast<Index>(steps.ticks / 2)) {
            add_multiple(context_, states_, weight, now, middles_[slot].data());
        }
    };
    double error = 0;
    for (auto step = static_cast<Index>(steps.count); step > 0; --step) {
        error += scheme == Scheme::foreseeing
                     ? chain_in(slot).foresee_step(ticks, pace, choose, moving_.data())
                     : chain_in(slot).step_back(ticks, pace, choose, moving_.data(), visit);
    }
    return error;
}

Outcome PeriodicSolver::evaluate(const std::vector<Policy>& policies, const Goal& goal) {
    Search search(*this, goal);
    const Search::Crossing crossing = [&](std::size_t slot, double centre, double allowed) {
        const Buffer<double>& end = ends_[slot];
        const SlotChain::Pace pace =
            follow(slot, policies[slot], centre, Direction::forward, moving_.data());
        std::fill(moving_.begin(), moving_.end(), 0.0);
        std::fill(middles_[slot].begin(), middles_[slot].end(), 0.0);
        const double error =
            cross(slot, {slots_[slot].length}, pace, allowed, nullptr, Scheme::counting);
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
