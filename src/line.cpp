// Compiling a line, and applying its blocking rules to arrays.

#include "tandemq/model/line.hpp"

#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <map>
#include <stdexcept>
#include <string>
#include <tuple>
#include <utility>

#include "bindings.hpp"
#include "tandemq/model/occupancy.hpp"

namespace tandemq::python {
namespace {

using Numbers = std::vector<double>;
using Phases = std::pair<Numbers, Numbers>;
/// The fields of a Station and of Arrivals, in order. Tuples convert faster than objects do.
using StationFields =
    std::tuple<Phases, Index, Index, double, double, double, double, double, Numbers>;
using ArrivalFields = std::tuple<bool, double, Phases, Numbers, std::vector<Numbers>>;

Blocking blocking_named(const std::string& name) {
    constexpr std::array<const char*, 4> names{"communication", "after_service", "repeat", "drop"};
    const auto* found = std::find(names.begin(), names.end(), name);
    if (found == names.end()) {
        throw std::invalid_argument("there is no blocking rule " + name);
    }
    return static_cast<Blocking>(found - names.begin());
}

Chain compile(const std::vector<StationFields>& stations, const std::string& blocking,
              const ArrivalFields& arrivals, bool for_users,
              const std::map<std::size_t, double>& overflow_costs, double discount,
              const std::vector<Index>& off_duty, double demand, double loss_cost) {
    const auto& [saturated, mean_rate, times, regime_rates, switching] = arrivals;
    Line line{{},
              blocking_named(blocking),
              {saturated, mean_rate, {times.first, times.second}, regime_rates, switching},
              discount};
    line.stations.reserve(stations.size());
    for (const StationFields& fields : stations) {
        const auto make = [](const Phases& service, const auto&... rest) {
            return Station{{service.first, service.second}, rest...};
        };
        line.stations.push_back(std::apply(make, fields));
    }
    for (const auto& [station, cost] : overflow_costs) {
        line.stations.at(station).overflow_cost = cost;
    }
    for (std::size_t station = 0; station < off_duty.size(); ++station) {
        line.stations.at(station).off_duty = off_duty[station];
    }
    line.arrivals.demand = demand;
    line.arrivals.loss_cost = loss_cost;
    try {
        return compile_line(std::move(line),
                            for_users ? AxisOrder::for_users : AxisOrder::for_speed);
    } catch (const std::length_error& error) {
        throw pybind11::index_error(error.what());  // which Python can tell from a bad rate
    }
}

/// A whole number or a NumPy array of them. Arrays broadcast, and keep their types.
struct Counts {
    Counts(Index number) : value(pybind11::int_(number)) {}  // NOLINT(*-explicit-*): as Expression
    explicit Counts(pybind11::object given) : value(std::move(given)) {}

    friend Counts operator+(const Counts& a, const Counts& b) { return Counts(a.value + b.value); }
    friend Counts operator-(const Counts& a, const Counts& b) { return Counts(a.value - b.value); }
    friend Counts min(const Counts& a, const Counts& b) {
        return are_numbers(a, b) ? (a.value < b.value ? a : b) : by_numpy("minimum", a, b);
    }
    friend Counts max(const Counts& a, const Counts& b) {
        return are_numbers(a, b) ? (a.value > b.value ? a : b) : by_numpy("maximum", a, b);
    }

    /// NumPy would turn two of Python's numbers into an int64, which would widen the next array.
    static bool are_numbers(const Counts& a, const Counts& b) {
        return pybind11::isinstance<pybind11::int_>(a.value) &&
               pybind11::isinstance<pybind11::int_>(b.value);
    }
    static Counts by_numpy(const char* function, const Counts& a, const Counts& b) {
        return Counts(pybind11::module_::import("numpy").attr(function)(a.value, b.value));
    }

    pybind11::object value;
};

pybind11::tuple occupancy(const std::vector<Index>& servers, const std::vector<Index>& capacities,
                          const std::string& blocking, bool saturated,
                          const std::vector<pybind11::object>& index) {
    const Blocking rule = blocking_named(blocking);
    const std::size_t stations = servers.size();
    std::vector<pybind11::object> jobs(stations);
    std::vector<pybind11::object> blocked(stations);
    std::vector<pybind11::object> started(stations);
    Counts room = 0;
    Counts fits = 1;
    for (std::size_t j = stations; j-- > 0;) {
        const Places places{servers[j], capacities.at(j) - servers[j], j == 0, j == 0 && saturated};
        const Occupancy<Counts> here(rule, places, Counts(index.at(j)),
                                     j + 1 < stations ? &room : nullptr);
        jobs[j] = here.jobs.value;
        blocked[j] = here.blocked.value;
        started[j] = here.started_less(0).value;
        room = here.room;
        fits = here.fits;
    }
    return pybind11::make_tuple(jobs, blocked, started, room.value, fits.value);
}

}  // namespace

void bind_line(pybind11::module_& module) {
    using pybind11::literals::operator""_a;
    module.def("occupancy", &occupancy, "servers"_a, "capacities"_a, "blocking"_a, "saturated"_a,
               "index"_a);
    module.def("compile_line", &compile, "stations"_a, "blocking"_a, "arrivals"_a,
               "for_users"_a = false, "overflow_costs"_a = std::map<std::size_t, double>{},
               "discount"_a = 0.0, "off_duty"_a = std::vector<Index>{}, "demand"_a = 1.0,
               "loss_cost"_a = 0.0);
}

}  // namespace tandemq::python
