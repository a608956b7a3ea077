"""Fit a policy's bias to simulated states, and read off it the cost of one more job.

The bias h is a sum of functions of one count or of two, each a quadratic spline. A run is cut into
stretches of a few jobs. If one leads from state s to s' in the time t and earns r, then
r - g t + h(s') - h(s) has mean zero whatever s is, where g is the gain. Least-squares temporal
differences (Bradtke and Barto) make that residual uncorrelated with each function of s. No rate of
the model enters, so the times may have any distributions.

If they are not exponential, a long queue is also a sign of a long service under way, for which one
more job is not to blame. So the work that is left counts too, though no price depends on it.

Under a schedule the bias also moves with the clock. Slots that are alike make one kind, which acts
together with the jobs as a regime does, and a function of the moment takes up the drift in a slot.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._model import room
from ..._model.classes import schedule_of
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.counts import most_counts, span_of
from ..._model.prices.rules import Table

_MOST_GROUPS = 12  # of neighbouring stations, whose counts are summed
_SHORT_LINE = 8  # Up to this many stations, the fit can afford more products.
_MOST_FAILING = 3  # groups whose breakdowns act together with the jobs of every group
_ENTERING_KNOTS, _KNOTS, _REGIME_KNOTS = 6, 4, 8
KIND, _MOMENT = "kind of slot", "moment"
_MOST_KINDS, _MOMENTS, _MOST_TURNS = 12, 4096, 48  # The last are of the drift in a period.
_ALL = 99  # of a count's functions
_MOST_ENTRIES = 100  # along an axis of a table
_CHUNK = 512  # stretches whose features are held at a time
# The equations' diagonal grows by this share, and by this many stretches' worth. The first covers
# float32's rounding, and the second tames the features of states that were seldom seen.
_RIDGE, _RIDGE_STRETCHES = 1e-6, 30


class LastCustomers(NamedTuple):
    """For each column of a path's counts, the customer who had just answered."""

    entered: NDArray[np.bool_]
    was_late: NDArray[np.bool_]
    quoted_times: Floats
    slots: NDArray[np.intp]


class Path(NamedTuple):
    """One line's run. `counts` has a row a count, and a column more than there are stretches.

    Under a promise, `slack` has what each stretch stayed below it.
    """

    counts: NDArray[np.int32]
    earned: Floats
    times: Floats
    slack: Floats | None
    last: LastCustomers


class Terms:
    """The counts on which a line's bias depends, and the pairs of them that act together.

    Attributes:
        names: The counts. The first `entering` rise when a job enters, and the last of those is
            the jobs in the line.
        spans: The same, as `Line.observe` takes them, but for those of the clock, which come last.
        kinds: The kind of each slot.
        service_rates: Those of the stations whose services are not exponential, for the same call.
        pairs: Two counts' places, and how many of each one's functions are multiplied.
    """

    def __init__(self, model: Model) -> None:
        stations, most, loads = model.stations, most_counts(model), room.unit_loads(model)
        groups = _groups(loads)
        laws = zip(model.service_rates, model.service_times or (), strict=False)
        rates = [rate * (not law.exact or len(law.coxian.rates) > 1) for rate, law in laws]
        self.service_rates = np.array(rates if any(rates) else [], np.float64)
        most += [math.inf if rate else 0 for rate in rates]
        spans = {"regime": span_of("regime", stations)} if model.arrival_regimes else {}

        def named(kind: str, start: int, stop: int) -> str:
            name = f"{kind}_{stop}" if stop == start + 1 else f"{kind}_{start + 1}_to_{stop}"
            first = 3 * stations + 1 + start
            spans[name] = (
                (first, first + stop - start) if kind == "work" else span_of(name, stations)
            )
            return name

        def by_group(kind: str) -> dict[str, int]:
            names = {named(kind, *group): g for g, group in enumerate(groups)}
            return {name: g for name, g in names.items() if any(most[slice(*spans[name])])}

        regimes = list(spans)
        jobs = first, *others = list(by_group("jobs"))
        down, blocked, work = map(by_group, ("down", "blocked", "work"))
        outages = np.divide(model.failure_rates, np.square(model.repair_rates) + 1e-300)
        worst = sorted(down, key=lambda name: -outages[slice(*groups[down[name]])].sum())
        worst = worst[:_MOST_FAILING]
        ends = {stations, int(loads.argmax()) + 1, *(groups[down[name]][1] for name in worst)}
        totals = [named("jobs", 0, stop) for stop in sorted(ends - {1})]
        self.names = [first, *totals, *others, *down, *blocked, *work, *regimes]
        self.entering = 1 + len(totals)
        self.spans = np.array([spans[name] for name in self.names], np.int64)
        self.most = [sum(most[start:stop]) for start, stop in self.spans]
        self.kinds, self._shares = _kinds(model), schedule_of(model).shares
        if model.schedule is not None:
            self.names += [KIND, _MOMENT]
            self.most += [self.kinds.max(), _MOMENTS]
            regimes.append(KIND)

        is_short = stations <= _SHORT_LINE
        sizes = dict.fromkeys([*combinations(jobs, 2), *combinations(worst, 2)], (1, 1))
        sizes |= dict.fromkeys(pairwise(jobs), (3, 3) if is_short else (2, 2))
        sizes |= {(first, name): (3, 2) for name in others}
        sizes |= {(first, name): (_ALL, 3) for name in others[:1]}
        for name, g in (down | blocked).items():
            sizes |= {(near, name): (1, 1) for near in jobs[max(g - 1, 0) : g + 2]}
            sizes[first, name] = 3 if g < 2 else 1, 1
        for name in worst:
            own = named("jobs", 0, groups[down[name]][1])
            sizes |= {(each, name): (3 if is_short else 1, 2) for each in others}
            sizes |= {(each, name): (4, 2) for each in totals if is_short or each == own}
            sizes[first, name] = _ALL, 2
        for name, g in work.items():  # No price may depend on these.
            sizes |= {(near, name): (1, 1) for near in jobs[max(g - 1, 1) : g + 2]}
        for name in regimes:
            sizes |= {(each, name): (1, _ALL) for each in others}
            sizes |= {(each, name): (3, _ALL) for each in (first, *totals)}
        place = self.names.index
        self.pairs = [(place(a), place(b), *size) for (a, b), size in sizes.items()]

    def with_clock(self, counts: NDArray[np.int32], slots: NDArray[np.intp], passed: Floats) -> Any:
        """Add the counts of the clock, if any, given the share of the period that has passed."""
        if KIND not in self.names:
            return counts
        return np.vstack(
            [counts, self.kinds[slots], _MOMENTS * passed], dtype=np.int32, casting="unsafe"
        )

    def drifts(self) -> Floats:
        """Return periodic functions of the moment, a row each, that are linear within slots."""
        ends = np.cumsum(self._shares)[:: math.ceil(len(self._shares) / _MOST_TURNS)]
        moments = np.linspace(0, 1, _MOMENTS + 1)
        hats = [np.interp(moments, ends, peak, period=1) for peak in np.eye(ends.size)[1:]]
        return np.reshape(hats, (-1, moments.size))


