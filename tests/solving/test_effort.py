"""The work that a solve takes, counted and not timed, so that a slower cycle cannot pass.

The counts are those of the release 0.1.0. They move by a cycle or so with the instruction set.
"""

import numpy as np
import pytest

from lines import balanced
from tandemq._prices.menu import finite_menu
from tandemq._solving.engine import make_engine

CUBE = balanced(40, 40, 40)

# The model, the stage that finishes, the steps of policy iteration and the sweeps.
LINES = {
    "the paper's": (balanced(250, 0).replace(arrival_rate=3.6), "direct", 3, 0),
    "cube": (CUBE, "float32", 6, 60),
    "four stations": (balanced(*[13] * 4), "float32", 6, 60),
    "six stations": (balanced(*[4] * 6), "float32", 4, 48),
    "ten stations": (balanced(*[1] * 10), "float32", 6, 68),
    "square": (balanced(200, 200), "float32", 9, 84),
    "falling rates": (CUBE.replace(service_rates=[14, 11, 8]), "float32", 7, 72),
    "stiff": (CUBE.replace(service_rates=[8, 800, 8]), "float32", 6, 56),
    "long first": (balanced(300, 5, 5, 5).replace(arrival_rate=9), "float32", 11, 104),
    "short first": (balanced(2, 25, 25, 25), "float32", 9, 108),
    "short last": (balanced(30, 30, 30, 0), "float32", 7, 84),
    "servers": (
        balanced(39, 37, 39).replace(service_rates=[4, 2, 4], servers=[2, 4, 2]),
        "float32",
        7,
        60,
    ),
    "costs": (CUBE.replace(holding_costs=[1, 1, 1]), "float32", 6, 56),
    "after service": (CUBE.replace(blocking="after_service"), "float32", 6, 60),
    "overloaded": (balanced(30, 30, 30).replace(arrival_rate=800), "float32", 8, 192),
    "ties": (
        balanced(120, 120).replace(arrival_rate=80, service_rates=[27, 8], prices=[400, 600, 5000]),
        "float64",
        14,
        360,
    ),
    "long last": (balanced(10, 10, 600), "float64", 15, 784),
}


@pytest.mark.parametrize(("model", "stage", "steps", "sweeps"), LINES.values(), ids=LINES)
def test_a_solve_takes_no_more_work_than_it_did(model, stage, steps, sweeps):
    menu = finite_menu(model)
    outcome = make_engine(model, "solve", "auto", 1).solver.optimize(menu.prices, menu.rates, 1e-9)
    assert (outcome.status, outcome.stage) == ("converged", stage)
    assert outcome.iterations <= np.ceil(1.25 * steps)
    assert outcome.sweeps <= 1.25 * sweeps
