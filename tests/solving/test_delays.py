"""Stations with unlimited servers."""

import copy
import math
import pickle

import numpy as np
import pytest

import tandemq as tq
from lines import balanced
from tandemq._model.room import truncated_to_hold

U = "unlimited"
RULES = ["communication", "after_service", "repeat", "drop"]


def with_delay(j, blocking, servers=U, buffers=(2, 1, 2)):
    model = balanced(*buffers).replace(blocking=blocking, holding_costs=[30, 20, 40])
    counts, rates = [1, 1, 1], [9, 10, 11]
    counts[j], rates[j] = servers, 3
    return model.replace(arrival_rate=6, servers=counts, service_rates=rates)


@pytest.mark.parametrize("rate", [0.01, 3, 400])
def test_a_delay_alone_holds_a_poisson_number(rate):
    model = tq.Model(arrival_rate=rate, service_rates=[2], buffers=[0], servers=[U])
    run = tq.evaluate(model)
    assert run.stationary[0] == pytest.approx(math.exp(-rate / 2), rel=1e-8, abs=1e-12)
    assert (run.throughput, run.mean_time) == pytest.approx((rate, 0.5), rel=1e-8)
    assert run.utilization.tolist() == [0]
    assert run.cautions == ()


def test_a_simulated_delay_takes_its_time_whatever_the_distribution():
    model = tq.Model(
        arrival_rate=50,
        service_times=[{"mean": 4, "cv": 0}, {"mean": 0.01, "cv": 1}],
        buffers=[0, U],
        servers=[U, 1],
    )
    run = tq.simulate(model, customers=200_000, seed=1, confidence=0.999)
    low, high = run.intervals["mean_jobs"]
    assert ((low < [200, 1]) & (high > [200, 1])).all()  # A delay's departures are Poisson.
    assert run.utilization[0] == 0
    with pytest.raises(tq.ModelError, match='method="simulation"'):
        tq.evaluate(model)


@pytest.mark.parametrize("blocking", RULES)
@pytest.mark.parametrize("j", range(3))
def test_a_delay_is_a_station_with_servers_enough(j, blocking):
    model, many = (
        with_delay(j, blocking),
        with_delay(j, blocking, 200 if (j, blocking) == (0, RULES[0]) else 60),
    )
    run, expected = tq.evaluate(model, 800), tq.evaluate(many, 800)
    assert run.gain == pytest.approx(expected.gain, rel=1e-8)
    assert run.mean_jobs == pytest.approx(expected.mean_jobs, rel=1e-6)
    best = tq.solve(model)
    assert best.gain == pytest.approx(tq.solve(many).gain, rel=1e-8)
    assert tq.evaluate(model, best.policy).gain == pytest.approx(best.gain, rel=1e-8)
    one, other = (tq.simulate(each, 800, customers=5000, seed=1) for each in (model, many))
    assert one.gain == other.gain


@pytest.mark.parametrize("blocking", RULES[:2])
@pytest.mark.parametrize("last", [1, U])
def test_a_short_array_holds_beyond_its_end_alike_in_solver_and_simulator(blocking, last):
    model = with_delay(1, blocking, buffers=(1, 0, last))
    shape = truncated_to_hold(model, [0, 3, 0]).shape
    policy = np.random.default_rng(1).uniform(500, 1100, shape)
    low, high = tq.simulate(model, policy, seed=1, confidence=0.999).intervals["gain"]
    assert low < tq.evaluate(model, policy).gain < high


def test_prices_are_read_and_stored_for_any_number_at_a_delay(tmp_path):
    model = with_delay(1, "after_service")
    best = tq.solve(model, tol=1e-5)
    assert best.price([0, 900, 3], blocked=[0, 800]) == best.policy[0, 0, -1]
    for name in ("prices.npz", "prices.csv"):
        best.save(tmp_path / name)
        np.testing.assert_array_equal(tq.load_policy(tmp_path / name, model), best.policy)
    assert tq.load_model(tmp_path / "prices.npz") == model


def test_a_delay_keeps_the_buffer_that_it_was_given():
    model = with_delay(1, "drop")
    for same in (model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert same.buffers == (2, U, 2)
        assert same.to_dict()["buffers"] == [2, 1, 2]
        assert same.replace(servers=[1, 2, 1]).buffers == (2, 1, 2)
    assert model.replace(buffers=model.buffers).to_dict() == model.to_dict()


def test_a_model_file_and_a_report(tmp_path):
    (tmp_path / "line.toml").write_text(
        'names = ["press", "oven", "pack"]\narrival_rate = 3\nservice_rates = [5, 2, 6]\n'
        'buffers = [2, 0, 1]\nservers = [1, "unlimited", 1]\nblocking = "after_service"\n'
    )
    page = tq.report(tq.load_model(tmp_path / "line.toml")).html
    assert "a delay, for any number of jobs" in page
    assert "Any number of jobs can be served at once at oven." in page


def test_refusals():
    with pytest.raises(tq.ModelError, match=r"servers\[0\] cannot be 'unlimited'"):
        tq.Model(arrival_rate="saturated", service_rates=[1], buffers=[0], servers=[U])
    failing = with_delay(1, "drop").replace(failure_rates=[0, 1, 0], repair_rates=[0, 1, 0])
    with pytest.raises(tq.ModelError, match=r'servers that fail.*method="simulation"'):
        tq.solve(failing)
    low, high = tq.simulate(failing, 800, customers=50_000, seed=1).intervals["station_times"]
    assert low[1] < 2 / 3 < high[1]
    with pytest.raises(tq.ModelError, match="cannot carry its load"):
        tq.evaluate(with_delay(1, "after_service").replace(service_rates=[9, 3, 1]), 800)
