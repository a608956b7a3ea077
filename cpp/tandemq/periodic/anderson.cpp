#include "tandemq/periodic/anderson.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace tandemq {
namespace {

constexpr struct {
    std::size_t depth = 20;
    /// A secant is dropped if less than this share of it is new.
    double least_novelty = 1e-7;
    /// An iterate whose residual is this many times the best one's is given up.
    double setback = 100;
    /// Progress is judged after this many iterates. Unless they have shrunk the residual by
    /// `progress`, the map is then applied `growth` times as often.
    int window = 30;
    double progress = 0.1;
    int growth = 4;
    /// The iteration has stalled after this many windows in a row that did not halve the residual.
    int idle_windows = 6;
    int most_times = 1 << 20;
} anderson;

}  // namespace

Anderson::Anderson(Context& context, Index size)
    : context_(context),
      size_(size),
      residual_(size),
      best_(size),
      last_{Buffer<double>(size), Buffer<double>(size)} {}

double Anderson::bytes(Index size) {
    return bytes_of<double>(size) * static_cast<double>(2 * anderson.depth + 4);
}

void Anderson::add(double factor, const double* term, double* out) const {
    context_.for_each_piece(size_, [&](Index first, Index count) {
        context_.kernels.wide.combine(&term, &factor, 1, first, count, out + first);
    });
}

double Anderson::dot(const double* a, const double* b) const {
    return context_.sum_of_pieces(size_, [&](Index first, Index count) {
        return context_.kernels.wide.dot(a + first, b + first, count).product;
    });
}

// The secants' residuals are kept orthonormal, so the least squares need no matrix.
void Anderson::add_secant(const double* image) {
    if (known_ == anderson.depth) {
        std::rotate(secants_.begin(), secants_.begin() + 1, secants_.end());
        --known_;
    } else if (known_ == secants_.size()) {
        secants_.push_back({Buffer<double>(size_), Buffer<double>(size_)});
    }
    double* residual = secants_[known_].residual.data();
    double* moved = secants_[known_].image.data();
    double largest = 0;
    for (Index s = 0; s < size_; ++s) {
        residual[s] = residual_[s] - last_.residual[s];
        moved[s] = image[s] - last_.image[s];
        largest = std::max(largest, std::abs(residual[s]));
    }
    const auto divide = [&](double divisor) {
        for (Index s = 0; s < size_; ++s) {
            residual[s] /= divisor;
            moved[s] /= divisor;
        }
    };
    if (!(largest > 0)) {
        return;
    }
    divide(largest);  // so that no square overflows
    for (std::size_t k = 0; k < known_; ++k) {
        const double share = dot(secants_[k].residual.data(), residual);
        add(-share, secants_[k].residual.data(), residual);
        add(-share, secants_[k].image.data(), moved);
    }
    if (const double length = std::sqrt(dot(residual, residual)); length > anderson.least_novelty) {
        divide(length);
        amplification_ = std::max(amplification_, 1 + std::sqrt(dot(moved, moved)));
        ++known_;
    }
}

bool Anderson::settle(double* x, const Map& map) {
    int idle = 0;
    for (int times = 1; idle < anderson.idle_windows && times <= anderson.most_times;
         times *= anderson.growth) {
        double best = infinity;
        double mark = infinity;
        bool is_first = true;
        for (int step = 1;; ++step) {
            const Residual found = map(times, residual_.data());
            add(1, residual_.data(), x);
            if (found.is_final) {
                return true;
            }
            if (found.size < best) {
                best = found.size;
                std::copy_n(x, size_, best_.data());
            } else if (!std::isfinite(best)) {
                return false;
            }
            if (step == 1) {
                mark = best;
            } else if (step % anderson.window == 0) {
                idle = best > mark / 2 ? idle + 1 : 0;
                if (best > anderson.progress * mark) {
                    break;
                }
                mark = best;
            }
            if (!(found.size <= anderson.setback * best)) {
                std::copy_n(best_.data(), size_, x);
                is_first = true;
                continue;
            }
            if (std::exchange(is_first, false)) {
                known_ = 0;
            } else {
                add_secant(x);
            }
            std::copy_n(residual_.data(), size_, last_.residual.data());
            std::copy_n(x, size_, last_.image.data());
            for (std::size_t k = 0; k < known_; ++k) {
                add(-dot(secants_[k].residual.data(), residual_.data()), secants_[k].image.data(),
                    x);
            }
        }
        std::copy_n(best_.data(), size_, x);
    }
    return false;
}

}  // namespace tandemq
