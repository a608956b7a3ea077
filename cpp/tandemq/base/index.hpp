#pragma once

#include <cstddef>
#include <limits>
#include <vector>

namespace tandemq {

using Index = std::ptrdiff_t;
using Point = std::vector<Index>;

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double epsilon = std::numeric_limits<double>::epsilon();

/// The most entries in any array. It leaves room to count their bytes in an Index.
constexpr Index max_entries = std::numeric_limits<Index>::max() / 128;

/// The bytes in `count` values of type T. Estimates of memory are doubles, which cannot overflow.
template <class T, class Count>
constexpr double bytes_of(Count count) {
    return static_cast<double>(sizeof(T)) * static_cast<double>(count);
}

}  // namespace tandemq
