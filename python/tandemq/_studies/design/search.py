"""The search: a climb to a good design, and then the proof that no other is better.

All amounts here are net of what a design costs. The threshold is what the last of the runners-up
is proved to earn, plus a share of the tolerance. A design whose bound is under it is ruled out.
"""

from __future__ import annotations

import bisect
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import ConvergenceError, ModelError
from ..._base.progress import report_stage
from ..._model import room
from ..._model.classes import customer_classes
from ..._model.features import is_priced
from ..._model.labels import listed
from ..._model.laws.base import Floats
from ..._model.model import Model, stated_prices
from ..._model.prices.menu import finite_menu
from ..._model.prices.plans import by_class
from ..._model.prices.policy import rate_when_long
from ..._model.prices.shortcuts import gain_is_concave_in_buffers
from ..._pricing.estimation.trials import TimeUp
from ..run import Workers
from .bounds import MOST_POINTS, Ceiling, Cuts
from .space import Listing, Row, Space, describe, span
from .trial import Runner, Trial, few_prices

# Each solve gets this share of the tolerance, and a bound may pass the threshold by twice as much.
TRIAL_SHARE = 0.2
_FEW_DESIGNS = 100  # Solving this many designs takes less time than importing Qhull.
# The bounds are renewed after each round of designs. Where there are cuts, a round holds this share
# of the designs tried so far.
_LEAST_ROUND, _MOST_ROUND, _ROUND_SHARE = 8, 4096, 0.2
_CROWDED = 0.9  # A first design with a higher load would need long queues, and be slow to solve.
_MOST_RELIEF = 2000  # moves towards a first design that can carry its load

# The search for a design that keeps the promise ends once a move comes less than this share nearer.
_LEAST_APPROACH, _LONG_STEP = 1e-3, 4


class Solved(NamedTuple):
    """A design with the prices that were found for it. The best sorts first."""

    least_loss: float  # minus the lower bound on its net gain
    row: Row
    cost: float
    result: dict[str, Any]  # what its trial returned


