"""Policies that admit more as the line fills: the right law or an error, never a wrong law."""

import numpy as np
import pytest

import tandemq as tq

METHODS = ["auto", "multigrid", "gauss-seidel", "direct"]


def line(arrival_rate, rates, buffers):
    return tq.Model(
        arrival_rate=arrival_rate,
        service_rates=rates,
        buffers=buffers,
        prices=[500],
        reservation_price={"distribution": "uniform", "low": 0, "high": 1000},
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("closed", [0, 5])
@pytest.mark.parametrize("buffer", [40, 1200])
def test_states_beyond_a_closed_door_do_not_count(buffer, closed, method):
    model = line(64, [8], [buffer])
    policy = np.full(model.shape, 500.0)
    policy[closed] = 1000
    law = 4.0 ** np.arange(closed + 1)
    law /= law.sum()
    run = tq.evaluate(model, policy, method=method)
    assert run.mean_jobs[0] == pytest.approx(law @ np.arange(closed + 1), abs=1e-8)
    assert run.gain == pytest.approx(500 * 32 * (1 - law[-1]), rel=1e-9)


def law_or_error(model, policy, **options):
    try:
        return tq.evaluate(model, policy, **options).stationary
    except tq.ConvergenceError:
        return None


@pytest.mark.parametrize("method", ["multigrid", "gauss-seidel"])
def test_two_shallow_traps_share_the_mass_rightly_at_a_loose_tolerance(method):
    model = line(16, [8, 20], [14, 3])
    policy = np.full(model.shape, 250.0)
    policy[:6] = 750
    exact = tq.evaluate(model, policy, method="direct").stationary
    assert abs(tq.evaluate(model, policy, method=method, tol=1e-3).stationary - exact).sum() < 1e-8


def test_two_deep_traps_never_give_a_wrong_law():
    model = line(16, [8, 20], [60, 3])
    policy = np.full(model.shape, 250.0)
    policy[:20] = 750
    exact = tq.evaluate(model, policy, method="direct", tol=1e-4).stationary
    law = law_or_error(model, policy, method="multigrid", tol=1e-4)
    assert law is None or abs(law - exact).sum() < 1e-7


def test_a_door_that_is_almost_shut_on_the_empty_line_alone():
    model = line(28, [8, 20, 20], [50, 4, 4])
    policy = np.full(model.shape, 500.0)
    policy[0, 0, 0] = 1000 - 1e-9
    exact = tq.evaluate(model, policy, method="direct", tol=0.5).stationary
    law = law_or_error(model, policy, method="multigrid", tol=0.5)
    assert law is None or abs(law - exact).sum() < 1e-7