def _kinds(model: Model) -> NDArray[np.intp]:
    """Number the kinds of slot. Slots are alike if they and the next have the same load."""
    schedule = schedule_of(model)
    rosters = [[1e9 if c == room.UNLIMITED else c for c in row] for row in schedule.servers or ()]
    paces = (np.array(rosters) * model.service_rates / room.visits(model)).min(axis=1)
    traits = np.column_stack([schedule.demand, paces, schedule.lengths])
    kinds = np.unique(np.hstack([traits, np.roll(traits, -1, 0)]), axis=0, return_inverse=True)[1]
    if kinds.max() < _MOST_KINDS:
        return kinds.ravel()
    spare = paces / paces.mean() - np.divide(schedule.demand, schedule.mean_demand)
    spare = 2 * spare + np.roll(spare, -1)
    edges = np.quantile(
        spare[np.flatnonzero(schedule.demand)], np.arange(1, _MOST_KINDS) / _MOST_KINDS
    )
    return np.unique(edges.searchsorted(spare), return_inverse=True)[1]


def _groups(loads: Floats) -> list[tuple[int, int]]:
    """Return runs of stations, which are short near the entrance and end at the busiest one."""
    stations = loads.size
    cuts = {0, 1, 2, int(loads.argmax()) + 1, stations} & set(range(stations + 1))
    while len(cuts) <= min(stations, _MOST_GROUPS):
        runs = [(a, b) for a, b in pairwise(sorted(cuts)) if b > a + 1]
        start, stop = max(runs, key=lambda run: (run[1] - run[0]) / math.sqrt(sum(run)))
        cuts.add((start + stop) // 2)
    return list(pairwise(sorted(cuts)))


def _splines(counts: NDArray[Any], most: float, knots: int) -> Floats:
    """Return functions of a count, a row each, that are orthonormal over its observed values.

    The first is linear and the second quadratic. All are linear beyond the observed values.
    """
    low, high = int(counts.min()), int(counts.max())
    values = np.arange(min(most, 1.5 * high + 4) + 1)
    if low == high:
        return np.zeros((0, values.size))
    shares = np.bincount(counts, minlength=values.size) / counts.size
    # The knots are spaced between evenly and by the share of time.
    spread = np.cumsum(np.sqrt(shares[low:high]))
    inner = low + spread.searchsorted(np.linspace(0, spread[-1], knots)[1:-1])
    at = np.unique([low, *inner, high - 1, *([high - 2] if high == most > low + 1 else [])])
    if high - low <= knots:
        at = np.arange(low, high)
    slopes = [np.ones(values.size), np.clip(values, at[0], at[-1])][: at.size]
    slopes += [np.interp(values, at, peak) for peak in np.eye(at.size)[1:-1]]
    functions = np.vstack([np.ones(values.size), np.cumsum(slopes, axis=1) - slopes])
    shares[low : high + 1] += 1e-3 / (high - low)
    triangle = np.linalg.qr((functions * np.sqrt(shares)).T).R
    return np.asarray(np.linalg.solve(triangle.T, functions)[1:])


class Bias:
    """The bias of the policy under which the paths were run. `each` is a `map`."""

    def __init__(
        self, terms: Terms, paths: Sequence[Path], each: Callable[..., Iterable[Any]]
    ) -> None:
        self._terms, self._splines = terms, []
        self._lows = np.min([path.counts.min(axis=1) for path in paths], axis=0)
        self._origins = np.minimum(self._lows, 0)  # Only the work that is left can be negative.
        for k, name in enumerate(terms.names):
            knots = {"regime": _REGIME_KNOTS, KIND: _MOST_KINDS}.get(name, _KNOTS)
            knots = _ENTERING_KNOTS if k < terms.entering else knots
            counts = np.hstack([path.counts[k] for path in paths]) - self._origins[k]
            is_drift = name == _MOMENT
            self._splines.append(
                terms.drifts() if is_drift else _splines(counts, terms.most[k], knots)
            )
        # Function 0 is constant, and the splines follow. Each feature is a product of two.
        starts = np.cumsum([1, *map(len, self._splines)])
        self._rows = [range(*ends) for ends in pairwise(starts)]
        factors = [(0, 0)]
        for a, rows in enumerate(self._rows):
            # The other features already make up any quadratic function of a total.
            factors += [(row, 0) for row in (rows[2:] if 0 < a < terms.entering else rows)]
        for a, b, size_a, size_b in terms.pairs:
            factors += [(i, k) for i in self._rows[a][:size_a] for k in self._rows[b][:size_b]]
        self._left, self._right = np.array(factors).T

        matrix, moments = (
            np.sum(own, 0) for own in zip(*each(self._equations, paths), strict=True)
        )
        # The constant has no difference, so the gain takes its column.
        matrix[:, 0] = moments[:, 1]
        ridge = _RIDGE + _RIDGE_STRETCHES / sum(path.times.size for path in paths)
        matrix[1:, 1:] += np.diag(ridge * np.abs(matrix.diagonal()[1:]) + 1e-20)
        amounts = [moments[:, 0], *moments.T[2:]]
        self._weights = [np.append(0, np.linalg.solve(matrix, each)[1:]) for each in amounts]

    @property
    def work(self) -> float:
        """The time that the fit takes for each stretch, as a number of simulated visits."""
        return len(self._left) / 12 + len(self._left) ** 2 / 2500

    def _equations(self, path: Path) -> tuple[Floats, Floats]:
        size, splines = self._left.size, [each.astype(np.float32) for each in self._splines]
        amounts = np.column_stack(
            [path.earned, path.times, *([] if path.slack is None else [path.slack])]
        )
        matrix, moments = np.zeros((size, size)), np.zeros((size, amounts.shape[1]))
        for start in range(0, len(amounts), _CHUNK):
            counts = path.counts[:, start : start + _CHUNK + 1] - self._origins[:, None]
            own = (each.take(row, axis=1) for each, row in zip(splines, counts, strict=True))
            functions = np.vstack([np.ones(counts.shape[1], np.float32), *own])
            features = functions[self._left]
            features *= functions[self._right]
            before = features[:, :-1]
            matrix += before @ (before - features[:, 1:]).T
            moments += before @ amounts[start : start + _CHUNK]
        return matrix, moments

    def costs(self, *, of_slack: bool = False) -> Iterator[Table]:
        """Yield tables whose sum is h(s) - h(s with one more job at station 1).

        `of_slack` asks for the bias of the promise's slack, and not of the earnings.
        """
        terms, size = self._terms, self._rows[-1].stop
        weights = np.zeros((size, size))
        weights[self._left, self._right] = self._weights[of_slack]
        for a in range(terms.entering):
            steps, width = _banded(-np.diff(self._splines[a], axis=1))
            yield Table((terms.names[a],), weights[self._rows[a], 0] @ steps, (width,))
            for b in [pair[1] for pair in terms.pairs if pair[0] == a]:
                # A cost that rose below the counts that were seen could keep the line from filling.
                seen = np.maximum(np.arange(self._splines[b].shape[1]), self._lows[b])
                other, other_width = _banded(self._splines[b][:, seen])
                values = steps.T @ weights[np.ix_(self._rows[a], self._rows[b])] @ other
                yield Table((terms.names[a], terms.names[b]), values, (width, other_width))


def _banded(functions: Floats) -> tuple[Floats, int]:
    """Return the functions in the middle of each band of counts, and the width of a band."""
    width = math.ceil(functions.shape[1] / _MOST_ENTRIES)
    return functions[:, width // 2 :: width], width
