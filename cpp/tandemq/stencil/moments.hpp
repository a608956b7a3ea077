#pragma once

#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/kernels/context.hpp"

namespace tandemq {

/// Functions on a cross-section of a box, which is seen as [outer][level][inner].
struct Basis {
    Index outer;
    Index levels;
    Index inner;
    std::vector<std::vector<double>> of_inner;  ///< the first is the constant 1
    std::vector<std::vector<double>> of_outer;

    [[nodiscard]] Index size() const {
        return static_cast<Index>(of_inner.size() + of_outer.size());
    }
    /// Returns the number of states in a cross-section.
    [[nodiscard]] Index points() const { return outer * inner; }
    /// Returns the value of one function at one state of the cross-section.
    [[nodiscard]] double at(Index function, Index point) const {
        const auto inners = static_cast<Index>(of_inner.size());
        return function < inners ? of_inner[function][point % inner]
                                 : of_outer[function - inners][point / inner];
    }
};

/// Some functions of one length, as the kernels read them.
template <class Real>
class FunctionTable {
public:
    FunctionTable(Index functions, Index length)
        : stride_((length + padding - 1) / padding * padding),
          functions_(functions),
          length_(length),
          values_(functions * stride_) {}

    [[nodiscard]] Real* operator[](Index function) const { return &values_[function * stride_]; }
    [[nodiscard]] Functions<Real> first(Index count) const {
        return {values_.data(), count, length_, stride_};
    }
    [[nodiscard]] Functions<Real> all() const { return first(functions_); }

private:
    static constexpr Index padding = 16;  // lanes of the widest vector

    Index stride_;
    Index functions_;
    Index length_;
    Buffer<Real> values_;
};

/// Moves between an array over a box and a few numbers for each level: its sums against a basis,
/// or its coefficients in that basis. Those are stored level by level.
template <class Real>
class MomentTransfer {
public:
    /// With `backwards`, the arrays over the box are numbered from its last state.
    MomentTransfer(Context& context, Basis basis, bool backwards);

    /// A null weight is all ones.
    void restrict(const Real* fine, const Real* weight, double* moments);
    void prolong(const double* coefficients, const Real* weight, Real* fine);

private:
    /// A chunk is some consecutive levels, in the order of the arrays.
    struct Chunk {
        Index first;  // the index of its first state
        Index states;
        Index levels;
        Index number;  // the place of the first level's numbers, and the step to the next level's
        Index step;
    };

    template <class Work>
    void for_each_chunk(const Work& work);

    Context& context_;
    Basis basis_;
    bool backwards_;
    FunctionTable<Real> inner_;
    Index depth_;                                     // levels in a chunk
    std::vector<std::vector<Buffer<Real>>> scratch_;  // for each thread
};

}  // namespace tandemq
