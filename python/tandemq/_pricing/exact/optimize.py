"""The best policy over a model's prices, a menu or an interval.

In state s one more job costs c(s) = h(s) - h(s + e_1), for the bias h. An interval is solved on a
menu that is within a slack of it at every c(s), and the slack is added to the upper bound. A rough
solve finds the range of c and the size of the gain, for which a fine menu is then made.

If times have phases, an operator cannot see them, and finding the best policy that does without
them is a partly observed problem, for which no exact method is practical. `find_seen_policy` is a
form of policy iteration (Jaakkola, Singh and Jordan, 1995). It averages the worth of an admission
over the phases, as they are under the present policy's stationary distribution, quotes the best
price for that mean, and evaluates the result. A step need not improve the gain, so the best policy
met is kept. Its gain is proved like any other, and the informed optimum bounds all policies.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base.progress import Poll
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.grid import first_grid, refine_grid
from ..._model.prices.menu import Menu, entry_rates, finite_menu, menu_of
from ..._model.prices.shortcuts import capacity
from ..._model.states import can_sell
from .compiling import Layout
from .engine import Engine, Outcome, Total, is_settled, job_cost_blocks

_ROUGH_TOL = 1e-3
_SLACK_SHARE = 0.2  # The grid's slack may take up this share of the tolerance.
# Below this share of the revenue rate, rounding hides the curvature, so no slack is smaller.
_LEAST_SLACK = 1e-14
_MOST_ROUNDS = 8


def optimize(
    engine: Engine, tol: float, poll: Poll | None, give_up_below: float = -math.inf
) -> tuple[Menu, Outcome]:
    """Find the best policy, and return the rising menu on which it was found and the outcome.

    Its bias is left in the solver.

    The solve may end as "beaten" once its upper bound is under `give_up_below`.
    """
    menu = finite_menu(engine.model)
    if menu is None:
        return _over_interval(engine, tol, poll, give_up_below)
    return menu, engine.solver.optimize(menu.prices, menu.rates, tol, 0.0, poll, give_up_below)


def _over_interval(
    engine: Engine, tol: float, poll: Poll | None, give_up_below: float
) -> tuple[Menu, Outcome]:
    model, solver, total = engine.model, engine.solver, Total()
    menu = rough = _rough_menu(model)
    # Without the slack, an upper bound holds only for its menu, so progress reports omit it.
    quiet = poll and (lambda method, steps, lower, _: poll(method, steps, lower, math.inf))
    total.add(solver.optimize(rough.prices, rough.rates, max(tol, _ROUGH_TOL), 0.0, quiet))
    least, most = _cost_range(engine)
    # The rough menu's slack is for costs from 0 up. Each unit below adds the highest entry rate.
    if (upper := total.upper + rough.slack - float(rough.rates[0]) * min(least, 0)) < give_up_below:
        total.upper, total.status = upper, "beaten"
        return rough, total
    for _ in range(_MOST_ROUNDS):
        margin = 0.03 * (most - least) + 0.01 * max(abs(least), abs(most))
        costs = (least - margin, most + margin)
        wanted = _SLACK_SHARE * tol * (abs(total.gain) + menu.slack)
        floor = _LEAST_SLACK * _revenue_above(rough, costs[0], capacity(model))
        menu = refine_grid(partial(entry_rates, model), rough, max(wanted, floor), costs)
        fits = menu.slack < 0.5 * tol * abs(total.gain)
        if fits:
            total.add(solver.optimize(menu.prices, menu.rates, tol, menu.slack, poll))
        else:  # with the slack the bounds could never meet, so it is added afterwards
            total.add(solver.optimize(menu.prices, menu.rates, tol / 2, 0.0, quiet))
        least, most = _cost_range(engine)
        # If no price is above the least cost of a job, none off the menu can add anything.
        if not fits and _revenue_above(menu, least, math.inf) > 0:
            own_width = total.upper - total.lower
            total.upper += menu.slack
            too_wide = total.upper - total.lower > tol * abs(total.gain)
            if too_wide and (total.status == "converged" or menu.slack > own_width):
                total.status = "rounding"
                # No grid is fine enough for a share of a gain of zero.
                is_zero = total.lower <= 0 <= total.upper and is_settled(total, tol, model)
                if menu.slack > floor and not is_zero:
                    total.status = "coarse"
        # Each unit by which a cost is out of range adds at most the highest entry rate.
        outside = max(costs[0] - least, most - costs[1], 0.0)
        if outside:
            total.upper += float(rough.rates[0]) * outside
            total.status = "stalled"
        elif (
            total.status == "converged"
            or menu.slack > wanted
            or menu.slack <= 0.5 * tol * abs(total.gain)
        ):
            break
    return menu, total


def _rough_menu(model: Model) -> Menu:
    """Return a coarse grid over the interval, for a first solve.

    Its slack is a small share of the most that any price could earn at the line's capacity.
    """
    knots, flow = menu_of(model, first_grid(model)), capacity(model)
    size = _revenue_above(knots, -math.inf, flow)
    # If the interval is far wider than the range of reservation prices, the first size is far too
    # large.
    while True:
        menu = refine_grid(partial(entry_rates, model), knots, 0.1 * _ROUGH_TOL * size, None)
        bound, size = size, float((menu.prices * np.minimum(menu.rates, flow)).max())
        if size >= 0.1 * bound or menu.slack < np.finfo(float).tiny:
            return menu
        size = max(size, _ROUGH_TOL * bound)


def _revenue_above(menu: Menu, price: float, flow: float) -> float:
    """Bound the revenue rate of any price above this one, if at most `flow` customers enter."""
    bounds = menu.prices[1:] * np.minimum(menu.rates[:-1], flow)
    return float(bounds.max(where=menu.prices[1:] > price, initial=0.0))


def _cost_range(engine: Engine) -> tuple[float, float]:
    """Return the least and the most that one more job costs, over the states that allow a sale."""
    least, most = math.inf, -math.inf
    for costs in job_cost_blocks(engine):
        least, most = costs.min(initial=least), costs.max(initial=most)
    return float(least), float(most)


# A step of `find_seen_policy` holds this many bytes for each state, beside the solver's arrays.
SEEN_BYTES = 48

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

    prices, best_gain = start or (solver.policy(menu.prices, menu.rates), -math.inf)
    best = prices = np.nan_to_num(prices, nan=menu.prices[-1], copy=start is not None)
    setbacks = 0
    for _ in range(_MOST_STEPS):
        worth = mean_worth(engine, *solver.sketch_law(*offers(prices), quiet))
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


def mean_worth(engine: Engine, law: Floats, error: float) -> Floats:
    """Return the worth of an admission, averaged over the phases as a customer finds them.

    The result has length 1 on the axes of phases.
    """
    worth = engine.solver.worth(0, law.size).reshape(law.shape)
    return over_phases(engine.layout, engine.chain.admission_weights(), worth, law, error)


def over_phases(
    layout: Layout, weights: Floats, worth: Floats, law: Floats, error: float
) -> Floats:
    """Do the same for a given worth. The customers come at rates in proportion to `weights`."""
    hidden = layout.hidden
    seen = tuple(axis for axis in range(law.ndim) if axis not in hidden)
    # In a state that is rarer than the stationary distribution's error, the phases are weighted as
    # they are over all states.
    overall = law.sum(axis=seen, keepdims=True) + _LEAST_WEIGHT
    law += overall * max(error * overall.size / law.size, _LEAST_WEIGHT)
    law *= weights
    law *= layout.selling
    # An index that stands for no state has no weight. It takes the plain mean, so that its price is
    # like its neighbours'.
    law += _LEAST_WEIGHT**3
    total = law.sum(axis=hidden, keepdims=True)
    law *= worth
    return np.asarray(law.sum(axis=hidden, keepdims=True) / total)
