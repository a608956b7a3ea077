#pragma once

#include <cstddef>
#include <limits>
#include <vector>

namespace tandemq {

using Index = std::ptrdiff_t;
using Point = std::vector<Index>;

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double epsilon = std::numeric_limits<double>::epsilon();

/// No array has more entries than this, so that its bytes can be counted in an Index.
constexpr Index max_entries = std::numeric_limits<Index>::max() / 128;

/// Returns the bytes in `count` values of type T, as a double so that estimates cannot overflow.
template <class T, class Count>
constexpr double bytes_of(Count count) {
    return static_cast<double>(sizeof(T)) * static_cast<double>(count);
}

}  // namespace tandemq
