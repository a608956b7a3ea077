"""The best policy over a model's prices, a menu or an interval.

In state s one more job costs c(s) = h(s) - h(s + e_1), for the bias h. An interval is solved on a
menu that is within a slack of it at every c(s), and the slack is added to the upper bound. A rough
solve finds the range of c and the size of the gain, for which a fine menu is then made.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ._engine import Engine, Outcome
from ._grid import first_knots, trace
from ._menu import Menu, entry_rates, finite_menu, menu_of
from ._progress import Poll
from ._response import capacity
from ._states import can_sell

_ROUGH_TOL = 1e-3
_SLACK_SHARE = 0.3  # of the tolerance
_LEAST_SLACK = 1e-14  # as a share of the revenue rate, under which rounding hides curvature
_MOST_ROUNDS = 8
_BLOCK = 1 << 17  # states at a time, so that temporaries stay small


@dataclass(slots=True)
class _Total:
    """The outcome of several calls on the core."""

    gain: float = math.nan
    lower: float = -math.inf
    upper: float = math.inf
    status: str = "stalled"
    method: str = ""
    iterations: int = 0
    sweeps: int = 0

    def add(self, outcome: Outcome) -> None:
        self.gain, self.lower, self.upper = outcome.gain, outcome.lower, outcome.upper
        self.status, self.method = outcome.status, outcome.method
        self.iterations += outcome.iterations
        self.sweeps += outcome.sweeps


def optimize(engine: Engine, tol: float, poll: Poll | None) -> tuple[Menu, Outcome]:
    """Leaves the best bias in the solver. The menu, in rising order, is the one it was found on."""
    menu = finite_menu(engine.model)
    if menu is None:
        return _over_interval(engine, tol, poll)
    return menu, engine.solver.optimize(menu.prices, menu.rates, tol, 0.0, poll)


def _over_interval(engine: Engine, tol: float, poll: Poll | None) -> tuple[Menu, Outcome]:
    model, solver, total = engine.model, engine.solver, _Total()
    curve = partial(entry_rates, model)
    knots = menu_of(model, first_knots(model))
    flow = capacity(model)
    size = float((knots.prices[1:] * np.minimum(knots.rates[:-1], flow)).max())
    while True:  # where the interval is far wider than the law, the first cells say little
        rough = trace(curve, knots, 0.1 * _ROUGH_TOL * size, None)
        bound, size = size, float((rough.prices * np.minimum(rough.rates, flow)).max())
        if size >= 0.1 * bound or rough.slack < np.finfo(float).tiny:
            break
        size = max(size, _ROUGH_TOL * bound)
    # The bounds of this solve hold for its menu alone, so no one is shown them.
    quiet = poll and (lambda method, steps, lower, _: poll(method, steps, lower, math.inf))
    total.add(solver.optimize(rough.prices, rough.rates, max(tol, _ROUGH_TOL), 0.0, quiet))
    least, most = _costs(engine)
    for _ in range(_MOST_ROUNDS):
        room = 0.02 * (most - least) + _ROUGH_TOL * size / max(float(rough.rates[0]), flow)
        costs = (least - room, most + room)
        wanted = _SLACK_SHARE * tol * abs(total.gain)
        menu = trace(curve, rough, max(wanted, _LEAST_SLACK * size), costs)
        # Where no price pays its way, the closed door earns exactly 0 and nothing can beat it.
        if menu.rates[-1] == 0 and not menu.rates[:-1][menu.prices[1:] > costs[0]].any():
            menu = menu._replace(slack=0.0)
        # A slack that is too large must not keep the core at work on bounds that cannot meet.
        reachable = tol if menu.slack <= wanted else max(tol, 2 * menu.slack / max(size, 1e-300))
        total.add(solver.optimize(menu.prices, menu.rates, reachable, menu.slack, poll))
        least, most = _costs(engine)
        if least < costs[0] or most > costs[1]:
            continue
        if reachable > tol and total.upper - total.lower > tol * abs(total.gain):
            total.status = "coarse"
        if total.status == "converged" or _SLACK_SHARE * tol * abs(total.gain) >= wanted / 2:
            return menu, total
    # Each unit by which a cost is out of range adds at most the highest entry rate.
    total.upper += float(rough.rates[0]) * max(costs[0] - least, most - costs[1], 0.0)
    total.status = "stalled"
    return menu, total


def _costs(engine: Engine) -> tuple[float, float]:
    """The least and the most that one more job costs, where a sale is possible."""
    model, bias = engine.model, engine.solver.bias().reshape(-1)
    step = model.states // model.shape[0]
    before, after = bias[:-step], bias[step:]
    selling = can_sell(model).reshape(-1)[:-step] if model.blocking == "after_service" else None
    least, most = math.inf, -math.inf
    for start in range(0, before.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        costs = before[block] - after[block]
        if selling is not None:
            costs = costs[selling[block]]
        least, most = costs.min(initial=least), costs.max(initial=most)
    return float(least), float(most)
