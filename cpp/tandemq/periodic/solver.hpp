#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "tandemq/mdp/measures.hpp"
#include "tandemq/mdp/outcome.hpp"
#include "tandemq/periodic/anderson.hpp"
#include "tandemq/periodic/choices.hpp"
#include "tandemq/periodic/mesh.hpp"
#include "tandemq/periodic/slot.hpp"

namespace tandemq {

/// A stretch of the period, during which one chain holds.
struct Slot {
    std::size_t chain;
    double length;
};

/// Solves priced chains that take turns by the clock. They must have the same axes.
///
/// Let F take the values at the end of a period to those at its start. For any values h, the gain
/// lies between the least and the most of (F h - h) / period, as in bellman.hpp. The solver
/// improves h until those bounds meet, and starts each call from the h that the last one left.
/// docs/methods.md has the method.
class PeriodicSolver {
public:
    /// A call stalls rather than take more than `most_ticks`, each of which is a pass over the
    /// states.
    PeriodicSolver(std::vector<Chain> chains, std::vector<Slot> slots, int threads,
                   const std::string& instruction_set, double most_ticks);

    static double bytes(const std::vector<Chain>& chains, std::size_t slots, int threads);

    /// Bounds the gain of prices that may change at any moment. If `selling` is given,
    /// `worth_range` then covers every worth in the states that it marks on which the upper bound
    /// rests.
    Outcome optimize(const PriceChoices& choices, const Goal& goal, const bool* selling);

    /// Bounds the gain of one policy for each slot.
    Outcome evaluate(const std::vector<Policy>& policies, const Goal& goal);

    struct LongRun {
        bool converged;
        double error;  ///< an estimate for each slot's distribution, summed over the states
        std::vector<Means> means;
    };

    /// Finds the periodic distribution, and writes its mean over each slot in turn. `start` is a
    /// guess at the distribution as a period starts, and is replaced by the true one.
    LongRun long_run(const std::vector<Policy>& policies, double tol, double* start,
                     double* shares);

    /// Writes the worth of an admission for each slot in turn, averaged over the moments at which
    /// the chain is in each state. The policies must be those last evaluated, and `start` theirs.
    /// For a state that is rarer than `rare`, all moments count alike.
    void fill_mean_worth(const std::vector<Policy>& policies, const double* start, double rare,
                         double* out);

    /// Writes the worth under the last call's values, for about the middle of each slot in turn.
    void fill_middle_worth(double* out) const;

    [[nodiscard]] Chooser::Range worth_range() const { return range_; }

    /// Writes the values at the start of each slot in turn.
    void fill_values(double* out) const;
    /// Sets those at the start of the period.
    void set_values(const double* values);

    [[nodiscard]] Index states() const { return states_; }
    [[nodiscard]] std::size_t slots() const { return slots_.size(); }
    Monitor& monitor() { return context_.monitor; }

private:
    class Search;

    class Optimizer;

    enum class Scheme : std::uint8_t {
        counting,     ///< SlotChain::step_back
        foreseeing,   ///< SlotChain::foresee_step
        runge_kutta,  ///< near the optimum and cheap, but with no bound
    };

    /// The worth of an admission is averaged over at most this many stretches of a slot.
    static constexpr Index stretches = 24;

    double cross(std::size_t slot, const Piece& piece, SlotChain::Pace pace, double allowed,
                 const SlotChain::Choose& choose, Scheme scheme);
    SlotChain::Pace follow(std::size_t slot, const Policy& policy, double centre,
                           Direction direction, const double* base = nullptr);
    SlotChain& chain_in(std::size_t slot) { return slot_chains_[slots_[slot].chain]; }

    std::vector<Chain> chains_;
    std::vector<Slot> slots_;
    Index states_;
    double period_ = 0;
    double most_ticks_;
    Context context_;
    SlotArrays arrays_;
    std::deque<SlotChain> slot_chains_;
    std::vector<Worth> worths_;  // for each chain
    Anderson anderson_;
    Buffer<double> values_;                // at the start of the period
    Buffer<double> moving_;                // a vector on its way through the period
    std::vector<Buffer<double>> ends_;     // the values at the end of each slot
    std::vector<Buffer<double>> middles_;  // and their rough mean over it
    double gain_ = 0;                      // the last guess
    Chooser::Range range_;
};

}  // namespace tandemq
