#pragma once

#include <chrono>
#include <functional>
#include <utility>

#include "tandemq/base/index.hpp"

namespace tandemq {

struct Progress {
    const char* method = "";
    int iterations = 0;
    double lower = -infinity;
    double upper = infinity;
};

/// Reports progress about ten times a second. The listener stops the work by throwing, so checks
/// are made only on the calling thread, and never while other threads are at work.
class Monitor {
public:
    using Listener = std::function<void(const Progress&)>;

    void listen(Listener listener) {
        listener_ = std::move(listener);
        due_ = Clock::now() + interval;
    }

    void check() {
        if (listener_ && Clock::now() >= due_) {
            listener_(progress_);
            due_ = Clock::now() + interval;
        }
    }

    /// Counts the operations of an inner loop, and calls `check` once enough have added up.
    void spend(Index operations) {
        spent_ += operations;
        if (spent_ > operations_between_checks) {
            spent_ = 0;
            check();
        }
    }

    void report(const Progress& progress) {
        if (muted_ == 0) {
            progress_ = progress;
        }
    }

    void report_method(const char* method) { progress_.method = method; }

    /// Ignores reports while it lives. The listener is still called, with the last one before.
    class Mute {
    public:
        explicit Mute(Monitor& monitor) : monitor_(monitor) { ++monitor_.muted_; }
        ~Mute() { --monitor_.muted_; }
        Mute(const Mute&) = delete;
        Mute& operator=(const Mute&) = delete;

    private:
        Monitor& monitor_;
    };

private:
    using Clock = std::chrono::steady_clock;
    static constexpr std::chrono::milliseconds interval{100};
    // These take about a millisecond, beside which reading the clock costs nothing.
    static constexpr Index operations_between_checks = 200'000;

    Progress progress_;
    int muted_ = 0;
    Listener listener_;
    Clock::time_point due_;
    Index spent_ = 0;
};

}  // namespace tandemq
