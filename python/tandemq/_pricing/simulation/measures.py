"""Estimates from one long run, with confidence intervals by batch means.

Every measure is a ratio of two totals, such as revenue over time. If the totals Y and T of
successive batches are nearly independent, so are the residuals Y - ratio T, and their spread gives
Student's interval for the ratio. Each batch is also cut into slices, and the correlation of
neighbouring slices tests whether the batches are long enough to be independent.

A time's bin is the leading bits of its float64, so each bin is at most 0.1% wide. A percentile is
the mean of the times in its bin. Its interval is Woodruff's: batch means give an interval for the
share of times up to the percentile, and the histogram turns the two shares back into times.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.errors import ModelError
from ..._model.classes import customer_classes, schedule_of
from ..._model.features import is_saturated
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.plans import by_class
from ..._model.room import UNLIMITED, mean_servers
from ..._model.states import blocked_limits
from .totals import Totals

BATCHES = 20
SLICES = 8 * BATCHES

# Neighbouring slices correlate this much when a slice lasts about twice the line's relaxation time.
# A batch then lasts 16 times that, and its variance is understated by only a sixteenth.
_MOST_CORRELATION = 0.33
# If a smaller share of the batches see an event, its total is too skewed for Student's interval.
_LEAST_SEEN = 0.9


class Lead(NamedTuple):
    """How much more one run earns than another, with half the width of its 95% interval."""

    value: float
    error: float

    @property
    def is_sure(self) -> bool:
        return abs(self.value) > self.error


def mean_of(values: NDArray[Any]) -> Lead:
    """Return the mean of independent values."""
    unit = float(np.abs(values).max()) or 1.0  # In this unit, squares do not overflow.
    spread = unit * float((values / unit).std(ddof=1)) / math.sqrt(values.size)
    return Lead(float(values.mean()), student_factor(0.95, values.size) * spread)


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    reliable: bool


def estimate(
    amounts: Floats,
    bases: Floats,
    confidence: float,
    limits: tuple[float, float] = (0.0, math.inf),
    count: int = BATCHES,
) -> Estimate:
    """Estimate `amounts.sum() / bases.sum()`, with a confidence interval kept within `limits`.

    The arrays have an entry for each slice of the run, such as its revenue and its length of time.
    The slices make `count` batches. Batches of one slice each are independent replications.
    """
    base = float(bases.sum())
    if base == 0:
        return Estimate(math.nan, math.nan, math.nan, False)
    value = float(amounts.sum()) / base
    # In units of the largest amount, squares neither overflow nor underflow.
    unit = float(np.abs(amounts).max()) or 1.0
    slices = (amounts - value * bases) / unit
    batches = slices.reshape(count, -1).sum(axis=1)
    error = unit / base * math.sqrt(count) * float(batches.std(ddof=1))
    half = student_factor(confidence, count) * error

    independent = slices[1:] @ slices[:-1] <= _MOST_CORRELATION * (slices @ slices)
    constant = np.abs(slices).max() < 1e-9  # what is left is rounding
    reliable = bool(independent or constant or slices.size == count) and is_frequent(amounts, count)
    value, low, high = np.clip([value, value - half, value + half], *limits).tolist()
    return Estimate(value, low, high, reliable)


def student_factor(confidence: float, count: int = BATCHES) -> float:
    """Return half the width of an interval from the batches, in standard errors."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, (1 + confidence) / 2))


def batch_gains(model: Model, totals: Floats) -> Floats:
    """Return the gain in each batch. `totals` has a row of `Line.run` for each slice."""
    batches = Totals(model, totals.reshape(BATCHES, -1, totals.shape[1]).sum(axis=1))
    with np.errstate(all="ignore"):
        return np.asarray((batches.revenue - batches.cost) / batches.time)


def is_frequent(amounts: Floats | NDArray[np.bool_], count: int = BATCHES) -> bool:
    """Whether enough batches saw an event, given its total in each slice."""
    return bool(amounts.reshape(count, -1).any(axis=1).mean() >= _LEAST_SEEN)


_NEVER = Estimate(0.0, 0.0, 0.0, True)
_ALWAYS = Estimate(1.0, 1.0, 1.0, True)
_UNDEFINED = Estimate(math.nan, math.nan, math.nan, True)
_ALMOST = 1 - 1e-9  # a share above this differs from the whole by rounding


