#pragma once

#include "tandemq/chain/transitions.hpp"
#include "tandemq/linalg/banded.hpp"

namespace tandemq {

/// Numbers a chain's states with its longest count first, which makes the generator's band narrow.
class BandOrder {
public:
    /// The box is the chain's, or that of a coarser level.
    BandOrder(const Chain& chain, const Box& box);
    explicit BandOrder(const Chain& chain) : BandOrder(chain, chain.box()) {}

    [[nodiscard]] Index offset(const Point& move) const;
    /// Returns the bandwidth, which is the furthest that a transition leads in this order.
    [[nodiscard]] Index width() const { return width_; }
    /// Returns the number of multiply-adds in one elimination.
    [[nodiscard]] double work() const;

    /// Gives the place of each state in turn, from the first.
    class Places {
    public:
        explicit Places(const BandOrder& order) : order_(order) {}

        Index next() {
            const Index place =
                along_ * order_.outer_ * order_.inner_ + outer_ * order_.inner_ + inner_;
            if (++inner_ == order_.inner_) {
                inner_ = 0;
                if (++along_ == order_.longest_) {
                    along_ = 0;
                    ++outer_;
                }
            }
            return place;
        }

    private:
        const BandOrder& order_;
        Index outer_ = 0;
        Index along_ = 0;
        Index inner_ = 0;
    };

private:
    // The box is seen as [outer][longest][inner], and the band as [longest][outer][inner].
    Index outer_;
    Index longest_;
    Index inner_;
    Point strides_;
    Index width_ = 1;
};

/// A chain's equations under one policy, solved by banded elimination. Arrays are in the chain's
/// own order of states.
template <class Number = double>
class Elimination {
public:
    Elimination(Context& context, const Chain& chain);

    static double bytes(const Chain& chain);

    /// With a discount, Q stands for the generator less that multiple of the identity.
    void factor(RateValues controls, double discount = 0);

    /// Solves rhs + Q value = gain in place, with a zero in one of the likeliest states. If the rhs
    /// has one sign, the gain has a small relative error. Returns the gain.
    double solve(double* rhs);

    /// Solves rhs + Q' value = 0 in place. The rhs must sum to zero.
    void solve_transposed(double* rhs);

    void find_stationary_law(double* law);

private:
    void gather(const double* values);
    void scatter(double* values) const;

    Context& context_;
    Transitions transitions_;
    BandOrder order_;
    // Each move changes a state's place in the band by its offset here.
    Point offsets_;
    BandedGenerator<Number> generator_;
};

template <>
double Elimination<double>::solve(double* rhs);

}  // namespace tandemq
