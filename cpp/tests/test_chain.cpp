#include <numeric>
#include <stdexcept>

#include "support.hpp"
#include "tandemq/chain/elimination.hpp"
#include "tandemq/chain/menu.hpp"

namespace tandemq::testing {

TEST_SUITE_BEGIN("chain");

TEST_CASE("states are numbered in C order") {
    const Box box({3, 4, 5});
    Point point(3);
    for (Index index = 0; index < box.size(); ++index, box.advance(point)) {
        REQUIRE(point == Point{index / 20, index / 5 % 4, index % 5});
    }
    CHECK(box.offset({-1, 1, 0}) == -15);
    CHECK(box.offset({0, 0, 1}) == 1);
}

TEST_CASE("a box too large to number is refused") {
    CHECK_THROWS_AS(Box(Point(64, 2)), std::overflow_error);
    CHECK_THROWS_AS(Box({Index{1} << 40U, Index{1} << 40U}), std::overflow_error);
}

TEST_CASE("the generator of two stations with no waiting room") {
    const Chain chain = compile_line({{{{{2}}, 1, 0}, {{{3}}, 1, 0}}});
    const Numbers entry{5, 5, 0, 0};
    Monitor monitor;
    const Csr<int> csr = build_generator<int>(chain, {entry.data(), 1, 0}, monitor);
    CHECK(csr.indptr == std::vector<int>{0, 2, 5, 7, 9});
    CHECK(csr.indices == std::vector<int>{0, 2, 0, 1, 3, 1, 2, 2, 3});
    CHECK(csr.data == Numbers{-5, 5, 3, -8, 5, 2, -2, 3, -3});
}

TEST_CASE("tables give each formula's value, and no event leaves the box") {
    for (const Chain& chain : sample_chains()) {
        if (chain.states() > 1000) {
            continue;
        }
        std::vector<Expression> formulas = chain.costs();
        formulas.push_back(chain.entry_weight());
        for (const Measure& measure : chain.measures()) {
            formulas.insert(formulas.end(), measure.parts.begin(), measure.parts.end());
        }
        for (const Event& event : chain.events()) {
            formulas.push_back(event.rate);
            Point point(chain.box().axes());
            for (const double rate : values_of(chain, event.rate)) {
                for (int axis = 0; axis < chain.box().axes() && rate > 0; ++axis) {
                    const Index next = point[axis] + event.move[axis];
                    REQUIRE((next >= 0 && next < chain.box().extent(axis)));
                }
                chain.box().advance(point);
            }
        }
        for (const Expression& formula : formulas) {
            const Numbers expected = values_of(chain, formula);
            CHECK(difference(table_of(chain, formula), expected) < 1e-15);
            CHECK(Table(chain, formula).at(chain.states() - 2) ==
                  doctest::Approx(expected[chain.states() - 2]));
            CHECK(*std::min_element(expected.begin(), expected.end()) >= formula.least());
            CHECK(*std::max_element(expected.begin(), expected.end()) <= formula.most());
        }
    }
}

TEST_CASE("a formula that no table can hold is refused") {
    const Expression first = Expression::coordinate(0, 5);
    const Expression second = Expression::coordinate(1, 5);
    CHECK_THROWS_AS(Form(first * second), std::invalid_argument);
    CHECK_THROWS_AS(Form(min(first + second, first - second)), std::invalid_argument);
    CHECK_THROWS_AS(Form(max(first, second)), std::invalid_argument);
}

TEST_CASE("a chain knows whether only an admission leaves its origin") {
    CHECK(line_of({2, 3}, 2, Blocking::after_service).rests_at_origin());
    CHECK_FALSE(network_of(3, 3).rests_at_origin());
}

TEST_CASE("elimination solves the equations and their transpose") {
    for (const Chain& chain : all_chains()) {
        if (chain.states() > 1000) {
            continue;
        }
        const Rates<double> rates = random_rates(chain);
        const Numbers rhs = random_numbers(chain.states(), 2);
        const Numbers zeros(chain.states());
        for (const std::string& name : instruction_sets()) {
            Context context(1, name);
            Elimination<> elimination(context, chain);
            elimination.factor(rates.values());
            Numbers value = rhs;
            const Numbers gains(chain.states(), elimination.solve(value.data()));
            CHECK(difference(multiply(matrix_of(chain, rates), value, rhs), gains) < 1e-12);
            Numbers law = zeros;
            elimination.find_stationary_law(law.data());
            CHECK(std::accumulate(law.begin(), law.end(), 0.0) ==
                  doctest::Approx(1).epsilon(1e-13));
            std::reverse(law.begin(), law.end());
            CHECK(difference(multiply(matrix_of(chain, rates, true), law, zeros), zeros) < 1e-14);

            elimination.factor(rates.values(), 0.25);
            value = rhs;
            Numbers expected(chain.states(), elimination.solve(value.data()));
            std::transform(value.begin(), value.end(), expected.begin(), expected.begin(),
                           [](double own, double constant) { return constant + 0.25 * own; });
            CHECK(difference(multiply(matrix_of(chain, rates), value, rhs), expected) < 1e-12);
        }
    }
}

TEST_CASE("a menu finds the offer that a search of all would") {
    for (const Index size : {1, 2, 9, 1000}) {
        std::vector<Offer> offers;
        for (const double price : random_numbers(size, 2, 0, 12)) {
            const double rate = std::max(0.0, 10 - price + std::sin(3 * price) / 3);
            offers.push_back({price, rate, price * rate});
        }
        const Menu menu(offers);
        Menu::Cursor cursor(menu);
        for (const double d : random_numbers(500, 3, -15, 15)) {
            const auto worth = [d](const Offer& offer) { return offer.revenue + offer.rate * d; };
            double most = -infinity;
            for (const Offer& offer : offers) {
                most = std::max(most, worth(offer));
            }
            REQUIRE(worth(menu.best(d)) == doctest::Approx(most).epsilon(1e-13));
            REQUIRE(&cursor.best(d) == &menu.best(d));
        }
    }
}

TEST_SUITE_END();

}  // namespace tandemq::testing
