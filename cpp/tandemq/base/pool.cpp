#include "tandemq/base/pool.hpp"

#include <algorithm>
#include <chrono>
#include <system_error>

namespace tandemq {

void Pool::join_workers() {
    {
        const std::scoped_lock lock(mutex_);
        stopping_ = true;
    }
    wake_.notify_all();
    for (std::thread& worker : workers_) {
        worker.join();
    }
    workers_.clear();
    stopping_ = false;
}

int Pool::threads_for(Index states, int at_most) {
    // If a thread has fewer states than this, handing the work over costs more than sharing it
    // saves.
    constexpr Index states_per_thread = 16'384;
    return static_cast<int>(std::clamp<Index>(states / states_per_thread, 1, at_most));
}

void Pool::share(const Loop& loop) {
    try {
        while (static_cast<int>(workers_.size()) + 1 < std::min(loop.threads, threads_)) {
            workers_.emplace_back(&Pool::serve, this, static_cast<int>(workers_.size()) + 1);
        }
    } catch (const std::system_error&) {
        threads_ = static_cast<int>(workers_.size()) + 1;  // the system allows no more
    }
    loop_ = loop;
    next_task_ = 0;
    {
        const std::scoped_lock lock(mutex_);
        ++epoch_;
    }
    wake_.notify_all();
    take_tasks(0);
    // A worker that has not joined by now is not waited for, so busy cores cost little.
    ++epoch_;
    spin_until([this] { return joined_ == 0; });
}

void Pool::take_tasks(int thread) {
    for (Index task = next_task_++; task < loop_.tasks; task = next_task_++) {
        loop_.call(loop_.work, task, thread);
    }
}

void Pool::serve(int thread) {
    using Clock = std::chrono::steady_clock;
    std::uint64_t seen = 0;
    const auto called = [&] {
        const std::uint64_t epoch = epoch_;
        return stopping_ || (epoch % 2 == 1 && epoch != seen);
    };
    while (!stopping_) {
        // Loops follow each other within microseconds, and waking a sleeper takes far longer.
        const auto deadline = Clock::now() + std::chrono::milliseconds(2);
        spin_until([&] { return called() || Clock::now() > deadline; });
        if (!called()) {
            std::unique_lock<std::mutex> lock(mutex_);
            wake_.wait(lock, called);
        }
        ++joined_;
        seen = epoch_;
        if (seen % 2 == 1 && thread < loop_.threads) {
            take_tasks(thread);
        }
        --joined_;
    }
}

}  // namespace tandemq
