#include "tandemq/multigrid/cycle.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "tandemq/multigrid/coarsening.hpp"

namespace tandemq {
namespace {

/// Whether eliminating a level, once a policy, costs little beside a sweep over the finest.
bool can_eliminate(const Box& level, const Box& finest, double share) {
    return Elimination::work(level) <= std::max(2e4, share * static_cast<double>(finest.size()));
}

/// Keeps the empty state's door ajar while it lives, so that its holding time is finite. The cycle
/// is only a preconditioner, and the Krylov solver makes up for a change in one row.
template <class Real>
class Ajar {
public:
    Ajar(const Operator<Real>& generator, double least)
        : rate_(generator.entry()[generator.empty_state()]), saved_(rate_) {
        rate_ = std::max(rate_, static_cast<Real>(least));
    }
    ~Ajar() { rate_ = saved_; }
    Ajar(const Ajar&) = delete;
    Ajar& operator=(const Ajar&) = delete;

private:
    Real& rate_;
    Real saved_;
};

constexpr double least_opening = 0.01;  // as a share of the slowest station's rate

}  // namespace

template <class Real>
struct Cycle<Real>::Level {
    Level(Context& context, Coarsening coarse, const Operator<Real>& finer, double scale)
        : line(std::move(coarse.line)),
          entry_map{coarse.entry.low, coarse.entry.high, coarse.entry.offset * scale},
          generator(context, line, scale, finer.stencil().adjoint() ? Use::adjoint : Use::forward),
          smoother(context, generator),
          transfer(context, finer.box(), line.box()),
          value(line.box()),
          rhs(line.states()),
          residual(line.states()),
          per_weight(line.states()) {}

