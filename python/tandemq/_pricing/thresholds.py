"""Policies with one threshold on the jobs in the line, and the search for the best of them.

A policy is a point (quiet, busy, threshold): two positions in a list of prices, and a number of
jobs. The list holds the undominated prices in rising order, then an entry that turns everyone
away, then the rest. A local search over the undominated ones comes first. Where it is affordable
every other point is then evaluated, or ruled out along with its pair of prices by the best dynamic
policy on that pair.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from .._base.digits import show_between
from .._base.files import PathLike
from .._base.progress import Poll
from .._base.tabular import Tabular
from .._model.features import is_priced, is_saturated
from .._model.labels import listed
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.grid import with_corners
from .._model.prices.menu import merged, undominated
from .._model.prices.plans import by_class, show_prices
from .._model.prices.ranges import IN_LINE, Row, jobs_in_line, policy_of
from .._model.prices.shortcuts import has_costs
from .._model.room import overload_rate
from .._model.states import require_memory
from .exact.engine import DEFAULT_TOL, Engine, Outcome
from .gaps import Bounded, Earning, PolicyMeasures, known_gain, narrow_enough, require_order
from .static_search import StaticSearch
from .tuning import Tuner, closing_price_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThresholdPolicy(Tabular):
    """Quote `price` while the whole line holds fewer than `threshold` jobs, else `busy_price`.

    Attributes:
        model: The model that was solved.
        price: The price for a quiet line. With classes, both prices are dictionaries by class.
        threshold: The number of jobs at which the line counts as busy. If it is all that the line
            can hold, there is just one price.
        busy_price: The price from there on, or None if customers are turned away.
        gain: Revenue less cost, per unit time.
        share: The gain over the dynamic gain. NaN unless that is positive. A cut-off's can be
            above 1, if no price in the model turns everyone away.
        exhaustive: Whether every other policy of this kind was ruled out. If not, the search was
            local, and shows only that none near this one is better.
    """

    model: Model
    price: Any
    threshold: int
    busy_price: Any
    gain: float
    share: float
    exhaustive: bool
    _bounds: tuple[float, float] | None = None  # the bounds on the gain
    # These are the options that `compare` was given, which also hold for the cost.
    _tol: float = DEFAULT_TOL
    _method: str = "auto"
    _threads: int | None = None

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The gain's 95% interval if it was simulated, and otherwise its bounds."""
        return self._bounds or (self.gain, self.gain)

    @cached_property
    def cost(self) -> float:
        """Holding and drop costs per unit time.

        If there are any, first use finds the stationary distribution.
        """
        return self._policy_measures().cost()[0]

    @cached_property
    def revenue(self) -> float:
        """Payments per unit time: the gain plus the cost."""
        return self._policy_measures().revenue(self.cost)[0]

    @property
    def volume(self) -> float:
        """The jobs that leave done per unit time. First use finds the stationary distribution."""
        return self._policy_measures().measure("volume")[0]

    @property
    def lead_time(self) -> float:
        """A job's mean time in the line. NaN if none enters."""
        return self._policy_measures().measure("lead_time")[0]

    def _policy_measures(self) -> PolicyMeasures:
        bounds = self._bounds or (self.gain, self.gain)
        options = (self._tol, self._method, self._threads, vars(self).setdefault("_measures", {}))
        rule = self
        if not is_priced(self.model) and self.threshold < sum(self.model.capacities):
            # We give the line a price, so that a higher one can stand for the cut-off.
            law = {"distribution": "discrete", "values": [1], "weights": [1]}
            rule = replace(self, model=self.model.replace(prices=[1], reservation_price=law))
        return PolicyMeasures(rule.model, lambda: rule.policy, self.gain, bounds, *options)

    @property
    def policy(self) -> Any:
        """An array like `Solution.policy`. A cut-off is written as a price that no one accepts."""
        require_memory(self.model, 24)
        if self.threshold == sum(self.model.capacities):
            return policy_of(self.model, [Row({}, self.price)])
        quiet, busy = (0, self.threshold - 1), (self.threshold, math.inf)
        rows = [Row({IN_LINE: quiet}, self.price), Row({IN_LINE: busy}, self.busy_price)]
        return policy_of(self.model, rows)

    def save(self, path: PathLike) -> None:
        """Write the policy to an .npz, a .csv or an .xlsx file, which `load_policy` reads."""
        from .._data.policies import save_policy

        save_policy(path, self.model, self.policy)

    def __str__(self) -> str:
        if is_saturated(self.model):
            return "let every job in: a saturated line has no customer to turn away"
        if self.threshold == 0:
            return "turn every customer away"
        quiet, busy = (_in_words(price) for price in (self.price, self.busy_price))
        if self.threshold == sum(self.model.capacities) or self.price == self.busy_price:
            return f"quote {quiet} whenever station 1 has room"
        then = "turn customers away" if self.busy_price is None else f"quote {busy}"
        jobs = "is empty" if self.threshold == 1 else f"holds fewer than {self.threshold:,} jobs"
        return f"quote {quiet} while the line {jobs}, and otherwise {then}"

    def __repr__(self) -> str:
        gain = show_between(self.gain, self.gain_interval)
        return (
            f"ThresholdPolicy(price={show_prices(self.price)}, threshold={self.threshold}, "
            f"busy_price={show_prices(self.busy_price)}, gain={gain}, share={self.share:.6g})"
        )


