"""Derivatives and the bottleneck by simulation, against the exact solver."""

import pickle

import numpy as np
import pytest
from scipy import stats

import tandemq as tq
from reference import cases
from tandemq._model.laws.scaling import rescaled
from tandemq._model.laws.times import TimeLaw

SHOP = tq.Model(
    arrival_rate=2.0,
    service_rates=[1.5, 1.2, 2.0],
    buffers=[2, 0, 3],
    holding_costs=[0.1, 0.2, 0.1],
    failure_rates=[0.1, 0, 0.3],
    repair_rates=[0.5, 0, 2.0],
    prices=[3.0, 5.0],
    reservation_price={"distribution": "uniform", "low": 0, "high": 10},
)
NETWORK = tq.Model(
    arrival_regimes={"rates": [1, 3], "switching": [[0, 0.5], [1, 0]]},
    service_rates=[1.5, 1.2],
    servers=[2, 1],
    buffers=[1, 1],
    blocking="drop",
    drop_costs=[0.2, 0.5],
    abandonment_rates=[0.4, 0],
    routing=[[0, 0.7], [0.2, 0]],
)


def simulated(model, policy=None, **options):
    return tq.sensitivity(model, policy, method="simulation", **{"seed": 1, "threads": 1} | options)


def constant(*cycles):
    times = [{"distribution": "constant", "value": cycle} for cycle in cycles]
    return tq.Model(
        arrival_rate="saturated",
        service_times=times,
        buffers=[0] * len(cycles),
        blocking="after_service",
    )


def assert_holds(interval, exact):
    """Twice the interval is four standard errors, and holds the exact value wherever it applies."""
    low, high = interval
    assert np.isfinite(low).any()
    assert not (np.abs((low + high) / 2 - exact) > high - low).any()


@pytest.mark.parametrize(("model", "price", "tol"), [(SHOP, 3.0, 3e-3), (NETWORK, None, 1e-2)])
def test_every_interval_holds_the_exact_derivative(model, price, tol):
    exact, found = tq.sensitivity(model, price), simulated(model, price, tol=tol)
    for name, interval in found.intervals.items():
        if name == "arrival_regimes":
            for part, ends in (interval or {}).items():
                assert_holds(ends, exact.arrival_regimes[part])
        elif name == "arrival_rate" or np.any(getattr(model, name)):
            assert_holds(interval, getattr(exact, name))
    assert_holds(found.buffers_interval.T, exact.buffers)
    assert_holds(found.servers_interval.T, exact.servers)
    assert_holds(found.gain_interval, exact.gain)
    assert (found.bottleneck, found.is_bottleneck_sure) == (exact.bottleneck, True)
    assert (found.proved, exact.proved, exact.gain_interval) == (False, True, exact.gain_bounds)
    assert np.isinf(found.buffers_bounds).all()
    assert (exact.buffers_interval == exact.buffers_bounds).all()


def test_the_best_prices_are_found_first_and_an_array_has_no_larger_line():
    model = SHOP.replace(failure_rates=None)
    exact, found = tq.sensitivity(model), simulated(model, tol=1e-2)
    assert found.gain == pytest.approx(exact.gain, rel=0.02)
    assert found.bottleneck == exact.bottleneck
    given = simulated(model, tq.solve(model).policy, tol=1e-2)
    assert_holds(given.intervals["service_rates"], exact.service_rates)
    assert np.isnan(given.buffers).all()


def test_constant_cycles_have_their_true_derivatives():
    found = simulated(constant(1, 1.25, 0.5))
    assert found.service_rates == pytest.approx([0, 1, 0], abs=1e-4)
    assert (found.bottleneck, found.is_bottleneck_sure) == (1, True)
    tied = simulated(constant(1, 1, 0.5))
    assert (tied.bottleneck, tied.is_bottleneck_sure) == (None, False)


def test_an_effect_that_is_too_rare_to_be_seen_is_still_in_its_interval():
    model = tq.Model(arrival_rate=1, service_rates=[1, 9], buffers=[1, 7], blocking="drop")
    model = model.replace(drop_costs=[0, 1])
    found = simulated(model, tol=0.02)
    assert found.service_rates[1] == 0 < tq.sensitivity(model, tol=1e-12).service_rates[1]
    assert found.intervals["service_rates"][1][1] > tq.sensitivity(model).service_rates[1]


def test_a_tie_between_mirrored_stations_is_not_called_sure():
    model = constant(1, 1).replace(service_rates=[1, 1], buffers=[0, 2])
    found = simulated(model, tol=3e-3)
    assert found.bottleneck is not None
    assert not found.is_bottleneck_sure


def test_the_speeds_of_a_long_line_add_up_to_its_throughput():
    """If every station is 1% faster, so is the line."""
    found = simulated(cases("long_lines")[0].model, tol=3e-3)
    assert found.service_rates.sum() == pytest.approx(found.gain, rel=0.01)


def test_a_seed_repeats_on_any_threads_and_after_pickling():
    one, other = (simulated(SHOP, 3.0, tol=1e-2, threads=threads) for threads in (1, 3))
    other = pickle.loads(pickle.dumps(other))
    np.testing.assert_equal(one.intervals, other.intervals)


def test_what_time_did_not_allow_is_not_a_number():
    found = simulated(cases("long_lines")[1].model, time_limit=1e-9)
    assert np.isnan([*found.service_rates, *found.buffers]).all()
    assert (found.bottleneck, found.is_bottleneck_sure) == (None, False)
    assert "Time ran out, so some changes" in found.cautions[-1]
    assert "<table>" in found._repr_html_()


def test_the_command_shows_intervals(cli, model_file):
    path = model_file(SHOP.to_dict())
    options = "--price", 3, "--method", "simulation", "--seed", 2, "--tol", 0.01
    found = cli("sensitivity", path, *options, "--json").json()
    exact = cli("sensitivity", path, "--price", 3, "--json").json()
    assert found.keys() - exact.keys() == {"intervals", "is_bottleneck_sure", "seed"}
    assert (found["proved"], found["seed"], found["bottleneck"]) == (False, 2, 1)
    said = " ".join(cli("sensitivity", path, *options).out.split())
    assert "95% intervals" in said
    assert "The bottleneck is station 2" in said


@pytest.mark.parametrize(
    "time",
    [
        {"distribution": "constant", "value": 0.6},
        {"distribution": "erlang", "mean": 0.6, "phases": 3},
        {"distribution": "hyperexponential", "rates": [4, 0.8], "weights": [3, 1]},
        {"distribution": "lognormal", "mean": 0.6, "std": 0.8},
        {"distribution": "gamma", "a": 2.5, "loc": 1},
        {"distribution": "uniform", "low": 0.1, "high": 1.1},
        {"distribution": "triang", "c": 0.3},
        {"mean": 0.6, "cv": 0.3},
        {"data": [0.0, 0.2, 0.2, 2.0]},
        stats.beta(2, 3),
    ],
    ids=lambda time: str(time.get("distribution", "")) if isinstance(time, dict) else "scipy",
)
def test_a_rescaled_time_draws_the_same_numbers_scaled(time):
    law = TimeLaw("time", time)
    faster = pickle.loads(pickle.dumps(rescaled(law, 4.0)))
    own, scaled = (each.draw(np.random.default_rng(1), 50) for each in (law, faster))
    assert (faster.mean, faster.cv) == pytest.approx((0.25, law.cv))
    assert scaled == pytest.approx(own * 0.25 / law.mean)
    assert faster.coxian.mean == pytest.approx(0.25)
