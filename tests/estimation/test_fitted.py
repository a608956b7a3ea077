"""Prices from a fitted bias, and short lists of them."""

import math

import numpy as np
import pytest

import tandemq as tq
from tandemq._model.prices.counts import find_clash, find_gap
from tandemq._model.prices.rules import open_prices, rule_of_rows
from tandemq._pricing.estimation.fitted import fitted_rule, short_rows
from tandemq._pricing.estimation.runs import Effort

EFFORT = Effort(tol=2e-3, seed=1, deadline=math.inf, threads=1)
ROUGH = EFFORT.rough(10)


def neck(stations, **keys):
    model = tq.Model(
        arrival_rate=20,
        service_rates=[11] * (stations - 1) + [7],
        buffers=[6] * stations,
        holding_costs=[20] * stations,
        prices=range(500, 1201, 50),
        reservation_price={"distribution": "uniform", "low": 500, "high": 1200},
    )
    return model.replace(**keys)


SOLVABLE = {
    "one station": neck(1),
    "plain": neck(4),
    "breakdowns": neck(3, failure_rates=[0, 0.1, 0], repair_rates=[0, 0.5, 0]),
    "blocked servers": neck(3, servers=[1, 2, 1], blocking="after_service"),
    "routes": neck(3, routing=[[0, 0.8, 0.2], [0, 0, 1], [0.1, 0, 0]], blocking="repeat"),
    "regimes": neck(2, arrival_regimes={"rates": [8, 40], "switching": [[0, 0.1], [0.2, 0]]}),
    "abandonment": neck(3, abandonment_rates=[0.2] * 3, drop_costs=[900] * 3),
    "unlimited room": neck(2, buffers=[3, "unlimited"], blocking="after_service"),
    "a delay": neck(3, servers=[1, "unlimited", 1], blocking="after_service"),
    "an interval": neck(2, prices={"low": 500, "high": 1200}),
    "phases": neck(2, service_times=[{"mean": 0.09, "cv": 2}, {"mean": 0.14, "cv": 0.5}]),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_the_prices_come_near_the_best(name):
    model = SOLVABLE[name]
    best = tq.solve(model, tol=1e-5).gain
    assert tq.evaluate(model, 1000, tol=1e-5).gain < 0.985 * best
    assert tq.evaluate(model, fitted_rule(model, 1000, EFFORT), tol=1e-5).gain > 0.997 * best


def gain(model, policy):
    return tq.simulate(model, policy, customers=200_000, seed=2).gain


def test_a_long_line_and_its_short_list():
    model = neck(30, holding_costs=[10] * 30)
    rule = fitted_rule(model, 1000, ROUGH)
    rows = short_rows(model, rule, 6, None, ROUGH)
    assert 1 < len(rows) <= 6
    assert (find_gap(model, rows), find_clash(model, rows)) == (None, None)
    assert gain(model, rule) > 1.05 * max(gain(model, price) for price in (950, 1000))
    assert gain(model, rule_of_rows(model, rows)) > 0.99 * gain(model, rule)


def test_a_line_that_is_never_near_empty_still_fills():
    model = neck(2, arrival_rate=2000, servers=[300, 200], service_rates=[2, 3.1], buffers=[0, 20])
    model = model.replace(blocking="after_service")
    assert gain(model, fitted_rule(model, 1000, EFFORT)) > 1.01 * gain(model, 1000)


def test_a_list_has_round_prices_and_keeps_an_unlimited_queue_short():
    model = neck(2, buffers=["unlimited"] * 2, prices={"low": 500, "high": 1200})
    rule = fitted_rule(model, 1000, ROUGH)
    listed = rule_of_rows(model, short_rows(model, rule, 5, 25, ROUGH))
    assert not np.any(open_prices(listed) % 25)
    assert (
        tq.evaluate(model, listed, tol=1e-5).gain > 0.99 * tq.evaluate(model, rule, tol=1e-5).gain
    )


def test_a_seed_gives_the_same_rule_on_any_number_of_threads():
    model = SOLVABLE["phases"]
    assert fitted_rule(model, 1000, ROUGH) == fitted_rule(model, 1000, ROUGH._replace(threads=3))


def test_a_deadline_that_has_passed_leaves_the_single_price():
    model, late = neck(200), EFFORT._replace(deadline=-math.inf)
    rule = fitted_rule(model, 1000, late)
    assert rule.price([0] * 200) == rule.price([5] * 200) == 1000
    assert short_rows(model, rule, 4, None, late) == [({}, 1000)]


def test_a_line_on_which_every_job_loses_stays_closed():
    model = neck(2, holding_costs=[9000] * 2)
    assert tq.evaluate(model, fitted_rule(model, 1200, ROUGH)).gain == 0
