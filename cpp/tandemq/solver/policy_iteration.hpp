#pragma once

#include <cstdint>
#include <limits>
#include <memory>
#include <optional>

#include "tandemq/solver/bellman.hpp"
#include "tandemq/solver/ladder.hpp"

namespace tandemq {

enum class Status : std::uint8_t {
    converged,
    beaten,    ///< the upper bound fell under `give_up_below`
    rounding,  ///< float64 cannot narrow the bounds to the tolerance
    stalled,   ///< every method allowed has stopped making progress
};

struct Goal {
    double tol;
    double slack = 0;  ///< added to the upper bound
    double give_up_below = -infinity;
    int steps = std::numeric_limits<int>::max();
};

/// How a solve ended. The bounds are true whatever the status.
struct Outcome {
    double gain = 0;
    double lower = 0;
    double upper = 0;
    Status status = Status::stalled;
    Kind method = Kind::automatic;
    const char* stage = "";
    int iterations = 0;
    Index sweeps = 0;
};

/// Inexact unichain policy iteration. Each step makes the greedy policy, its residual and the
/// certificate in one pass, and then has a method correct the bias only roughly. It stops on the
/// certificate alone, so ties between prices cannot make it cycle.
class PolicyIteration {
public:
    PolicyIteration(Context& context, Line line, Ladder ladder);

    /// Starts from the bias as it stands, or from a coarser line's if there is none yet.
    Outcome run(const Rule& rule, const Goal& goal);

    [[nodiscard]] const Line& line() const { return line_; }
    [[nodiscard]] const Bellman& bellman() const { return bellman_; }
    [[nodiscard]] const Buffer<double>& bias() const { return bias_; }
    /// With this caution, the menu gives the policy that the last lower bound holds for.
    [[nodiscard]] double caution() const { return caution_; }

    void set_bias(const double* bias);
    void free_workspace() { method_.reset(); }

private:
    Status climb(const Rule& rule, const Goal& goal);
    Status iterate(const Rung& rung, const Rule& rule, const Goal& goal);
    void measure(const Rule& rule);
    Extremes pass(const Rule& rule);
    bool impose_monotone_policy(const Menu& menu, Buffer<double>& worth);
    std::optional<Status> verdict(const Rule& rule, const Goal& goal);
    bool settle_ties(const Rule& rule, const Goal& goal);
    bool prove_zero_gain(const Rule& rule, double tol);
    [[nodiscard]] double width() const { return outcome_.upper - outcome_.lower; }
    [[nodiscard]] bool narrow_enough(const Goal& goal) const;
    [[nodiscard]] bool near_rounding_floor() const;
    void centre_bias();

    Context& context_;
    Line line_;
    Ladder ladder_;
    Bellman bellman_;
    Buffer<double> bias_;
    bool cold_ = true;
    std::unique_ptr<Method> method_;
    const Rung* method_rung_ = nullptr;

    Outcome outcome_;  // of the last pass
    Extremes extremes_{};
    double residual_scale_ = 1;
    double cycles_left_ = 0;
    double caution_ = 0;
    int postponed_ = 0;  // times that `settle_ties` has put off the end
};

}  // namespace tandemq
