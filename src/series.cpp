// Replications of series lines by the recursion.

#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>
#include <tuple>
#include <utility>

#include "arrays.hpp"
#include "bindings.hpp"
#include "released.hpp"
#include "tandemq/series/runs.hpp"

namespace tandemq::python {
namespace {

/// These are the fields of a SeriesTime and of a SeriesLine, in order.
using SeriesTimeFields = std::tuple<std::string, std::vector<float>, double, double, double>;
using SeriesLineFields = std::tuple<std::vector<Index>, std::vector<Index>, Index, bool>;

Family family_named(const std::string& name) {
    constexpr std::array<const char*, 7> names{"constant", "coxian",  "gamma",   "lognormal",
                                               "weibull",  "uniform", "observed"};
    const auto* found = std::find(names.begin(), names.end(), name);
    if (found == names.end()) {
        throw std::invalid_argument("there is no family of times " + name);
    }
    return static_cast<Family>(found - names.begin());
}

SeriesLine series_line(const SeriesLineFields& fields) {
    return std::apply([](const auto&... each) { return SeriesLine{each...}; }, fields);
}

std::unique_ptr<SeriesRuns> make_runs(const std::vector<SeriesTimeFields>& given_times,
                                      const std::vector<SeriesLineFields>& given_lines,
                                      Index replications, std::uint64_t seed, int threads,
                                      const std::string& instruction_set) {
    std::vector<SeriesTime> times;
    times.reserve(given_times.size());
    for (const auto& [family, parameters, scale, failure_rate, repair_rate] : given_times) {
        times.push_back({family_named(family), parameters, scale, failure_rate, repair_rate});
    }
    std::vector<SeriesLine> lines(given_lines.size());
    std::transform(given_lines.begin(), given_lines.end(), lines.begin(), series_line);
    return std::make_unique<SeriesRuns>(std::move(times), lines, replications, seed, threads,
                                        instruction_set);
}

py::array_t<double> advance_runs(SeriesRuns& runs, Index jobs) {
    std::vector<double> rows;
    {
        const Released released(runs.monitor(), py::none());
        rows = runs.advance(jobs);
    }
    return adopt(std::move(rows)).reshape({Index{-1}, runs.replications(), runs.width()});
}

}  // namespace

void bind_series(py::module_& module) {
    using py::literals::operator""_a;
    py::class_<SeriesRuns>(module, "SeriesRuns")
        .def(py::init(&make_runs), "times"_a, "lines"_a, "replications"_a, "seed"_a, "threads"_a,
             "instruction_set"_a)
        .def("advance", &advance_runs, "jobs"_a)
        .def("keep", &SeriesRuns::keep, "lines"_a)
        .def_static(
            "bytes",
            [](const SeriesLineFields& line) { return SeriesRuns::bytes(series_line(line)); },
            "line"_a);
}

}  // namespace tandemq::python
