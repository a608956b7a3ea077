#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "tandemq/chain/rates.hpp"
#include "tandemq/stencil/term_table.hpp"

namespace tandemq {

enum class Direction : std::uint8_t {
    forward,
    /// The transposed generator, on states numbered backwards. Each transition then has the same
    /// offset as it has forwards, so the same kernels serve both.
    adjoint,
};

/// The rates of a chain's events without a matrix, as the kernels' terms.
template <class Real>
class Stencil {
public:
    /// Every rate is multiplied by `scale`.
    Stencil(const Chain& chain, double scale, Direction direction);

    static double bytes(const Chain& chain, const Box& box, Direction direction);

    [[nodiscard]] const Box& box() const { return box_; }
    [[nodiscard]] bool adjoint() const { return adjoint_; }

    /// Returns whether a descending sweep descends within each slab too. A priced chain's work all
    /// leads down, so its slabs are always swept upwards.
    [[nodiscard]] bool reversible() const { return reversible_; }

    /// Returns the least skew with which the smoother's strips keep the order of a sweep.
    [[nodiscard]] Index skew() const { return skew_; }

    /// Returns the run of `count` states that starts at position `first` in any slab.
    [[nodiscard]] Run<Real> run(Index first, Index count) const;

private:
    /// Tables in the order that the kernels' Terms have.
    class SortedTerms {
    public:
        /// The kernels never treat the lead as a link.
        void add(TermTable<Real> table, bool may_lead = true);
        void write(Index first, Index count, Terms<Real>& terms) const;
        [[nodiscard]] bool has_lead() const { return !lead_.empty(); }

    private:
        std::vector<TermTable<Real>> lead_;  // one at most
        std::vector<TermTable<Real>> rest_;
        int general_ = 0;
    };

    struct Controlled {
        Index place;
        Index offset;
        std::optional<TermTable<Real>> share;
    };

    /// Returns the part of the move's offset that lies within a slab.
    Index allow_for(const Point& move);

    Box box_;
    bool adjoint_;
    bool reversible_;
    int controls_;
    std::vector<Controlled> controlled_;
    SortedTerms events_;
    SortedTerms exits_;  // adjoint only
    Buffer<Real> zeros_;
    std::array<Index, 2> nearest_{max_run, max_run};  // as in Run::nearest
    Index skew_ = 1;
    Index row_;  // the length of a row, as in Run::row
};

}  // namespace tandemq
