// The solver for chains that take turns by the clock.

#include <pybind11/stl.h>

#include <optional>
#include <tuple>

#include "arrays.hpp"
#include "bindings.hpp"
#include "released.hpp"
#include "tandemq/periodic/solver.hpp"

namespace tandemq::python {
namespace {

using pybind11::literals::operator""_a;

/// An array with any strides, so that one which is broadcast needs no copy.
using Strided = py::array_t<double, py::array::forcecast>;
/// The prices and the rates of a policy, by slot and state.
using OfferArrays = std::pair<Strided, Strided>;

/// The arrays of a Tariff, and the delays and the menus that go with it.
using DelayedArrays =
    std::tuple<Options, Floats, Floats, std::pair<Floats, std::vector<std::pair<Floats, Floats>>>>;

std::vector<Policy> policies_of(const PeriodicSolver& solver, const OfferArrays& offers) {
    const auto values = [&](const Strided& array, std::size_t slot) -> Values {
        if (array.ndim() != 2 || array.shape(1) != solver.states()) {
            throw std::invalid_argument("expected one number for each slot and state");
        }
        return {array.data(slot, 0), array.strides(1) / Index{sizeof(double)}};
    };
    std::vector<Policy> policies(solver.slots());
    for (std::size_t slot = 0; slot < policies.size(); ++slot) {
        policies[slot] = {values(offers.first, slot), values(offers.second, slot)};
    }
    return policies;
}

Floats by_slot(const PeriodicSolver& solver) {
    return Floats({static_cast<Index>(solver.slots()), solver.states()});
}

const double* over_states(const PeriodicSolver& solver, const Floats& array) {
    if (array.size() != solver.states()) {
        throw std::invalid_argument("expected one number for each state");
    }
    return array.data();
}

Outcome optimize_by_clock(PeriodicSolver& solver, const Floats& prices, const Floats& rates,
                          const std::vector<DelayedArrays>& tariffs, double tol,
                          double give_up_below, const py::object& poll,
                          const std::optional<py::array_t<bool, py::array::c_style>>& selling) {
    PriceChoices choices{Menu(offers_of(prices, rates)), {}};
    const Index cells = static_cast<Index>(solver.slots()) * solver.states();
    for (const auto& [columns, own_prices, own_rates, slide] : tariffs) {
        const auto& [delays, menus] = slide;
        choices.delayed.push_back(
            {tariff_of(cells, columns, own_prices, own_rates), delays.data(), {}});
        if (!menus.empty() && delays.size() != own_rates.shape(1)) {
            throw std::invalid_argument("each column of a tariff needs a delay");
        }
        for (const auto& menu : menus) {
            choices.delayed.back().menus.emplace_back(offers_of(menu.first, menu.second));
        }
    }
    if (selling && selling->size() != solver.states()) {
        throw std::invalid_argument("expected one mark for each state");
    }
    const bool* marks = selling ? selling->data() : nullptr;
    const Released released(solver.monitor(), poll);
    return solver.optimize(choices, {tol, 0, give_up_below}, marks);
}

Outcome evaluate_by_clock(PeriodicSolver& solver, const OfferArrays& offers, double tol,
                          double give_up_below, const py::object& poll) {
    const std::vector<Policy> policies = policies_of(solver, offers);
    const Released released(solver.monitor(), poll);
    return solver.evaluate(policies, {tol, 0, give_up_below});
}

py::tuple long_run_by_clock(PeriodicSolver& solver, const OfferArrays& offers, double tol,
                            const Floats& guess, const py::object& poll) {
    const std::vector<Policy> policies = policies_of(solver, offers);
    Floats start(solver.states(), over_states(solver, guess));
    Floats shares = by_slot(solver);
    PeriodicSolver::LongRun found;
    {
        double* const first = start.mutable_data();
        double* const out = shares.mutable_data();
        const Released released(solver.monitor(), poll);
        found = solver.long_run(policies, tol, first, out);
    }
    std::map<std::string, std::vector<std::vector<std::pair<double, double>>>> means;
    for (Means& own : found.means) {
        own.measures["throughput"] = {own.throughput};
        own.measures["revenue"] = {own.revenue};
        own.measures["cost"] = {own.cost};
        for (const auto& [name, list] : own.measures) {
            auto& pairs = means[name].emplace_back();
            for (const Mean& mean : list) {
                pairs.emplace_back(mean.value, mean.error);
            }
        }
    }
    return py::make_tuple(found.converged, found.error, start, shares, means);
}

Floats mean_worth(PeriodicSolver& solver, const OfferArrays& offers, const Floats& start,
                  double rare, const py::object& poll) {
    const std::vector<Policy> policies = policies_of(solver, offers);
    const double* law = over_states(solver, start);
    Floats worth = by_slot(solver);
    double* const out = worth.mutable_data();
    {
        const Released released(solver.monitor(), poll);
        solver.fill_mean_worth(policies, law, rare, out);
    }
    return worth;
}

template <void (PeriodicSolver::*fill)(double*) const>
Floats filled_by(const PeriodicSolver& solver) {
    Floats values = by_slot(solver);
    (solver.*fill)(values.mutable_data());
    return values;
}

}  // namespace

void bind_periodic(py::module_& module) {
    py::class_<PeriodicSolver>(module, "PeriodicSolver")
        .def(py::init([](std::vector<Chain> chains,
                         const std::vector<std::pair<std::size_t, double>>& given, int threads,
                         const std::string& instruction_set, double most_ticks) {
                 std::vector<Slot> slots;
                 slots.reserve(given.size());
                 for (const auto& [chain, length] : given) {
                     slots.push_back({chain, length});
                 }
                 const Unlocked unlocked;
                 return std::make_unique<PeriodicSolver>(std::move(chains), std::move(slots),
                                                         threads, instruction_set, most_ticks);
             }),
             "chains"_a, "slots"_a, "threads"_a, "instruction_set"_a, "most_ticks"_a)
        .def_static("memory_needed", &PeriodicSolver::bytes, "chains"_a, "slots"_a, "threads"_a)
        .def("optimize", &optimize_by_clock, "prices"_a, "rates"_a, "tariffs"_a, "tol"_a,
             "give_up_below"_a, "poll"_a, "selling"_a)
        .def("evaluate", &evaluate_by_clock, "offers"_a, "tol"_a, "give_up_below"_a, "poll"_a)
        .def("long_run", &long_run_by_clock, "offers"_a, "tol"_a, "guess"_a, "poll"_a)
        .def("mean_worth", &mean_worth, "offers"_a, "start"_a, "rare"_a, "poll"_a)
        .def("middle_worth", &filled_by<&PeriodicSolver::fill_middle_worth>)
        .def("values", &filled_by<&PeriodicSolver::fill_values>)
        .def("worth_range",
             [](const PeriodicSolver& solver) {
                 return std::pair(solver.worth_range().least, solver.worth_range().most);
             })
        .def(
            "set_values",
            [](PeriodicSolver& solver, const Floats& values) {
                solver.set_values(over_states(solver, values));
            },
            "values"_a);
}

}  // namespace tandemq::python
