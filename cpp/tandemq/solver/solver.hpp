#pragma once

#include <string>
#include <vector>

#include "tandemq/solver/policy_iteration.hpp"
#include "tandemq/solver/stationary.hpp"

namespace tandemq {

/// A line with its threads, its workspace and a bias, from which each call starts.
class Solver {
public:
    /// `memory` is the bytes at hand, which limit the methods that a stalled solve may turn to.
    Solver(const Line& line, Kind kind, int threads, const std::string& instruction_set,
           double memory);

    /// Peak bytes, the results included. For Kind::automatic, the least that it can do with.
    static double memory_needed(const Line& line, Kind kind, Task task);

    Outcome optimize(const Menu& menu, const Goal& goal);
    Outcome evaluate(const Policy& policy, const Goal& goal);

    /// Evaluates each offer as a static price. With `prune`, leaves one once an earlier one beats
    /// it.
    std::vector<Outcome> sweep(const std::vector<Offer>& offers, double tol, bool prune);

    /// These two free the workspace first, so that their results can take its place.
    Law stationary(const Policy& policy, double tol);
    Buffer<double> greedy_prices(const Menu& menu);

    [[nodiscard]] const Line& line() const { return iteration_.line(); }
    [[nodiscard]] const Buffer<double>& bias() const { return iteration_.bias(); }
    void set_bias(const double* bias) { iteration_.set_bias(bias); }
    Monitor& monitor() { return context_.monitor; }

private:
    Context context_;
    Kind kind_;
    double memory_;
    PolicyIteration iteration_;
};

}  // namespace tandemq
