"""Stiff lines reach the default tolerance with true bounds, and without wasted work."""

import numpy as np
import pytest

import plain
import tandemq as tq
from random_networks import random_network
from stiff_lines import BREAKDOWNS, BURSTS, RARE_LONG_PHASES, shaken
from tandemq._model.prices.menu import finite_menu
from tandemq._pricing.exact.engine import make_engine


def gain_without_subtraction(model, policy):
    """Find a policy's gain on the plain model by GTH, which stiff rates do not disturb."""
    line = plain.Line(model)
    rates = line.generator(policy).toarray()
    for k in range(len(rates) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    mass = np.ones(len(rates))
    for k in range(1, len(rates)):
        mass[k] = mass[:k] @ rates[:k, k]
    return mass @ line.drift(np.zeros(len(rates)), policy) / mass.sum()


def check_bounds(model):
    best = tq.solve(model)
    gain = gain_without_subtraction(model, best.policy)
    slack = 1e-14 * abs(gain)  # for the rounding in that check
    assert best.gain_bounds[0] - slack <= gain <= best.gain_bounds[1] + slack
    assert best.gain == pytest.approx(gain, rel=1e-9)
    return best.gain


@pytest.mark.parametrize(("keys", "gain"), [(BREAKDOWNS, 2.7685302e-6), (BURSTS, 3.795746e8)])
def test_a_stiff_line_reaches_the_default_tolerance(keys, gain):
    assert check_bounds(tq.Model(**keys)) == pytest.approx(gain, rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("keys", [BREAKDOWNS, BURSTS | {"buffers": [100]}])
def test_so_do_its_neighbours(keys, seed):
    check_bounds(tq.Model(**shaken(keys, np.random.default_rng(seed), 1.5)))


@pytest.mark.parametrize("seed", range(4))
def test_so_does_one_with_costs_and_phases_between_arrivals(seed):
    keys = BREAKDOWNS | {"arrival_rate": None, "buffers": [6, 2], "holding_costs": [1e-9, 1e-8]}
    keys["interarrival_times"] = {"distribution": "coxian", "rates": [80, 0.09], "onward": [0.03]}
    given = {name: value for name, value in keys.items() if value is not None}
    check_bounds(tq.Model(**shaken(given, np.random.default_rng(seed), 1)))


@pytest.mark.parametrize("seed", range(20))
def test_so_does_a_random_network_without_costs(seed):
    keys = {name: part for name, part in random_network(seed, 150).items() if "costs" not in name}
    check_bounds(tq.Model(**shaken(keys, np.random.default_rng(seed), 4)))


def test_auto_spends_less_than_one_elimination_before_it_turns_to_that():
    model = tq.Model(**RARE_LONG_PHASES)
    menu, engine = finite_menu(model), make_engine(model, "solve", "auto", 1)
    outcome = engine.solver.optimize(menu.prices, menu.rates, 1e-9)
    assert (outcome.status, outcome.method) == ("converged", "direct")
    assert outcome.gain == pytest.approx(1.268574295, rel=1e-9)
    # A sweep takes about as long for each state as 100 of elimination's multiply-adds.
    assert 100 * outcome.sweeps * engine.chain.states <= engine.chain.elimination_work
