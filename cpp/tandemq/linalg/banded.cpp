#include "tandemq/linalg/banded.hpp"

#include <algorithm>
#include <new>
#include <numeric>
#include <type_traits>

#include "tandemq/linalg/extended.hpp"

namespace tandemq {

template <class Number>
BandedGenerator<Number>::BandedGenerator(Context& context, Index size, Index width)
    : context_(context), size_(size), width_(width) {
    if (bytes(size, width) > static_cast<double>(max_entries)) {
        throw std::bad_alloc();
    }
    band_ = Buffer<Number>(size * (2 * width + 1));
    time_ = Buffer<Number>(size);
    vector_ = Buffer<Number>(size);
    from_below_.resize(size - 1);
}

// By the Markov chain tree theorem, changing the rates in k rows by a share e changes each
// probability by at most about 2 k e of itself (O'Cinneide, 1993). A step changes `width` rows by
// width + 4 roundings. The times, the back substitution and the scaling add less than as much
// again.
template <class Number>
double BandedGenerator<Number>::relative_error(Index size, Index width, double rounding) {
    const auto rows = static_cast<double>(width);
    return 4 * static_cast<double>(size) * (rows + 1) * (rows + 4) * rounding;
}

template <class Number>
typename BandedGenerator<Number>::Reach BandedGenerator<Number>::reach(Index state, Index low,
                                                                       Index high) const {
    const Index count = std::min(width_, high - low);
    return {state == low ? low + 1 : high - count, count};
}

template <class Number>
Number BandedGenerator<Number>::outflow(Index state, Reach others) const {
    const Number* row = &rate(state, others.first);
    return std::accumulate(row, row + others.count, Number{});
}

template <class Number>
void BandedGenerator<Number>::factor(double discount) {
    std::fill(time_.begin(), time_.end(), Number{1});
    Index low = 0;
    for (Index high = size_ - 1, step = 0; low < high; ++step) {
        // The discount acts during the excursions from a state too.
        const Number up = outflow(low, reach(low, low, high)) + time_[low] * discount;
        const Number down = outflow(high, reach(high, low, high)) + time_[high] * discount;
        const bool from_below = up / time_[low] > down / time_[high];
        from_below_[step] = from_below;
        const Index state = from_below ? low : high;
        remove(state, reach(state, low, high), from_below ? up : down);
        from_below ? ++low : --high;
        context_.monitor.spend(width_ * width_);
    }
    last_ = low;
}

template <class Number>
void BandedGenerator<Number>::remove(Index state, Reach others, Number outflow) {
    const Number holding = Number{1} / outflow;
    Number* jumps = &rate(state, others.first);
    const Number* into = &rate(others.first, state);
    Number* rows = &rate(others.first, others.first);
    const Index stride = 2 * width_;
    const Number time = time_[state] * holding;
    for (Index i = 0; i < others.count; ++i) {
        jumps[i] *= holding;
        time_[others.first + i] += into[i * stride] * time;
    }
    rate(state, state) = holding;
    if constexpr (std::is_same_v<Number, double>) {
        constexpr Index too_short_for_vectors = 4;
        if (others.count > too_short_for_vectors) {
            context_.kernels.add_outer(into, jumps, others.count, stride, rows);
            return;
        }
    }
    for (Index i = 0; i < others.count; ++i) {
        const Number inflow = into[i * stride];
        for (Index j = 0; j < others.count && inflow > Number{}; ++j) {
            rows[i * stride + j] += inflow * jumps[j];
        }
    }
}

template <class Number>
template <class Visit>
void BandedGenerator<Number>::forwards(Visit visit) {
    for (Index low = 0, high = size_ - 1, step = 0; low < high; ++step) {
        const Index state = from_below_[step] ? low : high;
        visit(state, reach(state, low, high));
        from_below_[step] ? ++low : --high;
        context_.monitor.spend(width_);
    }
}

template <class Number>
template <class Visit>
void BandedGenerator<Number>::backwards(Visit visit) {
    for (Index low = last_, high = last_, step = size_ - 2; step >= 0; --step) {
        const Index state = from_below_[step] ? --low : ++high;
        visit(state, reach(state, low, high));
        context_.monitor.spend(width_);
    }
}

template <>
double BandedGenerator<double>::solve() {
    double* x = vector_.data();
    forwards([&](Index state, Reach others) {
        const double earned = x[state] * rate(state, state);
        for (Index i = others.first; i < others.first + others.count; ++i) {
            x[i] += rate(i, state) * earned;
        }
    });
    const double gain = x[last_] / time_[last_];
    x[last_] = 0;
    backwards([&](Index state, Reach others) {
        const double* jumps = &rate(state, others.first);
        const double own = (x[state] - gain * time_[state]) * rate(state, state);
        x[state] = std::inner_product(jumps, jumps + others.count, x + others.first, own);
    });
    return gain;
}

template <class Number>
void BandedGenerator<Number>::solve_transposed(Number mass) {
    Number* x = vector_.data();
    forwards([&](Index state, Reach others) {
        const Number flow = x[state];
        for (Index j = others.first; j < others.first + others.count; ++j) {
            x[j] += flow * rate(state, j);
        }
    });
    x[last_] = mass;
    backwards([&](Index state, Reach others) {
        Number inflow = x[state];
        for (Index i = others.first; i < others.first + others.count; ++i) {
            inflow += x[i] * rate(i, state);
        }
        x[state] = inflow * rate(state, state);
    });
}

template <class Number>
void BandedGenerator<Number>::find_stationary_law() {
    std::fill(vector_.begin(), vector_.end(), Number{});
    solve_transposed(Number{1} / time_[last_]);
}

template class BandedGenerator<double>;
template class BandedGenerator<Extended>;

}  // namespace tandemq
