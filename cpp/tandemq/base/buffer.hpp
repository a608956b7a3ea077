#pragma once

#include <cstddef>
#include <memory>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// Allocates zeroed bytes, with `margin` more on each side. Pages that are never written cost no
/// memory.
std::shared_ptr<void> allocate_zeroed(std::size_t bytes, std::size_t margin);

/// Returns the most bytes that buffers have held at once since the last call, without their
/// margins. The tests compare the estimates of memory with it.
std::size_t take_peak_bytes();

/// A zeroed array whose margins may be read. Kernels read a missing neighbour there, or past the
/// end of a run, and multiply it by a zero rate, which spares them every test for an edge.
template <class T>
class Buffer {
public:
    Buffer() = default;
    explicit Buffer(Index size, Index margin = 0)
        : memory_(allocate_zeroed(size * sizeof(T), margin * sizeof(T) + two_vectors)),
          size_(size) {}
    Buffer(Buffer&&) noexcept = default;
    Buffer& operator=(Buffer&&) noexcept = default;
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() = default;

    [[nodiscard]] T* data() const { return static_cast<T*>(memory_.get()); }
    [[nodiscard]] T* begin() const { return data(); }
    [[nodiscard]] T* end() const { return data() + size_; }
    [[nodiscard]] T& operator[](Index index) const { return data()[index]; }
    [[nodiscard]] Index size() const { return size_; }
    [[nodiscard]] bool empty() const { return !memory_; }

    /// Returns a second owner of some consecutive entries.
    [[nodiscard]] Buffer part(Index first, Index size) const {
        Buffer other;
        other.memory_ = {memory_, data() + first};
        other.size_ = size;
        return other;
    }

    /// Keeps the array alive for a view of it.
    [[nodiscard]] std::shared_ptr<void> share() const { return memory_; }

private:
    static constexpr std::size_t two_vectors = 128;  // bytes, of the widest instruction set

    std::shared_ptr<void> memory_;
    Index size_ = 0;
};

}  // namespace tandemq
