#pragma once

/// NumPy arrays in and out, without copies.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <memory>
#include <stdexcept>
#include <utility>
#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/base/values.hpp"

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
