"""Whether a design's lead survives the model's true distributions, and its guesses.

The search ranks stand-ins, which may be far more erratic than the line itself, and so may buy
places that the line does not need. A local search by simulation therefore starts from its results.
The work is bounded by counts and not by a clock, so that the same search gives the same advice.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from ..._base.errors import ConvergenceError, ModelError
from ..._base.progress import report_stage, showing_stages
from ..._model import room
from ..._model.features import is_priced
from ..._model.labels import earnings, listed
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.policy import carries, with_carried_prices
from ..._pricing.check import Bench, lead
from ..._pricing.doubts import other_readings
from ..._pricing.exact.compiling import compile_model
from ..._pricing.exact.solve import solve
from ..._pricing.simulation.measures import Lead
from ..._pricing.simulation.run import Simulation
from ..._pricing.verdict import NEARLY
from .space import Row, Space, describe, read_row
from .trial import Trial, model_in

_MOST_DESIGNS = 60  # that are simulated
_MOST_RERANKED = 12  # designs, for each guess
_MOST_STATES = 1_000_000  # in all the designs that are solved for one question
_ROUGH_TOL = 1e-5


class Entry(NamedTuple):
    """A design with its own prices."""

    row: Row
    model: Model
    policy: float | Floats
    cost: float


class Checked(NamedTuple):
    """The design to advise and its run, beside the run of the solver's best on the same numbers."""

    entry: Entry
    run: Simulation
    solvers_run: Simulation
    is_cut_short: bool


def best_by_simulation(space: Space, trial: Trial, starts: list[Entry]) -> Checked:
    """Climb from the solver's designs, the best first, while a move surely gains."""
    climb = _Climb(space, trial, starts)
    with showing_stages("simulating designs"):
        first, best = starts[0], climb.run()
        run = own = climb.bench.measure(first.model, first.policy, climb.times_of)
        if best is not first:
            run = climb.bench.measure(best.model, best.policy, climb.times_of)
            if not _is_gain(_net_lead(best, run, first, own)):  # It won by luck.
                best, run = first, own
    return Checked(best, run, own, climb.is_spent)


def _net_lead(one: Entry, run: Simulation, other: Entry, others_run: Simulation) -> Lead:
    gained = lead(run, others_run)
    return gained._replace(value=gained.value - one.cost + other.cost)


def _is_gain(gained: Lead) -> bool:
    return gained.is_sure and gained.value > 0


class _Climb:
    def __init__(self, space: Space, trial: Trial, starts: list[Entry]) -> None:
        self._space, self._trial = space, replace(trial, tol=_ROUGH_TOL)
        self._starts = {entry.row: entry for entry in starts}
        self._best, self._tried, self._states = starts[0], {starts[0].row}, 0.0
        # At a new rate, a design's own time is a Coxian form, and the given model has its shape.
        self.times_of = space.model if "service_rates" in space.blocks else None
        self.bench = Bench(self._best.model, self._best.policy)
        self._run = self.bench.try_out(self._best.model, self._best.policy, self.times_of)

    @property
    def is_spent(self) -> bool:
        return len(self._tried) >= _MOST_DESIGNS or self._states >= _MOST_STATES

    def run(self) -> Entry:
        self._reprice()
        priced = self._best
        for row in (*self._starts, self._space.leanest(self._best.row)):
            self._wins(row)
        while self._move():
            pass
        if self._best is not priced:
            self._reprice()
        return self._best

    def _reprice(self) -> None:
        """Give the best design the single price that is best on the line itself."""
        best = self._best
        if self._trial.static:
            price = self.bench.best_price(best.model, float(best.policy), self.times_of)
            if price != best.policy:
                self._beats(best._replace(policy=price))

    def _move(self) -> bool:
        """Take the first move that gains, and repeat it in longer steps while those gain too."""
        start = self._best.row
        for row in (*self._space.neighbours(start, 1), *self._space.restaffed(start)):
            if self._wins(row):
                while self._wins(row := tuple(2 * b - a for a, b in zip(start, row, strict=True))):
                    pass
                return True
        return False

    def _wins(self, row: Row) -> bool:
        """Simulate a design, and make it the best if it surely earns more."""
        if row in self._tried or self.is_spent or not self._space.allows(row):
            return False
        self._tried.add(row)
        report_stage(f"{len(self._tried)} tried")
        with suppress(ModelError, ConvergenceError):  # It may be overloaded, or too large to solve.
            entry, price = self._starts.get(row) or self._priced(row), self._best.policy
            if self._beats(entry):
                return True
            # The stand-in's price for this design may suit the line less than the present one.
            if self._trial.static and price != entry.policy and carries(entry.model, float(price)):
                return self._beats(entry._replace(policy=price))
        return False

    def _beats(self, entry: Entry) -> bool:
        run = self.bench.try_out(entry.model, entry.policy, self.times_of)
        if is_better := _is_gain(_net_lead(entry, run, self._best, self._run)):
            self._best, self._run = entry, run
        return is_better

    def _priced(self, row: Row) -> Entry:
        model, trial, cost = self._space.model_of(row), self._trial, self._space.cost(row)
        with_carried_prices(model)  # This refuses a design that every price overloads.
        if not is_priced(model):
            return Entry(row, model, 1.0, cost)
        self._states += compile_model(model).states
        if not trial.static:
            best = solve(model, tol=trial.tol, method=trial.method, threads=trial.threads)
            return Entry(row, best.model, best.policy, cost)
        if "price" not in (result := trial.result(model)):
            raise room.OverloadError
        return Entry(row, model_in(model, result), result["price"], cost)


def on_guesses(space: Space, trial: Trial, models: list[Model]) -> Iterator[str]:
    """Yield a sentence for each guess under whose other value the first design is clearly beaten.

    It is compared with the other designs and with its neighbours.
    """
    rows = [read_row(space, model) for model in models]
    rows = list(islice(dict.fromkeys([*rows, *space.neighbours(rows[0], 1)]), _MOST_RERANKED))
    for supposing, other in other_readings(space.model):
        if any(getattr(other, key) != getattr(space.model, key) for key in space.blocks):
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
