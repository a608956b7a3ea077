#include "tandemq/model/arrivals.hpp"

#include <algorithm>
#include <utility>
#include <vector>

namespace tandemq {
namespace {

/// Writes the events along one axis.
struct AxisWriter {
    const Layout& layout;
    int axis;
    ChainParts& parts;

    [[nodiscard]] Expression by_position(std::vector<double> values) const {
        return Expression::lookup(std::move(values), layout.coordinate(axis));
    }

    void add_event(Index step, const Expression& rate, Event::Role role) const {
        parts.events.push_back({Layout::along(layout.no_move(), axis, step), rate, role, 0});
    }

    [[nodiscard]] Expression finish(std::vector<double> weights) const {
        parts.origin[axis] = std::max_element(weights.begin(), weights.end()) - weights.begin();
        return by_position(std::move(weights));
    }
};

Expression add_regimes(const Arrivals& arrivals, const AxisWriter& writer) {
    const auto regimes = static_cast<Index>(arrivals.regime_rates.size());
    for (Index step = 1 - regimes; step < regimes; ++step) {
        std::vector<double> rates(regimes);
        for (Index from = std::max<Index>(-step, 0); from < std::min(regimes - step, regimes);
             ++from) {
            rates[from] = step == 0 ? 0 : arrivals.switching.at(from).at(from + step);
        }
        writer.add_event(step, writer.by_position(std::move(rates)), Event::Role::environment);
    }
    std::vector<double> weights = arrivals.regime_rates;
    for (double& weight : weights) {
        weight /= arrivals.mean_rate;
    }
    return writer.finish(std::move(weights));
}

Expression add_phases(const Arrivals& arrivals, const AxisWriter& writer) {
    const Index phases = arrivals.times.phases();
    std::vector<double> advances(phases);
    std::vector<double> weights(phases);
    for (Index phase = 0; phase < phases; ++phase) {
        const Index at = phases - 1 - phase;
        advances[at] = arrivals.times.advance_rate(phase);
        weights[at] = arrivals.times.finish_rate(phase) / arrivals.mean_rate;
        if (phase > 0) {
            // The rate is a product with the weight, as an entry rate is. Those who enter then
            // never exceed those who come, in any precision, and an error in the weight scales both
            // alike.
            std::vector<double> is_here(phases);
            is_here[at] = 1;
            const Expression weight = writer.by_position(std::move(is_here)) * weights[at];
            writer.add_event(phase, weight * arrivals.mean_rate, Event::Role::arrival);
        }
    }
    writer.add_event(-1, writer.by_position(std::move(advances)), Event::Role::arrival);
    return writer.finish(std::move(weights));
}

}  // namespace

Expression add_arrivals(const Arrivals& arrivals, const Layout& layout, ChainParts& parts) {
    if (layout.regime != Layout::none) {
        return add_regimes(arrivals, {layout, layout.regime, parts});
    }
    if (layout.arrival_phase != Layout::none) {
        parts.admission.restarts = layout.arrival_phase;
        return add_phases(arrivals, {layout, layout.arrival_phase, parts});
    }
    return arrivals.saturated ? 0 : 1;
}

}  // namespace tandemq
