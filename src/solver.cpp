// The solver and its results.

#include "tandemq/mdp/solver.hpp"

#include <pybind11/stl.h>

#include <array>
#include <optional>

#include "arrays.hpp"
#include "bindings.hpp"
#include "released.hpp"

namespace tandemq::python {
namespace {

using pybind11::literals::operator""_a;

Policy policy_of(const Solver& solver, const Floats& prices, const Floats& rates) {
    const Index states = solver.chain().states();
    return {per_state(prices, states), per_state(rates, states)};
}

/// Each has the column of every state, and then the prices and the rates by option and column.
using TariffArrays = std::vector<std::tuple<Options, Floats, Floats>>;

Tariffs tariffs_of(const Solver& solver, const TariffArrays& arrays) {
    Tariffs tariffs;
    for (const auto& [columns, prices, rates] : arrays) {
        tariffs.push_back(tariff_of(solver.chain().states(), columns, prices, rates));
    }
    return tariffs;
}

Outcome optimize(Solver& solver, const Floats& prices, const Floats& rates, double tol,
                 double slack, const py::object& poll, double give_up_below,
                 const TariffArrays& arrays) {
    std::vector<Offer> offers = offers_of(prices, rates);
    const Tariffs tariffs = tariffs_of(solver, arrays);
    const Released released(solver.monitor(), poll);
    const Menu menu(std::move(offers));
    Rule rule{&menu};
    rule.tariffs = tariffs.empty() ? nullptr : &tariffs;
    return solver.solve(rule, {tol, slack, give_up_below});
}

py::tuple greedy_offers(Solver& solver, const Floats& prices, const Floats& rates,
                        const TariffArrays& arrays) {
    const Menu menu(offers_of(prices, rates));
    const Tariffs tariffs = tariffs_of(solver, arrays);
    std::vector<py::array_t<Index>> positions;
    std::vector<Index*> outputs;
    for (std::size_t k = 0; k <= tariffs.size(); ++k) {
        outputs.push_back(positions.emplace_back(solver.chain().box().shape()).mutable_data());
    }
    std::vector<double> kept;
    for (const Offer& offer : menu.offers()) {
        kept.push_back(offer.rate);
    }
    {
        const Unlocked unlocked;
        solver.find_offers(menu, tariffs, outputs.data());
    }
    return py::make_tuple(adopt(std::move(kept)), positions);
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

Outcome decide(Solver& solver, const std::optional<std::vector<Options>>& options, double tol,
               const py::object& poll) {
    const Choices choices = options ? choices_of(solver.chain(), *options) : Choices{};
    Rule rule;
    rule.choices = options ? &choices : nullptr;
    const Released released(solver.monitor(), poll);
    return solver.solve(rule, {tol});
}

std::vector<Options> greedy_choices(Solver& solver, std::size_t decisions) {
    std::vector<Options> arrays;
    std::vector<std::int32_t*> outputs(solver.chain().decisions().size());
    for (std::size_t number = 0; number < decisions; ++number) {
        outputs.at(number) = arrays.emplace_back(solver.chain().box().shape()).mutable_data();
    }
    {
        const Unlocked unlocked;
        solver.find_choices(nullptr, outputs.data());
    }
    return arrays;
}

py::object cut_off(const Solver& solver) {
    const std::optional<CutOff>& proof = solver.cut_off();
    if (!proof) {
        return py::none();
    }
    py::array_t<bool> states(solver.chain().box().shape());
    std::copy(proof->states.begin(), proof->states.end(), states.mutable_data());
    return py::make_tuple(states, proof->most, proof->better, proof->least);
}

/// A LongRun in Python's terms.
struct Stationary {
    bool converged;
    bool proved;
    double imbalance;
    double error;
    Floats probabilities;
    std::map<std::string, std::vector<std::pair<double, double>>> means;
    std::optional<std::pair<Index, Index>> apart;
};

Stationary for_python(const Solver& solver, LongRun found) {
    const StationaryLaw& law = found.law;
    Stationary result{
        law.converged,
        law.error.proved,
        law.imbalance,
        law.error.relative + law.error.absolute,
        found.apart ? Floats() : view(law.probabilities, solver.chain().box().shape()),
        {},
        found.apart};
    auto& means = found.means.measures;
    means["throughput"] = {found.means.throughput};
    means["revenue"] = {found.means.revenue};
    means["cost"] = {found.means.cost};
    for (const auto& [name, list] : means) {
        for (const Mean& mean : list) {
            result.means[name].emplace_back(mean.value, mean.error);
        }
    }
    return result;
}

template <class Followed>
Stationary long_run(Solver& solver, const Followed& followed, double tol, const py::object& poll,
                    bool prove) {
    LongRun found;
    {
        const Released released(solver.monitor(), poll);
        found = solver.long_run(followed, tol, prove);
    }
    return for_python(solver, std::move(found));
}

Stationary stationary(Solver& solver, const Floats& prices, const Floats& rates, double tol,
                      const py::object& poll, bool prove) {
    return long_run(solver, policy_of(solver, prices, rates), tol, poll, prove);
}

Stationary stationary_under(Solver& solver, const std::vector<Options>& options, double tol,
                            const py::object& poll, bool prove) {
    return long_run(solver, choices_of(solver.chain(), options), tol, poll, prove);
}

py::tuple sketch_law(Solver& solver, const Floats& prices, const Floats& rates,
                     const py::object& poll) {
    const Policy policy = policy_of(solver, prices, rates);
    StationaryLaw law;
    {
        const Released released(solver.monitor(), poll);
        law = solver.sketch_law(policy);
    }
    return py::make_tuple(view(law.probabilities, solver.chain().box().shape()),
                          law.error.absolute);
}

Floats best_prices(const Floats& prices, const Floats& rates, const Floats& worth) {
    const Menu menu(offers_of(prices, rates));
    Menu::Cursor cursor(menu);
    Floats chosen(std::vector<Index>(worth.shape(), worth.shape() + worth.ndim()));
    std::transform(worth.data(), worth.data() + worth.size(), chosen.mutable_data(),
                   [&](double each) { return cursor.best(each).price; });
    return chosen;
}

Floats greedy_prices(Solver& solver, const Floats& prices, const Floats& rates) {
    const Menu menu(offers_of(prices, rates));
    Buffer<double> policy;
    {
        const Unlocked unlocked;
        policy = solver.greedy_prices(menu);
    }
    return view(policy, solver.chain().box().shape());
}

py::tuple minimize_loss(Solver& solver, const Floats& rates, const Floats& losses,
                        double closed_loss, int most_steps, const py::object& poll) {
    // An offer's "price" is its place on the menu, so that the prices say which was chosen.
    std::vector<Offer> offers = offers_of(losses, rates);
    for (std::size_t k = 0; k < offers.size(); ++k) {
        offers[k] = {static_cast<double>(k), offers[k].rate, -offers[k].price};
    }
    LeastLoss found;
    {
        const Released released(solver.monitor(), poll);
        found = solver.minimize_loss(Menu(std::move(offers)), -closed_loss, most_steps);
    }
    const Point& shape = solver.chain().box().shape();
    return py::make_tuple(view(found.prices, shape), found.loss, view(found.law, shape));
}

Floats read_only(const Solver& solver, const Buffer<double>& values) {
    Floats array = view(values, solver.chain().box().shape());
    array.attr("setflags")("write"_a = false);
    return array;
}

std::optional<Floats> low_bias(const Solver& solver) {
    const Buffer<double>& low = solver.low_bias();
    return low.empty() ? std::nullopt : std::optional(read_only(solver, low));
}

Floats worth(const Solver& solver, Index first, Index count) {
    if (first < 0 || count < 0 || count > solver.chain().states() - first) {
        throw std::invalid_argument("there are no such states");
    }
    Floats values(count);
    solver.fill_worth(first, count, values.mutable_data());
    return values;
}

void set_bias(Solver& solver, const Floats& bias) {
    if (bias.size() != solver.chain().states()) {
        throw std::invalid_argument("a bias needs one number for each state");
    }
    solver.set_bias(bias.data());
}

double memory_needed(const Chain& chain, const std::string& task, const std::string& method,
                     int threads) {
    return Solver::memory_needed(chain, method_named(method),
                                 task == "solve" ? Task::bias : Task::law, threads);
}

void bind_results(py::module_& module) {
    static constexpr std::array<const char*, 5> statuses{"converged", "beaten", "rounding",
                                                         "stalled", "cut off"};
    py::class_<Outcome>(module, "Outcome")
        .def_readonly("gain", &Outcome::gain)
        .def_readonly("lower", &Outcome::lower)
        .def_readonly("upper", &Outcome::upper)
        .def_property_readonly("status",
                               [](const Outcome& outcome) {
                                   return statuses[static_cast<std::size_t>(outcome.status)];
                               })
        .def_readonly("method", &Outcome::method)
        .def_readonly("stage", &Outcome::stage)
        .def_readonly("iterations", &Outcome::iterations)
        .def_readonly("sweeps", &Outcome::sweeps);
    py::class_<Stationary>(module, "Stationary")
        .def_readonly("converged", &Stationary::converged)
        .def_readonly("proved", &Stationary::proved)
        .def_readonly("imbalance", &Stationary::imbalance)
        .def_readonly("error", &Stationary::error)
        .def_readonly("probabilities", &Stationary::probabilities)
        .def_readonly("apart", &Stationary::apart)
        .def_readonly("means", &Stationary::means);
}

}  // namespace

void bind_solver(py::module_& module) {
    bind_results(module);
    const auto no_poll = [] { return "poll"_a = py::none(); };
    py::class_<Solver>(module, "Solver")
        .def(py::init([](const Chain& chain, const std::string& method, int threads,
                         const std::string& instruction_set, double memory) {
                 const Unlocked unlocked;
                 return std::make_unique<Solver>(chain, method_named(method), threads,
                                                 instruction_set, memory);
             }),
             "chain"_a, "method"_a, "threads"_a, "instruction_set"_a, "memory"_a,
             py::keep_alive<1, 2>())
        .def("optimize", &optimize, "prices"_a, "rates"_a, "tol"_a, "slack"_a = 0.0, no_poll(),
             "give_up_below"_a = -infinity, "tariffs"_a = TariffArrays{})
        .def("offers", &greedy_offers, "prices"_a, "rates"_a, "tariffs"_a)
        .def("evaluate", &evaluate, "prices"_a, "rates"_a, "tol"_a, "give_up_below"_a = -infinity,
             no_poll())
        .def("decide", &decide, "choices"_a, "tol"_a, no_poll())
        .def("choices", &greedy_choices, "decisions"_a)
        .def("cut_off", &cut_off)
        .def("stationary_under", &stationary_under, "choices"_a, "tol"_a, no_poll(),
             "prove"_a = false)
        .def("sweep", &sweep, "prices"_a, "rates"_a, "tol"_a, "prune"_a, no_poll())
        .def("stationary", &stationary, "prices"_a, "rates"_a, "tol"_a, no_poll(),
             "prove"_a = false)
        .def("sketch_law", &sketch_law, "prices"_a, "rates"_a, no_poll())
        .def("minimize_loss", &minimize_loss, "rates"_a, "losses"_a, "closed_loss"_a,
             "most_steps"_a, no_poll())
        .def("policy", &greedy_prices, "prices"_a, "rates"_a)
        .def("bias", [](const Solver& solver) { return read_only(solver, solver.bias()); })
        .def("low_bias", &low_bias)
        .def("best_bias",
             [](const Solver& solver) { return read_only(solver, solver.best_bias()); })
        .def("worth", &worth, "first"_a, "count"_a)
        .def("keep_best", &Solver::keep_best)
        .def("forget_bias", &Solver::forget_bias)
        .def("set_bias", &set_bias, "bias"_a);
    module.def("best_prices", &best_prices, "prices"_a, "rates"_a, "worth"_a);
    module.def("memory_needed", &memory_needed, "chain"_a, "task"_a, "method"_a, "threads"_a = 1);
}

}  // namespace tandemq::python
