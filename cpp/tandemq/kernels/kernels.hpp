#pragma once

/// The vectorised loops, as tables of function pointers with one table an instruction set.
/// Kernels are stateless, and may read (never write) a vector's width past the end of an array.

#include <array>
#include <string>
#include <type_traits>
#include <vector>

#include "tandemq/base/index.hpp"
#include "tandemq/kernels/lanes.hpp"

namespace tandemq {

/// At most this many Gauss-Seidel sweeps run in one pass over memory.
constexpr int max_fused_sweeps = 4;

/// A sum has at most this many terms, and so a chain has at most this many events.
constexpr int max_terms = 512;

/// A function of the state, such as an event's rate, over some consecutive states of any slab.
/// (A slab is the states with one position on the first axis.) At place i in slab s it is
///
///     table[i]                                                       if it is plain,
///     min(table[i], caps[s])                                         if it is capped,
///     factor x max(0, min(table[i], caps[s], base[i] + shifts[s]))   if it is ramped.
template <class Real>
struct Term {
    const Real* table;
    /// The event adds this to the state's index.
    Index offset;
    const Real* caps;  ///< null if the term is plain
    const Real* base;  ///< null unless the term is ramped
    const Real* shifts;
    Real factor;
    Real highest;  ///< the table's largest entry
};

/// The terms of a sum, sorted so that the common kinds need no test in an inner loop.
template <class Real>
struct Terms {
    Term<Real> lead;  ///< a capped one, which kernels keep in registers
    /// The first `general` terms may be of any kind.
    int general;
    /// The terms from there up to `count` are plain.
    int count;
    /// After them come `priced` plain terms, which the entry rate multiplies.
    int priced;
    std::array<Term<Real>, max_terms> rest;
};

/// Consecutive states of any slab, with the rates of all events but the priced one.
template <class Real>
struct Run {
    Index count;
    Index slab;  ///< states in a slab: the priced event leads this far up
    /// A row is the states along which only the last axis changes. This is its length, or zero if
    /// some event leads more than one state down within its row.
    Index row;
    Index into_row;  ///< how many of the first row's states come before the run
    bool adjoint;
    Terms<Real> events;

    const Real* zeros;  ///< a table of zeros, as long as the run
    /// These are the rates of leaving each state. Only the adjoint needs them, since the forward
    /// kernels find them in `events`.
    Terms<Real> exits;
};

/// Slabs that are relaxed side by side, none next to another.
struct Slabs {
    int count;
    Index first;
    Index step;
};

/// A price on a menu.
struct Offer {
    double price;
    double rate;     ///< at which customers accept it
    double revenue;  ///< the reward rate while it is quoted: as a rule, price x rate
};

/// The arrays of rhs + Q value = gain, from a run's first state on.
template <class Real>
struct System {
    Real* value;
    const Real* rhs;
    const Real* entry;    ///< entry rates
    const Real* holding;  ///< mean holding times: the inverse of the diagonal
    Real gain;
};

/// What the certificate needs to know about some states.
struct Extremes {
    double least;  ///< the least T in those states
    double most;
    double size;  ///< the largest sum of the sizes of T's terms, which bounds its rounding error
    double least_bias;
    double most_bias;
};

/// The pass that computes T(s) = reward + (Q bias)(s), on one run in consecutive slabs. Each array
/// starts at the run's first state in the first of them.
template <class Real>
struct BellmanRun {
    /// The pass covers slabs begin..end-1.
    Index begin;
    Index end;
    const double* bias;
    const double* entry;  ///< the quoted offer's rate and revenue in each state
    const double* revenue;
    /// The admission's weight multiplies both of those.
    Term<double> admission;
    /// This is the revenue in a state whose weight is zero.
    double closed_reward;
    /// The first `earning_count` rewards are earned without a price, and the others are costs.
    const Term<double>* rewards;
    int earning_count;
    int reward_count;
    double centre;
    double residual_scale;
    double entry_scale;
    Real* residual_out;  ///< (T - centre) x residual_scale
    Real* entry_out;     ///< the entry rate x entry_scale
};

struct Moments {
    double product;  ///< the sum of a x b
    double sum;      ///< the sum of a
};

/// An array seen as [outer][extent][inner], whose middle axis is halved or doubled.
struct AxisShape {
    Index outer;
    /// This is the axis's fine length. Its coarse length is (extent + 1) / 2.
    Index extent;
    Index inner;
};

/// Tables of one length, `stride` apart, and zero from there to a whole number of vectors.
template <class Real>
struct Functions {
    const Real* tables;
    Index count;
    Index length;
    Index stride;
};

template <class Real>
struct Kernels {
    /// Relaxes the run in several slabs at once.
    void (*relax)(const Run<Real>&, const System<Real>&, Slabs);
    /// Sets out = Q value, plus rhs unless that is null.
    void (*apply)(const Run<Real>&, const System<Real>&, Index slab, Real* out);
    /// Sets holding = 1 / (the rate of leaving each state).
    void (*holding_times)(const Run<Real>&, Index slab, const Real* entry, Real* holding);
    Extremes (*bellman)(const Run<double>&, const BellmanRun<Real>&);

