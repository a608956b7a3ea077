#pragma once

#include <cstddef>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>

namespace tandemq {

using Index = std::ptrdiff_t;
using Point = std::vector<Index>;

constexpr double infinity = std::numeric_limits<double>::infinity();

/// Mixed-radix numbering of the points of a box, the first axis most significant (C order).
class Box {
public:
    /// Leaves room to count a generator's entries, or an array's bytes, in an Index.
    static constexpr Index max_size = std::numeric_limits<Index>::max() / 128;

    explicit Box(Point shape) : shape_(std::move(shape)), strides_(shape_.size() + 1, 0) {
        for (int axis = axes() - 1; axis >= 0; --axis) {
            if (shape_[axis] < 1) {
                throw std::invalid_argument("an axis needs at least one point");
            }
            if (shape_[axis] > max_size / size_) {
                throw std::overflow_error("the line has too many states to number");
            }
            strides_[axis] = size_;
            size_ *= shape_[axis];
        }
    }

    [[nodiscard]] int axes() const { return static_cast<int>(shape_.size()); }
    [[nodiscard]] const Point& shape() const { return shape_; }
    [[nodiscard]] Index extent(int axis) const { return shape_[axis]; }
    [[nodiscard]] Index size() const { return size_; }

    /// Zero one past the last axis, where jobs leave the line.
    [[nodiscard]] Index stride(int axis) const { return strides_[axis]; }

    /// How far the index falls when a job moves from an axis to the next.
    [[nodiscard]] Index drop(int axis) const { return strides_[axis] - strides_[axis + 1]; }

    /// Steps to the point with the next index, from the last one back to the origin.
    void advance(Point& point) const {
        for (int axis = axes() - 1; axis >= 0 && ++point[axis] == shape_[axis]; --axis) {
            point[axis] = 0;
        }
    }

private:
    Point shape_;
    Point strides_;
    Index size_ = 1;
};

}  // namespace tandemq
