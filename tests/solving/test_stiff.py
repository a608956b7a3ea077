"""Lines with phases, breakdowns or regimes whose rates are up to a billion times apart."""

import numpy as np
import pytest

import plain
import tandemq as tq
from random_networks import random_network
from tandemq._model.prices.menu import finite_menu
from tandemq._pricing.exact.engine import make_engine

BREAKDOWNS = {
    "buffers": [15, 4],
    "blocking": "repeat",
    "service_times": [
        {"distribution": "exponential", "mean": 1.451378809869376},
        {"distribution": "hyperexponential", "rates": [137.4, 137.4000001374], "weights": [1, 3]},
    ],
    "arrival_rate": 2.668,
    "failure_rates": [91.84, 0],
    "repair_rates": [0.01496, 0.09127],
    "routing": [[0.0, 0.9241], [0.8798, 0.0]],
    "prices": [0.05, 0.08, 0.13],
    "reservation_price": {"distribution": "exponential", "mean": 0.07},
}
BURSTS = {
    "buffers": [223],
    "service_rates": [246.384],
    "arrival_regimes": {"rates": [0, 14061600.0], "switching": [[0, 0.107964], [1999800.0, 0]]},
    "abandonment_rates": [0.64764],
    "prices": [7e8],
    "reservation_price": {"distribution": "uniform", "low": 5e8, "high": 1.2e9},
}
RARE_LONG_PHASES = {
    "buffers": [2, 4, 1],
    "servers": [1, 1, 3],
    "service_times": [
        {"distribution": "exponential", "mean": 1 / 1550},
        {"distribution": "coxian", "rates": [258.2, 139.5571], "onward": [1e-9]},
        {"distribution": "coxian", "rates": [3.526, 0.007720177], "onward": [1e-9]},
    ],
    "arrival_regimes": {"rates": [0.5779 / 3, 4512.0], "switching": [[0, 227.3], [650.2, 0]]},
    "failure_rates": [4.869e-6, 8.697e-7, 0],
    "repair_rates": [0.0007024, 0.008888, 0.03105],
    "prices": [0.04, 0.07, 0.0701, 0.1199999],
    "reservation_price": {"distribution": "exponential", "mean": 0.07},
}


def shaken(value, rng, decades, key=""):
    """Multiply each rate and mean time in a model's keys by a random power of ten."""
    if isinstance(value, dict):
        return {
            name: part if name == "reservation_price" else shaken(part, rng, decades, name)
            for name, part in value.items()
        }
    if isinstance(value, list):
        return [shaken(entry, rng, decades, key) for entry in value]
    is_rate = key.endswith(("rate", "rates", "switching", "mean")) and not isinstance(value, str)
    return value * 10 ** rng.uniform(-decades, decades) if is_rate else value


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
