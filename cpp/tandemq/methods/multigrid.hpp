#pragma once

#include "tandemq/methods/method.hpp"
#include "tandemq/multigrid/krylov.hpp"

namespace tandemq {

/// The tuned path: corrections by a Krylov solver round a multigrid cycle.
template <class Real>
class Multigrid final : public Method {
public:
    Multigrid(Context& context, const Line& line, const Plan& plan)
        : krylov_(context, line, Use::forward, plan) {}

    std::variant<Inputs<float>, Inputs<double>> inputs() override {
        return Inputs<Real>{krylov_.residual().data(), krylov_.entry().data(),
                            krylov_.rate_scale()};
    }

    int correct(const Correction& correction, double* bias) override {
        if (!correction.same_policy) {
            krylov_.prepare();
        }
        return krylov_.reduce(correction.reduction, correction.factor, bias).cycles;
    }

private:
    Krylov<Real> krylov_;
};

}  // namespace tandemq
