// The private module tandemq._core. Its stub, _core.pyi, documents every name.

#include "bindings.hpp"

PYBIND11_MODULE(_core, module) {  // NOLINT: the macro's own code
    tandemq::python::bind_line(module);
    tandemq::python::bind_solver(module);
}
