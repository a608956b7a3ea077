import numpy as np
import pytest

import plain
import tandemq as tq
from awkward_laws import each_law, on_interval, probes
from lines import balanced
from tandemq._analysis.response import Response, Trial
from tandemq._analysis.static_search import StaticSearch
from tandemq._prices.menu import entry_rates
from tandemq._solving.engine import make_engine


def search(model):
    return StaticSearch(make_engine(model, "evaluate", "auto", 1), 1e-9, None)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("small_states", [0, 20_000], ids=["estimates", "bounds"])
def test_skipping_prices_never_loses_the_best(seed, small_states, monkeypatch):
    monkeypatch.setattr("tandemq._analysis.static_search._SMALL_STATES", small_states)
    prices = np.random.default_rng(seed).uniform(100, 1500, 200 if seed % 2 else 10)
    model = tq.Model(**plain.random_keys(seed, real=seed % 3 > 0)).replace(prices=prices)
    assert search(model).best.gain == pytest.approx(tq.static_sweep(model).best_gain, rel=2e-9)


@pytest.mark.parametrize("seed", range(20))
def test_no_price_earns_more_than_its_ceiling(seed):
    law = {"distribution": "exponential", "mean": 500}
    model = tq.Model(**plain.random_keys(seed, real=seed % 2)).replace(reservation_price=law)
    line, response, prices = plain.Line(model), Response(model), np.linspace(1, 2000, 13)
    rates, runs = entry_rates(model, prices), [line.evaluate(price) for price in prices]
    for rate, run in zip(rates[2::4], runs[2::4], strict=True):
        room = 1 - run.blocking_probability
        response.add(Trial(rate, room, room, run.cost, 1 / room - 1, run.cost))
    assert (response.ceiling(prices, rates) >= np.array([run.gain for run in runs]) - 1e-8).all()


@each_law
@pytest.mark.parametrize("changes", [{}, {"arrival_rate": 400}, {"holding_costs": [300, 300]}])
def test_the_best_price_in_an_interval(name, changes):
    model = on_interval(name, **changes)
    best = search(model).best
    near = np.minimum(best.price * (1 + np.linspace(-1e-3, 1e-3, 21)), 1100)
    rivals = tq.static_sweep(model, prices=np.append(probes(name, 201), near))
    assert rivals.best_gain <= best.gain + 1e-9 * abs(best.gain)
    assert plain.Line(model).evaluate(best.price).gain == pytest.approx(best.gain, rel=1e-9)


@pytest.mark.parametrize("name", ["equal steps", "narrow", "two peaks", "hidden kinks"])
@pytest.mark.parametrize("prices", [{"low": 0, "high": 1100}, np.linspace(100, 1100, 300)])
def test_the_sharp_peak_of_a_long_overloaded_line(name, prices, monkeypatch):
    monkeypatch.setattr("tandemq._analysis.static_search._SMALL_STATES", 0)
    model = on_interval(name, service_rates=[0.7], buffers=[250], prices=prices)
    best = search(model).best
    if isinstance(prices, dict):
        prices = np.r_[
            best.price * np.linspace(0.9998, 1.0002, 41), best.price // 1 + np.r_[-4:4:0.5]
        ]
    assert tq.static_sweep(model, prices=prices).best_gain <= best.gain * (1 + 2e-9)


def test_bounds_spare_most_of_a_long_menu(monkeypatch):
    evaluated = []
    original = StaticSearch._evaluate
    monkeypatch.setattr(
        StaticSearch, "_evaluate", lambda *args: evaluated.append(args) or original(*args)
    )
    search(balanced(8, 8).replace(prices=np.linspace(350, 1200, 1000)))
    assert 2 <= len(evaluated) <= 15
