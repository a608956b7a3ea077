#pragma once

/// The events that are to come, and the jobs that wait.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

namespace simulator {

struct Event {
    double time;
    double remainder;  ///< what rounding took from the time
    double job;
    double work_left;  ///< of a service that an outage interrupts
    int station;
    int kind;
};

/// Events in numbered slots, which play a knockout tournament for the earliest time. A change to a
/// slot replays its matches with no branch, whereas a heap mispredicts one at each level.
class Agenda {
public:
    Agenda() { grow(); }

    /// Returns the time of the earliest event, or NaN if there is none.
    [[nodiscard]] double first_time() const { return time_of(keys_[1]); }
    [[nodiscard]] std::size_t first_slot() const { return winners_[1] & 0xffffffff; }
    [[nodiscard]] std::size_t first_station() const { return winners_[1] >> 32; }
    /// Returns the time of the second event, which lost one of its matches against the first.
    [[nodiscard]] double second_time() const {
        std::uint64_t key = never;
        for (std::size_t node = slots_ + first_slot(); node > 1; node /= 2) {
            key = std::min(key, keys_[node ^ 1]);
        }
        return time_of(key);
    }
    [[nodiscard]] std::size_t slots() const { return slots_; }
    [[nodiscard]] bool is_scheduled(std::size_t slot) const {
        return keys_[slots_ + slot] != never;
    }
    Event& at(std::size_t slot) { return events_[slot]; }

    /// Returns an empty slot, which is the caller's until it is released.
    std::size_t reserve() {
        if (spare_ == 0) {
            grow();
        }
        return free_[--spare_];
    }
    void release(std::size_t slot) {
        cancel(slot);
        free_[spare_++] = slot;
    }

    /// Releases the first slot, but leaves its time in the tree until `settle`. It is the next to
    /// be reserved, and then one replay does for both changes.
    void retire_first() {
        free_[spare_++] = first_slot();
        retired_ = spare_;
    }
    void settle() {
        if (spare_ == retired_) {
            cancel(free_[spare_ - 1]);
        }
    }

    /// Enters the slot's event. Times are never negative, so their bits are in the same order.
    void schedule(std::size_t slot) {
        std::uint64_t key = 0;
        std::memcpy(&key, &events_[slot].time, sizeof key);
        replay(slot, key);
    }
    void cancel(std::size_t slot) { replay(slot, never); }

private:
    static constexpr std::uint64_t never = ~std::uint64_t{0};

    static double time_of(std::uint64_t key) {
        double time = 0;
        std::memcpy(&time, &key, sizeof time);
        return time;
    }

    void replay(std::size_t slot, std::uint64_t key) {
        std::uint64_t* const keys = keys_.data();
        std::size_t* const winners = winners_.data();
        std::size_t winner = slot | static_cast<std::size_t>(events_[slot].station) << 32;
        for (std::size_t node = slots_ + slot; node > 1; node /= 2) {
            keys[node] = key;
            winners[node] = winner;
            const std::uint64_t rival = keys[node ^ 1];
            std::size_t loses = -static_cast<std::size_t>(rival < key);
            asm("" : "+r"(loses));  // The compiler could otherwise bring the branch back.
            winner ^= (winner ^ winners[node ^ 1]) & loses;
            key = rival < key ? rival : key;
        }
        keys[1] = key;
        winners[1] = winner;
    }

    [[gnu::noinline]] void grow() {
        const std::size_t old = slots_;
        const std::size_t slots = old == 0 ? 2 : 2 * old;
        events_.resize(slots);
        free_.resize(slots);
        winners_.resize(2 * slots);
        std::vector<std::uint64_t> keys(2 * slots, never);
        keys.swap(keys_);
        slots_ = slots;
        for (std::size_t slot = 0; slot < old; ++slot) {
            replay(slot, keys[old + slot]);
        }
        for (std::size_t slot = slots; slot-- > old;) {
            free_[spare_++] = slot;
        }
    }

    // Node n has the winner of nodes 2n and 2n + 1, and the slots are the leaves. A winner has its
    // station beside its slot, so that the next event's work can begin one load sooner.
    std::vector<std::uint64_t> keys_;
    std::vector<std::size_t> winners_;
    std::vector<Event> events_;
    std::vector<std::size_t> free_;
    std::size_t slots_ = 0;
    std::size_t spare_ = 0;
    std::size_t retired_ = 0;  ///< `spare_` just after the last retirement
};

/// A queue in a ring of memory, which doubles when it is full.
template <class Item>
class Queue {
public:
    [[nodiscard]] std::size_t size() const { return end_ - first_; }
    Item& at(std::size_t place) { return items_[(first_ + place) & (room_ - 1)]; }

    void push(const Item& item) {
        if (size() == room_) {
            grow();
        }
        items_[end_++ & (room_ - 1)] = item;
    }
    void push_front(const Item& item) {
        if (size() == room_) {
            grow();
        }
        items_[--first_ & (room_ - 1)] = item;
    }
    Item pop() { return items_[first_++ & (room_ - 1)]; }

    /// Removes an item from within, and keeps the order of the others.
    Item take(std::size_t place) {
        const Item item = at(place);
        for (; place > 0; --place) {
            at(place) = at(place - 1);
        }
        ++first_;
        return item;
    }

private:
    [[gnu::noinline]] void grow() {
        std::vector<Item> items(room_ == 0 ? 4 : 2 * room_);
        for (std::size_t place = 0; place < room_; ++place) {
            items[place] = at(place);
        }
        items_.swap(items);
        first_ = 0;
        end_ = room_;
        room_ = items_.size();
    }

    std::vector<Item> items_;
    std::size_t room_ = 0;
    std::size_t first_ = 0;
    std::size_t end_ = 0;
};

}  // namespace simulator
