"""Whether a design's lead survives the model's true distributions, and its guesses.

The search ranks stand-ins, which may be far more erratic than the line itself, and so may buy
places that the line does not need. The search by simulation therefore starts from its results. The
work is bounded by counts and not by a clock, so that the same search gives the same advice.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from ..._base.errors import ConvergenceError, ModelError
from ..._base.progress import showing_stages
from ..._model import room
from ..._model.labels import earnings, listed
from ..._model.model import Model
from ..._model.prices.plans import truncated_like
from ..._model.prices.rules import Policy
from ..._pricing.check import checking, lead
from ..._pricing.doubts import other_readings
from ..._pricing.estimation.answers import is_static
from ..._pricing.estimation.promises import breaks_promise
from ..._pricing.estimation.runs import Effort, measure
from ..._pricing.exact.compiling import compile_model
from ..._pricing.simulation.run import Simulation
from ..._pricing.verdict import NEARLY
from ..run import Workers
from .climb import Climb
from .space import Row, Space, describe, read_row, values_of
from .trial import Trial

_CHECK_TOL = 3e-3
_MOST_EVENTS = 1.2e8  # in all the trials of designs
_MOST_RERANKED = 12  # designs, for each guess
_MOST_STATES = 1_000_000  # in all the designs that are solved for one question
_ROUGH_TOL = 1e-5


class Checked(NamedTuple):
    """The design to advise, its policy and its run, beside the run of the solver's best."""

    row: Row
    policy: Policy
    run: Simulation
    solvers_run: Simulation
    is_cut_short: bool


def best_by_simulation(space: Space, starts: list[Row], policy: Policy, threads: int) -> Checked:
    """Climb from the solver's designs. The first is its best, and has this policy."""
    effort, first = Effort(_CHECK_TOL, 0, math.inf, threads), starts[0]
    climb = Climb(space, effort, Workers(1, math.inf, None), _MOST_EVENTS)
    with showing_stages("simulating designs"):
        climb.run(not is_static(space.model, policy), starts)
        row, found = climb.best.row, climb.line(climb.best)
        solvers = truncated_like(space.model_of(first), policy), policy
        own, run = measure([solvers, found], checking(threads))
    if own is None:
        raise room.OverloadError
    if run is not None and not breaks_promise(run):
        value, error = lead(run, own)
        if value - space.cost(row) + space.cost(first) > error:  # Otherwise it won by luck.
            return Checked(row, found[1], run, own, climb.is_cut_short)
    return Checked(first, policy, own, own, climb.is_cut_short)


def on_guesses(space: Space, trial: Trial, models: list[Model]) -> Iterator[str]:
    """Yield a sentence for each guess under whose other value the first design is clearly beaten.

    It is compared with the other designs and with its neighbours.
    """
    rows = [read_row(space, model) for model in models]
    rows = list(islice(dict.fromkeys([*rows, *space.neighbours(rows[0], 1)]), _MOST_RERANKED))
    for supposing, other in other_readings(space.model):
        if any(values_of(other, key) != values_of(space.model, key) for key in space.blocks):
            continue  # The search has chosen this key itself.
        try:
            rival = _clear_rival(Space(other, space.resources), trial, rows)
        except (ModelError, ConvergenceError):  # The first design is then too large to solve.
            continue
        if rival is None:
            continue
        row, gained = rival
        words = listed(describe(space.model_of(row), reversed(space.blocks)))
        if gained < math.inf:
            more = earnings(other, gained)
            yield f"{supposing}, the design with {words} nets {more} more than the first."
        else:
            choice = "" if row == rows[0] else f", but the one with {words} can"
            yield f"{supposing}, the first design cannot carry its load{choice}."


def _clear_rival(space: Space, trial: Trial, rows: list[Row]) -> tuple[Row, float] | None:
    """Return the best design and its lead, if it clearly beats the first or that is overloaded."""
    trial, best = replace(trial, tol=10 * _ROUGH_TOL), rows[0]
    states = compile_model(model := space.model_of(best)).states
    gain = trial.result(model).get("gain", -math.inf)
    first = gain - space.cost(best)
    trial.threshold = first + (NEARLY * abs(gain) if gain > -math.inf else 0.0)
    for row in rows[1:]:
        with suppress(ModelError, ConvergenceError):
            states += compile_model(model := space.model_of(row)).states
            if states > _MOST_STATES:
                break
            net = trial.result(model).get("gain", -math.inf) - space.cost(row)
            if net > trial.threshold:
                best, trial.threshold = row, net
    if gain == -math.inf:
        return best, math.inf
    return None if best == rows[0] else (best, trial.threshold - first)
