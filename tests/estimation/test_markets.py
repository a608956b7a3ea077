"""Answers by simulation with classes, costs, schedules and promises, judged by the exact solver."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from random_markets import random_market
from tandemq._pricing.estimation.bounds import gain_bounds

REFERENCE = Path(__file__).parents[1] / "reference" / "customers.json"
CASES = {case["name"]: case for case in json.loads(REFERENCE.read_text(encoding="utf-8"))}
MODELS = {name: tq.Model(**case["model"]) for name, case in CASES.items()}
SIMULATED = {"method": "simulation", "tol": 5e-3, "seed": 1, "threads": 1}
MIXED = MODELS["classes with delay 2"].replace(
    schedule={"lengths": [2, 3], "demand": [2, 0.5]}, promise={"mean_time": 0.68}
)
SMALL = MIXED.replace(
    service_rates=[4], servers=[1], buffers=[6], holding_costs=[9], classes=MIXED.classes[:2]
)


def holds(interval, value):
    """Whether the value is in an interval of twice the width, which chance seldom misses."""
    low, high = interval
    return np.all(np.abs(value - (low + high) / 2) <= high - low)


@pytest.mark.parametrize("name", ["classes 2", "delay 2", "loss_probability 1", "schedule 2"])
def test_each_way_to_price_comes_near_the_reference_and_holds_its_own_gain(name):
    model, expected = MODELS[name], CASES[name]["expected"]
    row = tq.compare(model, **SIMULATED)
    ways = {"dynamic": row.policy, "static": row.static_price, "clock": row.clock_prices}
    for way, policy in ways.items():
        if policy is not None:
            own = tq.evaluate(model, policy)
            assert own.gain >= 0.99 * (expected.get(f"{way}_gain") or expected["gain_at_least"])
            assert holds(row.intervals[f"{way}_gain"], own.gain)
            assert model.promise is None or own.promise_value <= model.promise.limit
    if model.promise is not None:
        assert row.simple_gain == -math.inf
        cost = expected["gain_without_promise"] - expected["gain_at_least"]
        assert row.promise_cost == pytest.approx(cost, abs=0.01 * row.dynamic_gain)


def test_a_solution_has_a_rule_for_each_class_and_slot_that_keeps_the_promise():
    best = pickle.loads(pickle.dumps(tq.solve(MIXED, **SIMULATED)))
    own, exact = tq.evaluate(MIXED, best.policy), tq.solve(MIXED, tol=1e-5)
    assert exact.promise_cost > 0.01 * exact.gain
    assert own.promise_value <= 0.68
    assert holds(best.promise_interval, own.promise_value)
    assert own.gain >= 0.98 * exact.gain
    price = best.price([1, 0, 0], customer_class="spot", slot=1)
    assert price == best.policy["spot"][1].price([1, 0, 0])
    assert best.price_list().keys() == exact.price_list().keys()


def test_a_list_has_round_prices_and_times_and_keeps_a_promised_share():
    model = SMALL.replace(promise={"time": 1.0, "share": 0.9})
    prices = tq.price_list(model, rows=6, step=50, **SIMULATED | {"tol": 1e-2})
    assert len(prices.times) == len(prices.rows) <= 6
    assert all(price % 50 == 0 for _, row in prices.rows for price in row.values())
    run = tq.simulate(model, prices.policy, seed=2)
    assert 0.9 < run.promise_value < 0.95
    assert holds(prices.gain_interval, tq.evaluate(model, prices.policy).gain)


def test_a_sweep_rules_out_the_prices_that_break_the_promise():
    model = MODELS["classes 2"].replace(promise={"mean_time": 0.3})
    found, exact = tq.static_sweep(model, **SIMULATED), tq.static_sweep(model)
    assert found.best_price == exact.best_price
    for name, gains in exact.gains.items():
        assert found.gains[name] == pytest.approx(gains, rel=0.02)


@pytest.mark.parametrize("function", [tq.solve, tq.static_sweep, tq.compare])
def test_a_promise_that_cannot_be_kept_is_refused_with_the_nearest(function):
    model = MODELS["mean_time 2"].replace(promise={"mean_time": 0.2})
    with pytest.raises(
        tq.ModelError, match=r"nearest that can be kept is a mean_time of 0\.3[2-5]"
    ):
        function(model, **SIMULATED | {"tol": 2e-2})


def test_an_evaluation_measures_a_promise_and_warns_if_it_is_broken():
    policy = {"spot": [700, 500], "trade": 600}
    found, exact = tq.evaluate(MIXED, policy, **SIMULATED), tq.evaluate(MIXED, policy)
    assert found.class_revenue == pytest.approx(exact.class_revenue, rel=0.03)
    assert holds(found.intervals["slot_mean_jobs"], exact.slot_mean_jobs)
    assert any("break the promise" in caution for caution in found.cautions)


def test_derivatives_in_the_customers_keys():
    policy = {"spot": 700, "trade": 800}
    found, exact = tq.sensitivity(MIXED, policy, **SIMULATED), tq.sensitivity(MIXED, policy)
    intervals = found.intervals
    assert holds(intervals["service_rates"], exact.service_rates)
    for key in ("class_rates", "delay_cost"):
        assert holds([end["spot"] for end in intervals[key]], getattr(exact, key)["spot"])
    assert found.job_cost == pytest.approx(exact.job_cost, rel=0.03)


@pytest.mark.parametrize("promise", [{"mean_time": 1.0}, {"loss_probability": 0.02}])
def test_a_design_buys_the_servers_that_a_promise_needs(promise):
    model = tq.Model(arrival_rate=5, service_rates=[2, 3], servers=[4, 3], buffers=[6, 3])
    options = {"server_cost": 0.3, "workers": 1, "progress": False, "time_limit": None}
    free = tq.design(model, **options)
    exact = tq.design(model.replace(promise=promise), **options)
    found = tq.design(model.replace(promise=promise), **options, **SIMULATED)
    assert found.model.servers == exact.model.servers != free.model.servers


def test_a_study_by_simulation_has_the_columns_of_the_keys(tmp_path):
    study = tq.Study(SMALL.replace(promise={"mean_time": 5}), {"classes.spot.job_cost": [0, 300]})
    table = tq.sweep(
        study, tmp_path, workers=1, progress=False, **SIMULATED | {"tol": 3e-2}
    ).to_pandas()
    assert table["static_price.spot"][0] < table["static_price.spot"][1]
    assert (table["clock_gain_low"] < table["clock_gain"]).all()
    assert (table["promise_cost"] == 0).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_upper_bound_holds_on_random_markets(seed):
    model = random_market(seed, 150).replace(promise=None)
    assert tq.solve(model, tol=1e-4, threads=1).gain_bounds[0] <= gain_bounds(model)[1]
