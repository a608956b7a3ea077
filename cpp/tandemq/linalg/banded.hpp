#pragma once

#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/kernels/context.hpp"

namespace tandemq {

/// A banded generator, and its elimination without subtraction (GTH: Grassmann, Taksar and Heyman,
/// 1985). Removing a state leaves the chain as it is seen while in the other states.
///
/// Our own addition is the order. Each step removes a state from one end of the band or the other,
/// whichever the chain leaves sooner. The state left over is then among the likeliest, and nothing
/// overflows however unlikely the others are, unless the chain has two deep traps. For those,
/// `Number` can be `Extended`, which finds the stationary law only.
template <class Number>
class BandedGenerator {
public:
    /// No transition leads more than `width` states up or down.
    BandedGenerator(Context& context, Index size, Index width);

    static double bytes(Index size, Index width) {
        return bytes_of<Number>(size) * (2 * static_cast<double>(width) + 3);
    }

    /// Returns the most by which rounding moves any stationary probability, as a share of itself,
    /// if each operation is off by at most `rounding` and none overflows or underflows.
    static double relative_error(Index size, Index width, double rounding);

    /// Sets a state's rates to zero, as they must be set anew before each `factor`.
    void clear(Index from) { std::fill_n(&rate(from, from - width_), 2 * width_ + 1, Number{}); }

    /// The diagonal is implied, and what is written there is ignored.
    [[nodiscard]] Number& rate(Index from, Index to) const {
        return band_[2 * width_ * from + to + width_];
    }

    /// With a discount, Q below stands for the generator less that multiple of the identity. The
    /// chain need not then have a single closed class.
    void factor(double discount = 0);

    /// The three solves below work on this vector, in place.
    [[nodiscard]] const Buffer<Number>& vector() const { return vector_; }

    /// Solves rhs + Q value = gain, with a zero in the state left over. Returns the gain.
    double solve();

    /// Solves rhs + Q' value = 0, with `mass` in the state left over. The rhs must sum to zero.
    void solve_transposed(Number mass);

    void find_stationary_law();

private:
    /// The states that are left, and in reach of one that is being removed.
    struct Reach {
        Index first;
        Index count;
    };

    [[nodiscard]] Reach reach(Index state, Index low, Index high) const;
    [[nodiscard]] Number outflow(Index state, Reach others) const;
    void remove(Index state, Reach others, Number outflow);

    /// These call visit(state, reach) in the order of removal, or against it.
    template <class Visit>
    void forwards(Visit visit);
    template <class Visit>
    void backwards(Visit visit);

    Context& context_;
    Index size_;
    Index width_;
    // A removed state's row holds the chances of where it jumps to, its column the rates into it,
    // and its diagonal its mean holding time.
    Buffer<Number> band_;
    // Each unit of time in a state brings excursions through the states removed before it. This is
    // that unit plus their mean length.
    Buffer<Number> time_;
    Buffer<Number> vector_;
    std::vector<bool> from_below_;  // for each step
    Index last_ = 0;                // the state left over
};

template <>
double BandedGenerator<double>::solve();

}  // namespace tandemq