class Search:
    """The state of one search, whose `run` may be called once.

    Attributes:
        leaders: The best designs that were solved: the runners-up, and any that tie with the best.
        uppers: The bound on each design that was tried.
        rest: A bound on those that were not.
        errors: Why each design that could not be solved failed.
        stopped: Why the search ended before it had ruled out all designs, if it did.
    """

    def __init__(self, space: Space, trial: Trial, kept: int, seconds: float) -> None:
        self._space, self._trial, self._kept = space, trial, kept
        self._deadline = time.monotonic() + seconds
        self._ceiling = Ceiling(space)
        highest = float(self._ceiling(space.most[:, None].astype(np.int32))[0])
        self.leaders: list[Solved] = []
        self.uppers: dict[Row, float] = {}
        self.rest = highest - float(space.costs @ space.least)
        self.errors: dict[Row, str] = {}
        self.stopped: str | None = None
        self.computed = 0
        self._lowers: dict[Row, float] = {}  # of the designs that were solved in full
        self._refusals: dict[Row, tuple[float, str]] = {}  # of those that cannot keep the promise
        self._most_trials: int | None = None
        self._axes = _concave_axes(space, trial.static)
        menu = few_prices(space.model) if trial.static and self._axes else None
        self._curves = 1 if menu is None else menu.prices.size
        self._cuts: dict[Row, defaultdict[int, Cuts]] = {}  # by the rates, and by the static price
        self._changed: set[Row] = set()  # the rates whose cuts have new points

    def run(self, workers: Workers, folder: Path | None, prove: bool) -> None:
        self._trial.in_full = prove and bool(self._axes)
        with Runner(self._trial, workers, folder, self._tick) as self._runner:
            self._begin()
            try:
                self._climb()
            except TimeUp:
                self.stopped = "time limit"
            self._rule_out(prove)
            self.computed = self._runner.computed

    @property
    def solved(self) -> int:
        return len(self._lowers)

    @property
    def unranked(self) -> float:
        """The bound on the designs that were neither solved nor ruled out as runners-up."""
        failed = (self.uppers[row] for row in self.errors)
        return max((self.rest if self.stopped else -math.inf, *failed))

    @property
    def threshold(self) -> float:
        if len(self.leaders) < self._kept:
            return -math.inf
        return self._slack() - self.leaders[self._kept - 1].least_loss

    def _slack(self) -> float:
        return 2 * self._trial.tol * abs(float(self.leaders[0].result["gain"]))

    def _begin(self) -> None:
        """Solve a first design. It must be one that can carry its load, and keep the promise."""
        for start in first_designs(self._space):
            self._try([start])
            if start in self.errors:
                cause = self.errors[start]
                kind = ConvergenceError if cause.startswith("could not reach") else ModelError
                raise kind(f"the first design cannot be solved: {cause}")
            if self.leaders or self._refusals:
                break
        self._approach_promise()

    def _approach_promise(self) -> None:
        """Move to the neighbour that comes nearest to keeping the promise, until one keeps it."""
        space, before = self._space, math.inf
        while not self.leaders:
            (breach, refusal), row = min((why, row) for row, why in self._refusals.items())
            if breach >= before - _LEAST_APPROACH * abs(breach):
                sizes = listed(describe(space.model_of(row), space.blocks))
                raise ModelError(
                    f"no design was found that keeps the promise. With {sizes}, {refusal}"
                )
            before, rows = breach, {*space.neighbours(row, 1), *space.restaffed(row)}
            self._try(sorted(rows.union(space.neighbours(row, _LONG_STEP)) - self.uppers.keys()))

    def _climb(self) -> None:
        """Move to the best neighbour while that gains, with longer steps while the way is long."""
        step, in_a_row = 1, 0
        while True:
            if self._move(step, all_moves=False):
                in_a_row += 1
                step *= 2 if in_a_row > 2 else 1
            elif step > 1:
                step, in_a_row = step // 2, 0
            elif not self._move(1, all_moves=True):
                break
        while len(self.leaders) < self._kept:  # there is no threshold without the runners-up
            rows = [row for each in self.leaders for row in self._space.neighbours(each.row, 1)]
            if not (rows := self._promising(rows)[: self._kept]):
                break
            self._try(rows)

    def _move(self, step: int, *, all_moves: bool) -> bool:
        """Try the best design's neighbours, then their good moves at once. Say if one gains."""
        loss, start, *_ = self.leaders[0]
        rows = [*self._space.neighbours(start, step, all_moves=all_moves)]
        rows = self._promising([*rows, *self._space.restaffed(start)] if all_moves else rows)
        self._try(rows)
        joined = np.array(start)
        for row in sorted(rows, key=lambda row: -self._lowers.get(row, -math.inf)):
            moved = np.not_equal(row, start)
            if (
                self._lowers.get(row, -math.inf) > self._slack() - loss
                and (joined == start)[moved].all()
            ):
                joined = np.where(moved, row, joined)
        self._try(self._promising([tuple(joined.tolist())]))
        return loss - self.leaders[0].least_loss > self._slack()

    def _promising(self, rows: Iterable[Row]) -> list[Row]:
        new = sorted(set(rows) - self.uppers.keys())
        bounds = self._bounds(np.array(new, np.int32).T) if new else ()
        return [row for row, bound in zip(new, bounds, strict=True) if bound > self.threshold]

    def _bounds(self, listing: Listing) -> Floats:
        return np.asarray(self._ceiling(listing) - self._space.costs @ listing)

    def _rule_out(self, prove: bool) -> None:
        """Try the designs that no bound rules out, those nearest to the best first."""
        listing = self._space.listing(self._ceiling, self.threshold)
        if listing is None:
            self.stopped = self.stopped or "too many designs"
            return
        bounds = self._bounds(listing)
        for row in self.uppers:
            bounds[span(listing, row)] = -math.inf
        # Each concave function has a row of bounds, and a design's bound is the highest of them.
        bounds = np.tile(bounds, (self._curves, 1))
        self.rest = self.threshold  # This bounds the designs that were not listed.
        self._trial.in_full &= bool((bounds[0] > self.threshold).sum() > _FEW_DESIGNS)
        while True:
            if self._trial.in_full:
                self._cut(listing, bounds)
            highest = bounds.max(axis=0)
            left = highest > self.threshold
            self.rest = float(highest.max(where=~left, initial=self.rest))
            listing, bounds = listing.compress(left, axis=1), bounds.compress(left, axis=1)
            if left.any() and not prove:
                self.stopped = self.stopped or "not asked for"
            if self.stopped or not left.any():
                break
            self._most_trials = listing.shape[1] + len(self.uppers)
            chosen = self._nearest(listing)
            rows = list(map(tuple, listing[:, chosen].T.tolist()))
            try:
                self._try(rows)
            except TimeUp:
                self.stopped = "time limit"
            bounds[:, chosen[[row in self.uppers for row in rows]]] = -math.inf
        self.rest = float(bounds.max(initial=self.rest))

    def _nearest(self, listing: Listing) -> NDArray[np.intp]:
        share = _ROUND_SHARE if self._trial.in_full else 1
        count = min(max(int(share * len(self.uppers)), _LEAST_ROUND), _MOST_ROUND)
        distances = np.zeros(listing.shape[1])
        for entries, best in zip(listing, self.leaders[0].row, strict=True):
            distances += np.square(entries - best, dtype=float)
        if distances.size <= count:
            return np.arange(distances.size)
        return np.flatnonzero(distances <= np.partition(distances, count)[count])[: 2 * count]

    def _cut(self, listing: Listing, bounds: Floats) -> None:
        for rates in sorted(self._changed):
            alike = span(listing, rates)
            for curve, cuts in self._cuts[rates].items():
                cuts.tighten(listing[self._axes, alike], bounds[curve, alike], self.threshold)
        self._changed.clear()

    def _try(self, rows: list[Row]) -> None:
        self._trial.threshold = self.threshold
        for at, outcome in self._runner.run(list(map(self._space.model_of, rows))):
            row = rows[at]
            if "result" in outcome:
                self._note(row, outcome["result"])
            else:
                self.errors[row] = outcome["error"]
                self.uppers[row] = float(self._bounds(np.array(row, np.int32)[:, None])[0])

    def _note(self, row: Row, result: dict[str, Any]) -> None:
        cost = self._space.cost(row)
        self.uppers[row] = result["upper"] - cost
        if "refusal" in result:
            self._refusals[row] = result["breach"], result["refusal"]
        if "gain" not in result:
            return
        self._lowers[row] = result["bounds"][0] - cost
        bisect.insort(self.leaders, Solved(cost - result["bounds"][0], row, cost, result))
        while len(self.leaders) > self._kept and not ties(self.leaders[-1], self.leaders[0]):
            self.leaders.pop()
        if self._trial.in_full and "curves" in result:
            rates = row[: self._space.blocks["buffers"].start]
            self._changed.add(rates)
            cuts = self._cuts.setdefault(rates, defaultdict(Cuts))
            for curve, (lower, upper) in enumerate(result["curves"]):
                cuts[curve].add([row[axis] for axis in self._axes], lower - cost, upper - cost)

    def _tick(self) -> None:
        if self.leaders and time.monotonic() >= self._deadline:  # there must be something to return
            raise TimeUp
        report_stage(*self._describe())

    def _describe(self) -> tuple[str, float | None]:
        tried, most = len(self.uppers), self._most_trials
        best = f"best {-self.leaders[0].least_loss:.8g}, " if self.leaders else ""
        if most is None:
            return f"{best}{tried:,} tried", None
        return f"{best}{tried:,} of at most {most:,} tried", tried / most


