#include "tandemq/multigrid/krylov.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace tandemq {
namespace {

void operator+=(Moments& total, const Moments& part) {
    total.product += part.product;
    total.sum += part.sum;
}

}  // namespace

template <class Real>
Krylov<Real>::Krylov(Context& context, const Line& line, Use use, const Plan& plan)
    : context_(context),
      plan_(plan),
      scale_(std::exp2(-std::ilogb(line.slowest_rate()))),
      generator_(context, line, scale_, use),
      cycle_(context, line, scale_, generator_, plan),
      residual_(line.states()),
      cholesky_(plan.directions),
      sums_(plan.directions) {
    for (int k = 0; k < plan.directions; ++k) {
        directions_.push_back(storage_.emplace_back(line.box()).data());
        products_.push_back(storage_.emplace_back(line.states()).data());
    }
}

template <class Real>
double Krylov<Real>::bytes(const Box& box, const Plan& plan) {
    const auto numbers = [](const Box& level, int arrays) {
        return static_cast<double>(arrays * level.size() + 6 * level.stride(0));
    };
    double total = numbers(box, 3 + 2 * plan.directions);
    for (const Box& level : Cycle<Real>::coarse_boxes(box, plan)) {
        total += numbers(level, 6);
    }
    return total * sizeof(Real);
}

template <class Real>
void Krylov<Real>::guess_law(double* law) {
    cycle_.guess_law(residual_.data(), directions_[0]);
    const double mass =
        context_.kernels.of<Real>().dot(directions_[0], residual_.data(), residual_.size()).sum;
    weights_.assign(1, 1 / (mass * scale_));
    add_correction(1, 1, law);
}

template <class Real>
typename Krylov<Real>::Report Krylov<Real>::reduce(double reduction, double factor,
                                                   double* solution) {
    measure_residual();
    const double start = residual_square_;
    const double target = start * reduction * reduction;
    int cycles = 0;
    bool more = start > 0;
    for (int restart = 0; more; ++restart) {
        weights_.clear();
        int used = 0;
        while (more && used < plan_.directions) {
            ++cycles;
            if (!add_direction(used)) {
                more = false;
                break;
            }
            ++used;
            more =
                residual_square_ > target && (used < plan_.directions || restart < plan_.restarts);
            if (more) {
                advance_residual(used);
            }
        }
        add_correction(used, factor, solution);
    }
    return {cycles, start > 0 ? std::sqrt(residual_square_ / start) : 0.0};
}

template <class Real>
double Krylov<Real>::centred(double product, double sum, double other_sum) const {
    const auto size = static_cast<double>(residual_.size());
    return generator_.stencil().adjoint() ? product : product - sum * other_sum / size;
}

template <class Real>
void Krylov<Real>::measure_residual() {
    moments_.resize(Context::pieces(residual_.size()));
    context_.for_each_piece(residual_.size(), [this](Index at, Index count) {
        const Real* piece = residual_.data() + at;
        moments_[at / Context::piece] = context_.kernels.of<Real>().dot(piece, piece, count);
    });
    Moments total{};
    for (const Moments& part : moments_) {
        total += part;
    }
    residual_sum_ = total.sum;
    residual_square_ = centred(total.product, total.sum, total.sum);
}

/// Finds product k, and its moments with products 0..k and then with the residual.
template <class Real>
void Krylov<Real>::multiply_and_sum(int k) {
    const Tiles& tiles = generator_.tiles();
    const Index partners = k + 2;
    moments_.assign(tiles.size() * partners, {});
    context_.run(tiles.size(), residual_.size(), [&](Index task, int /*thread*/) {
        const Tile tile = tiles[task];
        generator_.apply(tile, directions_[k], nullptr, products_[k]);
        tiles.for_each_stretch(tile, [&](Index at, Index count) {
            for (Index i = 0; i < partners; ++i) {
                const Real* partner = i <= k ? products_[i] : residual_.data();
                moments_[task * partners + i] +=
                    context_.kernels.of<Real>().dot(products_[k] + at, partner + at, count);
            }
        });
    });
    for (Index i = partners; i < tiles.size() * partners; ++i) {
        moments_[i % partners] += moments_[i];
    }
}

