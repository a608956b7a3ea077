#include "tandemq/grid/stencil.hpp"

#include <algorithm>
#include <utility>

namespace tandemq {
namespace {

Index period_of(const Box& box, int station) { return box.stride(std::max(station - 1, 0)); }

/// One period of each station's rate, found from the last station back to the first.
template <class Real>
std::vector<Buffer<Real>> rate_periods(const Line& line, double scale) {
    const Box& box = line.box();
    std::vector<Buffer<Real>> periods(line.stations());
    Point usable{line.station(line.stations() - 1).servers};
    for (int j = line.stations() - 1; j > 0; --j) {
        periods[j] = Buffer<Real>(period_of(box, j));
        Point upstream(periods[j].size());
        for (Index position = 0, at = 0; position < box.extent(j); ++position) {
            const Index count = line.count(j, position);
            for (const Index servers : usable) {
                periods[j][at] = static_cast<Real>(scale * line.rate(j, count, servers));
                upstream[at++] = line.usable_upstream(j, count, servers);
            }
        }
        usable = std::move(upstream);
    }
    periods[0] = Buffer<Real>(box.stride(0));
    std::transform(usable.begin(), usable.end(), periods[0].begin(), [&](Index servers) {
        return static_cast<Real>(scale * line.speed(0, servers));
    });
    return periods;
}

/// Entry i is period[start + step x i], counted round the period.
template <class Real>
Buffer<Real> unroll(const Buffer<Real>& period, Index length, Index start, Index step) {
    Buffer<Real> table(length);
    const Index size = period.size();
    Index from = (start % size + size) % size;
    for (Real& entry : table) {
        entry = period[from];
        from += step;
        if (from < 0 || from == size) {
            from -= step * size;
        }
    }
    return table;
}

}  // namespace

template <class Real>
Stencil<Real>::Stencil(const Line& line, double scale, Use use)
    : box_(line.box()), adjoint_(use == Use::adjoint) {
    std::vector<Buffer<Real>> periods = rate_periods<Real>(line, scale);
    if (use != Use::certificate) {
        add_outflows(periods);
    }
    for (int j = 0; j < box_.axes(); ++j) {
        drops_.push_back(box_.drop(j));
        const Index length = std::min(box_.stride(0), periods[j].size() + max_run);
        if (adjoint_) {
            // The flow into a state comes at the rate of the state one drop above it. Where there
            // is none, the count wraps round to a state in which the station stands still.
            rates_.push_back(unroll(periods[j], length, drops_[j] - 1, -1));
        } else {
            rates_.push_back(length == periods[j].size() ? std::move(periods[j])
                                                         : unroll(periods[j], length, 0, 1));
        }
    }

    const Index slabs = box_.extent(0);
    const auto limit = [&](Index slab) {
        const Index count = slab < slabs ? line.count(0, slab) : 0;
        return static_cast<Real>(scale * line.rate(0, count, line.station(0).servers));
    };
    caps_.reserve(slabs);
    for (Index slab = 0; slab < slabs; ++slab) {
        caps_.push_back(adjoint_ ? Cap<Real>{limit(slabs - slab), limit(slabs - slab - 1)}
                                 : Cap<Real>{limit(slab), limit(slab)});
    }
}

template <class Real>
void Stencil<Real>::add_outflows(const std::vector<Buffer<Real>>& periods) {
    const Index slab = box_.stride(0);
    other_outflow_ = Buffer<Real>(slab);
    for (int j = 1; j < box_.axes(); ++j) {
        for (Real* out = other_outflow_.begin(); out != other_outflow_.end();) {
            out = std::transform(periods[j].begin(), periods[j].end(), out, out, std::plus<>());
        }
    }
    if (adjoint_) {
        std::reverse(other_outflow_.begin(), other_outflow_.end());
        first_outflow_ = unroll(periods[0], slab, -1, -1);
    }
}

template <class Real>
Run<Real> Stencil<Real>::run(Index first, Index count) const {
    Run<Real>
        run;  // NOLINT(*-member-init): clearing the unused rates would cost more than the rest
    run.count = count;
    run.slab = box_.stride(0);
    run.row = box_.shape().back();
    run.stations = box_.axes();
    run.adjoint = adjoint_;
    run.drops = drops_.data();
    for (int j = 0; j < run.stations; ++j) {
        const bool fits = first + count <= rates_[j].size();
        run.rates[j] = rates_[j].data() + (fits ? first : first % period_of(box_, j));
    }
    run.first_outflow = adjoint_ ? first_outflow_.data() + first : run.rates[0];
    run.other_outflow = other_outflow_.empty() ? nullptr : other_outflow_.data() + first;
    return run;
}

template class Stencil<float>;
template class Stencil<double>;

}  // namespace tandemq