def first_designs(space: Space) -> Iterator[Row]:
    """Yield designs to start from, each with lower loads than the last, and then refuse the line.

    The caller asks for another only if the last could not carry its load.
    """
    start = space.start()
    for _ in range(_MOST_RELIEF):
        relieved = space.relieved(start) if _is_crowded(space.model_of(start)) else None
        if relieved is None:
            yield start
            if (relieved := space.relieved(start)) is None:
                break
        start = relieved
    raise room.OverloadError(
        "no design was found that can carry its load, not even the one with "
        f"{listed(describe(space.model_of(start), space.blocks))}. With unlimited room a queue "
        "then grows without end. Allow more capacity or higher prices, or limit the buffers."
    )


def _is_crowded(model: Model) -> bool:
    """Return whether even the highest price leaves an unlimited queue near an overload."""
    limit = room.overload_rate(model)
    highest = by_class(model, [max(stated_prices(each.model)) for each in customer_classes(model)])
    return limit < math.inf and rate_when_long(model, highest) > _CROWDED * limit


def ties(one: Solved, best: Solved) -> bool:
    """Return whether the bounds cannot tell a design's net gain from the best."""
    return bool(one.cost - one.result["bounds"][1] <= best.least_loss)


def _concave_axes(space: Space, static: bool) -> list[int]:
    """Return the entries of a row in which the gain is concave, but for one that a total fixes."""
    model, buffers = space.model, space.resources[-1]
    if buffers.key != "buffers" or "servers" in space.blocks:
        return []
    menu = finite_menu(model)
    closes = not static and is_priced(model) and menu is not None and menu.rates[-1] == 0
    if not gain_is_concave_in_buffers(model, may_close=closes) or (
        static and not few_prices(model)
    ):
        return []
    block = space.blocks["buffers"]
    free = [k for k in range(block.start, block.stop) if space.least[k] < space.most[k]]
    free = free if buffers.total is None else free[:-1]
    return free if len(free) in MOST_POINTS else []
