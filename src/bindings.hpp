#pragma once

#include <pybind11/pybind11.h>

namespace tandemq::python {

void bind_chain(pybind11::module_& module);
void bind_given(pybind11::module_& module);
void bind_line(pybind11::module_& module);
void bind_periodic(pybind11::module_& module);
void bind_series(pybind11::module_& module);
void bind_solver(pybind11::module_& module);

}  // namespace tandemq::python
