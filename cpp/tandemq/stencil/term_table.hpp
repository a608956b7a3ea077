#pragma once

#include <algorithm>
#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/chain/table.hpp"
#include "tandemq/kernels/kernels.hpp"

namespace tandemq {

/// A run has at most this many states, so that four slabs of a sweep's arrays fit in the second
/// cache.
constexpr Index max_run = 4096;

/// Says which state's value a table gives for state s. Forwards it is that of s itself. With the
/// states numbered backwards, it is that of the state from which a move leads to s.
struct Lookup {
    bool backwards = false;
    Index slabs = 0;   ///< the move along the first axis,
    Index within = 0;  ///< and the offset of the rest of it
};

/// Returns a term's value at place i of a run in one slab.
inline double value_at(const Term<double>& term, Index slab, Index i) {
    const double capped =
        term.caps == nullptr ? term.table[i] : std::min(term.table[i], term.caps[slab]);
    return term.base == nullptr
               ? capped
               : term.factor * std::max(std::min(capped, term.base[i] + term.shifts[slab]), 0.0);
}

/// A Table laid out for the kernels, in their precision: each periodic part is continued for one
/// run, so that any run reads it without wrapping round.
template <class Real>
class TermTable {
public:
    /// The values are multiplied by `scale`.
    TermTable(const Table& table, Index offset, double scale = 1, Lookup lookup = {});

    static double bytes(const Box& box, const Expression& formula);

    [[nodiscard]] bool is_plain() const { return caps_.empty(); }
    [[nodiscard]] bool is_ramped() const { return !shifts_.empty(); }

    /// Returns the term for the run of `count` states that starts at position `first` in any slab.
    [[nodiscard]] Term<Real> term(Index first, Index count) const {
        return {by_position_.from(first, count),
                offset_,
                caps_.data(),
                is_ramped() ? base_.from(first, count) : nullptr,
                shifts_.data(),
                factor_,
                highest_};
    }

    /// Returns true only if the term is zero all along that run.
    [[nodiscard]] bool vanishes(Index first, Index count) const {
        if (zeros_until_.empty()) {
            return false;
        }
        const Index from = by_position_.from(first, count) - by_position_.values.data();
        return zeros_until_[from / stride] >= from + count;
    }

private:
    static constexpr Index stride = 64;

    struct Periodic {
        Buffer<Real> values;
        Index period = 1;

        [[nodiscard]] const Real* from(Index first, Index count) const {
            return values.data() + (first + count <= values.size() ? first : first % period);
        }
    };

    static Periodic continued(const std::vector<double>& period, Index slab, double scale,
                              Lookup lookup);
    static Buffer<Real> by_slab(const std::vector<double>& values, double scale, Lookup lookup);

    Index offset_;
    Real factor_;
    Real highest_;
    Periodic by_position_;
    Periodic base_;
    Buffer<Real> caps_;
    Buffer<Real> shifts_;
    // For every stride-th position, this gives the next position whose value is not zero. Only long
    // tables have it.
    std::vector<Index> zeros_until_;
};

}  // namespace tandemq
