#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <memory>
#include <thread>

#include "tandemq/base/monitor.hpp"

namespace tandemq::python {

namespace py = pybind11;

/// Releases the GIL while it lives.
class Unlocked {
public:
    Unlocked() { release(); }
    ~Unlocked() { retake(); }
    Unlocked(const Unlocked&) = delete;
    Unlocked& operator=(const Unlocked&) = delete;

    /// Holds the GIL for one call, whether that returns or throws.
    template <class Call>
    void locked(Call call) {
        retake();
        const auto again = [](Unlocked* self) { self->release(); };
        const std::unique_ptr<Unlocked, decltype(again)> guard(this, again);
        call();
    }

private:
    void release() { state_ = PyEval_SaveThread(); }

    void retake() const {
        try {
            PyEval_RestoreThread(state_);
        } catch (...) {
            // Python is exiting, and ends a daemon thread by unwinding it. Through a destructor
            // that would abort the process, so the thread waits here for the end.
            for (;;) {
                std::this_thread::sleep_for(std::chrono::hours(1));
            }
        }
    }

    PyThreadState* state_ = nullptr;
};

/// Releases the GIL while it lives, and takes it back about ten times a second to run pending
/// signal handlers and `poll`. What they raise unwinds the work.
class Released {
public:
    Released(Monitor& monitor, py::handle poll) : monitor_(monitor) {
        monitor.listen([this, poll](const Progress& progress) {
            unlocked_.locked([&] {
                if (PyErr_CheckSignals() != 0) {
                    throw py::error_already_set();
                }
                if (!poll.is_none()) {
                    poll(progress.method, progress.iterations, progress.lower, progress.upper);
                }
            });
        });
    }
    ~Released() { monitor_.listen(nullptr); }
    Released(const Released&) = delete;
    Released& operator=(const Released&) = delete;

private:
    Monitor& monitor_;
    Unlocked unlocked_;
};

}  // namespace tandemq::python
