#pragma once

#include <algorithm>

#include "tandemq/grid/stencil.hpp"

namespace tandemq {

/// The same run in several consecutive slabs.
struct Tile {
    Index first;  ///< the run's position in a slab
    Index count;
    Index begin;  ///< slabs
    Index end;
};

/// Cuts a box into tasks. They depend on its shape alone, so that sums over them come out the
/// same on any number of threads.
class Tiles {
public:
    explicit Tiles(const Box& box)
        : slab_(box.stride(0)),
          slabs_(box.extent(0)),
          width_(ceil(ceil(slab_, ceil(slab_, max_run)), 16) * 16),
          across_(ceil(slab_, width_)),
          depth_(states_a_tile / std::min(width_, slab_)) {}

    [[nodiscard]] Index size() const { return across_ * ceil(slabs_, depth_); }

    [[nodiscard]] Tile operator[](Index task) const {
        const Index first = task % across_ * width_;
        const Index begin = task / across_ * depth_;
        return {first, std::min(width_, slab_ - first), begin, std::min(begin + depth_, slabs_)};
    }

    /// Calls visit(first state, count) for each stretch of the tile that is contiguous in memory.
    template <class Visit>
    void for_each_stretch(const Tile& tile, Visit visit) const {
        if (across_ == 1) {
            visit(tile.begin * slab_, (tile.end - tile.begin) * slab_);
            return;
        }
        for (Index slab = tile.begin; slab < tile.end; ++slab) {
            visit(slab * slab_ + tile.first, tile.count);
        }
    }

private:
    static constexpr Index states_a_tile = 8 * max_run;
    static Index ceil(Index a, Index b) { return (a + b - 1) / b; }

    Index slab_;
    Index slabs_;
    Index width_;
    Index across_;
    Index depth_;
};

}  // namespace tandemq
