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


@pytest.mark.parametrize("kind", ["mean_time", "loss_probability"])
def test_a_promise_is_kept_and_bounds_every_price_list(kind):
    limit = {"mean_time": 0.46, "loss_probability": 0.2}[kind]
    small = SHOP.replace(
        service_rates=[3], servers=[2], buffers=[1], holding_costs=[20], schedule=None
    )
    small = small.replace(prices=[600, 900, 1100], schedule=RUSH | {"servers": [[2], [1]]})
    clock, most = Clock(small), -math.inf
    for prices in product(small.prices, repeat=6):
        policy = np.c_[np.reshape(prices, (2, 3)), [0, 0]]
        run = clock.measures(share := acceptance(small, policy), share * policy)
        run["mean_time"] = run["mean_jobs"].sum() / run["throughput"]
        most = max(most, run["gain"] if run[kind] <= limit else most)
    best = tq.solve(small.replace(promise={kind: limit}))
    assert best.promise_cost > 0
    assert getattr(tq.evaluate(small, best.policy), kind) <= limit
    assert 0.99 * most <= best.gain <= most * (1 + 1e-9)
    assert most <= best.gain_bounds[1]


def test_an_interval_earns_what_a_fine_menu_does():
    best = tq.solve(SHOP.replace(prices=tq.PriceInterval(400, 1200)))
    fine = tq.solve(SHOP.replace(prices=np.linspace(400, 1200, 2001)))
    assert best.informed_gain == pytest.approx(fine.informed_gain, rel=1e-6)
    assert fine.gain <= best.gain_bounds[1]
    assert best.gain == pytest.approx(fine.gain, rel=1e-5)


def test_unlimited_room_is_the_limit_of_long_buffers():
    run = tq.evaluate(SHOP.replace(buffers=["unlimited", 2]), 1000)
    long = tq.evaluate(SHOP.replace(buffers=[150, 2]), 1000)
    assert run.gain == pytest.approx(long.gain, rel=1e-8)
    assert run.slot_mean_jobs == pytest.approx(long.slot_mean_jobs, rel=1e-6)


def test_a_short_period_on_a_slow_line_is_its_mean_demand():
    steady = STEADY.replace(servers=[1, 1], service_rates=[5, 5], buffers=[30, 15])
    model = steady.replace(schedule={"lengths": [1e-3, 1e-3], "demand": [1.5, 0.5]})
    run, expected = tq.evaluate(model, 760, tol=1e-8), tq.evaluate(steady, 760)
    assert run.gain == pytest.approx(expected.gain, rel=1e-5)
    assert run.mean_jobs == pytest.approx(expected.mean_jobs, rel=1e-5)


def test_the_derivatives_are_those_of_the_plain_gain():
    slopes = tq.sensitivity(SHOP, 900)
    gains = [
        plain_measures(SHOP.replace(service_rates=[3 + step, 7]), 900)["gain"]
        for step in (-1e-4, 1e-4)
    ]
    assert slopes.service_rates[0] == pytest.approx(np.diff(gains)[0] / 2e-4, rel=1e-4)


def test_a_price_list_earns_what_it_says():
    rows = tq.price_list(SHOP)
    assert plain_measures(SHOP, rows.policy)["gain"] == pytest.approx(rows.gain, rel=1e-8)


def test_a_line_that_admits_nobody_earns_exactly_nothing():
    assert tq.evaluate(SHOP, 1300).gain_bounds == (0, 0)
    assert tq.solve(SHOP.replace(job_cost=5000, prices=[500, 1300])).gain == 0


def test_threads_and_instruction_sets_agree(monkeypatch):
    schedule = {"lengths": [0.2, 0.3], "demand": [2, 0.5], "servers": [[3, 1], [2, 1]]}
    model = STEADY.replace(buffers=[200, 200], abandonment_rates=[0.5, 0.5], schedule=schedule)
    one, two = (tq.evaluate(model, 700, tol=1e-5, threads=count) for count in (1, 2))
    assert one.gain_bounds == two.gain_bounds
    monkeypatch.setenv("TANDEMQ_INSTRUCTION_SET", "baseline")
    plain = tq.solve(SHOP)
    monkeypatch.undo()
    assert plain.gain == pytest.approx(tq.solve(SHOP).gain, rel=1e-9)


