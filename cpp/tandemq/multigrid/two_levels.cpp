#include "tandemq/multigrid/two_levels.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace tandemq {
namespace {

/// These values were found by trial on random lines.
constexpr struct {
    /// The coarse equations are discounted at this share of the slowest rate at which the count
    /// could mix. That makes them regular, and bounds the correction under a policy with traps.
    double discount = 1e-3;
    /// A stretch ends where the entry rates have moved by this share,
    double entry_change = 0.03;
    /// but away from the ends it takes at least one part in this many of the levels.
    Index most_stretches = 64;
    /// The sweeps for a stretch's law are at most one for so many levels, and this many more.
    Index levels_a_sweep = 32;
    Index least_sweeps = 30;
    /// This much of each law is spread evenly, so that no function of the basis goes untested.
    double spread = 1e-6;
} projection_tuning;

int axis_of(const Chain& chain) { return LongestCount(chain).axis; }

}  // namespace

template <class Real>
TwoLevels<Real>::TwoLevels(Context& context, const Chain& chain, double scale,
                           const Operator<Real>& generator, const MultigridSettings& settings)
    : context_(context),
      chain_(chain),
      scale_(scale),
      generator_(generator),
      settings_(settings),
      smoother_(context, generator),
      section_(chain, axis_of(chain), scale),
      basis_(section_.basis()),
      transfer_(context, basis_, generator.adjoint()),
      system_(basis_.levels, basis_.size()),
      least_discount_(projection_tuning.discount * chain.least_capacity() * scale /
                      std::pow(basis_.levels, 2)),
      weights_(chain.states()),
      entry_tests_(static_cast<Index>(section_.entry_terms().size()), basis_.points()),
      first_law_(basis_.points(), 1.0),
      coarse_(basis_.levels * basis_.size()),
      spare_(coarse_.size()),
      masses_(coarse_.size()) {}

template <class Real>
double TwoLevels<Real>::bytes(const Chain& chain) {
    const int axis = axis_of(chain);
    const Index levels = chain.box().extent(axis);
    const Index size = basis_size(chain, axis);
    const auto for_a_point = static_cast<double>(2 * size * size + 8 * size) +
                             3 * static_cast<double>(chain.events().size());
    return Smoother<Real>::bytes(chain.box()) + bytes_of<Real>(chain.states()) +
           Transitions::bytes(chain) + BlockTridiagonal::bytes(levels, size) +
           3 * bytes_of<double>(levels * size) +
           for_a_point * bytes_of<double>(chain.states() / levels);
}

template <class Real>
void TwoLevels<Real>::prepare() {
    const RaisedOrigin<Real> raised(chain_, generator_, scale_);
    symmetric_ =
        settings_.symmetric || is_overloaded(chain_, inflow_when_empty(chain_, generator_, scale_));
    discount_ = least_discount_ + generator_.discount();
    smoother_.prepare();
    project();
    if (generator_.adjoint()) {
        find_coarse_law();
    }
}

/// Sets and factors the coarse equations, a level at a time. Most levels repeat the one before.
template <class Real>
void TwoLevels<Real>::project() {
    const auto& terms = section_.entry_terms();
    const Index points = basis_.points();
    Buffer<Real> entry(points);
    Buffer<Real> last_entry(points);
    Numbers by_events;
    Numbers by_entry(terms.size());
    Numbers blocks;
    Index events_level = 0;

    Stretch stretch = start_stretch(0, first_law_);
    first_law_ = stretch.law;
    for (Index level = 0; level < basis_.levels; ++level) {
        std::swap(entry, last_entry);
        read_entry(level, entry.data());
        if (ends_at(stretch, level, entry.data())) {
            write_weights(stretch, level);
            stretch = start_stretch(level, stretch.law);
        }
        const bool new_events = level == stretch.first || !section_.is_alike(level, events_level);
        if (new_events) {
            by_events = section_.blocks(section_.event_rates(events_level = level), stretch.law,
                                        generator_.discount());
        }
        if (new_events || !std::equal(entry.begin(), entry.end(), last_entry.begin())) {
            context_.kernels.of<Real>().project(entry_tests_.all(), entry.data(), 1,
                                                by_entry.data(), 0);
            blocks = by_events;
            for (std::size_t k = 0; k < terms.size(); ++k) {
                blocks[terms[k].place] += by_entry[k];
            }
        }
        system_.factor(level, blocks.data(), stretch.leak.data());
        std::transform(stretch.leak.begin(), stretch.leak.end(), &masses_[level * basis_.size()],
                       [this](double leak) { return leak / discount_; });
        context_.monitor.spend(points);
    }
    write_weights(stretch, basis_.levels);
}

