#include "tandemq/stencil/transfer.hpp"

#include <algorithm>
#include <utility>

namespace tandemq {
namespace {

Index block_size(const Box& box, int leading) {
    return leading == 0 ? box.size() : box.stride(leading - 1);
}

int leading_axes(const Box& box) {
    // A block should fit in cache, and each thread's scratch be small beside the whole.
    const Index largest = std::clamp<Index>(box.size() / 16, 8192, 65'536);
    int leading = 0;
    while (leading < box.axes() - 1 && block_size(box, leading) > largest) {
        ++leading;
    }
    return leading;
}

template <class Real>
const Real* offset(const Real* optional, Index by) {
    return optional != nullptr ? optional + by : nullptr;
}

}  // namespace

template <class Real>
Transfer<Real>::Transfer(Context& context, Box fine, Box coarse)
    : context_(context),
      fine_(std::move(fine)),
      coarse_(std::move(coarse)),
      leading_(leading_axes(fine_)),
      fine_block_(block_size(fine_, leading_)),
      coarse_block_(block_size(coarse_, leading_)),
      scratch_(context.pool.threads_for(fine_.size())) {
    Index outer = 1;
    for (int axis = leading_; axis < fine_.axes(); ++axis) {
        if (halved(axis)) {
            halvings_.push_back({outer, fine_.extent(axis), fine_.stride(axis)});
        }
        outer *= coarse_.extent(axis);
    }
    for (Scratch& scratch : scratch_) {
        scratch.one = Buffer<Real>(fine_block_);
        scratch.other = Buffer<Real>(fine_block_);
        // Tasks may not throw, so they must not allocate.
        const Index most = std::min(Index{1} << leading_, fine_.size() / fine_block_);
        scratch.offsets.reserve(most);
        scratch.shares.reserve(most);
        scratch.terms.reserve(most);
    }
}

template <class Real>
double Transfer<Real>::bytes(const Box& fine, int threads) {
    return bytes_of<Real>(block_size(fine, leading_axes(fine))) * 2 *
           Pool::threads_for(fine.size(), threads);
}

template <class Real>
void Transfer<Real>::list_fine_blocks(Index coarse_block, Scratch& scratch) const {
    Point& offsets = scratch.offsets;
    offsets.assign(1, 0);
    for (int axis = leading_ - 1; axis >= 0; --axis) {
        const Index position = coarse_block % coarse_.extent(axis) * (halved(axis) ? 2 : 1);
        coarse_block /= coarse_.extent(axis);
        for (std::size_t i = 0, known = offsets.size(); i < known; ++i) {
            offsets[i] += position * fine_.stride(axis);
            if (halved(axis) && position + 1 < fine_.extent(axis)) {
                offsets.push_back(offsets[i] + fine_.stride(axis));
            }
        }
    }
}

template <class Real>
void Transfer<Real>::list_coarse_blocks(Index fine_block, bool extrapolate,
                                        Scratch& scratch) const {
    Point& offsets = scratch.offsets;
    std::vector<double>& shares = scratch.shares;
    offsets.assign(1, 0);
    shares.assign(1, 1.0);
    for (int axis = leading_ - 1; axis >= 0; --axis) {
        const Index position = fine_block % fine_.extent(axis);
        fine_block /= fine_.extent(axis);
        const Between place =
            halved(axis) ? locate(position, fine_.extent(axis), extrapolate) : Between{position, 0};
        for (std::size_t i = 0, known = offsets.size(); i < known; ++i) {
            offsets[i] += place.below * coarse_.stride(axis);
            if (place.share != 0) {
                offsets.push_back(offsets[i] + coarse_.stride(axis));
                shares.push_back(shares[i] * place.share);
                shares[i] *= 1 - place.share;
            }
        }
    }
}

template <class Real>
void Transfer<Real>::restrict(const Real* fine, const Real* weight, const Real* factor,
                              Real* coarse) {
    const Kernels<Real>& kernels = context_.kernels.of<Real>();
    context_.run(coarse_.size() / coarse_block_, fine_.size(), [&](Index block, int thread) {
        Scratch& scratch = scratch_[thread];
        Real* from = scratch.one.data();
        Real* to = scratch.other.data();
        list_fine_blocks(block, scratch);
        for (const Index at : scratch.offsets) {
            const bool add = at != scratch.offsets.front();
            kernels.multiply(fine + at, offset(weight, at), fine_block_, add, from);
        }
        for (const AxisShape& shape : halvings_) {
            kernels.halve(from, shape, to);
            std::swap(from, to);
        }
        const Index at = block * coarse_block_;
        kernels.multiply(from, offset(factor, at), coarse_block_, false, coarse + at);
    });
}

template <class Real>
void Transfer<Real>::prolong(const Real* coarse, const Prolongation& how, Real* fine) {
    const Kernels<Real>& kernels = context_.kernels.of<Real>();
    const bool in_place = !how.add && how.weight == nullptr && !halvings_.empty();
    context_.run(fine_.size() / fine_block_, fine_.size(), [&](Index block, int thread) {
        Scratch& scratch = scratch_[thread];
        Real* from = scratch.one.data();
        Real* to = scratch.other.data();
        list_coarse_blocks(block, how.extrapolate, scratch);
        scratch.terms.clear();
        for (const Index at : scratch.offsets) {
            scratch.terms.push_back(coarse + at);
        }
        std::fill_n(from, coarse_block_, Real{0});
        kernels.combine(scratch.terms.data(), scratch.shares.data(),
                        static_cast<int>(scratch.terms.size()), 0, coarse_block_, from);
        const Index at = block * fine_block_;
        for (auto shape = halvings_.rbegin(); shape != halvings_.rend(); ++shape) {
            const bool last = shape + 1 == halvings_.rend();
            kernels.refine(from, *shape, how.extrapolate, last && in_place ? fine + at : to);
            std::swap(from, to);
        }
        if (!in_place) {
            kernels.multiply(from, offset(how.weight, at), fine_block_, how.add, fine + at);
        }
    });
}

template class Transfer<float>;
template class Transfer<double>;

}  // namespace tandemq
