#pragma once

#include "tandemq/methods/elimination.hpp"
#include "tandemq/methods/method.hpp"

namespace tandemq {

/// Exact corrections by banded elimination. A policy that has not changed is not factored again.
class Direct final : public Method {
public:
    Direct(Context& context, const Line& line)
        : elimination_(context, line), residual_(line.states()), entry_(line.states()) {}

    static double bytes(const Box& box) {
        return Elimination::bytes(box) + 24 * static_cast<double>(box.size());
    }

    std::variant<Inputs<float>, Inputs<double>> inputs() override {
        return Inputs<double>{residual_.data(), entry_.data(), 1};
    }

    int correct(const Correction& correction, double* bias) override {
        if (!std::equal(entry_.begin(), entry_.end(), factored_.begin(), factored_.end())) {
            factored_.clear();
            elimination_.factor({entry_.data(), 1});
            factored_.assign(entry_.begin(), entry_.end());
        }
        elimination_.solve(residual_.data());
        for (Index state = 0; state < residual_.size(); ++state) {
            bias[state] += correction.factor * (residual_[state] - residual_[0]);
        }
        return 1;
    }

private:
    Elimination elimination_;
    Buffer<double> residual_;
    Buffer<double> entry_;
    std::vector<double> factored_;
};

}  // namespace tandemq