def _in_words(price: Any) -> str:
    if isinstance(price, dict):
        return listed([f"{_in_words(own)} to {name}" for name, own in price.items()])
    return "no offer" if price is None else f"{price:.7g}"


def as_rule(tuner: Tuner, threshold: int, closes: bool, dynamic_gain: float) -> ThresholdPolicy:
    """Return the rule that a search over the two sides of a threshold has found."""
    market, (quiet, busy) = tuner.market, tuner.best.table.T.tolist()
    if closes:
        pairs = zip(market.offers.sellers, busy, strict=True)
        busy = [None if closing_price_of(seller) else price for seller, price in pairs]
    return ThresholdPolicy(
        model=market.model,
        price=by_class(market.model, quiet),
        threshold=threshold,
        busy_price=by_class(market.model, busy),
        gain=tuner.best.gain,
        share=share_of(tuner.best.gain, dynamic_gain),
        exhaustive=False,
        _bounds=tuner.best.bounds,
        **{f"_{name}": value for name, value in market.options._asdict().items()},
    )


def share_of(gain: float, dynamic_gain: float) -> float:
    return gain / dynamic_gain if dynamic_gain > 0 else math.nan


def quoted_prices(rule: ThresholdPolicy, busy_price: float) -> Floats:
    """Return the rule's prices, with this one for a busy line, to broadcast to `model.shape`."""
    return np.where(jobs_in_line(rule.model) < rule.threshold, rule.price, busy_price)


BYTES_A_STATE = 20

_Point: TypeAlias = tuple[int, ...]

# Work is counted in the multiply-adds of elimination, so that results do not depend on a clock.
_BUDGET = 2e9
_CALL_WORK, _STATE_WORK, _MOST_STATE_WORK = 5e4, 200.0, 2000.0
_STARTS = 3
# A search is brief if its tolerance is this coarse and its budget is so few evaluations.
_COARSE, _MEAGRE = 1e-4, 50
# With more prices than this, one step in a price is too small to be worth a search of its own.
_FEW_PRICES = 64


