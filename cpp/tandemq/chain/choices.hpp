#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/chain/chain.hpp"

namespace tandemq {

/// The number of the option that a policy takes in each state. With a step of 0, one number stands
/// for all.
struct Choice {
    const std::int32_t* data;
    Index step;

    [[nodiscard]] std::int32_t operator[](Index state) const { return data[state * step]; }
};

/// A policy has a choice for each decision, in the chain's order. Those of a price, and of a
/// decision with one option, are never read, and may be left off the end.
using Choices = std::vector<Choice>;

/// Holds a choice in each state for each decision that has several options.
class StoredChoices {
public:
    explicit StoredChoices(const Chain& chain) {
        for (const Decision& decision : chain.decisions()) {
            const bool is_open = decision.options.size() > 1;
            outputs_.push_back(is_open ? arrays_.emplace_back(chain.states()).data() : nullptr);
            choices_.push_back({outputs_.back(), 1});
        }
    }

    static double bytes(const Chain& chain) {
        const auto is_open = [](const Decision& decision) { return decision.options.size() > 1; };
        return bytes_of<std::int32_t>(chain.states()) *
               static_cast<double>(
                   std::count_if(chain.decisions().begin(), chain.decisions().end(), is_open));
    }

    [[nodiscard]] const Choices& choices() const { return choices_; }
    /// Returns an array, or null, for each decision.
    [[nodiscard]] std::int32_t* const* outputs() const { return outputs_.data(); }

private:
    std::vector<Buffer<std::int32_t>> arrays_;
    std::vector<std::int32_t*> outputs_;
    Choices choices_;
};

}  // namespace tandemq
