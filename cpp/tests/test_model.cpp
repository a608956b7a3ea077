#include <numeric>
#include <stdexcept>

#include "support.hpp"
#include "tandemq/model/menu.hpp"

namespace tandemq::testing {

TEST_SUITE_BEGIN("model");

TEST_CASE("states are numbered in C order") {
    const Box box({3, 4, 5});
    Point point(3);
    for (Index index = 0; index < box.size(); ++index, box.advance(point)) {
        REQUIRE(point == Point{index / 20, index / 5 % 4, index % 5});
    }
    CHECK(box.drop(0) == 15);
    CHECK(box.drop(2) == 1);
}

TEST_CASE("a box too large to number is refused") {
    CHECK_THROWS_AS(Box(Point(64, 2)), std::overflow_error);
    CHECK_THROWS_AS(Box({Index{1} << 40U, Index{1} << 40U}), std::overflow_error);
}

TEST_CASE("the generator of two stations with no waiting room") {
    const Line line({{2, 1, 1, 0}, {3, 1, 1, 0}}, false);
    const double rate = 5;
    Monitor monitor;
    const Csr<int> csr = build_generator<int>(line, {&rate, 0}, monitor);
    CHECK(csr.indptr == std::vector<int>{0, 2, 5, 7, 9});
    CHECK(csr.indices == std::vector<int>{0, 2, 0, 1, 3, 1, 2, 2, 3});
    CHECK(csr.data == Numbers{-5, 5, 3, -8, 5, 2, -2, 3, -3});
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