/// False, with the weights as they were, if the new direction is of no use.
template <class Real>
bool Krylov<Real>::add_direction(int k) {
    const Real* source = residual_.data();
    if (k > 0 && stagnant_) {
        // The same residual would give the same direction, so take what is new in the last product.
        std::vector<double> unit(k, 0.0);
        unit.back() = std::sqrt(residual_square_);
        back_substitute(unit);
        context_.for_each_piece(residual_.size(), [&](Index at, Index count) {
            std::fill_n(products_[k] + at, count, Real{0});
            context_.kernels.of<Real>().combine(products_.data(), unit.data(), k, at, count,
                                                products_[k] + at);
        });
        source = products_[k];
    }
    cycle_.apply(source, directions_[k]);
    multiply_and_sum(k);
    sums_[k] = moments_[0].sum;
    std::vector<double>& row = cholesky_[k];
    row.resize(k + 1);
    for (int i = 0; i <= k; ++i) {
        const double rest =
            centred(moments_[i].product, sums_[k], sums_[i]) -
            std::inner_product(row.begin(), row.begin() + i, cholesky_[i].begin(), 0.0);
        row[i] = i < k ? rest / cholesky_[i][i] : std::sqrt(rest);
    }
    if (!std::isfinite(row[k]) || row[k] <= 1e-7 * std::sqrt(moments_[k].product)) {
        // A direction that overflowed must not stay where a zero rate will multiply it.
        std::fill_n(directions_[k], residual_.size(), Real{0});
        return false;
    }

    // The residual is already orthogonal to the earlier products.
    const double along = centred(moments_[k + 1].product, sums_[k], residual_sum_) / row[k];
    step_.assign(k + 1, 0.0);
    step_[k] = -along;
    weights_.push_back(0);
    back_substitute(step_);
    stagnant_ = along * along < 0.2 * residual_square_;
    for (int i = 0; i <= k; ++i) {
        weights_[i] += step_[i];
        residual_sum_ += step_[i] * sums_[i];
    }
    residual_square_ = std::max(residual_square_ - along * along, 1e-12 * residual_square_);
    return true;
}

/// Turns weights of the orthonormalised products into weights of the products themselves.
template <class Real>
void Krylov<Real>::back_substitute(std::vector<double>& weights) const {
    for (auto i = static_cast<Index>(weights.size()) - 1; i >= 0; --i) {
        weights[i] /= cholesky_[i][i];
        for (Index j = 0; j < i; ++j) {
            weights[j] -= cholesky_[i][j] * weights[i];
        }
    }
}

template <class Real>
void Krylov<Real>::advance_residual(int directions) {
    context_.for_each_piece(residual_.size(), [&](Index at, Index count) {
        context_.kernels.of<Real>().combine(products_.data(), step_.data(), directions, at, count,
                                            residual_.data() + at);
    });
}

template <class Real>
void Krylov<Real>::add_correction(int directions, double factor, double* solution) {
    double in_empty_state = 0;
    for (int k = 0; k < directions; ++k) {
        weights_[k] *= factor * scale_;
        in_empty_state += weights_[k] * directions_[k][0];
    }
    const bool adjoint = generator_.stencil().adjoint();
    const double kept = solution[0];
    context_.for_each_piece(residual_.size(), [&](Index at, Index count) {
        context_.kernels.of<Real>().accumulate(directions_.data(), weights_.data(), directions, at,
                                               count, adjoint ? 0 : in_empty_state, solution + at);
    });
    if (!adjoint) {
        solution[0] = kept;
    }
}

template class Krylov<float>;
template class Krylov<double>;

}  // namespace tandemq
