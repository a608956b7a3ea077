// The solver and its results.

#include "tandemq/solver/solver.hpp"

#include <pybind11/stl.h>

#include <array>
#include <limits>

#include "arrays.hpp"
#include "bindings.hpp"
#include "released.hpp"
#include "tandemq/model/generator.hpp"

namespace tandemq::python {
namespace {

using pybind11::literals::operator""_a;

std::vector<Offer> offers_of(const Floats& prices, const Floats& rates) {
    if (prices.size() != rates.size()) {
        throw std::invalid_argument("each price needs a rate");
    }
    std::vector<Offer> offers(prices.size());
    std::transform(prices.data(), prices.data() + prices.size(), rates.data(), offers.begin(),
                   [](double price, double rate) { return Offer{price, rate, price * rate}; });
    return offers;
}

Policy policy_of(const Solver& solver, const Floats& prices, const Floats& rates) {
    const Index states = solver.line().states();
    return {per_state(prices, states), per_state(rates, states)};
}

Outcome optimize(Solver& solver, const Floats& prices, const Floats& rates, double tol,
                 double slack, const py::object& poll) {
    std::vector<Offer> offers = offers_of(prices, rates);
    const Released released(solver.monitor(), poll);
    return solver.optimize(Menu(std::move(offers)), {tol, slack});
}

Outcome evaluate(Solver& solver, const Floats& prices, const Floats& rates, double tol,
                 double give_up_below, const py::object& poll) {
    const Policy policy = policy_of(solver, prices, rates);
    const Released released(solver.monitor(), poll);
    return solver.evaluate(policy, {tol, 0, give_up_below});
}

std::vector<Outcome> sweep(Solver& solver, const Floats& prices, const Floats& rates, double tol,
                           bool prune, const py::object& poll) {
    const std::vector<Offer> offers = offers_of(prices, rates);
    const Released released(solver.monitor(), poll);
    return solver.sweep(offers, tol, prune);
}

/// A law, with the shape that its array should take.
struct ShapedLaw : Law {
    Point shape;
};

ShapedLaw stationary(Solver& solver, const Floats& prices, const Floats& rates, double tol,
                     const py::object& poll) {
    const Policy policy = policy_of(solver, prices, rates);
    const Released released(solver.monitor(), poll);
    return {solver.stationary(policy, tol), solver.line().box().shape()};
}

Floats greedy_prices(Solver& solver, const Floats& prices, const Floats& rates) {
    const Menu menu(offers_of(prices, rates));
    Buffer<double> policy;
    {
        const Unlocked unlocked;
        policy = solver.greedy_prices(menu);
    }
    return view(policy, solver.line().box().shape());
}

Floats bias(const Solver& solver) {
    Floats array = view(solver.bias(), solver.line().box().shape());
    array.attr("setflags")("write"_a = false);
    return array;
}

void set_bias(Solver& solver, const Floats& bias) {
    if (bias.size() != solver.line().states()) {
        throw std::invalid_argument("a bias needs one number for each state");
    }
    solver.set_bias(bias.data());
}

double memory_needed(const Line& line, const std::string& task, const std::string& method) {
    if (task == "generator") {
        const auto entries = static_cast<double>(generator_entries(line));
        const double index = entries > std::numeric_limits<std::int32_t>::max() ? 8 : 4;
        return entries * (8 + index) + static_cast<double>(line.states()) * index;
    }
    return Solver::memory_needed(line, kind_named(method),
                                 task == "solve" ? Task::values : Task::law);
}

void bind_results(py::module_& module) {
    static constexpr std::array<const char*, 4> statuses{"converged", "beaten", "rounding",
                                                         "stalled"};
    py::class_<Outcome>(module, "Outcome")
        .def_readonly("gain", &Outcome::gain)
        .def_readonly("lower", &Outcome::lower)
        .def_readonly("upper", &Outcome::upper)
        .def_property_readonly("status",
                               [](const Outcome& outcome) {
                                   return statuses[static_cast<std::size_t>(outcome.status)];
                               })
        .def_property_readonly("method",
                               [](const Outcome& outcome) { return name_of(outcome.method); })
        .def_readonly("stage", &Outcome::stage)
        .def_readonly("iterations", &Outcome::iterations)
        .def_readonly("sweeps", &Outcome::sweeps);
    py::class_<ShapedLaw>(module, "Law")
        .def_readonly("converged", &Law::converged)
        .def_readonly("residual", &Law::residual)
        .def_readonly("throughput", &Law::throughput)
        .def_readonly("blocking_probability", &Law::blocking_probability)
        .def_readonly("revenue", &Law::revenue)
        .def_readonly("cost", &Law::cost)
        .def_readonly("mean_jobs", &Law::mean_jobs)
        .def_readonly("mean_blocked", &Law::mean_blocked)
        .def_property_readonly("probabilities", [](const ShapedLaw& law) {
            return view(law.probabilities, law.shape);
        });
}

}  // namespace

void bind_solver(py::module_& module) {
    bind_results(module);
    const auto no_poll = [] { return "poll"_a = py::none(); };
    py::class_<Solver>(module, "Solver")
        .def(py::init([](const Line& line, const std::string& method, int threads,
                         const std::string& instruction_set, double memory) {
                 const Unlocked unlocked;
                 return std::make_unique<Solver>(line, kind_named(method), threads, instruction_set,
                                                 memory);
             }),
             "line"_a, "method"_a, "threads"_a, "instruction_set"_a, "memory"_a)
        .def("optimize", &optimize, "prices"_a, "rates"_a, "tol"_a, "slack"_a = 0.0, no_poll())
        .def("evaluate", &evaluate, "prices"_a, "rates"_a, "tol"_a, "give_up_below"_a = -infinity,
             no_poll())
        .def("sweep", &sweep, "prices"_a, "rates"_a, "tol"_a, "prune"_a, no_poll())
        .def("stationary", &stationary, "prices"_a, "rates"_a, "tol"_a, no_poll())
        .def("policy", &greedy_prices, "prices"_a, "rates"_a)
        .def("bias", &bias)
        .def("set_bias", &set_bias, "bias"_a);
    module.def("memory_needed", &memory_needed, "line"_a, "task"_a, "method"_a);
}

}  // namespace tandemq::python
