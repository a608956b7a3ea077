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
        weight = weight / arrivals.mean_rate * arrivals.demand;
    }
    return writer.finish(std::move(weights));
}

/// A customer who comes starts the time to the next one anew, whether or not they enter.
Expression add_phases(const Arrivals& arrivals, const AxisWriter& writer) {
    const Index phases = arrivals.times.phases();
    std::vector<double> advances(phases);
    std::vector<double> weights(phases);
    Control entering;
    Control refusing;
    for (Index phase = 0; phase < phases; ++phase) {
        const Index at = phases - 1 - phase;
        advances[at] = arrivals.times.advance_rate(phase) * arrivals.demand;
        weights[at] = arrivals.times.finish_rate(phase) / arrivals.mean_rate * arrivals.demand;
        if (arrivals.times.finish_rate(phase) > 0) {
            std::vector<double> is_here(phases);
            is_here[at] = 1;
            const Expression share = writer.by_position(std::move(is_here));
            const Point restart = Layout::along(writer.layout.no_move(), writer.axis, phase);
            entering.events.push_back({Layout::along(restart, 0, 1), share});
            if (phase > 0) {
                refusing.events.push_back({restart, share});
            }
        }
    }
    writer.add_event(-1, writer.by_position(std::move(advances)), Event::Role::arrival);
    writer.parts.controls = {std::move(entering)};
    if (!refusing.events.empty()) {
        std::vector<double> restarting = weights;
        restarting.back() = 0;
        writer.parts.controls.push_back(std::move(refusing));
        writer.parts.decisions.front().channels.push_back(
            {1, writer.by_position(std::move(restarting))});
    }
    for (Control& control : writer.parts.controls) {
        if (control.events.size() == 1) {  // the weight is then zero in the other phases
            control.events.front().rate = 1;
        }
    }
    return writer.finish(std::move(weights));
}

}  // namespace

Expression add_arrivals(const Arrivals& arrivals, const Layout& layout, ChainParts& parts) {
    parts.controls = {{{{Layout::along(layout.no_move(), 0, 1), 1}}}};
    parts.decisions = {{{{0, 0}}, {}, arrivals.mean_rate}};
    if (layout.regime != Layout::none) {
        return add_regimes(arrivals, {layout, layout.regime, parts});
    }
    if (layout.arrival_phase != Layout::none) {
        return add_phases(arrivals, {layout, layout.arrival_phase, parts});
    }
    return arrivals.saturated ? 0 : arrivals.demand;
}

}  // namespace tandemq
