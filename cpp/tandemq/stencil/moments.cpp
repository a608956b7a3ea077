#include "tandemq/stencil/moments.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "tandemq/linalg/block_tridiagonal.hpp"

namespace tandemq {
namespace {

constexpr Index states_a_chunk = 1024;  // so that its scratch stays in the first cache

}  // namespace

template <class Real>
MomentTransfer<Real>::MomentTransfer(Context& context, Basis basis, bool backwards)
    : context_(context),
      basis_(std::move(basis)),
      backwards_(backwards),
      inner_(static_cast<Index>(basis_.of_inner.size()), basis_.inner),
      depth_(std::max<Index>(states_a_chunk / basis_.inner, 1)),
      scratch_(context.pool.threads_for(basis_.levels * basis_.points())) {
    for (auto* functions : {&basis_.of_inner, &basis_.of_outer}) {
        for (std::vector<double>& function : *functions) {
            if (backwards) {
                std::reverse(function.begin(), function.end());
            }
        }
    }
    Index number = 0;
    for (const std::vector<double>& function : basis_.of_inner) {
        std::transform(function.begin(), function.end(), inner_[number++],
                       [](double value) { return static_cast<Real>(value); });
    }
    // The scratch has one array for all the inner functions, one for each outer function, and a
    // spare.
    for (std::vector<Buffer<Real>>& arrays : scratch_) {
        while (arrays.size() < basis_.of_outer.size() + 2) {
            arrays.emplace_back(depth_ * basis_.inner);
        }
    }
}

template <class Real>
template <class Work>
void MomentTransfer<Real>::for_each_chunk(const Work& work) {
    const Index levels = basis_.levels;
    const Index size = basis_.size();
    context_.run(
        (levels + depth_ - 1) / depth_, levels * basis_.points(), [&](Index task, int thread) {
            const Index level = task * depth_;
            const Index count = std::min(depth_, levels - level);
            work(Chunk{level * basis_.inner, count * basis_.inner, count,
                       (backwards_ ? levels - 1 - level : level) * size, backwards_ ? -size : size},
                 scratch_[thread]);
        });
}

template <class Real>
void MomentTransfer<Real>::restrict(const Real* fine, const Real* weight, double* moments) {
    const Kernels<Real>& kernels = context_.kernels.of<Real>();
    const std::size_t outers = basis_.of_outer.size();
    for_each_chunk([&](const Chunk& chunk, const std::vector<Buffer<Real>>& sums) {
        for (std::size_t k = 0; k < outers; ++k) {
            std::fill_n(sums[k + 1].data(), chunk.states, Real{0});
        }
        for (Index outer = 0; outer < basis_.outer; ++outer) {
            const Index at = outer * basis_.levels * basis_.inner + chunk.first;
            Real* row = (outer == 0 ? sums.front() : sums.back()).data();
            kernels.multiply(fine + at, weight != nullptr ? weight + at : nullptr, chunk.states,
                             false, row);
            for (std::size_t k = 0; k < outers; ++k) {
                kernels.combine(&row, &basis_.of_outer[k][outer], 1, 0, chunk.states,
                                sums[k + 1].data());
            }
            if (outer > 0) {
                kernels.multiply(row, nullptr, chunk.states, true, sums.front().data());
            }
        }
        double* out = moments + chunk.number;
        kernels.project(inner_.all(), sums.front().data(), chunk.levels, out, chunk.step);
        for (std::size_t k = 0; k < outers; ++k) {
            kernels.project(inner_.first(1), sums[k + 1].data(), chunk.levels,
                            out + basis_.of_inner.size() + k, chunk.step);
        }
    });
}

template <class Real>
void MomentTransfer<Real>::prolong(const double* coefficients, const Real* weight, Real* fine) {
    const Kernels<Real>& kernels = context_.kernels.of<Real>();
    const std::size_t outers = basis_.of_outer.size();
    for_each_chunk([&](const Chunk& chunk, const std::vector<Buffer<Real>>& parts) {
        const double* in = coefficients + chunk.number;
        kernels.expand(inner_.all(), in, chunk.step, chunk.levels, parts.front().data());
        std::array<const Real*, max_block> terms{};
        for (std::size_t k = 0; k < outers; ++k) {
            terms[k] = parts[k + 1].data();
            kernels.expand(inner_.first(1), in + basis_.of_inner.size() + k, chunk.step,
                           chunk.levels, parts[k + 1].data());
        }
        for (Index outer = 0; outer < basis_.outer; ++outer) {
            Real* row = parts.front().data();
            if (outers > 0) {
                std::array<double, max_block> values{};
                for (std::size_t k = 0; k < outers; ++k) {
                    values[k] = basis_.of_outer[k][outer];
                }
                row = std::copy_n(row, chunk.states, parts.back().data()) - chunk.states;
                kernels.combine(terms.data(), values.data(), static_cast<int>(outers), 0,
                                chunk.states, row);
            }
            const Index at = outer * basis_.levels * basis_.inner + chunk.first;
            kernels.multiply(row, weight != nullptr ? weight + at : nullptr, chunk.states, false,
                             fine + at);
        }
    });
}

template class MomentTransfer<float>;
template class MomentTransfer<double>;

}  // namespace tandemq
