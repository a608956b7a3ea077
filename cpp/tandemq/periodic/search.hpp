#pragma once

#include <cstdint>
#include <functional>

#include "tandemq/periodic/solver.hpp"

namespace tandemq {

/// The state of one call that bounds a gain.
class PeriodicSolver::Search {
public:
    Search(PeriodicSolver& solver, const Goal& goal);

    /// Takes the moving values back through one slot, whose series may leave out `allowed` per unit
    /// time. Returns the error that it has added in all.
    using Crossing = std::function<double(std::size_t slot, double centre, double allowed)>;

    /// What the last pass through the period has found of (F h - h) / period.
    struct Change {
        double middle;
        double span;
        double error;
    };

    enum class Proves : std::uint8_t { nothing, lower, upper, both };

    /// Improves the values until the call is over, or their change has a span of `share` of the
    /// gain, or only rounding is left of it.
    Change settle(const Crossing& crossing, Proves proves, double share);

    [[nodiscard]] bool out_of_time(double further_ticks) const;

    Outcome outcome;
    bool is_over = false;
    /// It is told after each pass whether that has lowered the upper bound.
    std::function<void(bool)> on_pass;

private:
    Change pass(const Crossing& crossing, Proves proves, int times, double* change);
    void record(Proves proves, double lower, double upper);
    [[nodiscard]] bool is_at_floor(const Change& change) const;

    PeriodicSolver& solver_;
    Goal goal_;
    Pool::JoinGuard guard_;
    double least_span_ = 0;  // Values that tend to zero would never meet their own rounding.
};

}  // namespace tandemq
