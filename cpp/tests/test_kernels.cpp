// The kernels on plain arrays, and the certificate's pass, on every instruction set.

#include <array>

#include "support.hpp"
#include "tandemq/mdp/bellman.hpp"

namespace tandemq::testing {

TEST_SUITE_BEGIN("kernels");

TEST_CASE_TEMPLATE("array kernels match plain loops and write nothing beyond", Real, float,
                   double) {
    for (const std::string& name : instruction_sets()) {
        const Kernels<Real>& kernels = kernels_for(name).of<Real>();
        for (const Index size : {1, 7, 16, 37, 4099}) {
            CAPTURE(name);
            CAPTURE(size);
            const Numbers x = random_numbers(size + 1, 1);
            const Numbers y = random_numbers(size + 1, 2);
            const Buffer<Real> a = buffer_of<Real>(x);
            const Buffer<Real> b = buffer_of<Real>(y);
            const std::array<const Real*, 2> terms{a.data(), b.data()};
            const std::array<double, 2> weights{2, -3};
            const Buffer<Real> combined = buffer_of<Real>(x);
            const Buffer<double> accumulated = buffer_of<double>(x);
            const Buffer<Real> product = buffer_of<Real>(x);
            kernels.combine(terms.data(), weights.data(), 2, 0, size, combined.data());
            kernels.accumulate(terms.data(), weights.data(), 2, 0, size, 5, accumulated.data());
            kernels.multiply(a.data(), b.data(), size, true, product.data());

            const auto plain = [&](auto formula) {
                Numbers out = x;
                std::transform(x.begin(), x.end() - 1, y.begin(), out.begin(), formula);
                return out;
            };
            const double tol = precision<Real>;
            CHECK(difference(combined, plain([](double p, double q) { return 3 * p - 3 * q; })) <
                  tol);
            CHECK(difference(accumulated, plain([](double p, double q) {
                                 return 3 * p - 3 * q - 5;
                             })) < precision<double>);
            CHECK(difference(product, plain([](double p, double q) { return p + p * q; })) < tol);

            Numbers sums(3);
            for (Index i = 0; i < size; ++i) {
                sums = {sums[0] + x[i] * y[i], sums[1] + x[i], sums[2] + std::abs(2 * x[i] - y[i])};
            }
            const Moments moments = kernels.dot(a.data(), b.data(), size);
            const Buffer<double> doubled = buffer_of<double>(x);
            const double apart =
                kernels_for(name).rescale(doubled.data(), 2, buffer_of<double>(y).data(), size);
            CHECK(difference(Numbers{moments.product, moments.sum, apart}, sums) < tol);
            CHECK(difference(doubled, plain([](double p, double) { return 2 * p; })) == 0);
        }
    }
}

TEST_CASE_TEMPLATE("the certificate's pass matches a search over the generator", Real, float,
                   double) {
    for (const Chain& chain : sample_chains()) {
        for (const int choices : {1, 4, 40}) {
            std::vector<Offer> offers;
            for (int k = 1; k <= choices; ++k) {
                const double price = 2.0 * k / choices;
                const double rate = (2.5 - price) / 5;  // no more than come, in any sample chain
                offers.push_back({price, rate, price * rate});
            }
            const Numbers h = random_numbers(chain.states(), 4);
            const Rates<double> controls(chain);
            const Buffer<double>& entry = controls[0];
            Numbers reward(chain.states());
            const Numbers admission = table_of(chain, chain.entry_weight());
            Point point(chain.box().axes());
            for (Index state = 0; state < chain.states(); ++state, chain.box().advance(point)) {
                if (admission[state] > 0) {
                    Point after = point;
                    for (int axis = 0; axis < chain.box().axes(); ++axis) {
                        if (chain.axes()[axis].name == "arrival_phase") {
                            after[axis] = chain.axes()[axis].top;
                        }
                    }
                    const Index refused = chain.box().offset(after);
                    const double d = h[refused + chain.box().slab()] - h[refused];
                    const Offer best = *std::max_element(
                        offers.begin(), offers.end(), [d](const Offer& a, const Offer& b) {
                            return a.rate * (a.price + d) < b.rate * (b.price + d);
                        });
                    entry[state] = admission[state] * best.rate;
                    reward[state] = admission[state] * best.revenue;
                }
            }
            if (!chain.refusals().empty()) {
                const Numbers all = table_of(chain, chain.refusal_rate());
                std::transform(
                    all.begin(), all.end(), entry.begin(), controls[1].begin(),
                    [](double come, double enter) { return std::max(come - enter, 0.0); });
            }
            for (const Expression& cost : chain.costs()) {
                std::transform(reward.begin(), reward.end(), table_of(chain, cost).begin(),
                               reward.begin(), std::minus<>());
            }
            for (const Expression& rate : chain.supply()) {
                std::transform(reward.begin(), reward.end(), table_of(chain, rate).begin(),
                               reward.begin(), std::plus<>());
            }
            const Numbers expected = multiply(matrix_of(chain, controls), h, reward);
            const auto range = std::minmax_element(expected.begin(), expected.end());

            const Menu menu(offers);
            const Buffer<double> bias = buffer_of<double>(h, chain.box().margin());
            for (const std::string& name : instruction_sets()) {
                Context context(2, name);
                Bellman bellman(context, chain);
                const Buffer<Real> residual(chain.states());
                const Rates<Real> rates(chain);
                const PolicyArrays<Real> inputs{residual.data(), rates.data(), 1};
                const Extremes found = bellman.pass(bias.data(), {&menu}, inputs, 0, 1);
                CHECK(difference(residual, expected) < precision<Real>);
                CHECK(difference(rates.data(), Numbers(controls.data(), controls.end())) <
                      precision<Real>);
                CHECK(std::abs(found.least - *range.first) <= bellman.rounding_error(found));
                CHECK(std::abs(found.most - *range.second) <= bellman.rounding_error(found));
            }
        }
    }
}

TEST_CASE("a NaN in the bias cannot pass for narrow bounds") {
    const Chain chain = line_of({7, 35});
    const Menu menu({{1, 1, 1}});
    const Buffer<double> bias(chain.states(), chain.box().margin());
    bias[100] = NAN;
    for (const std::string& name : instruction_sets()) {
        Context context(1, name);
        Bellman bellman(context, chain);
        const Extremes found = bellman.pass(bias.data(), {&menu}, PolicyArrays<float>{}, 0, 1);
        CHECK(std::isinf(bellman.rounding_error(found)));
    }
}

TEST_SUITE_END();

}  // namespace tandemq::testing
