#pragma once

#include <algorithm>

namespace tandemq {

/// Notices a stall: an error that has not halved within a given amount of work.
class Patience {
public:
    explicit Patience(int work) : allowed_(work) {}

    void note(double error, int work) {
        spent_ += std::max(work, 1);
        ++idle_steps_;
        if (error < mark_ / 2) {
            mark_ = error;
            spent_ = 0;
            idle_steps_ = 0;
        }
    }

    [[nodiscard]] bool exhausted() const { return spent_ > allowed_; }

    /// Steps since the error last halved.
    [[nodiscard]] int idle_steps() const { return idle_steps_; }

private:
    int allowed_;
    int spent_ = 0;
    int idle_steps_ = 0;
    double mark_ = infinity;
};

}  // namespace tandemq