def estimates(
    model: Model, totals: Floats, sizes: Floats, confidence: float, count: int = BATCHES
) -> dict[str, Any]:
    """Return the measures of a `Simulation`, with its `intervals` and `unreliable`.

    `totals` has a row of `Line.run` for each slice, and `sizes` has its customers.
    """
    fields: dict[str, Any] = {"intervals": {}, "unreliable": ()}
    for name, found in _estimates(Totals(model, totals), sizes, confidence, count).items():
        value, low, high, reliable = (
            np.moveaxis(np.array(found), -1, 0) if isinstance(found, list) else found
        )
        if name.startswith("class_"):
            value, low, high = (by_class(model, np.array(x).tolist()) for x in (value, low, high))
        fields[name], fields["intervals"][name] = value, (low, high)
        if not np.all(reliable):
            fields["unreliable"] += (name,)
    return fields


def _estimates(run: Totals, sizes: Floats, confidence: float, count: int) -> dict[str, Any]:
    model, time, revenue, jobs, cost = run.model, run.time, run.revenue, run.jobs, run.cost
    droppable, on_duty = may_drop(model), mean_servers(model)
    charged = any(model.holding_costs) or np.dot(model.drop_costs, droppable) > 0
    charged |= any(each.model.job_cost for each in customer_classes(model))
    # A run that has hardly seen a breakdown or a regime cannot tell what it does to any measure.
    rare = [*run.failures[np.array(model.failure_rates) > 0]]
    rare += [*run.spells] if len(run.spells) > 1 else []
    seen_all = all(is_frequent(events, count) for events in rare)

    def ratio(amounts: Floats, bases: Floats, low: float = 0.0, high: float = math.inf) -> Estimate:
        found = estimate(amounts, bases, confidence, (low, high), count)
        return found._replace(reliable=found.reliable and seen_all)

    def utilization(j: int) -> Estimate:
        if j == 0 and _never_rests(model):
            return _ALWAYS
        if model.servers[j] == UNLIMITED:
            return _NEVER
        at_work = run.working[j] / on_duty[j]
        found = ratio(at_work, time, high=1.0)
        rests = at_work < time * _ALMOST  # At a bottleneck, these are the rare event.
        return found._replace(reliable=found.reliable and is_frequent(rests, count))

    if is_saturated(model):
        blocking, loss = _ALWAYS, _UNDEFINED
        servers = float(model.servers[0])
        first_jobs = Estimate(servers, servers, servers, True)
    else:
        sizes = sizes if model.schedule is None else run.met
        blocking, loss = ratio(run.full, time, high=1.0), ratio(run.lost, sizes, high=1.0)
        if model.buffers[0] == UNLIMITED:
            blocking = loss = _NEVER
        first_jobs = ratio(jobs[0], time)
    found: dict[str, Any] = {
        "gain": ratio(revenue - cost, time, low=-math.inf),
        "revenue": ratio(revenue, time),
        "cost": ratio(cost, time) if charged else _NEVER,
        "throughput": ratio(run.admitted, time),
        "blocking_probability": blocking,
        "loss_probability": loss,
        "mean_jobs": [first_jobs, *(ratio(area, time) for area in jobs[1:])],
        "mean_blocked": [
            ratio(area, time) if most else _NEVER
            for area, most in zip(run.blocked, blocked_limits(model), strict=True)
        ],
        "utilization": [utilization(j) for j in range(model.stations)],
        "drop_rates": [
            ratio(count, time) if possible else _NEVER
            for count, possible in zip(run.dropped, droppable, strict=True)
        ],
        "mean_time": ratio(jobs.sum(axis=0), run.admitted),  # by Little's law
        "station_times": list(map(ratio, jobs, run.stays)),
    }
    if model.classes is not None:
        found["class_throughput"] = [ratio(each, time) for each in run.class_admitted]
        found["class_revenue"] = [ratio(each, time) for each in run.class_revenue]
    if model.promise is not None:
        value, low, high, reliable = ratio(*run.promised)
        if model.promise.kind == "time":  # The promise is of the share that is not late.
            value, low, high = 1 - value, max(1 - high, 0), 1 - low
        found["promise_value"] = Estimate(value, low, high, reliable)
    return found | _by_slot(run, ratio)


