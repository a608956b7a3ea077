"""The time at each station, and percentiles of the time in the line."""

import math

import ciw
import numpy as np
import pytest
from scipy import stats

import logs
import tandemq as tq
from random_networks import random_network

LEVELS = np.array([50, 90, 95, 99]) / 100


def test_the_time_through_two_free_queues_follows_its_closed_form():
    """Each stay is exponential at the rate mu - lambda, and the two are independent (Reich)."""
    model = tq.Model(arrival_rate=1, service_rates=[2, 2], buffers=[60, 60])
    truth = stats.gamma(2).ppf(LEVELS)
    assert tq.evaluate(model).station_times == pytest.approx([1, 1], rel=1e-8)
    runs = [tq.simulate(model, customers=100_000, seed=seed) for seed in range(40)]
    ends = np.array([list(run.percentile_intervals.values()) for run in runs])
    assert ((ends[..., 0] < truth) & (truth < ends[..., 1])).mean() > 0.88
    assert np.median(ends[..., 1] / ends[..., 0]) < 1.1
    found = np.mean([list(run.time_percentiles.values()) for run in runs], axis=0)
    assert found == pytest.approx(truth, rel=0.01)


def test_constant_times_give_their_sum_exactly():
    model = tq.Model(arrival_rate=1, service_rates=[9, 9], buffers=[0, 0])
    run = tq.simulate(model, interarrival_times=1, service_times=[0.3, 0.4], percentiles=[2.5, 99])
    assert run.time_percentiles == pytest.approx({2.5: 0.7, 99: 0.7}, rel=1e-9)
    assert run.station_times == pytest.approx([0.3, 0.4], rel=1e-5)


def test_ciw_agrees_on_a_line_with_blocking_and_several_servers():
    services = [ciw.dists.Exponential(rate) for rate in (1.5, 1.2, 3)]
    log = logs.simulate(ciw.dists.Exponential(3), services, [2, 3, 1], buffers=[3, 1, 0], time=8000)
    jobs = log[log.job.isin(log.job[log.station == "paint"])].groupby("job")
    model = tq.Model(
        arrival_rate=3,
        service_rates=[1.5, 1.2, 3],
        servers=[2, 3, 1],
        buffers=[3, 1, 0],
        blocking="after_service",
    )
    found = list(tq.simulate(model, seed=1).time_percentiles.values())
    assert found == pytest.approx((jobs.end.max() - jobs.arrived.min()).quantile(LEVELS), rel=0.03)


def test_each_waiting_job_is_as_likely_to_abandon():
    """If patience and service have one rate, every job's time is exponential at that rate."""
    model = tq.Model(arrival_rate=8, service_rates=[1], buffers=[60], abandonment_rates=[1])
    found = list(tq.simulate(model, seed=1).time_percentiles.values())
    assert found == pytest.approx(stats.expon.ppf(LEVELS), rel=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_on_any_network_jobs_keep_their_times_and_the_solver_agrees(seed):
    model = tq.Model(**random_network(seed, 300))
    price = tq.compare(model, tol=1e-3).simple_price
    levels = np.arange(0.05, 100, 0.1)
    run = tq.simulate(
        model, price, customers=300_000, seed=1, percentiles=levels, confidence=0.9999
    )
    # The percentiles average to the mean, which Little's law gives from the counts alone.
    assert np.mean(list(run.time_percentiles.values())) == pytest.approx(run.mean_time, rel=0.02)
    if not model.stand_ins and "station_times" not in run.unreliable:
        low, high = run.intervals["station_times"]
        exact = tq.evaluate(model, price).station_times
        assert ((low <= exact) & (exact <= high)).all()


def test_a_stay_lasts_through_the_services_that_are_repeated():
    model = tq.Model(arrival_rate=1, service_rates=[4], buffers=[80], routing=[[0.5]])
    assert tq.evaluate(model).station_times == pytest.approx([1 / (2 - 1)], rel=1e-8)


def test_a_run_that_is_too_short_gives_no_interval(cli, model_file):
    keys = {"arrival_rate": 1, "service_rates": [2], "buffers": [9], "time_unit": "hour"}
    run = tq.simulate(tq.Model(**keys), customers=300, seed=1)
    assert run.percentile_intervals[99] == (0, math.inf)
    shown = cli("simulate", model_file(keys), "--customers", 300, "--percentile", 99, "--seed", 1)
    assert "99% leave within (hours)" in shown.out
    assert "too few customers" in shown.out
    assert "between 0 and 100" in cli("simulate", model_file(keys), "--percentile", 100).refusal()
