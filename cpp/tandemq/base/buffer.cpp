#include "tandemq/base/buffer.hpp"

#include <atomic>
#include <cstdlib>
#include <new>

#ifndef _WIN32
#include <sys/mman.h>
#endif

namespace tandemq {
namespace {

constexpr std::size_t cache_line = 64;
constexpr std::size_t huge_page = std::size_t{2} << 20U;

std::atomic<std::size_t> held_bytes{0};
std::atomic<std::size_t> peak_bytes{0};

void count_allocation(std::size_t bytes) {
    const std::size_t held = held_bytes += bytes;
    for (std::size_t peak = peak_bytes;
         peak < held && !peak_bytes.compare_exchange_weak(peak, held);) {
    }
}

char* align_up(char* address, std::size_t alignment) {
    const std::size_t excess = reinterpret_cast<std::size_t>(address) % alignment;
    return address + (alignment - excess) % alignment;
}

std::shared_ptr<void> from_heap(std::size_t bytes, std::size_t margin) {
    void* block = std::calloc(bytes + 2 * margin + cache_line, 1);
    if (block == nullptr) {
        throw std::bad_alloc();
    }
    count_allocation(bytes);
    return {align_up(static_cast<char*>(block) + margin, cache_line),
            [block, bytes](void* /*start*/) {
                held_bytes -= bytes;
                std::free(block);
            }};
}

// `map_pages` returns zeroed memory that costs nothing until it is written, or null.
#ifdef _WIN32
void* map_pages(std::size_t length) { return std::calloc(length, 1); }
void unmap_pages(void* start, std::size_t /*length*/) { std::free(start); }
#else
void* map_pages(std::size_t length) {
    void* start = mmap(nullptr, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return start == MAP_FAILED ? nullptr : start;
}
void unmap_pages(void* start, std::size_t length) { munmap(start, length); }
#endif

// Huge pages make the first touch several times cheaper. Only those that the array fills are
// asked for, so that they add nothing to the peak memory.
std::shared_ptr<void> from_huge_pages(std::size_t bytes, std::size_t margin) {
    // Arrays that are read side by side must not start on the same cache sets.
    static std::atomic<std::size_t> arrays{0};
    const std::size_t stagger = arrays++ * 277 % 1024 * cache_line;

    const std::size_t length = bytes + 2 * margin + stagger + huge_page;
    void* mapped = map_pages(length);
    if (mapped == nullptr) {
        throw std::bad_alloc();
    }
    count_allocation(bytes);
    char* start = align_up(static_cast<char*>(mapped) + margin, huge_page);
#ifdef MADV_HUGEPAGE
    madvise(start, (bytes + stagger) / huge_page * huge_page, MADV_HUGEPAGE);
#endif
    return {start + stagger, [mapped, length, bytes](void* /*start*/) {
                held_bytes -= bytes;
                unmap_pages(mapped, length);
            }};
}

}  // namespace

std::size_t take_peak_bytes() { return peak_bytes.exchange(held_bytes); }

std::shared_ptr<void> allocate_zeroed(std::size_t bytes, std::size_t margin) {
    return bytes < huge_page / 2 ? from_heap(bytes, margin) : from_huge_pages(bytes, margin);
}

}  // namespace tandemq
