"""A report on a line with classes, a schedule and a promise."""

from pathlib import Path

import numpy as np
import pytest

import tandemq as tq

SHOP = tq.load_model(Path(__file__).parents[1] / "fixtures" / "lists_v2" / "model.toml")
PROMISED = SHOP.replace(promise={"mean_time": 0.8})


@pytest.mark.parametrize("options", [{}, {"method": "simulation", "tol": 0.08}], ids=str)
def test_prices_that_break_the_promise_are_shown_but_not_recommended(options):
    page = tq.report(PROMISED, current_price={"spot": 700}, **options)
    today = tq.evaluate(PROMISED, {"spot": 700})
    assert today.mean_time > 0.8
    assert page.gains["current_price"] == pytest.approx(today.gain, rel=0.03 if options else 1e-6)
    assert "current_price" in page.breaks_promise
    assert page.recommended not in page.breaks_promise
    assert tq.evaluate(PROMISED, page.price_list.policy).mean_time <= 0.8
    assert "which breaks the promise" in page.verdict
    assert ("no proof" in page.verdict) == bool(options)
    for words in ("By the clock", "price for spot", "time to quote", "Mon-Tue 08:00-11:00"):
        assert words in page.html
    assert "does not apply with classes of customers, a cost of delay, a schedule" in page.html


def test_the_gains_are_those_of_compare():
    page, row = tq.report(PROMISED), tq.compare(PROMISED)
    found = [page.gains[name] for name in ("one_price", "clock_prices", "dynamic")]
    assert found == pytest.approx([row.static_gain, row.clock_gain, row.dynamic_gain], rel=1e-4)
    assert page.promise_cost == pytest.approx(tq.solve(SHOP).gain - row.dynamic_gain, rel=1e-3)


def test_a_class_s_name_stays_text():
    contract, spot = map(vars, SHOP.classes)
    schedule = {"lengths": [1, 2], "demand": [2, 1], "names": ["<i>a", "$\\b{$"]}
    page = tq.report(
        SHOP.replace(classes=[contract, spot | {"name": "<i>$\\x{$"}], schedule=schedule)
    )
    assert "&lt;i&gt;$" in page.html
    assert "<i>" not in page.html


def test_fitted_demand_has_its_range_under_a_schedule():
    demand = tq.fit_demand(np.random.default_rng(0).normal(800, 120, 400), distribution="normal")
    keys = {"service_rates": [2], "buffers": [2], "delay_cost": 40, "prices": [650, 750, 850]}
    schedule = {"lengths": [3, 7], "demand": [2, 0.5]}
    page = tq.report(tq.Model(arrival_rate=3, reservation_price=demand, schedule=schedule, **keys))
    for name, (low, high) in page.gain_ranges.items():
        assert 0.9 * page.gains[name] < low < page.gains[name] < high < 1.1 * page.gains[name]
    assert "clock_prices" in page.gain_ranges


def test_today_s_price_needs_each_class():
    with pytest.raises(tq.ModelError, match="current_price must be a dictionary"):
        tq.report(SHOP, current_price=700)
