"""The recursion for series lines, against the exact solver, the simulator and reference values."""

import numpy as np
import pytest
from scipy import stats

import tandemq as tq
from reference import cases
from tandemq._pricing.estimation.series import SeriesRuns, takes

PRICED = {
    "arrival_rate": 2.0,
    "service_rates": [1.5, 1.2, 2.0],
    "buffers": [2, 0, 3],
    "prices": [3.0, 5.0],
    "reservation_price": {"distribution": "uniform", "low": 0, "high": 10},
}
FAILING = {"failure_rates": [0.1, 0, 3.0], "repair_rates": [0.5, 0, 9.0]}
ERLANG = {"distribution": "erlang", "mean": 0.7, "phases": 2}


def totals(model, price=1.0, jobs=10_000, warm_up=1000):
    runs = SeriesRuns([(model, price)], seed=1, threads=1)
    runs.advance(warm_up)
    return runs.advance(jobs)[0]


def assert_ratio(amounts, bases, expected, other_error=0.0):
    ratio = amounts.sum() / bases.sum()
    error = (amounts - ratio * bases).std(ddof=1) * np.sqrt(len(bases)) / bases.sum()
    # Where a measure does not vary, the exact value still has its rounding and its cut queue.
    assert abs(ratio - expected) <= 4 * np.hypot(error, other_error) + 1e-10


@pytest.mark.parametrize("blocking", ["communication", "after_service"])
@pytest.mark.parametrize(
    "changes",
    [{}, FAILING, {"service_times": ERLANG}, {"buffers": [1, 1, "unlimited"]}],
    ids=["plain", "failing", "erlang", "unlimited"],
)
def test_every_total_agrees_with_the_exact_solver(blocking, changes):
    model = tq.Model(**PRICED).replace(blocking=blocking, **changes)
    exact = tq.evaluate(model, 3.0)
    rows = totals(model, 3.0).T
    time, admitted, lost, revenue, full = rows[:5]
    jobs, blocked, working, dropped, failures, stays = np.split(rows[5:], 6)
    assert_ratio(admitted, time, exact.throughput)
    assert_ratio(revenue, time, exact.gain)
    assert_ratio(full, time, exact.blocking_probability)
    assert_ratio(lost, time, 2.0 * exact.blocking_probability)
    for j in range(3):
        assert_ratio(jobs[j], time, exact.mean_jobs[j])
        assert_ratio(blocked[j], time, exact.mean_blocked[j])
        assert_ratio(working[j], time, exact.utilization[j])
        assert_ratio(failures[j], time, exact.utilization[j] * model.failure_rates[j])
    assert not dropped.any()
    assert (stays == admitted).all()


@pytest.mark.parametrize("case", cases("long_lines")[:4], ids=lambda case: case.name)
def test_long_lines_have_their_reference_throughputs(case):
    rows = totals(case.model, jobs=60_000, warm_up=20_000)
    expected = case.expected
    assert_ratio(rows[:, 1], rows[:, 0], expected["throughput"], expected["standard_error"])


@pytest.mark.parametrize(
    "time",
    [
        {"distribution": "constant", "value": 0.6},
        {"distribution": "erlang", "mean": 0.6, "phases": 30},
        {"distribution": "hyperexponential", "rates": [4, 0.8], "weights": [3, 1]},
        {"distribution": "gamma", "mean": 0.6, "cv": 1.7},
        {"distribution": "gamma", "a": 2.5, "scale": 0.2},
        {"distribution": "lognormal", "mean": 0.6, "cv": 0.8},
        {"distribution": "weibull", "mean": 0.6, "cv": 0.4},
        {"distribution": "uniform", "low": 0.1, "high": 1.1},
        {"mean": 0.6, "cv": 0.3},
        {"mean": 0.6, "cv": 0.6},
        {"mean": 0.6, "cv": 1.5},
        {"data": [0.0, 0.2, 0.2, 2.0]},
    ],
    ids=str,
)
def test_a_single_queue_obeys_pollaczek_and_khinchine(time):
    model = tq.Model(arrival_rate=1.0, service_times=[time], buffers=["unlimited"])
    law = model.service_times[0]
    rows = totals(model, jobs=40_000)
    queue = law.mean**2 * (1 + law.cv**2) / (2 * (1 - law.mean))
    assert_ratio(rows[:, 7], rows[:, 1], law.mean)
    assert_ratio(rows[:, 5], rows[:, 0], law.mean + queue)


def test_rare_long_outages_and_a_fast_station_keep_their_precision():
    model = tq.Model(
        arrival_rate="saturated",
        service_times=[{"distribution": "constant", "value": value} for value in (1.0, 0.01)],
        buffers=[0, "unlimited"],
        failure_rates=[1e-4, 0],
        repair_rates=[1e-4, 0],
    )
    rows = totals(model, jobs=300_000)
    assert_ratio(rows[:, 1], rows[:, 0], 0.5)
    assert rows[:, 6] / rows[:, 1] == pytest.approx(0.01, rel=1e-7)


def test_lines_share_their_random_numbers_on_any_number_of_threads():
    model = tq.Model(**PRICED, **FAILING)
    faster = model.replace(service_rates=[1.5, 1.2, 2.002])
    lines = [(model, 3.0), (faster, 3.0), (model.replace(buffers=[1, 1, 1]), 5.0)]
    together = SeriesRuns(lines, 5, threads=6).advance(5000)
    for line, rows in zip(lines, together, strict=True):
        assert (SeriesRuns([line], 5, threads=1).advance(5000)[0] == rows).all()
    times = together[..., 0]
    assert (times[0] - times[1]).std() < 0.05 * times[0].std()
    assert (SeriesRuns(lines, 6, threads=1).advance(5000)[..., 0] != times).all()


def test_the_lines_that_are_kept_go_on_as_they_would_have():
    model = tq.Model(**PRICED, **FAILING)
    lines = [(model, 3.0), (model.replace(service_rates=[1, 2, 3]), 3.0), (model, 5.0)]
    whole, cut = (SeriesRuns(lines, 5, threads=1) for _ in range(2))
    assert (whole.advance(100) == cut.advance(100)).all()
    cut.keep([2, 1])
    assert (whole.advance(100)[[2, 1]] == cut.advance(100)).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"servers": [1, 2, 1]},
        {"blocking": "drop"},
        {"abandonment_rates": [0.1, 0, 0]},
        {"routing": [[0, 0.5, 0], [0, 0, 1], [0, 0, 0]]},
        {"interarrival_times": ERLANG},
        {"buffers": [1, 100_000, 1]},
        {"service_rates": [1, 1e7, 1]},
        {"failure_rates": [100, 0, 0], "repair_rates": [100, 0, 0]},
        {"failure_rates": [1e-7, 0, 0], "repair_rates": [1e-7, 0, 0]},
        {"service_times": {"distribution": "lognormal", "mean": 1, "cv": 50}},
        {"service_times": {"distribution": "gamma", "a": 2.5, "loc": 1}},
        {"service_times": {"distribution": "gamma", "mean": 1, "cv": 0.001}},
        {"service_times": stats.triang(0.5)},
        {"reservation_price": {"distribution": "uniform", "low": 0, "high": 3}},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_other_models_are_left_to_the_event_simulator(changes):
    model = tq.Model(**PRICED)
    assert takes(model, 3.0)
    assert not takes(model.replace(**changes), 3.0)
