#pragma once

/// NumPy arrays in and out, without copies.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <utility>
#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/base/values.hpp"
#include "tandemq/chain/choices.hpp"
#include "tandemq/chain/tariff.hpp"

namespace tandemq::python {

namespace py = pybind11;

using Floats = py::array_t<double, py::array::c_style | py::array::forcecast>;

/// Views an array that has one number for all states, or one for each.
inline Values per_state(const Floats& array, Index states) {
    if (array.size() != 1 && array.size() != states) {
        throw std::invalid_argument("expected one number, or one for each state");
    }
    return {array.data(), array.size() == 1 ? 0 : 1};
}

using Options = py::array_t<std::int32_t, py::array::c_style | py::array::forcecast>;

/// Views the options that a policy takes. It needs an array for each decision that lists several,
/// and for each listed one before those.
inline Choices choices_of(const Chain& chain, const std::vector<Options>& arrays) {
    Choices choices;
    auto array = arrays.begin();
    for (const Decision& decision : chain.decisions()) {
        const auto options = static_cast<Index>(decision.options.size());
        if (decision.is_price() || (options == 1 && array == arrays.end())) {
            choices.push_back({nullptr, 0});
            continue;
        }
        const auto is_option = [options](Index number) { return number >= 0 && number < options; };
        if (array == arrays.end() || (array->size() != 1 && array->size() != chain.states()) ||
            !std::all_of(array->data(), array->data() + array->size(), is_option)) {
            throw std::invalid_argument("each decision needs one option, or one for each state");
        }
        choices.push_back({array->data(), array->size() == 1 ? 0 : 1});
        ++array;
    }
    return choices;
}

inline std::vector<Offer> offers_of(const Floats& prices, const Floats& rates) {
    if (prices.size() != rates.size()) {
        throw std::invalid_argument("each price needs a rate");
    }
    std::vector<Offer> offers(prices.size());
    std::transform(prices.data(), prices.data() + prices.size(), rates.data(), offers.begin(),
                   [](double price, double rate) { return Offer{price, rate, price * rate}; });
    return offers;
}

/// Views the column of each of so many cells, and the prices and the rates by option and column.
inline Tariff tariff_of(Index cells, const Options& columns, const Floats& prices,
                        const Floats& rates) {
    if (columns.size() != cells || rates.ndim() != 2 || rates.shape(0) == 0 ||
        (prices.size() != rates.shape(0) && prices.size() != rates.size()) ||
        *std::max_element(columns.data(), columns.data() + columns.size()) >= rates.shape(1)) {
        throw std::invalid_argument("a tariff needs a column for each state, with its offers");
    }
    return {columns.data(), rates.shape(0), rates.shape(1),
            rates.data(),   prices.data(),  prices.size() == rates.shape(0)};
}

template <class Owner>
py::capsule keep(Owner owner) {
    return {new Owner(std::move(owner)), [](void* held) { delete static_cast<Owner*>(held); }};
}

/// Returns an array that shares the buffer's memory, and keeps it alive.
inline Floats view(const Buffer<double>& buffer, const Point& shape) {
    return Floats(shape, buffer.data(), keep(buffer.share()));
}

template <class T>
py::array_t<T> adopt(std::vector<T> values) {
    const auto size = static_cast<Index>(values.size());
    const T* data = values.data();
    return py::array_t<T>(size, data, keep(std::move(values)));
}

}  // namespace tandemq::python
