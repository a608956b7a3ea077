// A chain, and what needs no solver: its tables, its generator and the sweep's timing.

#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>

#include "arrays.hpp"
#include "bindings.hpp"
#include "released.hpp"
#include "tandemq/chain/change.hpp"
#include "tandemq/chain/draining.hpp"
#include "tandemq/chain/elimination.hpp"
#include "tandemq/chain/generator.hpp"
#include "tandemq/mdp/bellman.hpp"
#include "tandemq/stencil/timing.hpp"

namespace tandemq::python {
namespace {

using pybind11::literals::operator""_a;

constexpr Index piece = 4096;  // states at a time

bool needs_wide_indices(const Chain& chain) {
    return generator_entries(chain) > std::numeric_limits<std::int32_t>::max();
}

Rates<double> rates_under(Context& context, const Chain& chain, const Rule& rule) {
    const Buffer<double> bias(chain.states(), chain.box().margin());
    return Bellman(context, chain).rates_under(bias.data(), rule);
}

template <class Int>
py::tuple csr_arrays(const Chain& chain, const Rule& rule) {
    Csr<Int> csr;
    {
        Context context(1, instruction_sets().front());
        const Released released(context.monitor, Py_None);
        csr = build_generator<Int>(chain, rates_under(context, chain, rule).values(),
                                   context.monitor);
    }
    return py::make_tuple(adopt(std::move(csr.data)), adopt(std::move(csr.indices)),
                          adopt(std::move(csr.indptr)));
}

py::tuple generator(const Chain& chain, const Floats& rates, bool wide,
                    const std::vector<Options>& options) {
    const Values values = per_state(rates, chain.states());
    const Choices choices = choices_of(chain, options);
    Rule rule{nullptr, {values, values}};
    rule.choices = &choices;
    return wide || needs_wide_indices(chain) ? csr_arrays<std::int64_t>(chain, rule)
                                             : csr_arrays<std::int32_t>(chain, rule);
}

py::tuple eliminate(const Chain& chain, const Floats& rates, const Floats& rewards,
                    const py::object& poll) {
    const Values entry = per_state(rates, chain.states());
    const Values reward = per_state(rewards, chain.states());
    const Buffer<double> bias(chain.states());
    const Buffer<double> law(chain.states());
    double gain = 0;
    {
        Context context(1, instruction_sets().front());
        const Released released(context.monitor, poll);
        context.monitor.report_method("direct");
        for (Index state = 0; state < chain.states(); ++state) {
            bias[state] = reward[state];
        }
        Elimination<> elimination(context, chain);
        elimination.factor(rates_under(context, chain, {nullptr, {entry, entry}}).values());
        elimination.find_stationary_law(law.data());
        gain = elimination.solve(bias.data());
    }
    return py::make_tuple(gain, view(bias, chain.box().shape()), view(law, chain.box().shape()));
}

std::optional<Floats> draining(const Chain& chain) {
    Buffer<double> costs;
    {
        Context context(1, instruction_sets().front());
        const Released released(context.monitor, py::none());
        costs = cost_of_draining(chain, context.monitor);
    }
    return costs.empty() ? std::nullopt : std::optional(view(costs, chain.box().shape()));
}

std::pair<double, double> change(const Chain& from, const Chain& to, const Floats& law,
                                 const Floats& bias) {
    if (law.size() != from.states() || bias.size() != from.states()) {
        throw std::invalid_argument("a law and a bias need one number for each state");
    }
    Monitor monitor;
    const Released released(monitor, Py_None);
    const Change found = weigh_change(from, to, law.data(), bias.data(), monitor);
    return {found.reward, found.drift};
}

Floats cost_rates(const Chain& chain) {
    const Buffer<double> total(chain.states());
    const Buffer<double> part(chain.states());
    for (const Expression& cost : chain.costs()) {
        Table(chain, cost).fill(0, chain.states(), part.data());
        std::transform(total.begin(), total.end(), part.begin(), total.begin(), std::plus<>());
    }
    return view(total, chain.box().shape());
}

Floats admission_weights(const Chain& chain) {
    const Buffer<double> weights(chain.states());
    Table(chain, chain.entry_weight()).fill(0, chain.states(), weights.data());
    return view(weights, chain.box().shape());
}

py::array_t<bool> is_state(const Chain& chain) {
    py::array_t<bool> mask(chain.box().shape());
    bool* exists = mask.mutable_data();
    std::fill_n(exists, chain.states(), true);
    std::vector<double> values(piece);
    for (const Expression& condition : chain.existence()) {
        const Table table(chain, condition);
        for (Index at = 0; at < chain.states(); at += piece) {
            const Index count = std::min(piece, chain.states() - at);
            table.fill(at, count, values.data());
            std::transform(exists + at, exists + at + count, values.begin(), exists + at,
                           [](bool so_far, double value) { return so_far && value > 0; });
        }
    }
    return mask;
}

py::tuple axis_names(const Chain& chain) {
    py::list names;
    for (const Axis& axis : chain.axes()) {
        names.append(axis.name);
    }
    return {names};
}

double most_cost(const Chain& chain) {
    std::vector<double> values(piece);
    double sum = 0;
    for (const Expression& cost : chain.costs()) {
        const Table table(chain, cost);
        double most = 0;
        for (Index at = 0; at < chain.states(); at += piece) {
            table.fill(at, std::min(piece, chain.states() - at), values.data());
            most = std::max(most, *std::max_element(values.begin(), values.end()));
        }
        sum += most;
    }
    return sum;
}

bool overflows(const Chain& chain, double entry_rate) {
    double sum =
        chain.total_rate() + (chain.is_priced() ? entry_rate * chain.entry_weight().most() : 0);
    for (const Expression& cost : chain.costs()) {
        sum += cost.most();
    }
    return !std::isfinite(sum);
}

}  // namespace

void bind_chain(py::module_& module) {
    py::class_<Chain>(module, "Chain", py::dynamic_attr())
        .def("cost_rates", &cost_rates)
        .def("admission_weights", &admission_weights)
        .def("is_state", &is_state)
        .def("most_cost", &most_cost)
        .def("overflows", &overflows, "entry_rate"_a)
        .def_property_readonly(
            "shape", [](const Chain& chain) { return py::tuple(py::cast(chain.box().shape())); })
        .def_property_readonly("axes", &axis_names)
        .def_property_readonly("origin", &Chain::origin)
        .def_property_readonly("states", &Chain::states)
        .def_property_readonly("total_rate", &Chain::total_rate)
        .def_property_readonly("elimination_work",
                               [](const Chain& chain) { return BandOrder(chain).work(); })
        .def_property_readonly("generator_bytes", [](const Chain& chain) {
            return Bellman::bytes(chain, 1) + (needs_wide_indices(chain)
                                                   ? generator_bytes<std::int64_t>
                                                   : generator_bytes<std::int32_t>)(chain);
        });
    module.def("instruction_sets", &instruction_sets);
    module.def("generator", &generator, "chain"_a, "rates"_a, "wide"_a = false,
               "choices"_a = std::vector<Options>{});
    module.def("eliminate", &eliminate, "chain"_a, "rates"_a, "rewards"_a, "poll"_a = py::none());
    module.def("cost_of_draining", &draining, "chain"_a);
    module.def("weigh_change", &change, "chain"_a, "changed"_a, "law"_a, "bias"_a);
    module.def("time_sweep", &time_sweep, "chain"_a, "threads"_a, "instruction_set"_a,
               py::call_guard<Unlocked>());
}

}  // namespace tandemq::python
