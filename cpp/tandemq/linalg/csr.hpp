#pragma once

#include <vector>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// A matrix in compressed sparse rows. Each row is sorted and holds its diagonal, even a zero one.
template <class Int>
struct Csr {
    std::vector<double> data;
    std::vector<Int> indices;
    std::vector<Int> indptr;

    static double bytes(Index rows, Index entries) {
        return bytes_of<double>(entries) + bytes_of<Int>(entries) + bytes_of<Int>(rows + 1);
    }

    [[nodiscard]] Index rows() const { return static_cast<Index>(indptr.size()) - 1; }

    /// Returns where a row's diagonal is stored. A generator has few entries to the right of it.
    [[nodiscard]] Index diagonal(Index row) const {
        Index k = indptr[row + 1] - 1;
        while (indices[k] != row) {
            --k;
        }
        return k;
    }
};

}  // namespace tandemq
