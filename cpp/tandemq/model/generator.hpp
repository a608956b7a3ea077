#pragma once

#include <vector>

#include "tandemq/model/line.hpp"
#include "tandemq/model/values.hpp"
#include "tandemq/runtime/monitor.hpp"

namespace tandemq {

/// A generator in compressed rows. Each row is sorted and holds its diagonal, even a zero one.
template <class Int>
struct Csr {
    std::vector<double> data;
    std::vector<Int> indices;
    std::vector<Int> indptr;
};

/// No generator of this line has more entries.
inline Index generator_entries(const Line& line) { return line.states() * (line.stations() + 2); }

template <class Int>
Csr<Int> build_generator(const Line& line, Values entry_rates, Monitor& monitor) {
    Csr<Int> csr;
    csr.data.reserve(generator_entries(line));
    csr.indices.reserve(generator_entries(line));
    csr.indptr.reserve(line.states() + 1);
    csr.indptr.push_back(0);
    const auto put = [&csr](Index column, double rate) {
        csr.indices.push_back(static_cast<Int>(column));
        csr.data.push_back(rate);
    };
    line.for_each_state(line.states(), [&](Index state, const Activity& now) {
        const double entry = now.open ? entry_rates[state] : 0.0;
        double outflow = entry;
        for (int j = 0; j < line.stations(); ++j) {
            if (now.rates[j] > 0) {
                put(state - line.box().drop(j), now.rates[j]);
                outflow += now.rates[j];
            }
        }
        put(state, -outflow);
        if (entry > 0) {
            put(state + line.box().stride(0), entry);
        }
        csr.indptr.push_back(static_cast<Int>(csr.data.size()));
        monitor.spend(line.stations());
    });
    return csr;
}

}  // namespace tandemq
