#pragma once

#include "tandemq/base/index.hpp"

namespace tandemq {

/// A view of numbers that lie `step` apart in memory. With a step of 0, one number stands for all.
struct Values {
    const double* data;
    Index step;

    [[nodiscard]] double operator[](Index index) const { return data[index * step]; }
};

}  // namespace tandemq
