#include "tandemq/solver/balance.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "tandemq/methods/elimination.hpp"
#include "tandemq/methods/gauss_seidel.hpp"
#include "tandemq/methods/multigrid_law.hpp"
#include "tandemq/solver/traps.hpp"

namespace tandemq {
namespace {

/// Drops what is negative and makes the rest sum to 1. False if nothing is left.
bool normalise(Context& context, const Buffer<double>& law) {
    const double mass = context.sum_of_pieces(law.size(), [&](Index at, Index count) {
        std::for_each(&law[at], &law[at] + count, [](double& p) { p = p < 0 ? 0.0 : p; });
        return context.kernels.wide.dot(&law[at], &law[at], count).sum;
    });
    if (!std::isfinite(mass) || mass <= 0) {
        std::fill(law.begin(), law.end(), 1 / static_cast<double>(law.size()));
        return false;
    }
    std::for_each(law.begin(), law.end(), [scale = 1 / mass](double& p) { p *= scale; });
    return true;
}

class Balancer {
public:
    Balancer(Context& context, const Line& line, const double* entry, double tol)
        : context_(context), line_(line), entry_(entry), tol_(tol) {}

    bool climb(const Ladder& ladder, const Buffer<double>& law) {
        const bool traps = may_have_traps(line_.box(), entry_);
        cycles_left_ = ladder.cycles;
        for (const Rung& rung : ladder.rungs) {
            if (rung.kind == Kind::multigrid && cycles_left_ <= 0) {
                continue;
            }
            context_.monitor.rename(name_of(rung.kind));
            if (rung.kind == Kind::direct ? eliminate(law)
                : traps                   ? iterate_from_both_ends(rung, law)
                                          : iterate(rung, false, law)) {
                return true;
            }
        }
        return false;
    }

private:
    bool eliminate(const Buffer<double>& law) {
        cycles_left_ = infinity;
        Elimination elimination(context_, line_);
        elimination.factor({entry_, 1});
        elimination.stationary_law(law.data());
        return normalise(context_, law);
    }

    bool iterate(const Rung& rung, bool from_law, const Buffer<double>& law) {
        bool converged = true;
        if (rung.kind == Kind::gauss_seidel) {
            balance_by_gauss_seidel(context_, line_, entry_, tol_, law.data());
        } else {
            const double* start = from_law ? law.data() : nullptr;
            converged = balance_by_multigrid(context_, line_, rung.plan, {entry_, start, tol_},
                                             cycles_left_, law.data());
        }
        // A law that is right to the last digit cannot be improved, which looks like a stall.
        return normalise(context_, law) &&
               (converged || imbalance(line_, entry_, law, context_.monitor) < 2e-15);
    }

    /// Mass that is split wrongly between two traps moves too slowly for any step to show it. So
    /// the law counts only if an empty start and a full one agree.
    bool iterate_from_both_ends(const Rung& rung, const Buffer<double>& law) {
        const Index slab = line_.box().stride(0);
        const Buffer<double> other(law.size());
        std::fill(other.end() - 2 * slab, other.end(), 0.5 / static_cast<double>(slab));
        std::fill(law.begin(), law.end(), 0.0);
        law[0] = 1;
        return iterate(rung, true, law) && iterate(rung, true, other) &&
               context_.kernels.rescale(other.data(), 1, law.data(), law.size()) <= 4 * tol_;
    }

    Context& context_;
    const Line& line_;
    const double* entry_;
    double tol_;
    double cycles_left_ = 0;
};

}  // namespace

bool balance(Context& context, const Line& line, const Ladder& ladder, double* entry, double tol,
             const Buffer<double>& law) {
    const double rate = entry[0];
    if (rate == 0) {
        law[0] = 1;
        return true;
    }
    // The empty state's entry rate sets the time spent there and nothing else. In light traffic it
    // is raised for the solve, whose errors are then small beside the mass of the other states,
    // however little that is in the end.
    const double raised = line.slowest_rate() / 16;
    const bool light = rate < raised && *std::max_element(entry, entry + law.size()) <= 2 * rate;
    entry[0] = light ? raised : rate;
    // Sums over many states cannot be much more exact than the lower limit. Above the upper one,
    // steps are too few for a sound estimate of the error.
    const bool converged =
        Balancer(context, line, entry, std::clamp(tol, 1e-13, 1e-9)).climb(ladder, law);
    entry[0] = rate;
    if (light) {
        std::for_each(law.begin() + 1, law.end(), [by = rate / raised](double& p) { p *= by; });
        return normalise(context, law) && converged;
    }
    return converged;
}

double imbalance(const Line& line, const double* entry, const Buffer<double>& law,
                 Monitor& monitor) {
    std::vector<double> net(law.size());
    double all = 0;
    line.for_each_state(law.size(), [&](Index state, const Activity& now) {
        const auto move = [&](Index by, double rate) {
            if (rate > 0) {
                net[state] -= law[state] * rate;
                net[state + by] += law[state] * rate;
                all += law[state] * rate;
            }
        };
        monitor.spend(line.stations());
        move(line.box().stride(0), entry[state]);
        for (int j = 0; j < line.stations(); ++j) {
            move(-line.box().drop(j), now.rates[j]);
        }
    });
    const auto add_size = [](double sum, double flow) { return sum + std::abs(flow); };
    return std::accumulate(net.begin(), net.end(), 0.0, add_size) / all;
}

}  // namespace tandemq
