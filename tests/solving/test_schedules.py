"""Lines with a schedule, solved exactly."""

import math
from itertools import product

import numpy as np
import pytest

import tandemq as tq
from plain import acceptance
from plain_clock import Clock
from random_markets import random_market, random_policy
from random_networks import random_network
from reference import cases
from tandemq._base.errors import TooLargeError
from tandemq._model.classes import customer_classes, minds_delay
from tandemq._model.features import is_priced
from tandemq._model.prices.plans import as_plan
from tandemq._pricing.exact import periodic
from tandemq._pricing.exact.quotes import quoted_times

CASES = [case for case in cases("customers") if "schedule" in case.keys]
UNIFORM = {"distribution": "uniform", "low": 400, "high": 1200}
STEADY = tq.Model(
    arrival_rate=9,
    service_rates=[3, 7],
    servers=[3, 1],
    buffers=[3, 2],
    holding_costs=[20, 10],
    prices=[500, 700, 900, 1100],
    reservation_price=UNIFORM,
)
RUSH = {"lengths": [1, 2], "demand": [2, 0.5], "servers": [[3, 1], [1, 1]]}
SHOP = STEADY.replace(schedule=RUSH)


def scheduled(seed, most_states=60):
    """A random market. Any number of each station's servers may be on duty, with phases or not."""
    model = random_market(seed, most_states).replace(schedule=None, promise=None)
    rng = np.random.default_rng([seed, 3])
    slots, own = rng.integers(2, 5), np.array(model.servers)
    servers = rng.integers(0, own + 1, (slots, own.size))
    busy = rng.integers(slots)
    servers[busy] = np.maximum(servers[busy], 1)
    schedule = {"lengths": rng.choice([0.02, 0.5, 3]) * rng.uniform(0.3, 1.5, slots)}
    if model.arrival_rate != "saturated":
        schedule["demand"] = rng.permutation([1.8, *rng.choice([0, 0.4, 1, 2.5], slots - 1)])
    return model.replace(schedule=schedule | {"servers": servers})


def sales(model, policy):
    """The share of the customers who accept, and the margin from each who comes, in every cell."""
    times = quoted_times(model).in_cells() if minds_delay(model) else 0
    accepting = paid = 0
    for (_, own, share), parts in zip(customer_classes(model), as_plan(model, policy), strict=True):
        prices = np.nan_to_num([np.broadcast_to(part, model.shape) for part in parts])
        entering = share * acceptance(own, (prices + own.delay_cost * times) * (1 - 1e-14))
        accepting, paid = accepting + entering, paid + entering * (prices - own.job_cost)
    return accepting, paid


def plain_measures(model, policy):
    found = Clock(model).measures(*sales(model, policy))
    if model.arrival_rate == "saturated":
        found["gain"] -= model.job_cost * found["throughput"]
    return found


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_reference_values(case):
    expected, best, row = case.expected, tq.solve(case.model), tq.compare(case.model)
    assert best.informed_gain == pytest.approx(expected["informed_gain"], rel=1e-6)
    assert 0 <= best.gain_bounds[1] / expected["informed_gain"] - 1 <= 1e-6
    for gain in best.gain, row.dynamic_gain:
        assert expected["gain_at_least"] * (1 - 1e-9) <= gain < best.informed_gain
    assert plain_measures(case.model, best.policy)["gain"] == pytest.approx(best.gain, rel=1e-9)
    assert row.clock_gain == pytest.approx(expected["clock_gain"], rel=1e-9)
    assert row.static_gain == pytest.approx(expected["static_gain"], rel=1e-9)
    assert row.clock_proved
    assert row.static_proved
    assert tq.static_sweep(case.model).best_gain == pytest.approx(row.static_gain, rel=1e-9)


@pytest.mark.parametrize("seed", range(80))
def test_random_schedules_agree_with_matrix_exponentials(seed):
    model = scheduled(seed)
    policy = random_policy(model, seed)
    run, expected = tq.evaluate(model, policy), plain_measures(model, policy)
    gain, (lower, upper) = expected.pop("gain"), run.gain_bounds
    assert lower - 1e-11 * abs(gain) - 1e-11 <= gain <= upper + 1e-11 * abs(gain) + 1e-11
    assert upper - lower <= 1e-9 * abs(gain)
    assert np.abs(run.stationary - expected["stationary"]).sum() <= run.errors["stationary"] + 1e-11
    if model.arrival_rate == "saturated" and model.blocking == "after_service":
        del expected["slot_throughput"]  # The solver counts a blocked job's successor early.
    for name, value in expected.items():
        assert getattr(run, name) == pytest.approx(value, rel=1e-7, abs=1e-7, nan_ok=True), name


@pytest.mark.parametrize("seed", range(10))
def test_the_informed_gain_is_that_of_the_optimality_equation(seed):
    keys = random_network(seed, 25) | {"reservation_price": UNIFORM, "prices": [500, 800, 1200]}
    model = tq.Model(**keys) if keys.get("arrival_rate") != "saturated" else STEADY
    servers = [model.servers, np.arange(seed, seed + model.stations) % np.add(model.servers, 1)]
    model = model.replace(schedule={"lengths": [0.7, 0.4], "demand": [2, 0.3], "servers": servers})
    best, prices = tq.solve(model), np.array(model.prices)
    expected = Clock(model).informed_gain(acceptance(model, prices), prices)
    assert best.informed_gain == pytest.approx(expected, rel=1e-6)
    assert -2e-8 <= best.gain_bounds[1] / expected - 1 <= 1e-6
    assert plain_measures(model, best.policy)["gain"] == pytest.approx(best.gain, rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_slots_that_are_all_alike_change_nothing(seed):
    model = random_market(seed, 100).replace(schedule=None, promise=None)
    best = tq.solve(model.replace(schedule={"lengths": [0.3, 1.1]}))
    assert best.informed_gain == pytest.approx(tq.solve(model).informed_gain, rel=1e-6, abs=1e-6)
    assert best.gain <= best.gain_bounds[1]


@pytest.mark.parametrize("seed", range(30))
def test_servers_that_are_never_on_duty_are_waiting_places(seed):
    model = tq.Model(**random_network(seed, 60))
    if model.arrival_rate == "saturated":
        model = model.replace(arrival_rate=5)
    idle = np.minimum(model.buffers, 1)
    larger = model.replace(
        servers=model.servers + idle,
        buffers=model.buffers - idle,
        schedule={"lengths": [2], "servers": [model.servers]},
    )
    price = 450 if is_priced(model) else None
    run, expected = tq.evaluate(larger, price), tq.evaluate(model, price)
    for name in "gain", "mean_jobs", "drop_rates", "utilization", "loss_probability":
        assert getattr(run, name) == pytest.approx(getattr(expected, name), rel=1e-7, abs=1e-8)
