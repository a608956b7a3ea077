#include "tandemq/linalg/gcr.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

namespace tandemq {
namespace {

// A product with less than this share of its norm outside the span of the earlier ones adds only
// rounding: the Gram matrix squares it.
constexpr double least_new_share = 1e-7;
// A direction that takes less than this share off the squared residual has barely helped.
constexpr double stagnant_share = 0.2;
// The squared residual is updated by subtraction, which cannot resolve a greater fall in one step.
constexpr double least_square_ratio = 1e-12;
// A moment is taken to be off by this many epsilons, since its terms' roundings mostly cancel. The
// value was found by trial.
constexpr double moment_roundings = 0.25;

void operator+=(Moments& total, const Moments& part) {
    total.product += part.product;
    total.sum += part.sum;
}

}  // namespace

template <class Real>
Gcr<Real>::Gcr(Context& context, const LinearOperator<Real>& matrix,
               Preconditioner<Real>& preconditioner, const GcrSettings& settings)
    : context_(context),
      matrix_(matrix),
      preconditioner_(preconditioner),
      settings_(settings),
      residual_(matrix.size()),
      cholesky_(settings.directions),
      sums_(settings.directions) {
    for (int k = 0; k + 1 < settings.directions; ++k) {
        directions_.push_back(storage_.emplace_back(matrix.size(), matrix.margin()).data());
        products_.push_back(storage_.emplace_back(matrix.size(), matrix.margin()).data());
    }
    directions_.push_back(products_.front());
}

template <class Real>
typename Gcr<Real>::Report Gcr<Real>::reduce(double reduction, int directions) {
    directions = std::min(directions, settings_.directions);
    measure_residual();
    remove_large_mean(reduction);
    const double start = residual_square_;
    const double target = start * reduction * reduction;
    weights_.clear();
    int steps = 0;
    for (bool more = start > 0; more;) {
        const bool added = add_direction(steps);
        ++steps;
        more = added && residual_square_ > target && steps < directions;
        if (more) {
            advance_residual(steps);
        }
    }
    return {steps, start > 0 ? std::sqrt(residual_square_ / start) : 0.0,
            static_cast<int>(weights_.size()) == directions,
            steps == 1 && !std::isfinite(moments_[0].product)};
}

/// The very last direction overwrites a product, and the last step's product must then be found
/// anew.
template <class Real>
void Gcr<Real>::restart() {
    if (const auto used = static_cast<int>(step_.size()); used < settings_.directions) {
        advance_residual(used);
        return;
    }
    const Kernels<Real>& kernels = context_.kernels.of<Real>();
    Real* step = products_.back();
    context_.for_each_piece(residual_.size(), [&](Index at, Index count) {
        std::fill_n(step + at, count, Real{0});
        kernels.combine(directions_.data(), step_.data(), settings_.directions, at, count,
                        step + at);
    });
    context_.run(matrix_.blocks(), residual_.size(), [&](Index task, int /*thread*/) {
        Scratch<Real> product;
        matrix_.rows_of(task).for_each([&](Index at, Index count) {
            matrix_.multiply(at, count, step, product.data());
            kernels.multiply(product.data(), nullptr, count, true, residual_.data() + at);
        });
    });
}

/// Returns an inner product. If constants do not count, each vector's mean is removed first.
template <class Real>
double Gcr<Real>::centred(double product, double sum, double other_sum) const {
    const auto size = static_cast<double>(residual_.size());
    return settings_.up_to_constants ? product - sum * other_sum / size : product;
}

template <class Real>
void Gcr<Real>::measure_residual() {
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

/// Beside a large mean, rounding in the moments would hide how far the rest has fallen.
template <class Real>
void Gcr<Real>::remove_large_mean(double reduction) {
    const double mean = residual_sum_ / static_cast<double>(residual_.size());
    const double noise =
        moment_roundings * std::numeric_limits<Real>::epsilon() * mean * residual_sum_;
    if (settings_.up_to_constants && noise > reduction * reduction * residual_square_) {
        context_.for_each_piece(residual_.size(), [&](Index at, Index count) {
            Real* piece = residual_.data() + at;
            std::for_each(piece, piece + count,
                          [by = static_cast<Real>(mean)](Real& r) { r -= by; });
        });
        measure_residual();
    }
}

/// Finds product k, and its moments with products 0..k and then with the residual.
template <class Real>
void Gcr<Real>::multiply_and_sum(int k) {
    const Index blocks = matrix_.blocks();
    const Index partners = k + 2;
    const bool last = k + 1 == settings_.directions;
    moments_.assign(blocks * partners, {});
    context_.run(blocks, residual_.size(), [&](Index task, int /*thread*/) {
        Scratch<Real> newest;
        Scratch<Real> earlier;
        matrix_.rows_of(task).for_each([&](Index at, Index count) {
            Real* product = last ? newest.data() : products_[k] + at;
            matrix_.multiply(at, count, directions_[k], product);
            const auto add_moments = [&](int partner, const Real* values) {
                moments_[task * partners + partner] +=
                    context_.kernels.of<Real>().dot(product, values, count);
            };
            for (int i = 0; i < k; ++i) {
                const bool overwritten = last && (i == 0 || (i == k - 1 && stagnant_));
                if (overwritten) {
                    matrix_.multiply(at, count, directions_[i], earlier.data());
                }
                add_moments(i, overwritten ? earlier.data() : products_[i] + at);
            }
            add_moments(k, product);
            add_moments(k + 1, residual_.data() + at);
        });
    });
    for (Index i = partners; i < blocks * partners; ++i) {
        moments_[i % partners] += moments_[i];
    }
}

/// Returns the part of product k that lies outside the span of the earlier ones. It is put where
/// the next product will be, or over product k if the next is not to be stored.
template <class Real>
const Real* Gcr<Real>::new_part_of_product(int k) {
    std::vector<double> weights(k + 1, 0.0);
    weights[k] = cholesky_[k][k];
    back_substitute(weights);
    Real* part = products_[std::min(k + 1, settings_.directions - 2)];
    context_.for_each_piece(residual_.size(), [&](Index at, Index count) {
        if (part != products_[k]) {
            std::copy_n(products_[k] + at, count, part + at);
        }
        context_.kernels.of<Real>().combine(products_.data(), weights.data(), k, at, count,
                                            part + at);
    });
    return part;
}

/// Adds direction k. If that is of no use, it returns false and leaves the weights as they were.
template <class Real>
bool Gcr<Real>::add_direction(int k) {
    // A residual that has barely changed would give the same direction again.
    const Real* source = k > 0 && stagnant_ ? new_part_of_product(k - 1) : residual_.data();
    preconditioner_.precondition(source, directions_[k]);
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
    if (!std::isfinite(row[k]) || row[k] <= least_new_share * std::sqrt(moments_[k].product)) {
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
    stagnant_ = along * along < stagnant_share * residual_square_;
    for (int i = 0; i <= k; ++i) {
        weights_[i] += step_[i];
        residual_sum_ += step_[i] * sums_[i];
    }
    residual_square_ =
        std::max(residual_square_ - along * along, least_square_ratio * residual_square_);
    return true;
}

/// Turns weights of the orthonormalised products into weights of the products themselves.
template <class Real>
void Gcr<Real>::back_substitute(std::vector<double>& weights) const {
    for (auto i = static_cast<Index>(weights.size()) - 1; i >= 0; --i) {
        weights[i] /= cholesky_[i][i];
        for (Index j = 0; j < i; ++j) {
            weights[j] -= cholesky_[i][j] * weights[i];
        }
    }
}

template <class Real>
void Gcr<Real>::advance_residual(int directions) {
    context_.for_each_piece(residual_.size(), [&](Index at, Index count) {
        context_.kernels.of<Real>().combine(products_.data(), step_.data(), directions, at, count,
                                            residual_.data() + at);
    });
}

template <class Real>
void Gcr<Real>::add_correction(double factor, Index first, Index count, double* out) const {
    std::vector<double> weights = weights_;
    double shift = 0;
    for (std::size_t k = 0; k < weights.size(); ++k) {
        weights[k] *= factor;
        shift += settings_.up_to_constants ? weights[k] * directions_[k][0] : 0;
    }
    const double kept = out[0];
    context_.kernels.of<Real>().accumulate(directions_.data(), weights.data(),
                                           static_cast<int>(weights.size()), first, count, shift,
                                           out);
    if (settings_.up_to_constants && first == 0) {
        out[0] = kept;  // which the shift has undone but for rounding
    }
}

template class Gcr<float>;
template class Gcr<double>;

}  // namespace tandemq
