// Products, sweeps and transfers without a matrix, against their plain versions.

#include "support.hpp"
#include "tandemq/stencil/smoother.hpp"
#include "tandemq/stencil/transfer.hpp"

namespace tandemq::testing {
namespace {

void plain_sweep(const Matrix& matrix, Index slab, bool descending, double discount,
                 const Numbers& rhs, double gain, Numbers& value) {
    const auto size = static_cast<Index>(value.size());
    for (Index step = 0; step < size; ++step) {
        const Index state = descending ? size - (step / slab + 1) * slab + step % slab : step;
        double sum = rhs[state] - gain;
        double outflow = 0;
        for (const Entry& entry : matrix[state]) {
            if (entry.column == state) {
                outflow = -entry.rate;
            } else {
                sum += entry.rate * value[entry.column];
            }
        }
        value[state] = sum / (outflow + discount);
    }
}

/// The mean of the fine positions that a coarse one stands for.
double centre(Index position, Index fine_extent) {
    return static_cast<double>(2 * position + std::min(2 * position + 1, fine_extent - 1)) / 2;
}

/// A product of linear functions of the coordinates, which interpolation must reproduce.
template <class Coordinate>
Numbers multilinear(const Box& box, Coordinate coordinate) {
    Numbers values(box.size(), 1.0);
    Point point(box.axes());
    for (double& value : values) {
        for (int axis = 0; axis < box.axes(); ++axis) {
            value *= 1 + coordinate(axis, point[axis]) / (axis + 3);
        }
        box.advance(point);
    }
    return values;
}

}  // namespace

TEST_SUITE_BEGIN("stencil");

TEST_CASE_TEMPLATE("products and fused sweeps match the CSR generator", Real, float, double) {
    for (const Chain& chain : all_chains()) {
        for (const bool adjoint : {false, true}) {
            // Only a priced chain's slabs are swept upwards while the sweep descends.
            const Index slab = chain.is_priced() ? chain.box().slab() : 1;
            const double discount = chain.is_priced() ? 0 : 0.125;
            const Rates<double> rates = random_rates(chain);
            const Matrix matrix = matrix_of(chain, rates, adjoint);
            const Numbers rhs = random_numbers(chain.states(), 2);
            const Numbers start = random_numbers(chain.states(), 3);
            Numbers swept = start;
            for (int sweep = 0; sweep < 11; ++sweep) {
                plain_sweep(matrix, slab, sweep < 5, discount, rhs, 0.25, swept);
            }

            for (const std::string& name : instruction_sets()) {
                CAPTURE(name);
                CAPTURE(chain.states());
                CAPTURE(adjoint);
                Context context(adjoint ? 1 : 3, name);
                Operator<Real> generator(context, chain, 1,
                                         adjoint ? Direction::adjoint : Direction::forward);
                copy_rates(rates, adjoint, generator.rates());
                const Buffer<Real> value = buffer_of<Real>(start, chain.box().margin());
                const Buffer<Real> right = buffer_of<Real>(rhs);
                const Buffer<Real> product(chain.states());
                generator.find_residual(value.data(), right.data(), product.data());
                CHECK(difference(product, multiply(matrix, start, rhs)) < precision<Real>);
                for (Index block = 0; block < generator.blocks(); ++block) {
                    generator.rows_of(block).for_each([&](Index first, Index count) {
                        generator.multiply(first, count, value.data(), &product[first]);
                    });
                }
                CHECK(difference(product, multiply(matrix, start, Numbers(chain.states()))) <
                      precision<Real>);

                generator.set_discount(discount);
                Smoother<Real> smoother(context, generator);
                smoother.prepare();
                smoother.smooth(value.data(), right.data(), 0.25, 5, true);
                smoother.smooth(value.data(), right.data(), 0.25, 6);
                CHECK(difference(value, swept) < precision<Real>);
            }
        }
    }
}

TEST_CASE_TEMPLATE("transfers sum over blocks and interpolate", Real, float, double) {
    const std::vector<std::pair<Point, Point>> shapes{{{9}, {5}},
                                                      {{3, 300}, {2, 150}},
                                                      {{17, 2, 7}, {9, 2, 4}},
                                                      {{6, 5, 4}, {6, 3, 4}},
                                                      {{21, 45, 37}, {11, 23, 19}},
                                                      {{3, 4, 91, 93}, {2, 2, 46, 47}}};
    for (const auto& pair : shapes) {
        const Box fine(pair.first);
        const Box coarse(pair.second);
        const auto halved = [&](int axis) { return fine.extent(axis) != coarse.extent(axis); };
        const Numbers values = random_numbers(fine.size(), 1);
        const Numbers weights = random_numbers(fine.size(), 2);
        Numbers sums(coarse.size());
        Point point(fine.axes());
        for (Index state = 0; state < fine.size(); ++state, fine.advance(point)) {
            Index block = 0;
            for (int axis = 0; axis < fine.axes(); ++axis) {
                block += point[axis] / (halved(axis) ? 2 : 1) * coarse.stride(axis);
            }
            sums[block] += values[state] * weights[state];
        }
        const Numbers sparse = multilinear(coarse, [&](int axis, Index position) {
            return halved(axis) ? centre(position, fine.extent(axis))
                                : static_cast<double>(position);
        });
        const Numbers extended =
            multilinear(fine, [](int, Index position) { return static_cast<double>(position); });
        const Numbers copied = multilinear(fine, [&](int axis, Index position) {
            const auto at = static_cast<double>(position);
            const double last = centre(coarse.extent(axis) - 1, fine.extent(axis));
            return halved(axis) ? std::clamp(at, 0.5, last) : at;
        });

        for (const std::string& name : instruction_sets()) {
            CAPTURE(name);
            CAPTURE(fine.size());
            Context context(2, name);
            Transfer<Real> transfer(context, fine, coarse);
            const Buffer<Real> out(fine.size());
            transfer.restrict(buffer_of<Real>(values).data(), buffer_of<Real>(weights).data(),
                              nullptr, out.data());
            CHECK(difference(out, sums) < precision<Real>);
            transfer.prolong(buffer_of<Real>(sparse).data(), {false, nullptr, true}, out.data());
            CHECK(difference(out, extended) < precision<Real>);
            std::fill(out.begin(), out.end(), Real{0});
            transfer.prolong(buffer_of<Real>(sparse).data(), {true, nullptr, false}, out.data());
            CHECK(difference(out, copied) < precision<Real>);
        }
    }
}

TEST_SUITE_END();

}  // namespace tandemq::testing
