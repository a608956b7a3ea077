#include "tandemq/solver/coarse_start.hpp"

#include <algorithm>
#include <utility>

#include "tandemq/grid/transfer.hpp"
#include "tandemq/multigrid/coarsening.hpp"
#include "tandemq/solver/policy_iteration.hpp"

namespace tandemq {

double start_from_coarser_line(Context& context, const Line& line, const Rung& rung,
                               const Menu& menu, const Buffer<double>& bias) {
    const double entry_rate = std::min(menu.best(0).rate, line.slowest_rate());
    if (line.states() < 2000 || entry_rate == 0 ||
        coarse_shape(line.box(), rung.plan) == line.box().shape()) {
        return 0;
    }
    const Coarsening coarse = coarsen(context, line, entry_rate, rung.plan);
    std::vector<Offer> offers = menu.offers();
    for (Offer& offer : offers) {
        offer.rate = coarse.entry(offer.rate);
    }
    const Menu coarse_menu(std::move(offers));
    const Monitor::Hush hush(context.monitor);  // its bounds are not this line's
    PolicyIteration start(context, coarse.line, {{rung}, infinity});
    Goal rough{1e-2};
    rough.steps = 3;
    const double gain = start.run({&coarse_menu, {}}, rough).gain;
    start.free_workspace();

    Transfer<double>(context, line.box(), coarse.line.box())
        .prolong(start.bias().data(), {false, nullptr, true}, bias.data());
    context.for_each_piece(bias.size(), [&bias, origin = bias[0]](Index first, Index count) {
        std::for_each(&bias[first], &bias[first] + count, [origin](double& h) { h -= origin; });
    });
    return gain;
}

}  // namespace tandemq
