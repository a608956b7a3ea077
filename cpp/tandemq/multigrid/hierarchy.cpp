#include "tandemq/multigrid/hierarchy.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "tandemq/multigrid/coarsening.hpp"
#include "tandemq/stencil/transfer.hpp"

namespace tandemq {
namespace {

/// These values were found by trial on random lines.
constexpr struct {
    /// Coarsening ends at a level of at most this many states, if eliminating it takes at most
    /// `ideal_work` multiply-adds for each state of the finest: far less than a sweep.
    Index ideal_states = 256;
    double ideal_work = 0.25;
    /// A level that cannot be coarsened is still eliminated up to this work, which is about a
    /// cycle.
    double most_work = 8;
    /// Work under this, whatever the finest level's size, costs less than setting a level up.
    double free_work = 2e4;
    /// A level is visited twice only if the states that the cycle then visits there fall by this
    /// factor from level to level. Where one axis alone is halved, each would cost as much.
    double work_ratio = 0.8;
    /// The coarse chains are made anew when the entry rate has moved by this share.
    double rebuild_share = 0.1;
    /// On a chain without a price, an absorbing state counts as being left at this share of the
    /// total rate,
    double idle_share = 1e-4;
    /// and the coarsest level is discounted at this share at least, in case it falls apart.
    double least_discount = 1e-13;
} hierarchy_tuning;

bool can_eliminate(const Chain& chain, const Box& level, double work_a_state) {
    const double allowed = work_a_state * static_cast<double>(chain.states());
    return BandOrder(chain, level).work() <= std::max(hierarchy_tuning.free_work, allowed);
}

std::vector<Box> coarse_boxes(const Chain& chain, const MultigridSettings& settings) {
    std::vector<Box> boxes;
    for (Box level = chain.box(); settings.coarse_levels;) {
        const Box next(coarse_shape(chain, level, settings));
        if (next.size() == level.size()) {
            break;
        }
        boxes.push_back(level = next);
        if (level.size() <= hierarchy_tuning.ideal_states &&
            can_eliminate(chain, level, hierarchy_tuning.ideal_work)) {
            break;
        }
    }
    return boxes;
}

/// Returns a formula's value in each state if customers come in some phases only, and otherwise
/// nothing.
template <class Real>
Buffer<Real> if_phased(const Chain& chain, const Expression& formula, double scale,
                       bool backwards) {
    if (chain.refusals().empty()) {
        return {};
    }
    std::vector<double> values(chain.states());
    Table(chain, formula).fill(0, chain.states(), values.data());
    if (backwards) {
        std::reverse(values.begin(), values.end());
    }
    Buffer<Real> scaled(chain.states());
    std::transform(values.begin(), values.end(), scaled.begin(),
                   [scale](double value) { return static_cast<Real>(value * scale); });
    return scaled;
}

/// Sets a rate to zero wherever its move would leave the box.
template <class Real>
void clear_outside(const Box& box, const Point& move, bool backwards, Real* rates) {
    for (int axis = 0; axis < box.axes(); ++axis) {
        const Index step = backwards ? -move[axis] : move[axis];
        const Index block = box.stride(axis) * box.extent(axis);
        const Index outside = std::abs(step) * box.stride(axis);
        for (Index first = 0; step != 0 && first < box.size(); first += block) {
            std::fill_n(rates + first + (step < 0 ? 0 : block - outside), outside, Real{0});
        }
    }
}

/// While it lives, the weights are zero next to each end of a halved axis, so that a coarse state
/// at the end gets the rates of the fine state at the end. A policy does something else there, such
/// as serving another queue while this one is empty, and the coarse chain must do so in full.
template <class Real>
class EndsAlone {
public:
    EndsAlone(const Box& fine, const Box& coarse, Real* weights) {
        for (int axis = 0; axis < fine.axes(); ++axis) {
            const Index extent = fine.extent(axis);
            const Index stride = fine.stride(axis);
            for (Index first = 0; coarse.extent(axis) < extent && first < fine.size();
                 first += stride * extent) {
                clear(weights + first + stride, stride);
                clear(weights + first + (extent - 2) * stride, extent % 2 == 0 ? stride : 0);
            }
        }
    }
    ~EndsAlone() {
        std::for_each(saved_.rbegin(), saved_.rend(),
                      [](const auto& pair) { *pair.first = pair.second; });
    }
    EndsAlone(const EndsAlone&) = delete;
    EndsAlone& operator=(const EndsAlone&) = delete;

private:
    void clear(Real* first, Index count) {
        std::for_each(first, first + count, [this](Real& weight) {
            saved_.emplace_back(&weight, std::exchange(weight, Real{0}));
        });
    }

