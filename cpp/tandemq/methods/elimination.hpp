#pragma once

#include <vector>

#include "tandemq/model/line.hpp"
#include "tandemq/model/values.hpp"
#include "tandemq/runtime/buffer.hpp"
#include "tandemq/runtime/context.hpp"

namespace tandemq {

/// Banded elimination without subtraction (Grassmann, Taksar and Heyman), on the states reordered
/// so that the longest axis comes first.
///
/// Each step removes a state from one end of the band or the other, whichever the chain leaves
/// sooner. The state left over is then among the likeliest, and nothing overflows however unlikely
/// the others are, unless the chain has two deep traps.
class Elimination {
public:
    Elimination(Context& context, Line line);

    static Index bandwidth(const Box& box);
    static double work(const Box& box);
    static double bytes(const Box& box);

    /// Entry rates must be zero wherever the first station is full.
    void factor(Values entry_rates);

    /// Solves rhs + Q value = gain in place, with a zero in the state left over. Returns the gain.
    double solve(double* rhs);

    /// Solves rhs + Q' value = 0 in place, with `mass` in the state left over. The rhs sums to
    /// zero.
    void solve_transposed(double* rhs, double mass);

    void stationary_law(double* law);

private:
    /// The states that are left, and in reach of one that is being removed.
    struct Reach {
        Index first;
        Index count;
    };

    [[nodiscard]] double& rate(Index from, Index to) const {
        return band_[2 * width_ * from + to + width_];
    }
    [[nodiscard]] Reach reach(Index state, Index low, Index high) const;
    [[nodiscard]] double outflow(Index state, Reach others) const;
    void remove(Index state, Reach others, double outflow);

    /// Call visit(state, reach) in the order of removal, or against it.
    template <class Visit>
    void forwards(Visit visit);
    template <class Visit>
    void backwards(Visit visit);
    void gather(const double* values);
    void scatter(double* values) const;

    Context& context_;
    Line line_;
    Index size_;
    Index width_;
    Point place_;  // of each state in the band
    // A removed state's row holds where it jumps to, its column the rates into it, and its
    // diagonal its mean holding time.
    Buffer<double> band_;
    std::vector<double> time_;  // for each unit in a state: that, and the time in removed states
    std::vector<double> work_;
    std::vector<bool> from_below_;  // for each step
    Index last_ = 0;
};

}  // namespace tandemq
