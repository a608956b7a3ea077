#pragma once

#include <map>
#include <string>
#include <vector>

#include "tandemq/mdp/stationary.hpp"

namespace tandemq {

/// A stationary mean, and how far it may be from the truth.
struct Mean {
    double value = 0;
    double error = 0;
};

/// A policy's long-run means.
struct Means {
    Mean throughput;  ///< admissions and supply, per unit time
    Mean revenue;
    Mean cost;
    std::map<std::string, std::vector<Mean>> measures;  ///< the chain's, by name and in its order
};

/// `entry` holds the policy's entry rates, and is overwritten.
Means find_means(Context& context, const Chain& chain, const Policy& policy,
                 const StationaryLaw& law, const Buffer<double>& entry);

/// Returns the mean of an array.
Mean find_mean(const StationaryLaw& law, const Buffer<double>& values);

}  // namespace tandemq
