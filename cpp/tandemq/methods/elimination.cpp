#include "tandemq/methods/elimination.hpp"

#include <algorithm>
#include <cstdlib>
#include <numeric>
#include <utility>

namespace tandemq {
namespace {

/// The strides with the longest axis first, and a zero for leaving the line.
Point band_strides(const Box& box) {
    const auto longest = std::max_element(box.shape().begin(), box.shape().end());
    const auto first = static_cast<int>(longest - box.shape().begin());
    Point strides(box.axes() + 1, 0);
    for (int axis = 0; axis < box.axes(); ++axis) {
        strides[axis] = axis < first ? box.stride(axis) / *longest : box.stride(axis);
    }
    strides[first] = box.size() / *longest;
    return strides;
}

}  // namespace

Index Elimination::bandwidth(const Box& box) {
    const Point strides = band_strides(box);
    Index width = strides[0];
    for (int axis = 0; axis < box.axes(); ++axis) {
        width = std::max(width, std::abs(strides[axis] - strides[axis + 1]));
    }
    return width;
}

double Elimination::work(const Box& box) {
    const auto width = static_cast<double>(bandwidth(box));
    return static_cast<double>(box.size()) * width * width;
}

double Elimination::bytes(const Box& box) {
    return static_cast<double>(box.size()) * 8 * (2 * static_cast<double>(bandwidth(box)) + 4);
}

Elimination::Elimination(Context& context, Line line)
    : context_(context),
      line_(std::move(line)),
      size_(line_.states()),
      width_(bandwidth(line_.box())) {
    if (bytes(line_.box()) > static_cast<double>(Box::max_size)) {
        throw std::bad_alloc();
    }
    band_ = Buffer<double>(size_ * (2 * width_ + 1));
    work_.resize(size_);
    from_below_.resize(size_ - 1);
    place_.reserve(size_);
    const Point strides = band_strides(line_.box());
    for (Point point(line_.stations()); static_cast<Index>(place_.size()) < size_;) {
        place_.push_back(std::inner_product(point.begin(), point.end(), strides.begin(), Index{0}));
        line_.box().advance(point);
        context.monitor.spend(line_.stations());
    }
}

Elimination::Reach Elimination::reach(Index state, Index low, Index high) const {
    const Index count = std::min(width_, high - low);
    return {state == low ? low + 1 : high - count, count};
}

double Elimination::outflow(Index state, Reach others) const {
    const double* row = &rate(state, others.first);
    return std::accumulate(row, row + others.count, 0.0);
}

void Elimination::factor(Values entry_rates) {
    const Point strides = band_strides(line_.box());
    line_.for_each_state(size_, [&](Index state, const Activity& now) {
        const Index from = place_[state];
        std::fill_n(&rate(from, from - width_), 2 * width_ + 1, 0.0);
        for (int j = 0; j < line_.stations(); ++j) {
            rate(from, from - strides[j] + strides[j + 1]) += now.rates[j];
        }
        rate(from, from + strides[0]) += entry_rates[state];
        context_.monitor.spend(width_);
    });
    time_.assign(size_, 1.0);
    Index low = 0;
    for (Index high = size_ - 1, step = 0; low < high; ++step) {
        const double up = outflow(low, reach(low, low, high));
        const double down = outflow(high, reach(high, low, high));
        const bool from_below = up / time_[low] > down / time_[high];
        from_below_[step] = from_below;
        const Index state = from_below ? low : high;
        remove(state, reach(state, low, high), from_below ? up : down);
        from_below ? ++low : --high;
        context_.monitor.spend(width_ * width_);
    }
    last_ = low;
}

void Elimination::remove(Index state, Reach others, double outflow) {
    const double holding = 1 / outflow;
    double* jumps = &rate(state, others.first);
    const double* into = &rate(others.first, state);
    double* rows = &rate(others.first, others.first);
    const Index stride = 2 * width_;
    const double time = time_[state] * holding;
    for (Index i = 0; i < others.count; ++i) {
        jumps[i] *= holding;
        time_[others.first + i] += into[i * stride] * time;
    }
    rate(state, state) = holding;
    if (others.count > 4) {
        context_.kernels.add_outer(into, jumps, others.count, stride, rows);
        return;
    }
    for (Index i = 0; i < others.count; ++i) {
        for (Index j = 0; j < others.count; ++j) {
            rows[i * stride + j] += into[i * stride] * jumps[j];
        }
    }
}

template <class Visit>
void Elimination::forwards(Visit visit) {
    for (Index low = 0, high = size_ - 1, step = 0; low < high; ++step) {
        const Index state = from_below_[step] ? low : high;
        visit(state, reach(state, low, high));
        from_below_[step] ? ++low : --high;
        context_.monitor.spend(width_);
    }
}

template <class Visit>
void Elimination::backwards(Visit visit) {
    for (Index low = last_, high = last_, step = size_ - 2; step >= 0; --step) {
        const Index state = from_below_[step] ? --low : ++high;
        visit(state, reach(state, low, high));
        context_.monitor.spend(width_);
    }
}

void Elimination::gather(const double* values) {
    for (Index state = 0; state < size_; ++state) {
        work_[place_[state]] = values[state];
    }
}

void Elimination::scatter(double* values) const {
    for (Index state = 0; state < size_; ++state) {
        values[state] = work_[place_[state]];
    }
}

double Elimination::solve(double* rhs) {
    gather(rhs);
    forwards([this](Index state, Reach others) {
        const double earned = work_[state] * rate(state, state);
        for (Index i = others.first; i < others.first + others.count; ++i) {
            work_[i] += rate(i, state) * earned;
        }
    });
    const double gain = work_[last_] / time_[last_];
    work_[last_] = 0;
    backwards([&](Index state, Reach others) {
        const double* jumps = &rate(state, others.first);
        const double own = (work_[state] - gain * time_[state]) * rate(state, state);
        work_[state] = std::inner_product(jumps, jumps + others.count, &work_[others.first], own);
    });
    scatter(rhs);
    return gain;
}

void Elimination::solve_transposed(double* rhs, double mass) {
    gather(rhs);
    forwards([this](Index state, Reach others) {
        const double flow = work_[state];
        for (Index j = others.first; j < others.first + others.count; ++j) {
            work_[j] += flow * rate(state, j);
        }
    });
    work_[last_] = mass;
    backwards([this](Index state, Reach others) {
        double inflow = work_[state];
        for (Index i = others.first; i < others.first + others.count; ++i) {
            inflow += work_[i] * rate(i, state);
        }
        work_[state] = inflow * rate(state, state);
    });
    scatter(rhs);
}

void Elimination::stationary_law(double* law) {
    std::fill_n(law, size_, 0.0);
    solve_transposed(law, 1 / time_[last_]);
}

}  // namespace tandemq