    /// Sums a x b, and a. It adds short stretches in Real, and adds their sums in float64.
    Moments (*dot)(const Real* a, const Real* b, Index count);
    /// Adds the sum of weights[k] x terms[k][from...] to `out`.
    void (*combine)(const Real* const* terms, const double* weights, int count, Index from,
                    Index size, Real* out);
    /// Does as `combine` does, but into float64, and subtracts a constant.
    void (*accumulate)(const Real* const* terms, const double* weights, int count, Index from,
                       Index size, double constant, double* out);

    /// Writes or adds a x b to `out`, entry by entry. A null b stands for ones.
    void (*multiply)(const Real* a, const Real* b, Index count, bool add, Real* out);

    /// Sums pairs along an axis.
    void (*halve)(const Real* fine, AxisShape, Real* coarse);
    /// Interpolates linearly along an axis.
    void (*refine)(const Real* coarse, AxisShape, bool extrapolate, Real* fine);

    /// Finds the inner product of each row with each function. A row's results lie `step` after
    /// those of the row before.
    void (*project)(const Functions<Real>&, const Real* rows, Index count, double* sums,
                    Index step);
    /// Makes each row from its coefficients. It may write a vector's width past the last.
    void (*expand)(const Functions<Real>&, const double* coefficients, Index step, Index count,
                   Real* rows);
};

struct KernelSet {
    Kernels<float> narrow;
    Kernels<double> wide;

    /// Finds the best offer in each state of a run, by comparing with every threshold.
    void (*choose)(const double* bias, Index slab, Index count, const Offer* offers,
                   const double* thresholds, Index choices, double* entry, double* revenue);
    /// Adds factors[i x stride] x pivot to each row i. The rows lie `stride` apart.
    void (*add_outer)(const double* factors, const double* pivot, Index count, Index stride,
                      double* rows);
    /// Multiplies a by the factor, and returns the sum of |a - b| after that.
    double (*rescale)(double* a, double factor, const double* b, Index count);

    /// Draws the times of the next jobs, which are at most `jobs_in_block`.
    void (*draw_times)(TimeStream&, int jobs);
    /// Passes those jobs through a line, and adds to its totals.
    void (*pass_jobs)(SeriesLanes&, int jobs);

    template <class Real>
    [[nodiscard]] const Kernels<Real>& of() const {
        if constexpr (std::is_same_v<Real, float>) {
            return narrow;
        } else {
            return wide;
        }
    }
};

/// Where a fine position lies between two neighbouring coarse ones.
struct Between {
    Index below;
    /// The position lies this share of the way from `below` to below + 1.
    double share;
};

/// Coarse position X is centred on fine positions 2X and 2X + 1; the last may have only one.
[[gnu::always_inline]] inline Between locate(Index position, Index extent, bool extrapolate) {
    const Index last = (extent + 1) / 2 - 2;
    const Index wanted = position == 0 ? 0 : (position - 1) / 2;
    const Index below = wanted < last ? wanted : last;
    const double per_step = below == last && extent % 2 == 1 ? 2.0 / 3.0 : 0.5;
    const double share = (static_cast<double>(position - 2 * below) - 0.5) * per_step;
    if (extrapolate || (share > 0 && share < 1)) {
        return {below, share};
    }
    return {below, share <= 0 ? 0.0 : 1.0};
}

/// Returns the instruction sets that this processor runs, the fastest first.
std::vector<std::string> instruction_sets();

/// Throws std::invalid_argument unless the name is one of those.
const KernelSet& kernels_for(const std::string& instruction_set);

}  // namespace tandemq
