"""Policies that admit more as the line fills: the right law or an error, never a wrong law."""

from fractions import Fraction

import numpy as np
import pytest

import tandemq as tq
from lines import METHODS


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
    law = tq.evaluate(model, policy, method="multigrid", tol=1e-4).stationary
    assert abs(law - exact).sum() < 1e-7


def test_a_door_that_is_almost_shut_on_the_empty_line_alone():
    model = line(28, [8, 20, 20], [50, 4, 4])
    policy = np.full(model.shape, 500.0)
    policy[0, 0, 0] = 1000 - 1e-6
    exact = tq.evaluate(model, policy, method="direct", tol=0.5).stationary
    law = tq.evaluate(model, policy, method="multigrid", tol=0.5).stationary
    assert abs(law - exact).sum() < 1e-7

    policy[0, 0, 0] = 1000 - 1e-9  # the empty line is then a trap that multigrid cannot weigh
    with pytest.raises(tq.ConvergenceError, match="try method='auto'"):
        tq.evaluate(model, policy, method="multigrid", tol=0.5)


def edited_price_list(buffer):
    """One station that is dear while under half full, and cheap from there on."""
    model = tq.Model(
        arrival_rate=3,
        service_rates=[1],
        buffers=[buffer],
        prices=[100, 190],
        reservation_price={"distribution": "uniform", "low": 100, "high": 200},
    )
    return model, np.where(np.arange(buffer + 2) < buffer // 2, 190.0, 100.0)


def gain_in_fractions(model, policy):
    rates = model.arrival_rate * model.reservation_price(policy[:-1])
    weight, mass, earned = Fraction(1), Fraction(1), Fraction(0)
    for rate, price in zip(rates, policy, strict=False):
        weight *= Fraction(rate)
        mass, earned = mass + weight, earned + weight * Fraction(price)
    return earned / mass


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("buffer", [40, 300, 700])
def test_a_trap_of_any_depth_has_its_gain_proved(buffer, method):
    model, policy = edited_price_list(buffer)
    run = tq.evaluate(model, policy, method=method)
    lower, upper = run.gain_bounds
    assert lower <= gain_in_fractions(model, policy) <= upper <= lower * (1 + 1e-9)
    if buffer == 40:
        assert run.gain == pytest.approx(68.90741664013, rel=1e-10)


@pytest.mark.parametrize("method", ["multigrid", "gauss-seidel"])
def test_a_method_that_a_trap_defeats_ends_with_advice_and_its_best_bounds(method):
    model, policy = edited_price_list(40)
    with pytest.raises(tq.ConvergenceError, match="try method='auto'") as caught:
        tq.evaluate(model, policy, method=method)
    lower, upper = caught.value.solution.gain_bounds
    # With a bias of zero, the bounds are the least and the greatest reward rate.
    assert -1e-9 <= lower <= gain_in_fractions(model, policy) <= upper <= 300 + 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_multigrid_finds_the_law_of_a_small_uneven_policy(seed):
    rng = np.random.default_rng(seed)
    model = line(5, [1, 2][: 1 + seed % 2], [6, 2][: 1 + seed % 2])
    policy = rng.choice([100.0, 850.0], model.shape)
    exact = tq.evaluate(model, policy, method="direct").stationary
    assert abs(tq.evaluate(model, policy, method="multigrid").stationary - exact).sum() < 1e-8
