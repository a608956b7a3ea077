"""The work that a solve takes, counted and not timed, so that a slower cycle cannot pass.

The counts move by a cycle or so with the instruction set.
"""

import numpy as np
import pytest

from lines import balanced
from tandemq._model.prices.menu import finite_menu
from tandemq._pricing.exact.engine import make_engine

CUBE = balanced(40, 40, 40)

# The model, the stage that finishes, the steps of policy iteration and the sweeps.
LINES = {
    "the paper's": (balanced(250, 0).replace(arrival_rate=3.6), "direct", 3, 0),
    "cube": (CUBE, "float32", 5, 56),
    "four stations": (balanced(*[13] * 4), "float32", 5, 56),
    "six stations": (balanced(*[4] * 6), "float32", 4, 48),
    "ten stations": (balanced(*[1] * 10), "float32", 6, 68),
    "square": (balanced(200, 200), "float32", 5, 52),
    "falling rates": (CUBE.replace(service_rates=[14, 11, 8]), "float32", 5, 60),
    "stiff": (CUBE.replace(service_rates=[8, 800, 8]), "float32", 5, 56),
    "long first": (balanced(300, 5, 5, 5).replace(arrival_rate=9), "float32", 9, 88),
    "short first": (balanced(2, 25, 25, 25), "float32", 9, 108),
    "short last": (balanced(30, 30, 30, 0), "float32", 7, 84),
    "servers": (
        balanced(39, 37, 39).replace(service_rates=[4, 2, 4], servers=[2, 4, 2]),
        "float32",
        5,
        56,
    ),
    "costs": (CUBE.replace(holding_costs=[1, 1, 1]), "float32", 5, 56),
    "after service": (CUBE.replace(blocking="after_service"), "float32", 5, 56),
    "overloaded": (balanced(30, 30, 30).replace(arrival_rate=800), "float32", 8, 192),
    "ties": (
        balanced(120, 120).replace(arrival_rate=80, service_rates=[27, 8], prices=[400, 600, 5000]),
        "float32",
        9,
        192,
    ),
    "long last": (balanced(10, 10, 600), "float32", 5, 88),
    "long middle": (balanced(10, 600, 10), "float32", 8, 128),
    "longer first": (balanced(3000, 5, 5, 5).replace(arrival_rate=9), "float32", 6, 112),
    "thin": (balanced(2, 2, 20_000), "float32", 3, 32),
    "no buffers": (balanced(*[0] * 16), "float32", 8, 84),
    # An inexact bias lets these open again when nearly full, which makes a trap.
    "long, costly and overloaded": (
        balanced(701, 0, 2, 0).replace(
            arrival_rate=38_000,
            service_rates=[210, 870, 145, 270],
            servers=[2, 1, 3, 3],
            holding_costs=[1e5, 1.2e5, 6e4, 6e3],
            prices=[400, 600, 5000],
            blocking="after_service",
        ),
        "float32",
        3,
        56,
    ),
    "long, costly and late": (
        balanced(1, 1, 2, 1, 294, 0).replace(
            arrival_rate=840,
            holding_costs=[1.3, 1.7, 0.7, 1.3, 1.8, 0.9],
            prices=[400, 600, 1000],
            reservation_price={
                "distribution": "discrete",
                "values": [400, 600, 1000],
                "weights": [5, 3, 1],
            },
        ),
        "float32",
        4,
        88,
    ),
    # The projection overflows here, and must give way at once.
    "long and always full": (
        balanced(1600, 6, 3).replace(
            arrival_rate=435,
            service_rates=[8, 731.5, 13.75],
            servers=[1, 1, 8],
            holding_costs=[4.74, 0.018, 3.07],
            blocking="after_service",
            reservation_price={"distribution": "exponential", "mean": 500},
        ),
        "semicoarsening",
        5,
        312,
    ),
    "long, with long breakdowns": (
        balanced(5, 500, 5).replace(
            arrival_rate=9, failure_rates=[0, 0.001, 0.001], repair_rates=[0, 0.01, 0.01]
        ),
        "semicoarsening",
        13,
        1184,
    ),
}


@pytest.mark.parametrize(("model", "stage", "steps", "sweeps"), LINES.values(), ids=LINES)
def test_a_solve_takes_no_more_work_than_it_did(model, stage, steps, sweeps):
    menu = finite_menu(model)
    outcome = make_engine(model, "solve", "auto", 1).solver.optimize(menu.prices, menu.rates, 1e-9)
    assert (outcome.status, outcome.stage) == ("converged", stage)
    assert outcome.iterations <= np.ceil(1.25 * steps)
    assert outcome.sweeps <= 1.25 * sweeps