def _by_slot(run: Totals, ratio: Callable[..., Estimate]) -> dict[str, Any]:
    model = run.model
    if model.schedule is None:
        return {}
    schedule = schedule_of(model)
    times = [share * run.time for share in schedule.shares]
    met, admitted, lost, jobs, working = run.by_slot

    def unless_none(amounts: Floats, bases: Floats, high: float = math.inf) -> Estimate:
        # A slot in which nothing can happen is not a rare event.
        if not bases.any():
            return _UNDEFINED
        return ratio(amounts, bases, high=high) if amounts.any() else _NEVER

    return {
        "slot_throughput": list(map(unless_none, admitted, times)),
        "slot_loss_probability": [unless_none(*pair, 1.0) for pair in zip(lost, met, strict=True)],
        "slot_mean_jobs": [
            [unless_none(area, time) for area in areas]
            for areas, time in zip(jobs, times, strict=True)
        ],
        "slot_utilization": [
            [
                _NEVER if c == UNLIMITED else unless_none(area, c * time, 1.0)
                for area, c in zip(areas, roster, strict=True)
            ]
            for areas, time, roster in zip(working, times, schedule.servers or (), strict=True)
        ],
    }


def _never_rests(model: Model) -> bool:
    """Whether station 1 always has work, and nothing can stop it."""
    may_wait = model.stations > 1 and model.blocking in ("communication", "after_service")
    return is_saturated(model) and not may_wait and not model.failure_rates[0]


def may_drop(model: Model) -> list[bool]:
    """Whether a job can abandon each station, or be lost on finding it full."""
    # With no buffer, a job can abandon only if it is kept from starting.
    held_up = model.stations - 1 if model.blocking == "communication" else 0
    stations = enumerate(zip(model.abandonment_rates, model.buffers, strict=True))
    queues = [count != UNLIMITED for count in model.servers]
    rosters = schedule_of(model).servers or ()
    rests = [any(roster[j] != own for roster in rosters) for j, own in enumerate(model.servers)]
    abandons = [
        rate > 0 and ((places != 0 and queues[j]) or j < held_up or rests[j])
        for j, (rate, places) in stations
    ]
    if model.blocking != "drop":
        return abandons
    # Every station is fed by another, except perhaps the first.
    returns = any(row[0] for row in (model.routing or ())[1:])
    return [abandons[0] or returns] + [True] * (model.stations - 1)


DEFAULT_PERCENTILES = (50, 90, 95, 99)

_DROPPED_BITS = 42  # of the 52 in the fraction
_MOST_PERCENTILES = 1000

_Bins: TypeAlias = tuple[NDArray[np.int64], NDArray[Any], NDArray[Any]]


def check_percentiles(given: object) -> list[float]:
    levels = checks.listed("percentiles", given, checks.number)
    if len(levels) > _MOST_PERCENTILES or not all(0 < level < 100 for level in levels):
        raise ModelError(
            f"percentiles must be up to {_MOST_PERCENTILES:,} numbers between 0 and 100, such as "
            f"[50, 90], not {checks.show(given)}"
        )
    return [int(level) if level.is_integer() else level for level in levels]


class Histogram:
    """For each slice of a run, the bins that are in use, with their counts and sums of times."""

    def __init__(self) -> None:
        empty = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        self._slices: list[_Bins] = [empty] * SLICES

    def add(self, part: int, times: Floats) -> None:
        if times.size:
            new = np.abs(times).view(np.int64) >> _DROPPED_BITS, np.ones(times.size), times
            self._slices[part] = _merged([self._slices[part], new])

    def percentile(self, level: float, confidence: float) -> tuple[float, float, float]:
        """The estimate and the two ends of its interval, once all times have been added."""
        bins, counts, sums = self._whole
        if not bins.size:
            return math.nan, 0.0, math.inf
        reached = counts.cumsum() / counts.sum()

        def place(share: float) -> int:
            return min(int(reached.searchsorted(share)), bins.size - 1)

        share, times = level / 100, sums / counts
        at = place(share)
        totals = np.array([each.sum() for _, each, _ in self._slices])
        # The rarer side is the one that every batch must have seen.
        cut = bins[at] + (share <= 0.5)
        below = np.array([each[: own.searchsorted(cut)].sum() for own, each, _ in self._slices])
        found = estimate(below if share <= 0.5 else totals - below, totals, confidence, (-1, 2))
        half = found.high - found.value
        if not found.reliable or not half < share < 1 - half:
            return float(times[at]), 0.0, math.inf
        return (
            float(times[at]),
            float(times[place(share - half)]),
            float(times[place(share + half)]),
        )

    @cached_property
    def _whole(self) -> _Bins:
        return _merged(self._slices)


def _merged(parts: list[_Bins]) -> _Bins:
    bins, counts, sums = map(np.concatenate, zip(*parts, strict=True))
    first = bins.min() if bins.size else 0
    counts, sums = (np.bincount(bins - first, weights) for weights in (counts, sums))
    used = np.flatnonzero(counts)
    return used + first, counts[used], sums[used]
