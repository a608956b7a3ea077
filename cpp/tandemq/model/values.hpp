#pragma once

#include "tandemq/model/box.hpp"

namespace tandemq {

/// A borrowed number for each state: an array, or (with step 0) one number for all.
struct Values {
    const double* data;
    Index step;

    [[nodiscard]] double operator[](Index state) const { return data[state * step]; }
};

/// The price quoted in each state, and the rate at which customers accept it.
struct Policy {
    Values prices;
    Values rates;
};

}  // namespace tandemq
