#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <thread>
#include <vector>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// Waits for a condition that another thread is about to make true. It yields only after a wait
/// that shows that thread to be off its core: on a busy machine a yield costs a whole time slice,
/// during which others may be waiting for this one.
template <class Condition>
void spin_until(Condition condition) {
    using Clock = std::chrono::steady_clock;
    if (condition()) {
        return;
    }
    const auto late = Clock::now() + std::chrono::microseconds(300);
    while (!condition()) {
        if (Clock::now() > late) {
            std::this_thread::yield();
        }
    }
}

/// Threads that share the tasks of one loop at a time. Each solver owns its pool and nothing is
/// global, so a forked child, or another thread's solve, simply starts its own.
class Pool {
public:
    explicit Pool(int threads) : threads_(threads) {}
    ~Pool() { join_workers(); }
    Pool(const Pool&) = delete;
    Pool& operator=(const Pool&) = delete;

    /// Joins the pool's threads when it goes out of scope. A solver then has no threads between
    /// calls, so a forked child can use it or free it.
    class JoinGuard {
    public:
        explicit JoinGuard(Pool& pool) : pool_(pool) {}
        ~JoinGuard() { pool_.join_workers(); }
        JoinGuard(const JoinGuard&) = delete;
        JoinGuard& operator=(const JoinGuard&) = delete;

    private:
        Pool& pool_;
    };

    /// Returns how many threads it pays to use for a loop over this many states.
    [[nodiscard]] int threads_for(Index states) const { return threads_for(states, threads_); }
    static int threads_for(Index states, int at_most);

    /// Calls work(task, thread) for each task, with thread < threads. Tasks start in order, so
    /// one may wait for an earlier one. `work` must not throw.
    template <class Work>
    void run(Index tasks, int threads, const Work& work) {
        if (threads <= 1 || tasks <= 1) {
            for (Index task = 0; task < tasks; ++task) {
                work(task, 0);
            }
            return;
        }
        share({tasks, threads, &work, [](const void* erased, Index task, int thread) {
                   (*static_cast<const Work*>(erased))(task, thread);
               }});
    }

private:
    struct Loop {
        Index tasks;
        int threads;
        const void* work;
        void (*call)(const void*, Index, int);
    };

    void join_workers();
    void share(const Loop& loop);
    void take_tasks(int thread);
    void serve(int thread);

    int threads_;
    std::vector<std::thread> workers_;
    Loop loop_{};
    std::atomic<Index> next_task_{0};
    std::atomic<std::uint64_t> epoch_{0};  // odd while a loop may be joined
    std::atomic<int> joined_{0};
    std::atomic<bool> stopping_{false};
    std::mutex mutex_;
    std::condition_variable wake_;
};

}  // namespace tandemq
