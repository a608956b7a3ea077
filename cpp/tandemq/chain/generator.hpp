#pragma once

#include <algorithm>
#include <numeric>
#include <utility>

#include "tandemq/chain/transitions.hpp"
#include "tandemq/linalg/csr.hpp"

namespace tandemq {

/// No generator of this chain has more entries.
inline Index generator_entries(const Chain& chain) {
    const auto in_a_row = static_cast<Index>(chain.events().size()) + 2;
    if (chain.states() > std::numeric_limits<Index>::max() / in_a_row) {
        throw std::overflow_error("there are too many transitions to number");
    }
    return chain.states() * in_a_row;
}

/// With the entry rates.
template <class Int>
double generator_bytes(const Chain& chain) {
    return Csr<Int>::bytes(chain.states(), generator_entries(chain)) + Transitions::bytes(chain) +
           bytes_of<double>(chain.states());
}

/// The generator under these entry rates, which must be zero wherever nobody is admitted.
template <class Int>
Csr<Int> build_generator(const Chain& chain, Values entry_rates, Monitor& monitor) {
    const Transitions transitions(chain);
    // A row has a slot for each event, then one for the admission, and last the diagonal.
    const Index admission = transitions.events();
    const Index diagonal = admission + 1;
    const auto offset = [&](Index slot) {
        return slot < admission    ? transitions.offset(slot)
               : slot == admission ? chain.box().slab()
                                   : 0;
    };
    Point by_column(diagonal + 1);
    std::iota(by_column.begin(), by_column.end(), Index{0});
    std::sort(by_column.begin(), by_column.end(),
              [&](Index a, Index b) { return std::pair(offset(a), a) < std::pair(offset(b), b); });

    Csr<Int> csr;
    csr.data.reserve(generator_entries(chain));
    csr.indices.reserve(generator_entries(chain));
    csr.indptr.reserve(chain.states() + 1);
    csr.indptr.push_back(0);
    transitions.for_each_state(monitor, [&](Index state, Values rates) {
        const double entry = entry_rates[state];
        double outflow = entry;
        for (Index event = 0; event < admission; ++event) {
            outflow += rates[event];
        }
        Index last_column = -1;
        for (const Index slot : by_column) {
            const double rate = slot < admission    ? rates[slot]
                                : slot == admission ? entry
                                                    : -outflow;
            const Index column = state + offset(slot);
            if (rate == 0 && slot != diagonal) {
                continue;
            }
            if (column == last_column) {
                csr.data.back() += rate;
            } else {
                csr.indices.push_back(static_cast<Int>(last_column = column));
                csr.data.push_back(rate);
            }
        }
        csr.indptr.push_back(static_cast<Int>(csr.data.size()));
    });
    return csr;
}

}  // namespace tandemq
