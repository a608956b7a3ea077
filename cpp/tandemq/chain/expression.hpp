#pragma once

#include <cstdint>
#include <memory>
#include <type_traits>
#include <vector>

#include "tandemq/chain/axis.hpp"

namespace tandemq {

/// Numbers that a user gave, one for each point of a box. They lie `strides` apart along its axes,
/// and a stride of 0 repeats them along that axis, as NumPy broadcasts.
struct Array {
    const double* data;
    Point strides;
    double least;
    double most;
};

/// A formula in the coordinates of a state, such as `rate * min(jobs, servers)`. A model's rules
/// are written in these, and solvers read only the tables that are made from them.
///
/// It is immutable and cheap to copy. Constants are folded as it is built.
class Expression {
public:
    enum class Operation : std::uint8_t {
        constant,
        coordinate,
        array,
        fits,
        lookup,
        plus,
        minus,
        times,
        min,
        max
    };

    template <class Number, class = std::enable_if_t<std::is_arithmetic_v<Number>>>
    Expression(Number constant)  // NOLINT(*-explicit-*): formulas mix numbers with coordinates
        : least_(static_cast<double>(constant)), most_(least_) {}

    static Expression coordinate(int axis, Index top);
    /// Returns the formula table[index]. The index must always be whole and within the table.
    static Expression lookup(std::vector<double> table, const Expression& index);

    /// Returns the array's entry at the state. On a coarse chain it is the mean over the states
    /// that a position stands for. The numbers must outlive the formula.
    static Expression array(Array array);
    /// Returns `height` where a step along an axis stays in the box, and zero elsewhere.
    static Expression fits(int axis, Index top, Index step, double height);

    friend Expression operator+(const Expression& a, const Expression& b) {
        return combine(Operation::plus, a, b);
    }
    friend Expression operator-(const Expression& a, const Expression& b) {
        return combine(Operation::minus, a, b);
    }
    friend Expression operator*(const Expression& a, const Expression& b) {
        return combine(Operation::times, a, b);
    }
    friend Expression min(const Expression& a, const Expression& b) {
        return combine(Operation::min, a, b);
    }
    friend Expression max(const Expression& a, const Expression& b) {
        return combine(Operation::max, a, b);
    }

    /// These two bound its value, by interval arithmetic.
    [[nodiscard]] double least() const { return least_; }
    [[nodiscard]] double most() const { return most_; }
    [[nodiscard]] bool is_constant() const { return operation() == Operation::constant; }
    [[nodiscard]] bool is_zero() const { return is_constant() && most() == 0; }

    /// Returns whether the other is a copy of this one.
    [[nodiscard]] bool is_same(const Expression& other) const {
        return operands_ == other.operands_ && least_ == other.least_ && most_ == other.most_ &&
               first_axis_ == other.first_axis_;
    }
    /// Returns whether it was made with `array` or `fits`. Such a formula is only ever tabulated.
    [[nodiscard]] bool is_given() const { return given_; }

    /// It depends on no axis outside first_axis <= axis < end_axis.
    [[nodiscard]] int first_axis() const { return first_axis_; }
    [[nodiscard]] int end_axis() const { return end_axis_; }

    /// Returns the length of its longest chain of operations that may round. Operations on whole
    /// numbers do not.
    [[nodiscard]] int roundings() const { return roundings_; }

    /// These return its last operation and the two operands. If the operation commutes, a constant
    /// operand is on the right.
    [[nodiscard]] Operation operation() const { return operation_; }
    [[nodiscard]] const Expression& left() const;
    [[nodiscard]] const Expression& right() const;
    /// Returns the table of a lookup. The lookup's index is its left operand.
    [[nodiscard]] const std::vector<double>& table() const;

    /// Returns the same formula with each coordinate replaced by another formula.
    [[nodiscard]] Expression with(const std::vector<Expression>& coordinates) const;

    /// Returns its value at one point.
    [[nodiscard]] double at(const Point& point) const;

    /// Returns its values on the box of axes first..end-1, in C order. It must depend on no others.
    [[nodiscard]] std::vector<double> tabulate(const std::vector<Axis>& axes, int first,
                                               int end) const;

private:
    struct Operands;

    /// Makes a formula that is not a constant.
    Expression(Operation operation, double least, double most, int first_axis, int end_axis)
        : least_(least),
          most_(most),
          first_axis_(first_axis),
          end_axis_(end_axis),
          operation_(operation) {}
    static Expression combine(Operation operation, const Expression& a, const Expression& b);
    [[nodiscard]] bool is_whole() const;
    [[nodiscard]] std::vector<double> on_own_axes(const std::vector<Axis>& axes) const;
    [[nodiscard]] std::vector<double> block_means(const std::vector<Axis>& axes) const;

    // Most formulas are constants, which need no allocation.
    std::shared_ptr<const Operands> operands_;
    double least_;
    double most_;
    int first_axis_ = std::numeric_limits<int>::max();
    int end_axis_ = 0;
    int roundings_ = 0;
    Operation operation_ = Operation::constant;
    bool whole_ = false;  // whether it is always a whole number, unless it is a constant
    bool given_ = false;
};

struct Expression::Operands {
    Expression left = 0;
    Expression right = 0;
    std::vector<double> table{};
    const double* data = nullptr;  // an array's
    Point steps{};                 // an array's strides, or the one step that must fit
};

inline const Expression& Expression::left() const { return operands_->left; }
inline const Expression& Expression::right() const { return operands_->right; }
inline const std::vector<double>& Expression::table() const { return operands_->table; }

}  // namespace tandemq
