#pragma once

#include <algorithm>

#include "tandemq/linalg/gcr.hpp"
#include "tandemq/stencil/term_table.hpp"

namespace tandemq {

/// The same run in several consecutive slabs.
struct Tile {
    Index first;  ///< the run's position in a slab
    Index count;
    /// The tile covers slabs begin..end-1.
    Index begin;
    Index end;
};

/// Cuts a box into tasks. They depend on its shape alone, so that sums over them come out the
/// same on any number of threads.
class Tiles {
public:
    explicit Tiles(const Box& box)
        : slab_(box.slab()),
          slabs_(box.extent(0)),
          width_(ceil(ceil(slab_, ceil(slab_, max_run)), widest_vector) * widest_vector),
          across_(ceil(slab_, width_)),
          depth_(states_a_tile / std::min(width_, slab_)) {}

    [[nodiscard]] Index size() const { return across_ * ceil(slabs_, depth_); }

    [[nodiscard]] Tile operator[](Index task) const {
        const Index first = task % across_ * width_;
        const Index begin = task / across_ * depth_;
        return {first, std::min(width_, slab_ - first), begin, std::min(begin + depth_, slabs_)};
    }

    /// Returns a tile's states, in stretches that are a part of one slab, or whole slabs.
    [[nodiscard]] Stretches stretches(Index task) const {
        static_assert(max_run <= Stretches::longest);
        const Tile tile = (*this)[task];
        const Index slabs = across_ == 1 ? max_run / slab_ : 1;
        return {tile.begin * slab_ + tile.first, slabs * tile.count, slabs * slab_,
                tile.end * slab_};
    }

private:
    static constexpr Index widest_vector = 16;  // lanes
    // A tile is large enough that setting up a run costs little, and small enough to stay in the
    // second cache.
    static constexpr Index states_a_tile = 8 * max_run;
    static Index ceil(Index a, Index b) { return (a + b - 1) / b; }

    Index slab_;
    Index slabs_;
    Index width_;
    Index across_;
    Index depth_;
};

}  // namespace tandemq
