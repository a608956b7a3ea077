// Compiling a user's own chain.

#include "tandemq/model/given.hpp"

#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <tuple>
#include <utility>

#include "arrays.hpp"
#include "bindings.hpp"

namespace tandemq::python {
namespace {

using Arrays = std::vector<py::array_t<double, 0>>;
using EventFields = std::tuple<Point, Arrays, Arrays>;
using OptionFields = std::pair<std::vector<EventFields>, Arrays>;

/// Views the arrays in place, and keeps them.
class Reader {
public:
    explicit Reader(const Point& shape) : shape_(shape) {}

    GivenOption option(const OptionFields& fields) {
        GivenOption option{{}, given(fields.second)};
        for (const auto& [move, rate, reward] : fields.first) {
            option.events.push_back({move, given(rate), given(reward)});
        }
        return option;
    }

    py::list kept;

private:
    Given given(const Arrays& arrays) {
        Given views;
        for (const auto& array : arrays) {
            views.push_back(view_of(array));
            kept.append(array);
        }
        return views;
    }

    [[nodiscard]] Array view_of(const py::array_t<double, 0>& array) const {
        constexpr auto width = static_cast<Index>(sizeof(double));
        Array view{array.data(), Point(shape_.size()), 0, 0};
        if (array.ndim() != static_cast<Index>(shape_.size())) {
            throw std::invalid_argument("an array needs the chain's number of axes");
        }
        for (Index axis = 0; axis < array.ndim(); ++axis) {
            if (array.shape(axis) != 1 &&
                (array.shape(axis) != shape_[axis] || array.strides(axis) % width != 0)) {
                throw std::invalid_argument("an array must broadcast to the chain's shape");
            }
            view.strides[axis] = array.shape(axis) == 1 ? 0 : array.strides(axis) / width;
        }
        view.least = array.size() == 1 ? *view.data : array.attr("min")().cast<double>();
        view.most = array.size() == 1 ? *view.data : array.attr("max")().cast<double>();
        if (!std::isfinite(view.least) || !std::isfinite(view.most)) {
            throw std::invalid_argument("an array must be finite");
        }
        return view;
    }

    const Point& shape_;
};

py::object compile_arrays(const Point& shape, const std::vector<bool>& phases,
                          const OptionFields& always,
                          const std::vector<std::vector<OptionFields>>& decisions,
                          double discount) {
    const Box box(shape);  // which checks it
    Reader reader(shape);
    GivenChain given{{}, reader.option(always), {}, discount};
    for (int axis = 0; axis < box.axes(); ++axis) {
        given.axes.push_back(
            {phases.at(axis) ? Axis::Kind::phase : Axis::Kind::count, box.extent(axis) - 1});
    }
    for (const std::vector<OptionFields>& options : decisions) {
        given.decisions.emplace_back();
        for (const OptionFields& option : options) {
            given.decisions.back().push_back(reader.option(option));
        }
    }
    try {
        const py::object chain = py::cast(compile_given(given));
        chain.attr("_arrays") = reader.kept;
        return chain;
    } catch (const std::length_error& error) {
        throw py::index_error(error.what());  // which Python can tell from a bad rate
    }
}

/// Returns a formula's values over the axes that it may depend on, and length 1 on the others.
Floats array_of(const Chain& chain, const Expression& formula) {
    const int first = std::min(formula.first_axis(), formula.end_axis());
    Point shape(chain.box().axes(), 1);
    for (int axis = first; axis < formula.end_axis(); ++axis) {
        shape[axis] = chain.box().extent(axis);
    }
    return adopt(formula.tabulate(chain.axes(), first, formula.end_axis())).reshape(shape);
}

py::list events_of(const Chain& chain, const std::vector<Event>& events) {
    py::list listed;
    for (const Event& event : events) {
        listed.append(py::make_tuple(event.move, array_of(chain, event.rate)));
    }
    return listed;
}

/// Takes a priced chain apart, so that a user can put it together in another way.
py::dict parts_of(const Chain& chain) {
    const auto arrays_of = [&](const std::vector<Expression>& formulas) {
        py::list arrays;
        for (const Expression& formula : formulas) {
            arrays.append(array_of(chain, formula));
        }
        return arrays;
    };
    py::dict parts;
    parts["events"] = events_of(chain, chain.events());
    parts["entries"] = events_of(chain, chain.controls().front().events);
    parts["refusals"] = events_of(chain, chain.refusals());
    parts["weight"] = array_of(chain, chain.entry_weight());
    parts["supply"] = arrays_of(chain.supply());
    parts["costs"] = arrays_of(chain.costs());
    return parts;
}

}  // namespace

void bind_given(py::module_& module) {
    using pybind11::literals::operator""_a;
    module.def("compile_given", &compile_arrays, "shape"_a, "phases"_a, "always"_a, "decisions"_a,
               "discount"_a);
    module.def("parts_of", &parts_of, "chain"_a);
}

}  // namespace tandemq::python
