from decimal import Decimal, localcontext

import pytest

import tandemq as tq
from lines import METHODS, SMALL, balanced
from reference import cases, each_case


def one_station_gaps(model, digits):
    """The simple and the static gap in decimal arithmetic, for the uniform law on 500..1200."""
    (mu,), (servers,), (size,) = model.service_rates, model.servers, model.capacities
    holding, interval = Decimal(model.holding_costs[0]), isinstance(model.prices, tq.PriceInterval)
    menu = [] if interval else [Decimal(price) for price in model.prices]

    def rate(price):
        return Decimal(model.arrival_rate) * min((1200 - price) / 700, 1)

    def worth(cost):
        prices = menu or [min(max(600 + cost / 2, Decimal(500)), Decimal(model.prices.high))]
        return max(rate(price) * (price - cost) for price in prices)

    def too_high(gain):
        """Solves the optimality equations from the full state down to the empty one."""
        sales = 0
        for n in range(size, 0, -1):
            sales = worth((gain - sales + holding * n) / (Decimal(mu) * min(n, servers)))
        return gain > sales

    def static(price):
        weights = [Decimal(1)]
        for n in range(1, size + 1):
            weights.append(weights[-1] * rate(price) / (Decimal(mu) * min(n, servers)))
        costs = holding * sum(n * weight for n, weight in enumerate(weights))
        return (price * rate(price) * sum(weights[:-1]) - costs) / sum(weights)

    def bisect(above, low, high, steps):
        for _ in range(steps):
            middle = (low + high) / 2
            low, high = (low, middle) if above(middle) else (middle, high)
        return low

    with localcontext(prec=digits * (1 + interval)):
        dynamic = bisect(too_high, Decimal(0), worth(Decimal(0)), 4 * digits)
        if interval:
            nudge, high = Decimal(10) ** -digits, Decimal(model.prices.high)
            menu = [bisect(lambda a: static(a + nudge) < static(a), Decimal(600), high, 2 * digits)]
        best = max(map(static, menu))
        return float(1 - static(Decimal(600)) / dynamic), float(1 - best / dynamic)


@each_case("tiny_gaps")
def test_reference_gaps(case):
    row, expected = tq.compare(case.model), case.expected["simple_gap"]
    assert row.simple_gap == pytest.approx(expected, rel=1e-7, abs=0)
    assert row.simple_gap_resolved
    assert row.simple_gap_bounds[0] <= expected <= row.simple_gap_bounds[1]
    assert row.static_gap == row.simple_gap


@pytest.mark.parametrize("method", METHODS)
def test_any_method_ends_with_elimination_on_a_small_line(method):
    case = next(case for case in cases("tiny_gaps") if case.name == "exponential (50, 0)")
    found = tq.compare(case.model, method=method).simple_gap
    assert found == pytest.approx(case.expected["simple_gap"], rel=1e-7, abs=0)


@pytest.mark.parametrize("prices", [[600, 700, 750], {"low": 350, "high": 1100}])
def test_more_iterations_give_the_digits_that_elimination_does(prices):
    model = balanced(14, 6, 6).replace(arrival_rate=5.5, prices=prices)
    iterated, direct = (tq.compare(model, method=method) for method in ("multigrid", "direct"))
    lower, upper = iterated.static_gap_bounds
    assert upper - lower <= 4e-7 * lower < 1e-9
    assert iterated.static_gap == pytest.approx(direct.static_gap, rel=5e-7)


INTERVAL = {"low": 350, "high": 1100}


@pytest.mark.parametrize(
    ("buffer", "changes", "digits"),
    [
        (65, {"arrival_rate": 0.002, "prices": [600, 600.05]}, 270),  # a gap near 1e-250
        (100, {"arrival_rate": 3, "prices": INTERVAL}, 70),
        (25, {"arrival_rate": 3, "prices": INTERVAL}, 30),
        (15, {"arrival_rate": 3, "prices": INTERVAL}, 30),  # the static price has begun to move
        (8, {"arrival_rate": 3, "prices": INTERVAL}, 30),
        (60, {"arrival_rate": 9, "servers": [3], "prices": INTERVAL}, 50),
        (60, {"arrival_rate": 3, "holding_costs": [2]}, 50),
        (60, {"arrival_rate": 3, "holding_costs": [2], "prices": INTERVAL}, 30),
        (40, {"arrival_rate": 3, "prices": [550, 600, 600.001, 650]}, 40),
    ],
)
def test_gaps_against_decimal_arithmetic(buffer, changes, digits):
    model = balanced(buffer).replace(**changes)
    row, (simple, static) = tq.compare(model), one_station_gaps(model, digits)
    assert 0 < static < 1e-4
    assert row.simple_gap == pytest.approx(simple, rel=5e-7, abs=0)
    assert row.static_gap == pytest.approx(static, rel=5e-7, abs=0)


def test_a_static_price_that_is_optimal_has_a_gap_of_exactly_zero():
    case = next(case for case in cases("basic_lines") if case.name == "bottleneck last")
    row = tq.compare(case.model)
    assert (row.static_gap, row.static_gap_bounds, row.static_gap_resolved) == (0, (0, 0), True)


@pytest.mark.parametrize("arrival_rate", [30, 1000, 1e4])
@pytest.mark.parametrize("buffers", [[20, 20], [12, 3], [25]])
def test_rounding_under_overload_is_not_taken_for_a_gap(arrival_rate, buffers):
    # No one accepts 300, and without costs it never pays to turn a customer away.
    law = {"distribution": "uniform", "low": 150, "high": 200}
    keys = {"service_rates": [1] * len(buffers), "prices": [100, 300], "reservation_price": law}
    row = tq.compare(tq.Model(arrival_rate=arrival_rate, buffers=buffers, **keys))
    assert row.static_gap == row.simple_gap == 0
    assert row.static_gap_bounds[0] == 0 <= row.static_gap_bounds[1] < 2e-9
    assert row.static_gap_resolved or "static_gap=below " in repr(row)


def test_a_gap_beyond_float64_is_not_resolved():
    row = tq.compare(SMALL.replace(arrival_rate=1.5, buffers=[900, 0]))
    assert (row.simple_gap, row.simple_gap_resolved) == (0, False)
    assert row.simple_gap_bounds == (0, 1e-290)
    assert "simple_gap=below 1e-290" in repr(row)


def test_without_elimination_a_tiny_gap_is_only_bounded(monkeypatch):
    monkeypatch.setattr("tandemq._pricing.exact.engine._MOST_WORK", 0)
    case = next(case for case in cases("tiny_gaps") if case.name == "normal (250, 0)")
    row = tq.compare(case.model)
    assert (row.simple_gap, row.simple_gap_resolved) == (0, False)
    assert case.expected["simple_gap"] <= row.simple_gap_bounds[1] <= 2e-9
    assert tq.compare(case.model, method="direct").simple_gap_resolved
