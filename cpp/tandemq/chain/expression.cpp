#include "tandemq/chain/expression.hpp"

#include <algorithm>
#include <functional>
#include <utility>

namespace tandemq {
namespace {

using Operation = Expression::Operation;

/// Calls use(function) with the function of two numbers that an operation stands for.
template <class Use>
auto with_function(Operation operation, Use use) {
    switch (operation) {
        case Operation::plus:
            return use(std::plus<>());
        case Operation::minus:
            return use(std::minus<>());
        case Operation::times:
            return use(std::multiplies<>());
        case Operation::min:
            return use([](double a, double b) { return std::min(a, b); });
        default:
            return use([](double a, double b) { return std::max(a, b); });
    }
}

/// Returns the operand that equals the result in every state, or null if there is none.
const Expression* simplified(Operation operation, const Expression& a, const Expression& b) {
    const auto if_then = [](bool condition, const Expression& result) {
        return condition ? &result : nullptr;
    };
    switch (operation) {
        case Operation::times:
            return b.is_zero() ? &b : if_then(b.is_constant() && b.most() == 1, a);
        case Operation::min:
            return a.most() <= b.least() ? &a : if_then(b.most() <= a.least(), b);
        case Operation::max:
            return a.least() >= b.most() ? &a : if_then(b.least() >= a.most(), b);
        default:
            return if_then(b.is_zero(), a);
    }
}

bool is_whole_number(double value) {
    return value == std::floor(value) && std::abs(value) < 0x1p53;
}

Index points_in(const std::vector<Axis>& axes, int first, int end) {
    Index points = 1;
    for (int axis = first; axis < end; ++axis) {
        points *= axes[axis].extent;
    }
    return points;
}

/// One entry of an array along one axis, and the position that it counts towards.
struct Sample {
    Index from;
    Index position;
    double share;
};

std::vector<Sample> samples_along(const Axis& axis, Index stride) {
    int halvings = 0;
    while (stride != 0 && (axis.top >> halvings) >= axis.extent) {
        ++halvings;
    }
    const Index entries = stride != 0 ? axis.top + 1 : axis.extent;
    const Index block = Index{1} << halvings;
    std::vector<Sample> samples(entries);
    for (Index at = 0; at < entries; ++at) {
        const Index position = at >> halvings;
        const Index together = std::min(block, entries - position * block);
        samples[at] = {at * stride, position, 1 / static_cast<double>(together)};
    }
    return samples;
}

/// Adds share x the entries on this axis and the later ones to their positions in `out`.
void add_samples(const std::vector<Sample>* axis, const std::vector<Sample>* end,
                 const Index* sizes, const double* data, double share, double* out) {
    for (const Sample& sample : *axis) {
        if (axis + 1 == end) {
            out[sample.position] += share * sample.share * data[sample.from];
        } else {
            add_samples(axis + 1, end, sizes + 1, data + sample.from, share * sample.share,
                        out + sample.position * *sizes);
        }
    }
}

}  // namespace

bool Expression::is_whole() const { return is_constant() ? is_whole_number(most_) : whole_; }

Expression Expression::coordinate(int axis, Index top) {
    Expression made(Operation::coordinate, 0, static_cast<double>(top), axis, axis + 1);
    made.whole_ = true;
    return made;
}

Expression Expression::lookup(std::vector<double> table, const Expression& index) {
    constexpr int roundings_in_an_entry = 4;  // which is a product of a few of the model's numbers
    if (index.is_constant()) {
        return table[static_cast<std::size_t>(index.most())];
    }
    const auto [least, most] = std::minmax_element(table.begin(), table.end());
    if (*least == *most) {
        return *most;
    }
    Expression made(Operation::lookup, *least, *most, index.first_axis(), index.end_axis());
    made.whole_ = std::all_of(table.begin(), table.end(), is_whole_number);
    made.roundings_ = made.whole_ ? 0 : roundings_in_an_entry;
    made.operands_ = std::make_shared<const Operands>(Operands{index, 0, std::move(table)});
    return made;
}

Expression Expression::array(Array array) {
    if (array.least == array.most) {
        return array.most;
    }
    const Point& strides = array.strides;
    const auto varies = [](Index stride) { return stride != 0; };
    const auto first = std::find_if(strides.begin(), strides.end(), varies) - strides.begin();
    const auto end = strides.rend() - std::find_if(strides.rbegin(), strides.rend(), varies);
    Expression made(Operation::array, array.least, array.most, static_cast<int>(first),
                    static_cast<int>(end));
    made.given_ = true;
    made.operands_ =
        std::make_shared<const Operands>(Operands{0, 0, {}, array.data, std::move(array.strides)});
    return made;
}

Expression Expression::fits(int axis, Index top, Index step, double height) {
    if (step == 0 || height == 0 || std::abs(step) > top) {
        return step == 0 ? height : 0;
    }
    Expression made(Operation::fits, 0, height, axis, axis + 1);
    made.whole_ = is_whole_number(height);
    made.given_ = true;
    made.operands_ = std::make_shared<const Operands>(Operands{0, 0, {}, nullptr, {step}});
    return made;
}

Expression Expression::combine(Operation operation, const Expression& a, const Expression& b) {
    if (a.is_constant() && !b.is_constant() && operation != Operation::minus) {
        return combine(operation, b, a);
    }
    if (const Expression* operand = simplified(operation, a, b)) {
        return *operand;
    }
    // Each operation is monotone in each operand, so its extremes lie at the corners.
    const auto [least, most] = with_function(operation, [&](auto function) {
        return std::minmax({function(a.least(), b.least()), function(a.least(), b.most()),
                            function(a.most(), b.least()), function(a.most(), b.most())});
    });
    if (least == most) {
        return most;
    }
    Expression made(operation, least, most, std::min(a.first_axis(), b.first_axis()),
                    std::max(a.end_axis(), b.end_axis()));
    made.whole_ = a.is_whole() && b.is_whole() && std::max(-least, most) < 0x1p53;
    const bool exact = made.whole_ || operation == Operation::min || operation == Operation::max;
    made.roundings_ = std::max(a.roundings(), b.roundings()) + (exact ? 0 : 1);
    made.given_ = a.is_given() || b.is_given();
    made.operands_ = std::make_shared<const Operands>(Operands{a, b});
    return made;
}

Expression Expression::with(const std::vector<Expression>& coordinates) const {
    if (is_constant()) {
        return *this;
    }
    if (operation() == Operation::coordinate) {
        return coordinates[first_axis()];
    }
    if (operation() == Operation::lookup) {
        return lookup(table(), left().with(coordinates));
    }
    return combine(operation(), left().with(coordinates), right().with(coordinates));
}

double Expression::at(const Point& point) const {
    if (is_constant()) {
        return most();
    }
    if (operation() == Operation::coordinate) {
        return static_cast<double>(point[first_axis()]);
    }
    const double first = left().at(point);
    if (operation() == Operation::lookup) {
        return table()[static_cast<std::size_t>(first)];
    }
    return with_function(operation(),
                         [&](auto function) { return function(first, right().at(point)); });
}

/// Each part of a formula is computed only over the axes that it depends on, and then repeated
/// along the others, as NumPy broadcasts. So most parts cost far less than a pass over the states.
std::vector<double> Expression::tabulate(const std::vector<Axis>& axes, int first, int end) const {
    const Index size = points_in(axes, first, end);
    if (is_constant()) {
        std::vector<double> values(size, most());
        return values;
    }
    std::vector<double> own = on_own_axes(axes);
    if (static_cast<Index>(own.size()) == size) {
        return own;
    }
    const Index repeats = points_in(axes, end_axis(), end);
    std::vector<double> values(size);
    for (auto out = values.begin(); out != values.end();) {
        for (const double value : own) {
            out = std::fill_n(out, repeats, value);
        }
    }
    return values;
}

std::vector<double> Expression::block_means(const std::vector<Axis>& axes) const {
    std::vector<std::vector<Sample>> samples;
    Point sizes;
    for (int axis = first_axis(); axis < end_axis(); ++axis) {
        samples.push_back(samples_along(axes[axis], operands_->steps[axis]));
        sizes.push_back(points_in(axes, axis + 1, end_axis()));
    }
    std::vector<double> values(points_in(axes, first_axis(), end_axis()));
    add_samples(samples.data(), samples.data() + samples.size(), sizes.data(), operands_->data, 1,
                values.data());
    return values;
}

std::vector<double> Expression::on_own_axes(const std::vector<Axis>& axes) const {
    if (operation() == Operation::array) {
        return block_means(axes);
    }
    if (operation() == Operation::fits) {
        const Index step = operands_->steps.front();
        std::vector<double> values(axes[first_axis()].extent, most());
        const Index outside = std::min(std::abs(step), static_cast<Index>(values.size()));
        std::fill_n(step < 0 ? values.begin() : values.end() - outside, outside, 0.0);
        return values;
    }
    if (operation() == Operation::coordinate) {
        const Axis& axis = axes[first_axis()];
        std::vector<double> values(axis.extent);
        for (Index position = 0; position < axis.extent; ++position) {
            values[position] = axis.coordinate(position);
        }
        return values;
    }
    if (operation() == Operation::lookup) {
        std::vector<double> values = left().on_own_axes(axes);
        for (double& value : values) {
            value = table()[static_cast<std::size_t>(value)];
        }
        return values;
    }
    const Expression& a = left();
    const Expression& b = right();
    std::vector<double> values = (a.is_constant() ? b : a).tabulate(axes, first_axis(), end_axis());
    with_function(operation(), [&](auto function) {
        if (a.is_constant() || b.is_constant()) {
            const bool on_left = a.is_constant();
            const double constant = on_left ? a.most() : b.most();
            for (double& value : values) {
                value = on_left ? function(constant, value) : function(value, constant);
            }
            return;
        }
        const std::vector<double> others = b.tabulate(axes, b.first_axis(), end_axis());
        for (auto out = values.begin(); out != values.end();) {
            out =
                std::transform(others.begin(), others.end(), out, out,
                               [&](double other, double value) { return function(value, other); });
        }
    });
    return values;
}

}  // namespace tandemq