template <class Real>
void TwoLevels<Real>::read_entry(Index level, Real* out) const {
    const Index step = generator_.adjoint() ? -1 : 1;
    const Real* entry =
        generator_.entry().data() + (generator_.adjoint() ? generator_.size() - 1 : 0);
    const Index inner = basis_.inner;
    for (Index outer = 0; outer < basis_.outer; ++outer) {
        const Real* row = entry + step * (outer * basis_.levels + level) * inner;
        for (Index i = 0; i < inner; ++i) {
            *out++ = row[step * i];
        }
    }
}

/// The two ends keep the law of their neighbours, since the count cannot stay at either for long.
template <class Real>
bool TwoLevels<Real>::ends_at(const Stretch& stretch, Index level, const Real* entry) const {
    const auto& tuning = projection_tuning;
    const Index from_end = std::min(level, basis_.levels - 1 - level);
    const Index shortest = std::min(from_end / 2, basis_.levels / tuning.most_stretches);
    const Index first = std::max<Index>(stretch.first, 1);
    if (from_end == 0 || level - first <= shortest) {
        return false;
    }
    if (!section_.is_alike(level, first)) {
        return true;
    }
    if (!section_.depends_on_entry() || (level - first) % (shortest / 4 + 1) != 0) {
        return false;
    }
    double change = 0;
    double size = 0;
    for (Index point = 0; point < basis_.points(); ++point) {
        change += stretch.law[point] * std::abs(entry[point] - stretch.entry[point]);
        size += stretch.law[point] * stretch.entry[point];
    }
    return change > tuning.entry_change * size;
}

template <class Real>
typename TwoLevels<Real>::Stretch TwoLevels<Real>::start_stretch(Index level,
                                                                 const Numbers& guess) {
    const auto& tuning = projection_tuning;
    const Index points = basis_.points();
    const Index inside = std::max<Index>(level, 1);
    const Buffer<Real> entry(points);
    read_entry(inside, entry.data());
    Stretch stretch{level, {entry.begin(), entry.end()}, guess, {}};
    section_.relax_law(section_.event_rates(inside), stretch.entry,
                       tuning.least_sweeps + basis_.levels / tuning.levels_a_sweep, stretch.law);
    for (double& probability : stretch.law) {
        probability += tuning.spread / static_cast<double>(points);
    }

    for (const Numbers& values : section_.values()) {
        stretch.leak.push_back(
            discount_ * std::inner_product(values.begin(), values.end(), stretch.law.begin(), 0.0));
    }
    Index number = 0;
    for (const CrossSection::EntryTerm& term : section_.entry_terms()) {
        const Numbers& values = section_.values()[term.function];
        Real* test = entry_tests_[number++];
        for (Index point = 0; point < points; ++point) {
            test[point] =
                static_cast<Real>(stretch.law[point] * values[point] * (*term.image)[point]);
        }
    }
    return stretch;
}

