#pragma once

#include <vector>

#include "tandemq/methods/method.hpp"
#include "tandemq/model/generator.hpp"
#include "tandemq/runtime/buffer.hpp"
#include "tandemq/runtime/context.hpp"

namespace tandemq {

/// Plain Gauss-Seidel sweeps over the CSR generator. They converge on every line, however slowly.
///
/// A sweep follows the chain from one arrival to the next, so it multiplies by a stochastic
/// matrix, which is aperiodic since the line can empty between any two arrivals. Sweeping the
/// residual and, beside it, a reward of 1 gives what is earned over n arrivals and the time that
/// they take. The ratio of their growth tends to the gain, and earned - gain x time to the bias.
class GaussSeidel final : public Method {
public:
    GaussSeidel(Context& context, Line line);

    static double bytes(const Box& box);

    std::variant<Inputs<float>, Inputs<double>> inputs() override {
        return Inputs<double>{residual_.data(), entry_.data(), 1};
    }

    int correct(const Correction& correction, double* bias) override;

private:
    struct Total {
        double earned;
        double time;
    };

    void sweep(std::vector<Total>& totals);

    Context& context_;
    Line line_;
    Buffer<double> residual_;
    Buffer<double> entry_;
    Csr<Index> generator_;
};

/// Improves `law` by transposed sweeps until its estimated error, summed over the states, is
/// under `tol`. The entry rate in the empty state must be positive.
void balance_by_gauss_seidel(Context& context, const Line& line, const double* entry, double tol,
                             double* law);

}  // namespace tandemq