    std::vector<std::pair<Real*, Real>> saved_;
};

}  // namespace

template <class Real>
struct Hierarchy<Real>::CoarseLevel {
    CoarseLevel(Context& context, Coarsening coarse, const Operator<Real>& finer, double scale)
        : chain(std::move(coarse.chain)),
          entry_map{coarse.entry.low, coarse.entry.high, coarse.entry.offset * scale},
          shares(std::move(coarse.shares)),
          generator(context, chain, scale,
                    finer.adjoint() ? Direction::adjoint : Direction::forward),
          smoother(context, generator),
          transfer(context, finer.box(), chain.box()),
          value(chain.states(), chain.box().margin()),
          rhs(chain.states()),
          residual(chain.states()),
          per_weight(chain.states()),
          phase_weights(if_phased<Real>(chain, chain.is_priced() ? chain.entry_weight() : 0, 1,
                                        finer.adjoint())),
          customers(if_phased<Real>(chain, chain.refusal_rate(), scale, finer.adjoint())) {}

    static double bytes(const Chain& chain, const Box& finer, const Box& box, Direction direction,
                        int threads) {
        return Operator<Real>::bytes(chain, box, direction) + Smoother<Real>::bytes(box) +
               Transfer<Real>::bytes(finer, threads) +
               (chain.refusals().empty() ? 4 : 6) * bytes_of<Real>(box.size());
    }

