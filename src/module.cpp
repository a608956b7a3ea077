// The private module tandemq._core. Its stub, _core.pyi, documents every name.

#include "bindings.hpp"

// The core has no unguarded global state, and no two calls share a solver, so it needs no GIL.
PYBIND11_MODULE(_core, module, pybind11::mod_gil_not_used()) {  // NOLINT: the macro's own code
    tandemq::python::bind_chain(module);
    tandemq::python::bind_given(module);
    tandemq::python::bind_line(module);
    tandemq::python::bind_series(module);
    tandemq::python::bind_solver(module);
    tandemq::python::bind_periodic(module);
}
