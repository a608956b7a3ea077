import pickle

import numpy as np
import pytest

import plain
import tandemq as tq
from lines import METHODS, SMALL, WORKSHOP, balanced
from reference import each_case
from tandemq._pricing.gaps import known_gain


@each_case("basic_lines", "real_lines", "price_intervals")
def test_reference_best_prices(case):
    sweep = tq.static_sweep(case.model)
    assert sweep.best_price == pytest.approx(case.expected["static_price"], rel=1e-7)
    assert sweep.best_gain == pytest.approx(case.expected["static_gain"], rel=1e-9)
    assert sweep.gains.max() == sweep.best_gain == sweep.gains[sweep.prices == sweep.best_price][0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("costs", [[0, 0], [40, 90]])
def test_every_gain_in_the_order_of_the_menu(method, costs):
    prices = [700, 0, 1300, 450, 700, 350, 1200, 900]
    model = balanced(4, 2).replace(prices=prices, holding_costs=costs)
    sweep = tq.static_sweep(model, method=method)
    assert sweep.prices.tolist() == prices
    expected = [plain.Line(model).evaluate(price).gain for price in prices]
    assert sweep.gains == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_prices_that_hardly_anyone_accepts_keep_their_digits():
    sweep = tq.static_sweep(SMALL, prices=[400, 900, 1500])
    unblocked = sweep.prices * 3.6 * plain.acceptance(SMALL, sweep.prices)
    np.testing.assert_allclose(sweep.gains[1:], unblocked[1:], rtol=1e-9)


def test_a_long_overloaded_queue_is_swept_without_iterating(monkeypatch):
    prices = np.array([
        887.9, 797.3, 707.2, 804.9, 309.2, 297.2, 358.3, 877.2, 721.5, 196.4,
        823.4, 537.0, 622.7, 413.1, 182.3, 686.4, 223.2, 210.8, 641.7, 176.4,
        530.0, 116.3, 590.1, 571.2, 498.4, 420.9, 183.3, 496.3, 439.9, 540.5,
    ])  # fmt: skip
    model = tq.Model(
        arrival_rate=2.032e9,
        service_rates=[423_400],
        buffers=[858],
        prices=prices,
        reservation_price={"distribution": "exponential", "mean": 353.4},
        blocking="after_service",
        holding_costs=[77_840],
    )
    work = []

    def recording(outcome):
        work.append((outcome.method, outcome.sweeps))
        return known_gain(outcome)

    monkeypatch.setattr("tandemq._pricing.static.known_gain", recording)
    sweep = tq.static_sweep(model)
    assert work == [("direct", 0)] * 30
    # The server is all but never idle, and the number of free places is geometric.
    load = 2.032e9 * np.exp(-prices / 353.4) / 423_400
    assert sweep.gains == pytest.approx(
        prices * 423_400 - 77_840 * (859 - 1 / (load - 1)), rel=1e-9
    )
    assert sweep.best_price == 887.9


def test_an_interval_is_shown_from_end_to_end():
    model = WORKSHOP.replace(prices={"low": 100, "high": 3000})
    sweep, line = tq.static_sweep(model), plain.Line(model)
    assert (sweep.prices[0], sweep.prices[-1]) == (100, 3000)
    expected = [line.evaluate(price).gain for price in sweep.prices[::8]]
    assert sweep.gains[::8] == pytest.approx(expected, rel=1e-9)


def test_a_tie_goes_to_the_highest_price():
    assert tq.static_sweep(balanced(2), prices=[1300, 1400, 1200]).best_price == 1400


@pytest.mark.parametrize("prices", [[], [-1], [np.nan], 400, {"low": 1, "high": 2}])
def test_bad_prices_are_refused(prices):
    with pytest.raises(tq.ModelError, match="prices"):
        tq.static_sweep(SMALL, prices=prices)


def test_an_unreachable_tolerance_is_an_error_with_the_sweep():
    with pytest.raises(tq.ConvergenceError) as caught:
        tq.static_sweep(SMALL, tol=1e-30)
    assert caught.value.solution.best_price == 450


def test_it_pickles_and_prints():
    sweep = pickle.loads(pickle.dumps(tq.static_sweep(SMALL)))
    assert repr(sweep) == (
        "StaticSweep(best_price=450, best_gain=1226.034276, prices=9 from 350 to 750)"
    )
