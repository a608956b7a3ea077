#pragma once

#include <vector>

#include "tandemq/grid/stencil.hpp"
#include "tandemq/grid/tiles.hpp"
#include "tandemq/methods/method.hpp"
#include "tandemq/model/menu.hpp"
#include "tandemq/model/values.hpp"
#include "tandemq/runtime/context.hpp"

namespace tandemq {

/// How the price in each state is set: the best on a menu, or (with no menu) by a policy.
struct Rule {
    const Menu* menu;
    Policy policy;
    /// If given, the menu's choice in each state follows this worth of an admission, not the bias.
    const double* worth = nullptr;

    [[nodiscard]] bool fixed() const { return menu == nullptr || menu->offers().size() == 1; }
};

/// The float64 pass on which every answer rests. For any bias h it finds
///
///     T(s) = reward + sum of rate x (h(next) - h(s)), at the rule's price in s,
///
/// and min T <= gain <= max T, however h was found.
class Bellman {
public:
    Bellman(Context& context, const Line& line);

    static double bytes(const Line& line);

    /// Also writes the greedy entry rates and (T - centre) x scale to `inputs`, unless it is null.
    /// The bias needs a slab's margin on each side.
    template <class Real>
    Extremes pass(const double* bias, const Rule& rule, const Inputs<Real>& inputs, double centre,
                  double scale);

    /// The most by which rounding can have moved any T of a pass.
    [[nodiscard]] double rounding_error(const Extremes& extremes) const;

    /// The rule's entry rate in the empty state.
    [[nodiscard]] double first_entry_rate(const double* bias, const Rule& rule) const;

    /// Sets out[s] = value(s) where the first station has room, and `closed` elsewhere. Each task
    /// has its own copy of the function.
    template <class Value>
    void tabulate(const Value& prototype, double closed, double* out) const {
        context_.pool.run(tiles_.size(), threads_, [&](Index task, int /*thread*/) {
            Value value = prototype;
            const Tile tile = tiles_[task];
            const Run<double> run = stencil_.run(tile.first, tile.count);
            for (Index slab = tile.begin; slab < tile.end; ++slab) {
                const Index first = slab * run.slab + tile.first;
                for (Index i = 0; i < tile.count; ++i) {
                    out[first + i] =
                        run.rates[0][i] > open_above_[slab] ? value(first + i) : closed;
                }
            }
        });
    }

private:
    void tabulate_costs();
    void quote(const double* bias, const Rule& rule, Index first, Index count, double* entry,
               double* revenue) const;

    Context& context_;
    Line line_;
    Stencil<double> stencil_;
    Tiles tiles_;
    int threads_;
    // By slab: a state is open if the first station's uncapped rate is above this.
    std::vector<double> open_above_;
    std::vector<double> first_cost_;  // by slab
    Buffer<double> other_cost_;       // by position in a slab; empty without holding costs
    std::vector<Buffer<double>> scratch_;
    std::vector<Extremes> parts_;
};

}  // namespace tandemq
