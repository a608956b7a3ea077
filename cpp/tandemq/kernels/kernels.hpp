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
    std::array<Term<Real>, max_terms> rest;
};

/// An event whose rate a control sets.
template <class Real>
struct ControlledTerm {
    /// A state's rate lies this far from its own place in the first control's array.
    Index place;
    Index offset;
    const Real* share;  ///< a plain table that multiplies the rate, or null
};

/// Consecutive states of any slab, with all that is known of their events without a policy.
template <class Real>
struct Run {
    Index count;
    Index slab;  ///< states in a slab
    /// A row is the states along which only the last axis changes. This is its length, or zero if
    /// some event leads more than one state down within its row.
    Index row;
    Index into_row;  ///< how many of the first row's states come before the run
    bool adjoint;
    /// If this is set, a sweep that descends through the slabs descends within each of them too.
    bool reversible;
    /// These are the least distances, above 1, that an event leads down and up within its slab.
    std::array<Index, 2> nearest;
    Terms<Real> events;
    int controls;
    Index control_stride;
    int controlled_count;
    std::array<ControlledTerm<Real>, max_terms> controlled;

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
    bool descending = false;
};

/// A price on a menu.
struct Offer {
    double price;
    double rate;     ///< at which customers accept it
    double revenue;  ///< the reward rate while it is quoted: as a rule, price x rate
};

/// The arrays of rhs + Q value - discount x value = gain, from a run's first state on.
template <class Real>
struct System {
    Real* value;
    const Real* rhs;
    const Real* rates;    ///< the first control's
    const Real* holding;  ///< mean holding times: the inverse of the diagonal
    Real gain;
    Real discount = 0;
};

/// What the certificate needs to know about some states.
struct Extremes {
    double least;  ///< the least T in those states
    double most;
    double size;  ///< the largest sum of the sizes of T's terms, which bounds its rounding error
    double least_bias;
    double most_bias;
};

/// A price's offers in one run in consecutive slabs, which are to be multiplied by their weights.
struct Quotes {
    Index begin;  ///< the first slab
    Index end;
    Index count;  ///< states in each slab, which follow one another in the arrays
    Term<double> weight;
    double closed_reward;  ///< the revenue in a state whose weight is zero
    double* entry;
    double* revenue;
    /// Unless it is null, this gets the rate of those who turn away.
    double* refusals;
    Term<double> refusal_weight;
    double customers;
};

/// A decision is made for this many states at a time, so that its arrays stay in the first cache.
constexpr Index decision_block = 256;

/// Rows of a sparse matrix. Row k has entries starts[k] to starts[k + 1] - 1.
struct SparseRows {
    struct Entry {
        Index column;
        double value;
    };

    Index rows;
    const Index* starts;
    const Entry* entries;
};

/// One decision in a block of states. Every array has `decision_block` entries, and the scratch
/// that many for each channel.
struct Choosing {
    Index count;
    SparseRows by_option;   ///< the amount that each option puts on each channel
    SparseRows by_channel;  ///< the transpose
    const double* ranges;   ///< the least and the most of zero and each channel's amounts
    /// For each channel, these give its weights, the change in the bias from its move or ones for a
    /// reward, and the array to which the chosen option's effect is added.
    const double* const* weights;
    const double* const* steps;
    double* const* effects;
    double* scratch;
    /// An option replaces an earlier one only if it is worth this much more.
    double margin;
    bool is_given;   ///< whether `chosen` is an input
    double* chosen;  ///< the option's number in each state
};

/// The pass that computes T(s) = reward + (Q bias)(s) - discount x bias(s), on one run in
/// consecutive slabs. Each array starts at the run's first state in the first of them.
template <class Real>
struct BellmanRun {
    /// The pass covers slabs begin..end-1.
    Index begin;
    Index end;
    const double* bias;
    /// These are the effects of the decisions: the reward, and each control's rate.
    const double* reward;
    const double* const* rates;
    const int* term_controls;  ///< the control of each of the run's controlled terms
    /// The first `earning_count` rewards are earned without a decision, and the others are costs.
    const Term<double>* rewards;
    int earning_count;
    int reward_count;
    double discount;
    double centre;
    double residual_scale;
    double rate_scale;
    Real* residual_out;  ///< (T - centre) x residual_scale
    Real* rates_out;     ///< the controls' rates x rate_scale
};

/// One tick of a chain that is made uniform, on one run in consecutive slabs. It finds
/// change = reward + Q from, and writes to = from + step x change. Each array starts at the run's
/// first state in the first slab.
struct Tick {
    /// The tick covers slabs begin..end-1.
    Index begin;
    Index end;
    const double* from;
    double* to;
    double step;
    const double* reward;  ///< the adjoint has none
    /// These are the first control's rates. If there are `choices`, the best of so many offers is
    /// taken in their place, at this weight, and leads one slab up.
    const double* rates;
    const Offer* offers;
    Index choices;
    Term<double> weight;
    /// If it `sums`, share x change is added to `other`. If not, share x (other - from) is added
    /// to `to`.
    double* other;
    double share;
    bool sums;
};

/// The largest sizes of the values that a tick has read, and of their changes.
struct TickSizes {
    double value;
    double change;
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
    /// Sets holding = 1 / (the rate of leaving each state + the discount). A state that is never
    /// left counts as having the rate `idle`.
    void (*holding_times)(const Run<Real>&, const System<Real>&, Index slab, Real idle,
                          Real* holding);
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
    void (*weigh)(const Quotes&);
    /// Sets out = a - b.
    void (*subtract)(const double* a, const double* b, Index count, double* out);
    /// Makes a decision and adds its effects. Returns a bound on the sizes of the terms whose
    /// rounding could have affected the choice or the effects.
    double (*decide)(const Choosing&);
    /// Adds factors[i x stride] x pivot to each row i. The rows lie `stride` apart.
    void (*add_outer)(const double* factors, const double* pivot, Index count, Index stride,
                      double* rows);
    /// Multiplies a by the factor, and returns the sum of |a - b| after that.
    double (*rescale)(double* a, double factor, const double* b, Index count);

    TickSizes (*tick)(const Run<double>&, const Tick&);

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
