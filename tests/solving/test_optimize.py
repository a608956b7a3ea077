import numpy as np
import pytest

import plain
import tandemq as tq
from awkward_laws import each_law, on_interval, probes
from lines import METHODS, SMALL, WORKSHOP, balanced
from reference import cases, each_case


def best_drift(model, bias, prices):
    """The certificate's upper bound for this bias, over these prices."""
    line = plain.Line(model)
    rates = model.arrival_rate * plain.acceptance(model, prices)
    # The drift at price 0 is linear in the entry rate, which tells the service part from the rest.
    entry = model.arrival_rate * plain.acceptance(model, 0.0)
    doubled = plain.Line(model.replace(arrival_rate=2 * model.arrival_rate))
    arrivals = doubled.drift(bias, 0.0) - line.drift(bias, 0.0)
    sales = np.array([(rates * (prices + step)).max() for step in arrivals / entry])
    return (line.drift(bias, 0.0) - arrivals + sales * line.open).max()


@each_case("price_intervals")
@pytest.mark.parametrize("method", METHODS)
def test_reference_gains_lie_within_the_bounds(case, method):
    best = tq.solve(case.model, method=method)
    lower, upper = best.gain_bounds
    expected = case.expected["dynamic_gain"]
    assert best.gain == pytest.approx(expected, rel=1e-9)
    assert lower * (1 - 1e-13) <= expected <= upper * (1 + 1e-13)
    assert upper - lower <= 1e-9 * best.gain


@each_law
@pytest.mark.parametrize("changes", [{}, {"arrival_rate": 400}, {"holding_costs": [300, 300]}])
def test_bounds_cover_the_whole_interval(name, changes):
    model = on_interval(name, **changes)
    best = tq.solve(model)
    lower, upper = best.gain_bounds
    assert upper - lower <= 1e-9 * abs(best.gain)
    assert best_drift(model, best.bias, probes(name, 30_011)) <= upper + 1e-12 * abs(upper)
    assert plain.Line(model).evaluate(best.policy).gain >= lower - 1e-12 * abs(lower)
    assert 0 <= np.nanmin(best.policy) <= np.nanmax(best.policy) <= 1100


def test_loose_bounds_still_cover_the_interval():
    case = cases("price_intervals")[0]
    best = tq.solve(case.model, tol=1e-3)
    assert best.gain_bounds[0] <= case.expected["dynamic_gain"] <= best.gain_bounds[1]


def test_a_real_line_on_an_interval():
    model = WORKSHOP.replace(prices={"low": 100, "high": 3000})
    best = tq.solve(model)
    assert best_drift(model, best.bias, np.linspace(100, 3000, 5003)) <= best.gain_bounds[1]
    assert plain.Line(model).evaluate(best.policy).gain == pytest.approx(best.gain, rel=1e-9)


def test_an_interval_far_wider_than_the_law():
    case = cases("price_intervals")[0]
    best = tq.solve(case.model.replace(prices={"low": 0, "high": 1e15}))
    assert best.gain == pytest.approx(case.expected["dynamic_gain"], rel=1e-9)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    case = cases("price_intervals")[0]
    model = case.model.replace(
        arrival_rate=8 / scale,
        service_rates=[8 / scale] * 2,
        prices={"low": 200 * scale, "high": 1150 * scale},
        reservation_price={"distribution": "normal", "mean": 500 * scale, "std": 50 * scale},
    )
    assert tq.solve(model).gain == pytest.approx(case.expected["dynamic_gain"], rel=1e-9)


def test_atoms_alone_are_quoted():
    law = {"distribution": "discrete", "values": [400.1, 500.2, 700.3], "weights": [3, 11, 6]}
    model = SMALL.replace(arrival_rate=9, prices={"low": 0, "high": 650}, reservation_price=law)
    gain, policy = plain.Line(model).solve([400.1, 500.2, 650])
    best = tq.solve(model)
    assert best.gain == pytest.approx(gain, rel=1e-9)
    np.testing.assert_array_equal(plain.Line(model).vector(best.policy), policy)


def test_an_interval_of_one_price():
    best = tq.solve(SMALL.replace(prices={"low": 450, "high": 450}))
    assert best.gain == pytest.approx(plain.Line(SMALL).evaluate(450).gain, rel=1e-9)


@pytest.mark.parametrize(("low", "cost"), [(0, 9000), (1250, 0)])
def test_a_gain_of_zero(low, cost):
    model = balanced(3, 1).replace(prices={"low": low, "high": 1300}, holding_costs=[cost, cost])
    best = tq.solve(model)
    assert best.gain == pytest.approx(0, abs=1e-9)
    assert best.policy[0, 0] >= 1200


def test_a_gain_of_zero_needs_no_grid_that_is_finer_than_any():
    """A job costs at least 2 x 13 on average, and pays at most 12. A sale still pays in some states
    that the best policy never reaches, so the prices inside the interval are not ruled out.
    """
    model = tq.Model(
        arrival_rate=1,
        service_times=[{"distribution": "exponential", "mean": mean} for mean in (13, 1, 1.3)],
        servers=[1, 2, 3],
        buffers=[0, 2, 0],
        holding_costs=[2, 0, 0.2],
        routing=[[0, 0.5, 0.4], [0.2, 0.2, 0.3], [0.5, 0, 0]],
        blocking="repeat",
        prices={"low": 2, "high": 13},
        reservation_price={"distribution": "uniform", "low": 2, "high": 12},
    )
    best = tq.solve(model)
    assert -1e-9 < best.gain_bounds[0] <= 0 <= best.gain_bounds[1] < 1e-9
    assert best.policy[0, 0, 0] >= 12


def test_a_tolerance_finer_than_any_grid_is_refused_with_true_bounds(monkeypatch):
    monkeypatch.setattr("tandemq._model.prices.grid._MOST_PRICES", 5000)
    case = cases("price_intervals")[0]
    with pytest.raises(tq.ConvergenceError, match="cannot be cut finely enough") as caught:
        tq.solve(case.model)
    lower, upper = caught.value.solution.gain_bounds
    assert lower <= case.expected["dynamic_gain"] <= upper
