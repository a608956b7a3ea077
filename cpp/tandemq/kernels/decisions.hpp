#pragma once

/// These kernels make the decisions in some states, and write their effects.

#include "tandemq/kernels/terms.hpp"

namespace tandemq::TANDEMQ_ISA {

[[gnu::flatten]] inline void choose(const double* bias, Index slab, Index count,
                                    const Offer* offers, const double* thresholds, Index choices,
                                    double* entry, double* revenue) {
    using V = Vector<double>;
    for_each_vector<V>(count, [&](Index at, auto lanes) {
        const V change = load<V>(bias + at + slab) - load<V>(bias + at);
        V rate = broadcast<V>(offers[0].rate);
        V earned = broadcast<V>(offers[0].revenue);
        for (Index k = 1; k < choices; ++k) {
            const auto better = change > thresholds[k - 1];
            rate = better ? broadcast<V>(offers[k].rate) : rate;
            earned = better ? broadcast<V>(offers[k].revenue) : earned;
        }
        store_first(entry + at, rate, lanes);
        store_first(revenue + at, earned, lanes);
    });
}

[[gnu::flatten]] inline void weigh(const Quotes& arguments) {
    using V = Vector<double>;
    const Quotes quotes = arguments;  // a copy, which no store can change
    for (Index slab = quotes.begin, first = 0; slab < quotes.end; ++slab, first += quotes.count) {
        for_each_vector<V>(quotes.count, [&](Index place, auto lanes) {
            const Index at = first + place;
            // Where nobody is admitted, a policy may hold anything, even a NaN.
            const V weight = value_of<V>(quotes.weight, slab, place);
            const V rate = weight > 0 ? load<V>(quotes.entry + at) : V{};
            const V revenue = weight > 0 ? weight * load<V>(quotes.revenue + at)
                                         : broadcast<V>(quotes.closed_reward);
            store_first(quotes.entry + at, weight * rate, lanes);
            store_first(quotes.revenue + at, revenue, lanes);
            if (quotes.refusals != nullptr) {
                const V share = value_of<V>(quotes.refusal_weight, slab, place);
                store_first(quotes.refusals + at, share * max(quotes.customers - rate, V{}), lanes);
            }
        });
    }
}

/// Makes a decision in a few vectors of states, side by side so that no comparison waits for the
/// one before.
class Chooser {
public:
    using V = Vector<double>;
    static constexpr int side = 4;
    static constexpr Index width = Index{side} * lanes_of<V>;

    Chooser(const Choosing& choosing, Index at) : in_(choosing), at_(at) {}

    /// Finds what one unit on each channel is worth. Returns twice a bound on the sum of the
    /// positive terms in any option's worth: no option whose terms are larger can be near the best.
    V price_channels() const {
        V bound[side] = {};
        for (Index channel = 0; channel < in_.by_channel.rows; ++channel) {
            const double least = in_.ranges[2 * channel];
            const double most = in_.ranges[2 * channel + 1];
            for_each_part([&](int k, Index at) {
                const V worth = weight(channel, at) * load<V>(in_.steps[channel] + at);
                store_first(in_.scratch + channel * width + (at - at_), worth, Whole{});
                bound[k] += max(least * worth, most * worth);
            });
        }
        return 2 * largest(bound);
    }

    void choose() const {
        V best[side];
        V chosen[side] = {};
        for_each_part([&](int k, Index /*at*/) { best[k] = broadcast<V>(-infinity); });
        for (Index option = 0; option < in_.by_option.rows; ++option) {
            V worth[side] = {};
            for_each_entry(in_.by_option, option, [&](Index channel, double amount) {
                for_each_part([&](int k, Index at) { worth[k] += amount * unit(channel, at); });
            });
            const V number = broadcast<V>(static_cast<double>(option));
            for_each_part([&](int k, Index /*at*/) {
                const auto better = worth[k] > best[k];
                best[k] = better ? worth[k] + in_.margin : best[k];
                chosen[k] = better ? number : chosen[k];
            });
        }
        for_each_part([&](int k, Index at) { store_first(in_.chosen + at, chosen[k], Whole{}); });
    }

    /// Adds the chosen options' effects. Returns the sum of the sizes of the terms in their worth.
    V add_effects() const {
        V chosen[side];
        V size[side] = {};
        for_each_part([&](int k, Index at) { chosen[k] = load<V>(in_.chosen + at); });
        const auto add = [&](Index channel, const auto& amount_in) {
            double* effect = in_.effects[channel];
            for_each_part([&](int k, Index at) {
                const V added = amount_in(k) * weight(channel, at);
                store_first(effect + at, load<V>(effect + at) + added, Whole{});
                size[k] += abs(amount_in(k) * unit(channel, at));
            });
        };
        // Neighbouring states mostly take the same option.
        const double first = in_.chosen[at_];
        V apart[side];
        for_each_part([&](int k, Index /*at*/) { apart[k] = abs(chosen[k] - first); });
        if (most_of(largest(apart)) == 0) {
            for_each_entry(in_.by_option, static_cast<Index>(first),
                           [&](Index channel, double amount) {
                               add(channel, [amount](int /*k*/) { return broadcast<V>(amount); });
                           });
            return largest(size);
        }
        for (Index channel = 0; channel < in_.by_channel.rows; ++channel) {
            V amounts[side] = {};
            for_each_entry(in_.by_channel, channel, [&](Index option, double amount) {
                const V number = broadcast<V>(static_cast<double>(option));
                for_each_part([&](int k, Index /*at*/) {
                    amounts[k] = chosen[k] == number ? broadcast<V>(amount) : amounts[k];
                });
            });
            add(channel, [&](int k) { return amounts[k]; });
        }
        return largest(size);
    }

private:
    template <class Visit>
    void for_each_part(Visit visit) const {
#pragma GCC unroll 4
        for (int k = 0; k < side; ++k) {
            visit(k, at_ + Index{k} * lanes_of<V>);
        }
    }

    template <class Visit>
    static void for_each_entry(const SparseRows& matrix, Index row, Visit visit) {
        const SparseRows::Entry* end = matrix.entries + matrix.starts[row + 1];
        for (const auto* entry = matrix.entries + matrix.starts[row]; entry != end; ++entry) {
            visit(entry->column, entry->value);
        }
    }

    [[nodiscard]] V weight(Index channel, Index at) const {
        return load<V>(in_.weights[channel] + at);
    }
    [[nodiscard]] V unit(Index channel, Index at) const {
        return load<V>(in_.scratch + channel * width + (at - at_));
    }
    static V largest(const V (&parts)[side]) {
        return max(max(parts[0], parts[1]), max(parts[2], parts[3]));
    }

    const Choosing& in_;
    Index at_;
};

/// It works on whole groups of vectors, so the weights must be zero from `count` to a block's end.
[[gnu::flatten]] inline double decide(const Choosing& arguments) {
    const Choosing choosing = arguments;  // a copy, which no store can change
    Chooser::V size{};
    for (Index at = 0; at < choosing.count; at += Chooser::width) {
        const Chooser chooser(choosing, at);
        const Chooser::V rivals = chooser.price_channels();
        if (choosing.is_given) {
            size = max(size, chooser.add_effects());
        } else {
            chooser.choose();
            size = max(size, rivals + 2 * chooser.add_effects());
        }
    }
    return most_of(size);
}

}  // namespace tandemq::TANDEMQ_ISA
