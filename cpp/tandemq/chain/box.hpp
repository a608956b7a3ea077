#pragma once

#include <stdexcept>
#include <utility>

#include "tandemq/base/index.hpp"

namespace tandemq {

/// Mixed-radix numbering of the points of a box, the first axis most significant (C order).
class Box {
public:
    /// No move changes the first coordinate by more than `reach`.
    explicit Box(Point shape, Index reach = 1)
        : shape_(std::move(shape)), strides_(shape_.size()), reach_(reach) {
        if (shape_.empty()) {
            throw std::invalid_argument("a box needs an axis");
        }
        for (int axis = axes() - 1; axis >= 0; --axis) {
            if (shape_[axis] < 1) {
                throw std::invalid_argument("an axis needs at least one point");
            }
            if (shape_[axis] > max_entries / size_) {
                throw std::overflow_error("there are too many states to number");
            }
            strides_[axis] = size_;
            size_ *= shape_[axis];
        }
    }

    [[nodiscard]] int axes() const { return static_cast<int>(shape_.size()); }
    [[nodiscard]] const Point& shape() const { return shape_; }
    [[nodiscard]] Index extent(int axis) const { return shape_[axis]; }
    [[nodiscard]] Index size() const { return size_; }
    [[nodiscard]] Index stride(int axis) const { return strides_[axis]; }

    /// Returns the number of points in a slab, which is the points that share a position on the
    /// first axis.
    [[nodiscard]] Index slab() const { return strides_[0]; }

    /// No move leads further than this beyond either end of the box.
    [[nodiscard]] Index margin() const { return (reach_ + 1) * slab(); }

    /// Returns the amount by which a move changes the index.
    [[nodiscard]] Index offset(const Point& move) const {
        Index sum = 0;
        for (int axis = 0; axis < axes(); ++axis) {
            sum += move[axis] * strides_[axis];
        }
        return sum;
    }

    /// Steps to the point with the next index, from the last one back to the origin.
    void advance(Point& point) const {
        for (int axis = axes() - 1; axis >= 0 && ++point[axis] == shape_[axis]; --axis) {
            point[axis] = 0;
        }
    }

private:
    Point shape_;
    Point strides_;
    Index reach_;
    Index size_ = 1;
};

}  // namespace tandemq
