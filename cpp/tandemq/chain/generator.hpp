#pragma once

#include <algorithm>
#include <numeric>
#include <utility>

#include "tandemq/chain/transitions.hpp"
#include "tandemq/linalg/csr.hpp"

namespace tandemq {

/// Returns an upper bound on the entries in the chain's generator, under any policy.
inline Index generator_entries(const Chain& chain) {
    const auto in_a_row = static_cast<Index>(chain.all_events().size()) + 1;
    if (chain.states() > std::numeric_limits<Index>::max() / in_a_row) {
        throw std::overflow_error("there are too many transitions to number");
    }
    return chain.states() * in_a_row;
}

/// Returns the bytes of the generator together with its controls' rates.
template <class Int>
double generator_bytes(const Chain& chain) {
    return Csr<Int>::bytes(chain.states(), generator_entries(chain)) + Transitions::bytes(chain) +
           Rates<double>::bytes(chain, chain.box());
}

/// Builds the generator under these rates of the controls.
template <class Int>
Csr<Int> build_generator(const Chain& chain, RateValues controls, Monitor& monitor) {
    const Transitions transitions(chain);
    Csr<Int> csr;
    csr.data.reserve(generator_entries(chain));
    csr.indices.reserve(generator_entries(chain));
    csr.indptr.reserve(chain.states() + 1);
    csr.indptr.push_back(0);
    transitions.for_each_state(controls, monitor, [&](Index state, Values rates) {
        Index last_column = -1;
        const auto add = [&](Index column, double rate) {
            if (column == last_column) {
                csr.data.back() += rate;
            } else {
                csr.indices.push_back(static_cast<Int>(last_column = column));
                csr.data.push_back(rate);
            }
        };
        double outflow = 0;
        for (Index move = 0; move < transitions.size(); ++move) {
            outflow += rates[move];
        }
        for (Index move = 0; move < transitions.size(); ++move) {
            if (transitions.offset(move) > 0 && last_column < state) {
                add(state, -outflow);
            }
            if (rates[move] != 0) {
                add(state + transitions.offset(move), rates[move]);
            }
        }
        if (last_column < state) {
            add(state, -outflow);
        }
        csr.indptr.push_back(static_cast<Int>(csr.data.size()));
    });
    return csr;
}

}  // namespace tandemq
