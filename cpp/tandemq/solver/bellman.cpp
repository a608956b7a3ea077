#include "tandemq/solver/bellman.hpp"

#include <algorithm>
#include <limits>

namespace tandemq {
namespace {

constexpr Extremes none{infinity, -infinity, 0, infinity, -infinity};

// Up to here, comparing with every threshold in vectors beats looking one up.
constexpr std::size_t short_menu = 24;

void merge(Extremes& total, const Extremes& part) {
    total = {std::min(total.least, part.least), std::max(total.most, part.most),
             std::max(total.size, part.size), std::min(total.least_bias, part.least_bias),
             std::max(total.most_bias, part.most_bias)};
}

double open_above(const Line& line, Index count) {
    const Index usable = line.usable_to_open(count);
    return usable <= 0 ? -1.0 : line.speed(0, std::min(usable - 1, line.station(0).servers));
}

}  // namespace

Bellman::Bellman(Context& context, const Line& line)
    : context_(context),
      line_(line),
      stencil_(line, 1, Use::certificate),
      tiles_(line.box()),
      threads_(context.pool.threads_for(line.states())),
      parts_(tiles_.size()) {
    for (Index slab = 0; slab < line.box().extent(0); ++slab) {
        const Index count = line.count(0, slab);
        open_above_.push_back(open_above(line, count));
        first_cost_.push_back(line.station(0).holding_cost * static_cast<double>(count));
    }
    for (int thread = 0; thread < threads_; ++thread) {
        scratch_.emplace_back(2 * std::min(max_run, line.states()));
    }
}

void Bellman::tabulate_costs() {
    Buffer<double> costs(line_.box().stride(0));
    line_.for_each_state(costs.size(), [&](Index state, const Activity& now) {
        for (int j = 0; j < line_.stations(); ++j) {
            costs[state] += line_.station(j).holding_cost * static_cast<double>(line_.jobs(j, now));
        }
        context_.monitor.spend(line_.stations());
    });
    other_cost_ = std::move(costs);
}

double Bellman::bytes(const Line& line) {
    const Box& box = line.box();
    return 8 * static_cast<double>((line.has_costs() ? 5 : 4) * box.stride(0) + 4 * box.extent(0));
}

double Bellman::rounding_error(const Extremes& extremes) const {
    // Half an ulp for each sum, and a few for each term's own difference and products, and for
    // the thresholds between offers.
    const double roundings = stencil_.box().axes() * 2 + 10;
    return roundings * std::numeric_limits<double>::epsilon() / 2 * extremes.size;
}

double Bellman::first_entry_rate(const double* bias, const Rule& rule) const {
    const double change = bias[stencil_.box().stride(0)] - bias[0];
    return rule.menu != nullptr ? rule.menu->best(change).rate : rule.policy.rates[0];
}

void Bellman::quote(const double* bias, const Rule& rule, Index first, Index count, double* entry,
                    double* revenue) const {
    const Index slab = stencil_.box().stride(0);
    if (rule.menu == nullptr) {
        for (Index i = 0; i < count; ++i) {
            entry[i] = rule.policy.rates[first + i];
            revenue[i] = entry[i] * rule.policy.prices[first + i];
        }
    } else if (const auto& offers = rule.menu->offers();
               offers.size() <= short_menu && rule.worth == nullptr) {
        context_.kernels.choose(bias + first, slab, count, offers.data(),
                                rule.menu->thresholds().data(), static_cast<Index>(offers.size()),
                                entry, revenue);
    } else {
        Menu::Cursor cursor(*rule.menu);
        for (Index i = 0, at = first; i < count; ++i, ++at) {
            const Offer& offer =
                cursor.best(rule.worth != nullptr ? rule.worth[at] : bias[at + slab] - bias[at]);
            entry[i] = offer.rate;
            revenue[i] = offer.revenue;
        }
    }
}

template <class Real>
Extremes Bellman::pass(const double* bias, const Rule& rule, const Inputs<Real>& inputs,
                       double centre, double scale) {
    if (other_cost_.empty() && line_.has_costs()) {
        tabulate_costs();
    }
    context_.pool.run(tiles_.size(), threads_, [&](Index task, int thread) {
        const Tile tile = tiles_[task];
        const Run<double> run = stencil_.run(tile.first, tile.count);
        double* entry = scratch_[thread].data();
        double* revenue = entry + scratch_[thread].size() / 2;
        const double* cost = other_cost_.empty() ? nullptr : &other_cost_[tile.first];
        // Thin slabs are quoted many at a time.
        const Index together = tile.count == run.slab ? max_run / run.slab : 1;
        const bool wanted = inputs.residual != nullptr;
        Extremes found = none;
        for (Index slab = tile.begin, quoted = 0; slab < tile.end; ++slab, ++quoted) {
            const Index at = slab * run.slab + tile.first;
            if (slab == tile.begin || quoted == together) {
                quote(bias, rule, at, std::min(together, tile.end - slab) * tile.count, entry,
                      revenue);
                quoted = 0;
            }
            const BellmanRun<Real> arguments{bias + at,
                                             entry + quoted * tile.count,
                                             revenue + quoted * tile.count,
                                             cost,
                                             first_cost_[slab],
                                             open_above_[slab],
                                             centre,
                                             scale,
                                             inputs.entry_scale,
                                             wanted ? inputs.residual + at : nullptr,
                                             wanted ? inputs.entry + at : nullptr};
            merge(found, context_.kernels.of<Real>().bellman(run, stencil_.cap(slab), arguments));
        }
        parts_[task] = found;
    });
    Extremes total = none;
    for (const Extremes& part : parts_) {
        merge(total, part);
    }
    return total;
}

template Extremes Bellman::pass(const double*, const Rule&, const Inputs<float>&, double, double);
template Extremes Bellman::pass(const double*, const Rule&, const Inputs<double>&, double, double);

}  // namespace tandemq
