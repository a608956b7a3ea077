"""A policy that depends only on what an operator sees, and not on the phases.

Finding the best such policy is a partly observed problem, for which no exact method is practical.
This one is a form of policy iteration (Jaakkola, Singh and Jordan, 1995). It averages the worth of
an admission over the phases, as they are under the present policy's stationary distribution, quotes
the best price for that mean, and evaluates the result. A step need not improve the gain, so the
best policy met is kept. Its gain is proved like any other, and the informed optimum bounds all
policies.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base.progress import Poll
from ..._model.laws.base import Floats
from ..._model.prices.menu import Menu
from ..._model.states import can_sell
from .engine import Engine, Outcome

BYTES_A_STATE = 48  # A step holds this many bytes for each state, beside the solver's arrays.

_MOST_STEPS = 12
_STEP_TOL = 1e-7  # Every evaluation but the last has this tolerance.
_LEAST_PROGRESS = 1e-6  # The search ends once a step gains less than this share of the gain.
_MOST_SETBACKS = 2
# Phases that never occur still get this weight, so that every mean is defined.
_LEAST_WEIGHT = 1e-30


class SeenPolicy(NamedTuple):
    prices: Floats  # it has the shape `model.shape`, with NaN where no sale is possible
    outcome: Outcome  # the outcome of evaluating these prices
    iterations: int = 0  # this and `sweeps` are totals over all the evaluations
    sweeps: int = 0


def find_seen_policy(
    engine: Engine,
    menu: Menu,
    informed: Outcome,
    tol: float,
    poll: Poll | None,
    start: tuple[Floats, float] | None = None,
) -> SeenPolicy:
    """Search for a good policy that does not see the phases, and leave its bias in the solver.

    The search starts from the solver's bias, which is that of the informed optimum. If `start` is
    given, the bias is instead that of a policy which does not see the phases, and `start` holds its
    prices, in the chain's order, and its gain.
    """
    model, solver, layout = engine.model, engine.solver, engine.layout
    if menu.prices.size == 1:  # there is nothing to choose
        return SeenPolicy(np.where(can_sell(model), menu.prices[0], np.nan), informed)
    # Progress reports give the bounds on the best policy, and not on the one that is being
    # evaluated.
    quiet = poll and (lambda method, steps, *_: poll(method, steps, -math.inf, informed.upper))

    def offers(prices: Floats) -> tuple[Floats, Floats]:
        rates = menu.rates[np.searchsorted(menu.prices, prices)]
        return layout.spread(prices), layout.spread(rates)

    outcomes: list[Outcome] = []

    def evaluate(prices: Floats, within: float) -> Outcome:
        outcomes.append(solver.evaluate(*offers(prices), within, poll=quiet))
        return outcomes[-1]

    weights = engine.chain.admission_weights() * layout.selling
    prices, best_gain = start or (solver.policy(menu.prices, menu.rates), -math.inf)
    best = prices = np.nan_to_num(prices, nan=menu.prices[-1], copy=start is not None)
    setbacks = 0
    for _ in range(_MOST_STEPS):
        worth = _mean_worth(engine, weights, *solver.sketch_law(*offers(prices), quiet))
        last, prices = prices, _core.best_prices(menu.prices, menu.rates, worth)
        if best_gain > -math.inf and np.array_equal(prices, last):
            break
        # A policy that could not be evaluated well counts for what it is proved to earn.
        gain = evaluate(prices, max(tol, _STEP_TOL)).lower
        small = _LEAST_PROGRESS * abs(informed.gain)
        settled = abs(gain - best_gain) <= small or informed.gain - gain <= small
        if gain >= best_gain:
            best, best_gain = prices, gain
        else:
            setbacks += 1
        if settled or setbacks == _MOST_SETBACKS:
            break

    return SeenPolicy(
        np.where(can_sell(model), layout.without_phases(best), np.nan),
        evaluate(best, tol),
        sum(outcome.iterations for outcome in outcomes),
        sum(outcome.sweeps for outcome in outcomes),
    )


def _mean_worth(engine: Engine, weights: Floats, law: Floats, error: float) -> Floats:
    """Return the worth of an admission, averaged over the phases as a customer finds them.

    The result has length 1 on the axes of phases.
    """
    hidden = engine.layout.hidden
    seen = tuple(axis for axis in range(law.ndim) if axis not in hidden)
    # In a state that is rarer than the stationary distribution's error, the phases are weighted as
    # they are over all states.
    overall = law.sum(axis=seen, keepdims=True) + _LEAST_WEIGHT
    law += overall * max(error * overall.size / law.size, _LEAST_WEIGHT)
    law *= weights
    # An index that stands for no state has no weight. It takes the plain mean, so that its price is
    # like its neighbours'.
    law += _LEAST_WEIGHT**3
    total = law.sum(axis=hidden, keepdims=True)
    law *= engine.solver.worth(0, law.size).reshape(law.shape)
    return np.asarray(law.sum(axis=hidden, keepdims=True) / total)
