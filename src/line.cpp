// Lines, and what needs no solver: the generator, elimination and the sweep's timing.

#include "tandemq/model/line.hpp"

#include <pybind11/stl.h>

#include <cstdint>
#include <limits>

#include "arrays.hpp"
#include "bindings.hpp"
#include "released.hpp"
#include "tandemq/grid/timing.hpp"
#include "tandemq/methods/elimination.hpp"
#include "tandemq/model/generator.hpp"
#include "tandemq/solver/bellman.hpp"

namespace tandemq::python {
namespace {

using pybind11::literals::operator""_a;

Line make_line(const std::vector<double>& rates, const Point& buffers, const Point& servers,
               const std::vector<double>& costs, bool after_service) {
    const std::size_t count = rates.size();
    if (buffers.size() != count || servers.size() != count || costs.size() != count) {
        throw std::invalid_argument("the lists need one entry a station");
    }
    std::vector<Station> stations;
    for (std::size_t j = 0; j < count; ++j) {
        if (buffers[j] > Box::max_size || servers[j] > Box::max_size) {
            throw std::overflow_error("the line has too many states to number");
        }
        stations.push_back({rates[j], servers[j], buffers[j] + servers[j], costs[j]});
    }
    return {std::move(stations), after_service};
}

template <class Int>
py::tuple csr_arrays(const Line& line, Values rates) {
    Csr<Int> csr;
    {
        Monitor monitor;
        const Released released(monitor, Py_None);
        csr = build_generator<Int>(line, rates, monitor);
    }
    return py::make_tuple(adopt(std::move(csr.data)), adopt(std::move(csr.indices)),
                          adopt(std::move(csr.indptr)));
}

py::tuple generator(const Line& line, const Floats& rates, bool wide) {
    const Values values = per_state(rates, line.states());
    return wide || generator_entries(line) > std::numeric_limits<std::int32_t>::max()
               ? csr_arrays<std::int64_t>(line, values)
               : csr_arrays<std::int32_t>(line, values);
}

py::tuple eliminate(const Line& line, const Floats& rates, const Floats& rewards,
                    const py::object& poll) {
    const Values entry = per_state(rates, line.states());
    const Values reward = per_state(rewards, line.states());
    const Buffer<double> bias(line.states());
    const Buffer<double> law(line.states());
    double gain = 0;
    {
        Context context(1, instruction_sets().front());
        const Released released(context.monitor, poll);
        context.monitor.rename("direct");
        Bellman(context, line).tabulate([&](Index state) { return entry[state]; }, 0, law.data());
        Elimination elimination(context, line);
        elimination.factor({law.data(), 1});
        elimination.stationary_law(law.data());
        for (Index state = 0; state < line.states(); ++state) {
            bias[state] = reward[state];
        }
        gain = elimination.solve(bias.data());
    }
    return py::make_tuple(gain, view(bias, line.box().shape()), view(law, line.box().shape()));
}

}  // namespace

void bind_line(py::module_& module) {
    py::class_<Line>(module, "Line")
        .def(py::init(&make_line), "service_rates"_a, "buffers"_a, "servers"_a, "holding_costs"_a,
             "after_service"_a)
        .def_property_readonly(
            "shape", [](const Line& line) { return py::tuple(py::cast(line.box().shape())); })
        .def_property_readonly("states", &Line::states)
        .def_property_readonly("elimination_work",
                               [](const Line& line) { return Elimination::work(line.box()); });
    module.def("instruction_sets", &instruction_sets);
    module.def("generator", &generator, "line"_a, "rates"_a, "wide"_a = false);
    module.def("eliminate", &eliminate, "line"_a, "rates"_a, "rewards"_a, "poll"_a = py::none());
    module.def("time_sweep", &time_sweep, "line"_a, "threads"_a, "instruction_set"_a,
               py::call_guard<Unlocked>());
}

}  // namespace tandemq::python