    Line line;
    bool twice = false;  // whether a W-cycle visits it twice for each visit to the finer level
    RateMap entry_map;
    Operator<Real> generator;
    Smoother<Real> smoother;
    Transfer<Real> transfer;  // from and to the finer level
    Buffer<Real> value;
    Buffer<Real> rhs;
    Buffer<Real> residual;
    Buffer<Real> per_weight;  // 1 / the sum of the finer level's weights
};

template <class Real>
Cycle<Real>::Cycle(Context& context, const Line& line, double scale,
                   const Operator<Real>& generator, const Plan& plan)
    : context_(context),
      line_(line),
      scale_(scale),
      generator_(generator),
      plan_(plan),
      smoother_(context, generator) {}

template <class Real>
Cycle<Real>::~Cycle() = default;

template <class Real>
const Operator<Real>& Cycle<Real>::generator(std::size_t depth) const {
    return depth == 0 ? generator_ : levels_[depth - 1]->generator;
}

template <class Real>
Smoother<Real>& Cycle<Real>::smoother(std::size_t depth) {
    return depth == 0 ? smoother_ : levels_[depth - 1]->smoother;
}

template <class Real>
std::vector<Box> Cycle<Real>::coarse_boxes(const Box& box, const Plan& plan) {
    std::vector<Box> boxes;
    for (Box level = box; plan.coarse;) {
        const Box next(coarse_shape(level, plan));
        if (next.size() == level.size()) {
            break;
        }
        boxes.push_back(level = next);
        if (can_eliminate(level, box, 0.25) && level.size() <= 256) {
            break;
        }
    }
    return boxes;
}

template <class Real>
void Cycle<Real>::build(double entry_rate) {
    levels_.clear();
    elimination_.reset();
    entry_rate_ = 0;  // in case the listener stops the work halfway
    const Line* line = &line_;
    double rate = entry_rate;
    double visits = 1;
    auto allowance = static_cast<double>(line_.states());
    for (std::size_t left = coarse_boxes(line_.box(), plan_).size(); left > 0; --left) {
        Coarsening coarse = coarsen(context_, *line, rate, plan_);
        rate = coarse.entry(rate);
        levels_.push_back(std::make_unique<Level>(context_, std::move(coarse),
                                                  generator(levels_.size()), scale_));
        line = &levels_.back()->line;
        // Where only one axis is halved, two visits to every level would cost as much on each.
        allowance *= 0.8;
        levels_.back()->twice = 2 * visits * static_cast<double>(line->states()) <= allowance;
        visits *= levels_.back()->twice ? 2 : 1;
    }
    if (!levels_.empty() && can_eliminate(line->box(), line_.box(), 8)) {
        elimination_ = std::make_unique<Elimination>(context_, *line);
        work_.resize(line->states());
        law_.resize(line->states());
    }
    entry_rate_ = entry_rate;
}

template <class Real>
void Cycle<Real>::prepare() {
    const double slowest = line_.slowest_rate();
    const Ajar<Real> ajar(generator_, least_opening * slowest * scale_);
    const double first_rate = generator_.entry()[generator_.empty_state()] / scale_;
    // Rising sweeps carry news of an arrival only one slab each, too little where arrivals rule.
    // There a second visit to each level overshoots, too.
    const bool overloaded = first_rate > 3 * slowest;
    symmetric_ = plan_.symmetric || overloaded;
    w_cycle_ = plan_.w_cycle && (!overloaded || generator_.stencil().adjoint());
    const double entry_rate = std::min(first_rate, slowest);
    if (std::abs(entry_rate - entry_rate_) > 0.1 * entry_rate) {
        build(entry_rate);
    }
    smoother_.prepare();
    for (std::size_t depth = 0; depth < levels_.size(); ++depth) {
        Level& level = *levels_[depth];
        const Real* weight = smoother(depth).holding_times();
        Real* entry = level.generator.entry().data();
        Real* per_weight = level.per_weight.data();
        level.transfer.restrict(weight, nullptr, nullptr, per_weight);
        level.transfer.restrict(generator(depth).entry().data(), weight, nullptr, entry);
        const Index size = level.line.states();
        context_.for_each_piece(size, [&, map = level.entry_map](Index first, Index count) {
            for (Index i = first; i < first + count; ++i) {
                per_weight[i] = 1 / per_weight[i];
                entry[i] = map(entry[i] * per_weight[i]);
            }
        });
        const Index slab = level.line.box().stride(0);
        const Index empty = level.generator.empty_state();
        std::fill_n(entry + (empty == 0 ? size - slab : 0), slab, Real{0});
        const double least = least_opening * level.line.slowest_rate() * scale_;
        entry[empty] = std::max(entry[empty], static_cast<Real>(least));
        level.smoother.prepare();
    }
    if (elimination_) {
        prepare_coarsest();
    }
}

template <class Real>
void Cycle<Real>::prepare_coarsest() {
    const Buffer<Real>& entry = levels_.back()->generator.entry();
    std::transform(entry.begin(), entry.end(), work_.begin(),
                   [this](Real rate) { return rate / scale_; });
    if (generator_.stencil().adjoint()) {
        elimination_->factor({&work_.back(), -1});
        elimination_->stationary_law(law_.data());
    } else {
        elimination_->factor({work_.data(), 1});
    }
}

template <class Real>
void Cycle<Real>::apply(const Real* rhs, Real* value) {
    const Ajar<Real> ajar(generator_, least_opening * line_.slowest_rate() * scale_);
    visit(0, rhs, value, true);
    context_.sweeps += symmetric_ ? 2 * plan_.sweeps : plan_.sweeps;
}

/// Improves `value`, which if `fresh` counts as zero. Returns the gain.
template <class Real>
double Cycle<Real>::visit(std::size_t depth, const Real* rhs, Real* value, bool fresh) {
    if (depth == levels_.size() && elimination_) {
        return solve_coarsest(rhs, value);
    }
    const Real* residual = rhs;
    if (!fresh) {
        generator(depth).apply(value, rhs, levels_[depth - 1]->residual.data());
        residual = levels_[depth - 1]->residual.data();
    }
    const double gain = correct(depth, residual, value, fresh);
    if (symmetric_) {
        smoother(depth).smooth(value, rhs, gain, plan_.sweeps, true);
    }
    smoother(depth).smooth(value, rhs, gain, plan_.sweeps);
    return gain;
}

/// Adds the coarser level's correction to `value`. Returns the gain.
template <class Real>
double Cycle<Real>::correct(std::size_t depth, const Real* residual, Real* value, bool fresh) {
    const Kernels<Real>& kernels = context_.kernels.of<Real>();
    const bool adjoint = generator_.stencil().adjoint();
    const Real* weight = smoother(depth).holding_times();
    const Index size = generator(depth).box().size();
    if (depth == levels_.size()) {
        if (fresh) {
            std::fill_n(value, size, Real{0});
        }
        const Moments moments = kernels.dot(weight, residual, size);
        return adjoint ? 0.0 : moments.product / moments.sum;
    }

    Level& level = *levels_[depth];
    Real* coarse = level.value.data();
    level.transfer.restrict(residual, adjoint ? nullptr : weight,
                            adjoint ? nullptr : level.per_weight.data(), level.rhs.data());
    double gain = visit(depth + 1, level.rhs.data(), coarse, true);
    const bool exact = depth + 1 == levels_.size() && elimination_;
    if (w_cycle_ && !exact && level.twice) {
        gain = visit(depth + 1, level.rhs.data(), coarse, false);
    }
    bring_up(depth, value, !fresh);
    return gain;
}

/// Interpolates the next coarser level's value.
template <class Real>
void Cycle<Real>::bring_up(std::size_t depth, Real* value, bool add) {
    Level& level = *levels_[depth];
    Real* coarse = level.value.data();
    const Real* weight = nullptr;
    if (generator_.stencil().adjoint()) {
        weight = smoother(depth).holding_times();
        context_.for_each_piece(level.line.states(), [&](Index at, Index count) {
            context_.kernels.of<Real>().multiply(coarse + at, &level.per_weight[at], count, false,
                                                 coarse + at);
        });
    }
    level.transfer.prolong(coarse, {add, weight}, value);
}

template <class Real>
void Cycle<Real>::guess_law(const Real* zeros, Real* law) {
    for (std::size_t depth = levels_.size() + 1; depth-- > 0;) {
        Real* value = depth == 0 ? law : levels_[depth - 1]->value.data();
        if (depth < levels_.size()) {
            bring_up(depth, value, false);
        } else if (elimination_) {
            std::transform(law_.rbegin(), law_.rend(), value, [this](double probability) {
                return static_cast<Real>(probability * static_cast<double>(line_.states()));
            });
            continue;
        } else {
            std::copy_n(smoother(depth).holding_times(), generator(depth).box().size(), value);
        }
        smoother(depth).smooth(value, zeros, 0, plan_.sweeps);
        if (depth > 0) {
            visit(depth, zeros, value, false);
        }
    }
}

template <class Real>
double Cycle<Real>::solve_coarsest(const Real* rhs, Real* value) {
    const auto size = static_cast<Index>(work_.size());
    if (!generator_.stencil().adjoint()) {
        std::copy_n(rhs, size, work_.begin());
        const double gain = elimination_->solve(work_.data());
        std::transform(work_.begin(), work_.end(), value,
                       [this](double bias) { return static_cast<Real>(bias / scale_); });
        return gain;
    }
    std::reverse_copy(rhs, rhs + size, work_.begin());
    elimination_->solve_transposed(work_.data(), 0);
    const double mass = std::accumulate(work_.begin(), work_.end(), 0.0);
    for (Index i = 0; i < size; ++i) {
        value[size - 1 - i] = static_cast<Real>((work_[i] - mass * law_[i]) / scale_);
    }
    return 0;
}

template class Cycle<float>;
template class Cycle<double>;

}  // namespace tandemq