class ThresholdSearch:
    """The search for the best cut-off and the best two prices.

    It sets `failure` if an evaluation that mattered did not converge.
    """

    def __init__(
        self, engine: Engine, search: StaticSearch, static: Earning, tol: float, poll: Poll | None
    ) -> None:
        self._solver, self._tol, self._poll = engine.solver, tol, poll
        self._model = model = engine.model
        menu = search.menu
        self._finite = menu is not None
        if menu is None:
            menu = merged(search.table, static.price, static.rate)
            costs = np.append(np.linspace(0, menu.prices[0], 32), menu.prices)
            menu = with_corners(model, menu, costs)
        useful = np.isin(menu.prices, np.append(undominated(model, menu).prices, static.price))
        self._prices, self._rates = (np.r_[x[useful], 0.0, x[~useful]] for x in menu[:2])
        self._closed, self._full = int(useful.sum()), sum(model.capacities)
        self._static = int(np.searchsorted(menu.prices[useful], static.price))
        self._static_earning, self._static_gain = static, static.gain
        self._upper_bound = search.trials.upper_bound
        self._scale = self._upper_bound if has_costs(model) else 0.0
        self._last = self._closed  # the highest position that the search under way may use
        chain = engine.chain
        jobs = engine.layout.for_core(jobs_in_line(model))
        self._jobs = np.ascontiguousarray(np.broadcast_to(jobs, chain.shape))
        self._overload = overload_rate(model)
        self._seen: dict[_Point, Outcome] = {}
        per_state = min(_STATE_WORK + chain.elimination_work / chain.states, _MOST_STATE_WORK)
        # The budget allows this many evaluations.
        self._affordable = _BUDGET / (_CALL_WORK + per_state * chain.states)
        self.failure: Outcome | None = None

    def run(
        self, dynamic: Bounded, *, static_proved: bool
    ) -> tuple[ThresholdPolicy, ThresholdPolicy]:
        """Return the best cut-off and the best two prices. Either may be a static price."""
        closed, static, top = self._closed, self._static, self._closed - 1
        if is_saturated(self._model):  # there is nobody to turn away
            points = ((static, closed, self._full), (static, static, self._full))
            first, second = (
                self._policy(p, self._static_gain, dynamic.value, True) for p in points
            )
            return first, second
        quiet = {static // 2, max(static - 1, 0), static}
        busy = {static, min(static + 1, top), (static + top + 1) // 2, top}
        every = [i for i in np.argsort(self._prices).tolist() if i != closed]
        all_cutoffs, all_pairs = (
            self._finite and count * self._full <= self._affordable
            for count in (len(every), math.comb(len(every), 2))
        )
        # Other peaks are sought if that is affordable, unless every point will be tried anyway.
        if self._affordable > 2000 and not (all_cutoffs and all_pairs):
            spread = {*np.linspace(0, top, 4).round().astype(int).tolist(), *self._best_by_cost()}
            quiet, busy = quiet.union(spread), busy.union(spread)

        self._last = closed
        cutoff, gain = self._local([(i, closed) for i in sorted(quiet)], (0, 2))
        if all_cutoffs:
            cutoff, gain = self._every([(i, closed) for i in every], cutoff, gain)
        if gain < 0:  # a cut-off at no jobs turns everyone away, and earns 0
            cutoff, gain = (static, closed, 0), 0.0
        first = self._policy(cutoff, gain, dynamic.value, all_cutoffs and static_proved)

        self._last = top
        pairs = {(i, j) for i, j in product(quiet | {cutoff[0]}, busy) if i < j}
        two, gain = self._local(sorted(pairs), (0, 1, 2))
        if all_pairs:
            two, gain = self._every(combinations(every, 2), two, gain)
        if two in self._seen:
            name, least = "the gain of two prices", self._seen[two].lower
            require_order(name, least, "the dynamic gain", dynamic.upper, self._upper_bound)
        return first, self._policy(two, gain, dynamic.value, all_pairs and static_proved)

    def _best_by_cost(self) -> list[int]:
        """Return the positions of the prices that are best at a few costs of one more job.

        They include the atoms and kinks of the demand, which evenly spread prices would miss.
        """
        prices, rates = self._prices[: self._closed], self._rates[: self._closed]
        costs = np.linspace(0, min(prices[-1], 2 * prices[self._static]), 10)[:, None]
        return [int(at) for at in (rates * (prices - costs)).argmax(axis=1)]

    def _local(self, pairs: Sequence[_Point], axes: Sequence[int]) -> tuple[_Point, float]:
        """Search from the best of these pairs of prices, each tried at thresholds of all sizes."""
        sizes = {round(self._full**power) for power in np.linspace(0, 1, 7)[:-1].tolist()}
        sizes |= {round(self._full * share) for share in (0.4, 0.7)}
        sizes |= {size - 1 for size in np.cumsum(self._model.capacities).tolist()}
        sizes -= {0, self._full}
        if self._affordable < _MEAGRE and self._tol >= _COARSE and pairs:
            # Only the pair nearest to the static price is tried at all sizes, and gives one start.
            around = np.abs(np.subtract(pairs, (self._static - 1, self._static + 1))).sum(axis=1)
            pairs = [pairs[around.argmin()]]
        starts = [self._best([(*p, n) for n in sorted(sizes)], (), -math.inf) for p in pairs]
        # A start that only matches the static gain lies on a plateau, so one is not enough.
        starts = sorted((start for start in starts if start[0]), key=itemgetter(1))[-_STARTS:]
        peaks = [
            self._try_paired_moves(*self._compass_search(*start, axes, 1 / 8), axes)
            for start in starts
        ]
        point, gain = max(peaks, key=itemgetter(1), default=((), -math.inf))
        if self._static_gain + self._margin(self._static_gain) >= gain:
            busy = self._static if 1 in axes else self._closed
            return (self._static, busy, self._full), self._static_gain
        return point, gain

    def _compass_search(
        self, point: _Point, gain: float, axes: Sequence[int], first_step: float = 0
    ) -> tuple[_Point, float]:
        """Move along one axis at a time. A step doubles when it gains, and halves when it does not.

        `first_step` is a share of each axis's span. No step is less than one position.
        """
        spans = (self._closed, self._closed, point[2])
        steps = {axis: 1 + int(spans[axis] * first_step) for axis in axes}
        while any(steps.values()):
            for axis in [axis for axis in axes if steps[axis]]:
                moves = self._moves(point, axis, (steps[axis], -steps[axis]))
                found, gain = self._best(moves, point, gain)
                if found == point:
                    steps[axis] //= 2
                else:
                    point, steps = found, {a: max(s, 1) for a, s in steps.items()}
                    steps[axis] *= 2
        return point, gain

    def _try_paired_moves(
        self, point: _Point, gain: float, axes: Sequence[int]
    ) -> tuple[_Point, float]:
        """Try a step on one axis, followed by a search along the others.

        A step that loses by itself may gain once the other choices have adapted to it.
        """
        coarse = axes if self._closed <= _FEW_PRICES else (2,)
        while True:
            for axis, sign in product(coarse, (1, -1)):
                start, height = self._best(self._moves(point, axis, (sign,)), (), -math.inf)
                if start:
                    start, height = self._compass_search(
                        start, height, [a for a in axes if a != axis]
                    )
                if height > gain + self._margin(gain):
                    point, gain = self._compass_search(start, height, axes)
                    break
            else:
                return point, gain

    def _moves(self, point: _Point, axis: int, steps: Iterable[int]) -> list[_Point]:
        """Return the points that these steps reach, if they are policies of the kind sought."""
        moved = [[x + step * (a == axis) for a, x in enumerate(point)] for step in steps]
        return [(i, j, n) for i, j, n in moved if 0 <= i < j <= self._last and 0 < n < self._full]

    def _every(self, pairs: Iterable[_Point], point: _Point, gain: float) -> tuple[_Point, float]:
        """Try every threshold with each of these pairs, and return the best point and its gain."""
        for pair in pairs:
            both = list(pair)
            bound = self._solver.optimize(
                self._prices[both], self._rates[both], 1e-6, 0.0, self._poll
            )
            if bound.upper > gain + self._margin(gain):
                point, gain = self._best([(*pair, n) for n in range(1, self._full)], point, gain)
        return point, gain

    def _best(self, points: Iterable[_Point], point: _Point, gain: float) -> tuple[_Point, float]:
        """Return the best of `points` and its gain, or `point` if none clearly beats `gain`."""
        for other in points:
            floor = gain + self._margin(gain) if point else -math.inf
            if (found := self._gain(other, floor)) > floor:
                point, gain = other, found
        return point, gain

    def _gain(self, point: _Point, floor: float) -> float:
        """Return a point's gain, or minus infinity if it is seen to be under `floor`."""
        quiet, busy, threshold = point
        if self._rates[quiet] == 0:
            return 0.0
        if self._rates[busy] >= self._overload:
            return -math.inf
        outcome = self._seen.get(point)
        if outcome is None or (outcome.status == "beaten" and outcome.upper >= floor):
            few = self._jobs < threshold
            prices = np.where(few, self._prices[quiet], self._prices[busy])
            rates = np.where(few, self._rates[quiet], self._rates[busy])
            outcome = self._solver.evaluate(prices, rates, self._tol, floor, self._poll)
            self._seen[point] = outcome
        if outcome.upper < floor:
            return -math.inf
        if not narrow_enough(outcome, self._tol, self._scale) and outcome.upper > self._static_gain:
            self.failure = outcome
        return known_gain(outcome)

    def _margin(self, gain: float) -> float:
        return self._tol * abs(gain)

    def _policy(self, point: _Point, gain: float, dynamic: float, sure: bool) -> ThresholdPolicy:
        quiet, busy, threshold = point
        known = self._static_earning if threshold == self._full else self._seen.get(point)
        return ThresholdPolicy(
            model=self._model,
            price=float(self._prices[quiet]),
            threshold=threshold,
            busy_price=float(self._prices[busy]) if busy != self._closed else None,
            gain=gain,
            share=share_of(gain, dynamic),
            exhaustive=sure,
            # A point that was never evaluated admits nobody, and earns exactly 0.
            _bounds=(known.lower, known.upper) if known else (0.0, 0.0),
        )
