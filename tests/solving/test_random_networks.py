"""Seeded random networks with every feature mixed, against the plain model."""

import numpy as np
import pytest

import plain
import tandemq as tq
from random_networks import random_network
from tandemq._pricing.exact.engine import METHODS

MEASURES = ("throughput", "blocking_probability", "mean_jobs", "mean_blocked", "utilization")


@pytest.mark.parametrize("seed", range(80))
def test_a_random_network_agrees_with_the_plain_model(seed):
    model = tq.Model(**random_network(seed, 400))
    line, options = plain.Line(model), {"method": METHODS[seed % 4]}
    optimum = line.solve()[0]
    rounding = 1e-12 * (abs(optimum) + line.costs.max())

    informed = tq.solve(model, sees_phases=True, **options)
    assert informed.gain_bounds[0] - rounding <= optimum <= informed.gain_bounds[1] + rounding
    seeing = tq.evaluate(model, informed.policy, **options)
    assert seeing.gain == pytest.approx(optimum, rel=2e-9, abs=rounding)
    assert seeing.stationary.shape == informed.bias.shape

    best = tq.solve(model, **options)
    run, expected = tq.evaluate(model, best.policy, **options), line.evaluate(best.policy)
    assert best.gain == pytest.approx(expected.gain, rel=1e-9, abs=rounding)
    assert best.gain_bounds[0] - rounding <= expected.gain
    assert optimum <= best.gain_bounds[1] + rounding
    for name in (*MEASURES, "drop_rates", "loss_probability"):
        wanted = pytest.approx(getattr(expected, name), rel=1e-7, abs=1e-8, nan_ok=True)
        assert getattr(run, name) == wanted
    assert np.abs(run.stationary - line.summed(expected.stationary)).sum() < 1e-8

    # The generator is over the phases too, in the order of the bias.
    law = seeing.stationary.ravel()
    matrix = tq.generator(model, informed.policy)
    assert (matrix.diagonal() <= 0).all()
    assert (matrix.data < 0).sum() == np.count_nonzero(matrix.diagonal())
    assert np.abs(law @ matrix).sum() <= 1e-8 * np.abs(matrix.diagonal()).max()


@pytest.mark.parametrize("seed", range(100, 116))
def test_a_larger_network_is_solved_on_the_tuned_path(seed):
    model = tq.Model(**random_network(seed, 30_000))
    best = tq.solve(model, sees_phases=True, threads=2)
    run = tq.evaluate(model, best.policy, threads=2)
    turnover = run.revenue + run.cost
    assert run.revenue - run.cost == pytest.approx(best.gain, abs=1e-8 * turnover)


@pytest.mark.parametrize(
    ("servers", "phases", "fails"), [(2, 6, 0), (3, 3, 1), (12, 3, 0), (4, 2, 1)]
)
def test_each_numbering_of_many_servers_phases(servers, phases, fails):
    law = {
        "distribution": "coxian",
        "rates": list(range(phases + 1, 1, -1)),
        "onward": [0.8] * (phases - 1),
    }
    model = tq.Model(
        arrival_rate=servers,
        service_times=[law],
        servers=[servers],
        buffers=[3],
        failure_rates=[0.2 * fails],
        repair_rates=[1],
    )
    expected = plain.Line(model).evaluate()
    for method in METHODS:
        run = tq.evaluate(model, method=method)
        assert run.gain == pytest.approx(expected.gain, rel=1e-9)
        assert run.mean_jobs == pytest.approx(expected.mean_jobs, rel=1e-8)


def test_a_checkpoint_holds_the_bias_over_the_phases(tmp_path):
    model = tq.Model(
        arrival_rate=12,
        service_times=[{"distribution": "erlang", "mean": 0.1, "phases": k} for k in (2, 3)],
        buffers=[9, 7],
        failure_rates=[0, 0.1],
        repair_rates=[0, 1],
        prices=[550, 750, 950],
        reservation_price={"distribution": "uniform", "low": 500, "high": 1200},
    )
    first = tq.solve(model, sees_phases=True, checkpoint=tmp_path / "saved.npz")
    assert np.array_equal(np.load(tmp_path / "saved.npz")["bias"], first.bias)
    assert tq.solve(model, sees_phases=True, checkpoint=tmp_path / "saved.npz").iterations == 0
    assert tq.solve(model, checkpoint=tmp_path / "saved.npz").informed_gain == first.gain


def test_a_model_that_is_too_large_is_told_why_and_what_would_fit():
    erlang = {"distribution": "erlang", "mean": 1, "phases": 10}
    model = tq.Model(arrival_rate=1, service_times=[erlang] * 5, buffers=[28] * 5)
    wanted = (
        r"24,300,000 combinations of jobs.*phase_5: 10.*would fit with no buffer above about \d"
    )
    with pytest.raises(tq.ModelError, match=wanted):
        tq.solve(model)
    with pytest.raises(
        tq.ModelError,
        match=r"too many combinations.*servers \[40\] and phases \[10.*would have 41 states",
    ):
        tq.solve(tq.Model(arrival_rate=1, service_times=[erlang], buffers=[0], servers=[40]))
    with pytest.raises(tq.ModelError, match="too many to number"):
        tq.solve(tq.Model(arrival_rate=1, service_times=[erlang] * 16, buffers=[1] * 16))