    Chain chain;
    bool twice = false;  // whether a W-cycle visits it twice for each visit to the finer level
    RateMap entry_map;
    std::vector<ControlShare> shares;
    Operator<Real> generator;
    Smoother<Real> smoother;
    Transfer<Real> transfer;  // from and to the finer level
    Buffer<Real> value;
    Buffer<Real> rhs;
    Buffer<Real> residual;
    Buffer<Real> per_weight;  // 1 / the sum of the finer level's weights
    // The entry rate's map is made for the mean over the phases, and so needs the price's weight.
    Buffer<Real> phase_weights;
    Buffer<Real> customers;  // the rate of refusals if nobody enters
};

template <class Real>
Hierarchy<Real>::Hierarchy(Context& context, const Chain& chain, double scale,
                           const Operator<Real>& generator, const MultigridSettings& settings)
    : context_(context),
      chain_(chain),
      scale_(scale),
      generator_(generator),
      settings_(settings),
      smoother_(context, generator) {}

template <class Real>
Hierarchy<Real>::~Hierarchy() = default;

template <class Real>
double Hierarchy<Real>::bytes(const Chain& chain, Direction direction,
                              const MultigridSettings& settings, int threads) {
    double sum = Smoother<Real>::bytes(chain.box());
    Box finer = chain.box();
    std::optional<Chain> halved;  // it may have more moves than the chain
    for (const Box& box : coarse_boxes(chain, settings)) {
        if (std::vector<ControlShare> shares; !chain.is_priced()) {
            halved = halved_chain(halved ? *halved : chain, box.shape(), shares);
        }
        sum += CoarseLevel::bytes(halved ? *halved : chain, finer, box, direction, threads);
        finer = box;
    }
    if (finer.size() < chain.states() && can_eliminate(chain, finer, hierarchy_tuning.most_work)) {
        sum += BandedGenerator<double>::bytes(finer.size(), BandOrder(chain, finer).width());
    }
    return sum;
}

template <class Real>
const Operator<Real>& Hierarchy<Real>::generator(std::size_t level) const {
    return level == 0 ? generator_ : levels_[level - 1]->generator;
}

template <class Real>
Smoother<Real>& Hierarchy<Real>::smoother(std::size_t level) {
    return level == 0 ? smoother_ : levels_[level - 1]->smoother;
}

template <class Real>
void Hierarchy<Real>::build(double entry_rate) {
    elimination_.reset();
    levels_.clear();
    entry_rate_.reset();  // in case the listener stops the work halfway
    const Chain* chain = &chain_;
    double rate = entry_rate;
    double visits = 1;
    auto allowance = static_cast<double>(chain_.states());
    for (std::size_t left = coarse_boxes(chain_, settings_).size(); left > 0; --left) {
        Coarsening coarse = coarsen(context_, *chain, rate, settings_);
        rate = coarse.entry(rate);
        levels_.push_back(std::make_unique<CoarseLevel>(context_, std::move(coarse),
                                                        generator(levels_.size()), scale_));
        chain = &levels_.back()->chain;
        allowance *= hierarchy_tuning.work_ratio;
        levels_.back()->twice = 2 * visits * static_cast<double>(chain->states()) <= allowance;
        visits *= levels_.back()->twice ? 2 : 1;
    }
    if (!levels_.empty() && can_eliminate(chain_, chain->box(), hierarchy_tuning.most_work)) {
        elimination_ = std::make_unique<Elimination<>>(context_, *chain);
        coarsest_rates_.emplace(*chain);
        work_.resize(chain->states());
        law_.resize(chain->states());
    }
    entry_rate_ = entry_rate;
}

template <class Real>
void Hierarchy<Real>::prepare() {
    const RaisedOrigin<Real> raised(chain_, generator_, scale_);
    const double capacity = chain_.least_capacity();
    const double origin_rate = inflow_when_empty(chain_, generator_, scale_);
    // Where admissions dominate, a second visit to each level overshoots.
    const bool overloaded = is_overloaded(chain_, origin_rate);
    symmetric_ = settings_.symmetric || overloaded;
    w_cycle_ = settings_.w_cycle && (!overloaded || generator_.adjoint());
    const double entry_rate = std::min(origin_rate, capacity);
    if (!entry_rate_ ||
        std::abs(entry_rate - *entry_rate_) > hierarchy_tuning.rebuild_share * entry_rate) {
        build(entry_rate);
    }
    const double idle = chain_.is_priced() ? 0 : hierarchy_tuning.idle_share * capacity * scale_;
    smoother_.prepare(idle);
    for (std::size_t level = 0; level < coarsest(); ++level) {
        CoarseLevel& coarse = *levels_[level];
        find_per_weight(level, coarse.per_weight.data());
        chain_.is_priced() ? restrict_entry_rates(level) : restrict_controls(level);
        coarse.generator.set_discount(generator_.discount());
        coarse.smoother.prepare(idle);
    }
    if (elimination_) {
        factor_coarsest();
    }
}

/// Writes, for each state of the next level, 1 / the sum of the holding times that it stands for.
template <class Real>
void Hierarchy<Real>::find_per_weight(std::size_t level, Real* out) {
    CoarseLevel& coarse = *levels_[level];
    coarse.transfer.restrict(smoother(level).holding_times(), nullptr, nullptr, out);
    context_.for_each_piece(coarse.chain.states(), [out](Index first, Index count) {
        std::for_each(out + first, out + first + count, [](Real& weight) { weight = 1 / weight; });
    });
}

/// Gives the next level the policy: each control's weighted mean, shared among its coarse moves.
template <class Real>
void Hierarchy<Real>::restrict_controls(std::size_t level) {
    CoarseLevel& coarse = *levels_[level];
    const Chain& finer = level == 0 ? chain_ : levels_[level - 1]->chain;
    const Rates<Real>& rates = coarse.generator.rates();
    Real* mean = coarse.residual.data();
    std::fill(rates.data(), rates.end(), Real{0});
    Real* weights = smoother(level).holding_times();
    const EndsAlone<Real> ends(finer.box(), coarse.chain.box(), weights);
    Real* per_weight = coarse.rhs.data();
    find_per_weight(level, per_weight);
    int averaged = -1;
    for (const ControlShare& share : coarse.shares) {
        if (std::exchange(averaged, share.fine) != share.fine) {
            coarse.transfer.restrict(generator(level).rates()[share.fine].data(), weights,
                                     per_weight, mean);
            clear_outside(coarse.chain.box(), finer.controls()[share.fine].events.front().move,
                          generator_.adjoint(), mean);
        }
        context_.for_each_piece(coarse.chain.states(), [&](Index first, Index count) {
            context_.kernels.of<Real>().combine(&mean, &share.factor, 1, first, count,
                                                &rates[share.coarse][first]);
        });
    }
}

/// Gives the next level a price: the weighted mean of this level's entry rates, slowed down.
template <class Real>
void Hierarchy<Real>::restrict_entry_rates(std::size_t level) {
    CoarseLevel& coarse = *levels_[level];
    const Real* weight = smoother(level).holding_times();
    Real* entry = coarse.generator.entry().data();
    coarse.transfer.restrict(generator(level).entry().data(), weight, coarse.per_weight.data(),
                             entry);
    const Index size = coarse.chain.states();
    const Real* phase_weights = coarse.phase_weights.data();
    context_.for_each_piece(size, [&, map = coarse.entry_map](Index first, Index count) {
        for (Index i = first; i < first + count; ++i) {
            entry[i] = map(entry[i], phase_weights == nullptr ? 1 : phase_weights[i]);
        }
    });
    const Index slab = coarse.chain.box().slab();
    std::fill_n(entry + (generator_.adjoint() ? 0 : size - slab), slab, Real{0});
    Real& origin_rate = entry[coarse.generator.origin()];
    origin_rate = std::max(origin_rate, least_origin_rate<Real>(coarse.chain, scale_));
    if (!coarse.customers.empty()) {
        std::transform(coarse.customers.begin(), coarse.customers.end(), entry,
                       coarse.generator.rates()[1].begin(),
                       [](Real all, Real entering) { return std::max(all - entering, Real{0}); });
    }
}

template <class Real>
void Hierarchy<Real>::factor_coarsest() {
    const Rates<Real>& scaled = levels_.back()->generator.rates();
    const Rates<double>& rates = *coarsest_rates_;  // NOLINT(*-optional-access): see `build`
    std::transform(scaled.data(), scaled.end(), rates.data(),
                   [this](Real rate) { return rate / scale_; });
    const double least =
        chain_.is_priced() ? 0 : hierarchy_tuning.least_discount * chain_.least_capacity();
    elimination_->factor(generator_.adjoint() ? rates.reversed() : rates.values(),
                         std::max(generator_.discount() / scale_, least));
    if (generator_.adjoint()) {
        elimination_->find_stationary_law(law_.data());
    }
}

template <class Real>
void Hierarchy<Real>::precondition(const Real* rhs, Real* value) {
    const RaisedOrigin<Real> raised(chain_, generator_, scale_);
    cycle(*this, 0, rhs, value, true);
    context_.sweeps += symmetric_ ? 2 * settings_.sweeps : settings_.sweeps;
}

template <class Real>
void Hierarchy<Real>::guess_law(const Real* zeros, Real* law) {
    for (std::size_t level = coarsest() + 1; level-- > 0;) {
        Real* value = level == 0 ? law : arrays(level).value;
        if (level < coarsest()) {
            prolong(level, arrays(level + 1).value, false, value);
        } else if (elimination_) {
            std::transform(law_.rbegin(), law_.rend(), value, [this](double probability) {
                return static_cast<Real>(probability * static_cast<double>(chain_.states()));
            });
            continue;
        } else {
            std::copy_n(smoother(level).holding_times(), generator(level).size(), value);
        }
        smoother(level).smooth(value, zeros, 0, settings_.sweeps);
        if (level > 0) {
            cycle(*this, level, zeros, value, false);
        }
    }
}

template <class Real>
LevelArrays<Real> Hierarchy<Real>::arrays(std::size_t level) const {
    const CoarseLevel& coarse = *levels_[level - 1];
    return {coarse.value.data(), coarse.rhs.data(), coarse.residual.data()};
}

template <class Real>
int Hierarchy<Real>::visits(std::size_t level) const {
    const bool exact = level == coarsest() && elimination_;
    return w_cycle_ && !exact && levels_[level - 1]->twice ? 2 : 1;
}

template <class Real>
void Hierarchy<Real>::find_residual(std::size_t level, Real* value, const Real* rhs,
                                    Real* residual) const {
    generator(level).find_residual(value, rhs, residual);
}

template <class Real>
void Hierarchy<Real>::restrict(std::size_t level, const Real* residual, Real* coarse_rhs) {
    CoarseLevel& coarse = *levels_[level];
    if (generator_.adjoint()) {
        coarse.transfer.restrict(residual, nullptr, nullptr, coarse_rhs);
    } else {
        coarse.transfer.restrict(residual, smoother(level).holding_times(),
                                 coarse.per_weight.data(), coarse_rhs);
    }
}

template <class Real>
void Hierarchy<Real>::prolong(std::size_t level, Real* coarse_value, bool add, Real* value) {
    CoarseLevel& coarse = *levels_[level];
    const Real* weight = nullptr;
    if (generator_.adjoint()) {
        weight = smoother(level).holding_times();
        context_.for_each_piece(coarse.chain.states(), [&](Index at, Index count) {
            context_.kernels.of<Real>().multiply(coarse_value + at, &coarse.per_weight[at], count,
                                                 false, coarse_value + at);
        });
    }
    coarse.transfer.prolong(coarse_value, {add, weight}, value);
}

template <class Real>
void Hierarchy<Real>::smooth(std::size_t level, Real* value, const Real* rhs, double gain) {
    if (symmetric_) {
        smoother(level).smooth(value, rhs, gain, settings_.sweeps - settings_.lean, true);
    }
    smoother(level).smooth(value, rhs, gain, settings_.sweeps + (symmetric_ ? settings_.lean : 0));
}

/// A level too large to eliminate is only smoothed, with the mean residual for its gain.
template <class Real>
double Hierarchy<Real>::solve_coarsest(const Real* rhs, Real* value, bool from_zero) {
    if (elimination_) {
        return eliminate(rhs, value);
    }
    const std::size_t level = coarsest();
    const Index size = generator(level).size();
    const Real* residual = rhs;
    if (from_zero) {
        std::fill_n(value, size, Real{0});
    } else {
        find_residual(level, value, rhs, arrays(level).residual);
        residual = arrays(level).residual;
    }
    const Moments sums =
        context_.kernels.of<Real>().dot(smoother(level).holding_times(), residual, size);
    const double gain = generator_.adjoint() ? 0.0 : sums.product / sums.sum;
    smooth(level, value, rhs, gain);
    return gain;
}

template <class Real>
double Hierarchy<Real>::eliminate(const Real* rhs, Real* value) {
    const auto size = static_cast<Index>(work_.size());
    if (!generator_.adjoint()) {
        std::copy_n(rhs, size, work_.begin());
        const double gain = elimination_->solve(work_.data());
        std::transform(work_.begin(), work_.end(), value,
                       [this](double bias) { return static_cast<Real>(bias / scale_); });
        return gain;
    }
    // The transpose has many solutions, and this takes the one that adds no mass.
    std::reverse_copy(rhs, rhs + size, work_.begin());
    elimination_->solve_transposed(work_.data());
    const double mass = std::accumulate(work_.begin(), work_.end(), 0.0);
    for (Index i = 0; i < size; ++i) {
        value[size - 1 - i] = static_cast<Real>((work_[i] - mass * law_[i]) / scale_);
    }
    return 0;
}

template class Hierarchy<float>;
template class Hierarchy<double>;

}  // namespace tandemq
