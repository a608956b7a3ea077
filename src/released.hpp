#pragma once

#include <pybind11/pybind11.h>

#include "tandemq/runtime/monitor.hpp"

namespace tandemq::python {

namespace py = pybind11;

/// Releases the GIL while it lives, and takes it back about ten times a second to run pending
/// signal handlers and `poll`. What they raise unwinds the work.
class Released {
public:
    Released(Monitor& monitor, py::handle poll) : monitor_(monitor) {
        monitor.listen([poll](const Progress& progress) {
            const py::gil_scoped_acquire acquire;
            if (PyErr_CheckSignals() != 0) {
                throw py::error_already_set();
            }
            if (!poll.is_none()) {
                poll(progress.method, progress.iterations, progress.lower, progress.upper);
            }
        });
    }
    ~Released() { monitor_.listen(nullptr); }
    Released(const Released&) = delete;
    Released& operator=(const Released&) = delete;

private:
    Monitor& monitor_;
    py::gil_scoped_release release_;
};

}  // namespace tandemq::python
