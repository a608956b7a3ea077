#include "tandemq/mdp/measures.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "tandemq/chain/table.hpp"

namespace tandemq {
namespace {

Mean operator+(const Mean& a, const Mean& b) { return {a.value + b.value, a.error + b.error}; }

/// Takes means under one law.
class Averager {
public:
    /// `scratch` is as long as the law.
    Averager(Context& context, const Chain& chain, const StationaryLaw& law,
             const Buffer<double>& scratch)
        : context_(context),
          chain_(chain),
          law_(law),
          scratch_(scratch),
          by_position_(chain.box().slab()) {
        for (const double* slab = law.probabilities.begin(); slab != law.probabilities.end();
             slab += by_position_.size()) {
            std::transform(by_position_.begin(), by_position_.end(), slab, by_position_.begin(),
                           std::plus<>());
        }
    }

    /// Returns the mean of the scratch array. Its error is estimated for values up to `most`.
    [[nodiscard]] Mean of_scratch(double most) const { return mean(law_.probabilities, most); }

    /// Returns a formula's mean. One that ignores the first axis needs only the marginal
    /// distribution of the others.
    [[nodiscard]] Mean of(const Expression& formula) const {
        if (formula.is_constant()) {
            return {formula.most(), 0};
        }
        const Buffer<double>& weights =
            formula.first_axis() == 0 ? law_.probabilities : by_position_;
        const Table table(chain_, formula);
        context_.for_each_piece(
            weights.size(), [&](Index at, Index count) { table.fill(at, count, &scratch_[at]); });
        return mean(weights, formula.most());
    }

    [[nodiscard]] Mean of_sum(const std::vector<Expression>& parts) const {
        Mean sum;
        for (const Expression& part : parts) {
            sum = sum + of(part);
        }
        return sum;
    }

private:
    [[nodiscard]] Mean mean(const Buffer<double>& weights, double most) const {
        const double value = context_.sum_of_pieces(weights.size(), [&](Index at, Index count) {
            return context_.kernels.wide.dot(&weights[at], &scratch_[at], count).product;
        });
        return {value, law_.error.relative * std::abs(value) + law_.error.absolute * most};
    }

    Context& context_;
    const Chain& chain_;
    const StationaryLaw& law_;
    const Buffer<double>& scratch_;
    Buffer<double> by_position_;
};

}  // namespace

Means find_means(Context& context, const Chain& chain, const Policy& policy,
                 const StationaryLaw& law, const Buffer<double>& entry) {
    const Averager averager(context, chain, law, entry);
    Means means;
    // What is admitted must leave, so however high an entry rate is, the error in the flow is no
    // more than the events could carry.
    const double most_flow =
        std::min(*std::max_element(entry.begin(), entry.end()), chain.total_rate());
    means.throughput = averager.of_scratch(most_flow);
    double most_revenue = 0;
    for (Index state = 0; state < entry.size(); ++state) {
        if (entry[state] > 0) {
            const double price = policy.prices[state];
            most_revenue =
                std::max(most_revenue, std::min(entry[state], most_flow) * std::abs(price));
            entry[state] *= price;
        }
    }
    means.revenue = averager.of_scratch(most_revenue);
    const Mean supply = averager.of_sum(chain.supply());
    means.throughput = means.throughput + supply;
    means.revenue = means.revenue + supply;
    means.cost = averager.of_sum(chain.costs());
    for (const Measure& measure : chain.measures()) {
        means.measures[measure.name].push_back(averager.of_sum(measure.parts));
    }
    return means;
}

Mean find_mean(const StationaryLaw& law, const Buffer<double>& values) {
    long double mean = 0;
    long double size = 0;
    double most = 0;
    for (Index state = 0; state < values.size(); ++state) {
        mean += law.probabilities[state] * values[state];
        size += law.probabilities[state] * std::abs(values[state]);
        most = std::max(most, std::abs(values[state]));
    }
    return {static_cast<double>(mean),
            law.error.relative * static_cast<double>(size) + law.error.absolute * most};
}

}  // namespace tandemq