def test_a_schedule_that_would_take_hours_is_refused():
    year = SHOP.replace(buffers=[300, 300], schedule=RUSH | {"lengths": [1e6, 1e6]})
    with pytest.raises(TooLargeError, match=r"would take about .* hours.*method='simulation'"):
        tq.evaluate(year, 700)


def test_a_schedule_that_does_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(periodic, "available_memory", lambda: 2**28)
    with pytest.raises(TooLargeError, match=r"That is for 500 slots.*method='simulation'"):
        tq.solve(STEADY.replace(buffers=[100, 100], schedule={"lengths": [0.1] * 500}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"method": "direct"}, "does not apply"), ({"sees_phases": True}, "depend on the phases")],
)
def test_options_that_do_not_apply_are_refused(options, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.solve(SHOP, **options)


def test_a_tolerance_below_rounding_is_an_error():
    with pytest.raises(tq.ConvergenceError, match="rounding keeps the bounds apart"):
        tq.evaluate(SHOP, 700, tol=1e-15)


TWO_PEAKS = {"distribution": "discrete", "values": [520, 700, 760, 1150], "weights": [5, 0.2, 2, 2]}


@pytest.mark.parametrize("law", [UNIFORM, TWO_PEAKS])
@pytest.mark.parametrize("ends", [(300, 1200), (680, 800)])
def test_an_interval_with_a_delay_cost_is_that_of_the_optimality_equation(law, ends):
    model = SHOP.replace(
        buffers=[1, 1], prices=tq.PriceInterval(*ends), reservation_price=law, delay_cost=60
    )
    clock, best = Clock(model), tq.solve(model)
    delays = 60 * quoted_times(model).in_cells()[(slice(None), *clock.index)][..., None]
    prices = np.clip(np.array(law["values"]) - delays, *ends) if "values" in law else None
    prices = np.linspace(*ends, 1501) + 0 * delays if prices is None else prices
    expected = clock.informed_gain(acceptance(model, prices + delays - 1e-9), prices)
    assert best.informed_gain == pytest.approx(expected, rel=1e-6)
    assert -2e-8 <= best.gain_bounds[1] / expected - 1 <= 1.2e-6


def test_classes_with_delay_costs_are_those_of_the_optimality_equation():
    spot = {"prices": [600, 900], "reservation_price": UNIFORM, "delay_cost": 80, "job_cost": 50}
    contract = {"name": "contract", "arrival_rate": 1, "prices": [500]}
    model = SHOP.replace(classes=[contract, spot | {"name": "spot", "arrival_rate": 8}])
    clock = Clock(model)
    accepting, paid = (
        np.stack(part, axis=-1)[(slice(None), *clock.index)]
        for part in zip(*(sales(model, {"spot": price}) for price in (600, 900)), strict=True)
    )
    expected = clock.informed_gain(accepting, paid / accepting)
    assert tq.solve(model).informed_gain == pytest.approx(expected, rel=1e-6)


def test_repairs_off_duty_do_not_count_against_the_capacity():
    shifts = {"lengths": [0.1, 0.9], "servers": [[1], [0]]}
    line = {"service_rates": [10], "failure_rates": [5], "repair_rates": [2], "schedule": shifts}
    most = tq.evaluate(tq.Model(**line, buffers=[0], arrival_rate="saturated")).gain
    assert most > 0.7  # Repairs on duty alone would leave 1 / (1 + 5 / 2).
    run = tq.evaluate(tq.Model(**line, buffers=["unlimited"], arrival_rate=0.4), tol=1e-6)
    assert run.throughput == pytest.approx(0.4, rel=1e-5)