template <class Real>
void TwoLevels<Real>::write_weights(const Stretch& stretch, Index end) {
    const Index step = generator_.adjoint() ? -1 : 1;
    Real* weights = weights_.data() + (generator_.adjoint() ? generator_.size() - 1 : 0);
    const Index inner = basis_.inner;
    for (Index outer = 0; outer < basis_.outer; ++outer) {
        const double* law = &stretch.law[outer * inner];
        for (Index level = stretch.first; level < end; ++level) {
            Real* row = weights + step * (outer * basis_.levels + level) * inner;
            for (Index i = 0; i < inner; ++i) {
                row[step * i] = static_cast<Real>(law[i]);
            }
        }
    }
}

/// Inverse iteration: each solve with the discount takes any source nearer the stationary law.
template <class Real>
void TwoLevels<Real>::find_coarse_law() {
    const Index size = basis_.size();
    std::fill(spare_.begin(), spare_.end(), 0.0);
    spare_[0] = 1;
    for (int round = 0; round < 3; ++round) {
        for (Index at = 0; at < spare_.size(); at += size) {
            double* level = &spare_[at];
            const double mass = std::inner_product(level, level + size, &masses_[at], 0.0);
            std::transform(&masses_[at], &masses_[at] + size, level,
                           [by = mass * discount_](double unit) { return unit * by; });
        }
        system_.solve_transposed(spare_.data());
    }
}

template <class Real>
void TwoLevels<Real>::precondition(const Real* rhs, Real* value) {
    const RaisedOrigin<Real> raised(chain_, generator_, scale_);
    const Index size = basis_.size();
    double gain = 0;
    if (generator_.adjoint()) {
        // The transpose has many solutions, and this takes the one that adds no mass.
        transfer_.restrict(rhs, nullptr, coarse_.data());
        double excess = 0;
        for (Index at = 0; at < coarse_.size(); at += size) {
            excess += coarse_[at];
        }
        for (Index at = 0; at < coarse_.size(); at += size) {
            const double share =
                std::inner_product(&masses_[at], &masses_[at] + size, &spare_[at], 0.0);
            for (Index k = at; k < at + size; ++k) {
                coarse_[k] -= excess * share * masses_[k];
            }
        }
        system_.solve_transposed(coarse_.data());
        const double mass =
            std::inner_product(coarse_.begin(), coarse_.end(), masses_.begin(), 0.0);
        std::transform(coarse_.begin(), coarse_.end(), spare_.begin(), coarse_.begin(),
                       [mass](double found, double law) { return found - mass * law; });
        transfer_.prolong(coarse_.data(), weights_.data(), value);
    } else {
        // The discount turns the gain into a constant that would drown the rest. So a first solve
        // finds the gain, and a second the correction without it.
        const Index middle = basis_.levels / 2 * size;
        transfer_.restrict(rhs, weights_.data(), coarse_.data());
        std::copy(coarse_.begin(), coarse_.end(), spare_.begin());
        system_.solve(spare_.data());
        gain = discount_ * spare_[middle];
        std::transform(coarse_.begin(), coarse_.end(), masses_.begin(), coarse_.begin(),
                       [gain](double moment, double mass) { return moment - gain * mass; });
        system_.solve(coarse_.data());
        const double constant = coarse_[middle];
        for (Index at = 0; at < coarse_.size(); at += size) {
            coarse_[at] -= constant;
        }
        gain += discount_ * constant;
        transfer_.prolong(coarse_.data(), nullptr, value);
    }
    smooth(value, rhs, gain);
}

template <class Real>
void TwoLevels<Real>::guess_law(const Real* zeros, Real* law) {
    transfer_.prolong(spare_.data(), weights_.data(), law);
    smooth(law, zeros, 0);
}

template <class Real>
void TwoLevels<Real>::smooth(Real* value, const Real* rhs, double gain) {
    const int each_way = symmetric_ ? settings_.sweeps / 2 : 0;
    smoother_.smooth(value, rhs, gain, each_way, true);
    smoother_.smooth(value, rhs, gain, settings_.sweeps - each_way);
    context_.sweeps += settings_.sweeps;
}

template class TwoLevels<float>;
template class TwoLevels<double>;

}  // namespace tandemq
