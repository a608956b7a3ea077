#pragma once

#include <algorithm>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// Notices that an iteration has stalled: its error has not halved within a given amount of work.
class StallDetector {
public:
    explicit StallDetector(int work_to_halve) : allowed_(work_to_halve) {}

    /// Records the error after a step that took this much work.
    void note(double error, int work) {
        spent_ += std::max(work, 1);
        ++idle_steps_;
        if (error < mark_ / 2) {
            mark_ = error;
            spent_ = 0;
            idle_steps_ = 0;
        }
    }

    [[nodiscard]] bool stalled() const { return spent_ > allowed_; }

    /// Returns the number of steps since the error last halved.
    [[nodiscard]] int idle_steps() const { return idle_steps_; }

private:
    int allowed_;
    int spent_ = 0;
    int idle_steps_ = 0;
    double mark_ = infinity;
};

}  // namespace tandemq
