"""A model's classes, slots, quoted times and promise, as the compiled simulator takes them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import ModelError
from ..._model import room
from ..._model.classes import customer_classes, minds_delay, schedule_of
from ..._model.features import mean_arrival_rate
from ..._model.laws import Law
from ..._model.laws.base import Floats
from ..._model.model import Model, stated_prices
from ..exact.quotes import Quotes, quoted_times
from .times import Compiled

ENDLESS = 2**62  # the capacity of a station with unlimited room, and the servers of a delay

_MOST_STATES = 4_000_000  # in a table of quoted times
TIE = 1 - 1e-12
_MOST_A_PERIOD = 1e7  # customers, since a run is of whole periods
_MOST_SLOTS_A_CUSTOMER = 1000
_MOST_SLOT_TOTALS = 50_000  # slots times stations
_DROPPED_BITS = 40  # of the 52 in an amount's fraction, which leaves 4,096 cells to each doubling
_MOST_DOUBLINGS = 8  # by which a curve's table reaches above the prices, and below them
_FLAT = 1e-5  # The table may end where the curve has so little left to change.
_REMEMBERED_AMOUNTS = 1 << 12


class Axis(NamedTuple):
    """A station's place in a flattened array, as _simulator.pyi describes it."""

    stride: int
    down_stride: int
    top: int
    top_counts_blocked: bool
    beyond_top: float


class Curve(NamedTuple):
    chances: Floats
    first: int
    dropped_bits: int
    function: Callable[[float], float]


class QuotedTimes(NamedTuple):
    table: Floats | None
    axes: Sequence[Axis]
    regime_stride: int
    queueing: Sequence[dict[str, float]]
    by_slot: Sequence[tuple[float, float]]
    tie: float


class Market(NamedTuple):
    """The customers and the clock, as _simulator.pyi describes them."""

    classes: Sequence[tuple[float, float, Curve | None]]
    kinds: Compiled | None
    slots: Sequence[tuple[float, float, Sequence[int]]]
    times: QuotedTimes | None
    promised_time: float


def make_market(model: Model) -> Market:
    classes = [
        (own.job_cost, own.delay_cost, _curve_of(own) if own.delay_cost else None)
        for _, own, _ in customer_classes(model)
    ]
    schedule, promise = schedule_of(model), model.promise
    rosters = [[ENDLESS if c == room.UNLIMITED else c for c in r] for r in schedule.servers or ()]
    slots = list(zip(schedule.lengths, schedule.demand, rosters, strict=True))
    # The table's truncation must not depend on what was solved before.
    times = _times(room.truncated(model, is_fixed=False).replace()) if minds_delay(model) else None
    limit = promise.limit if promise and promise.kind == "time" else math.inf
    return Market(classes, None, slots if model.schedule else (), times, limit)


def customers_a_period(model: Model) -> float:
    """Return the mean potential customers in a period, which is 1 without a schedule.

    For a saturated line it is about the jobs that enter.
    """
    if (schedule := model.schedule) is None:
        return 1.0
    pace = mean_arrival_rate(model) * schedule.mean_demand or 1 / room.unit_loads(model).max()
    customers, slots = float(pace * schedule.period), len(schedule.lengths)
    if not slots / _MOST_SLOTS_A_CUSTOMER <= customers <= _MOST_A_PERIOD:
        raise ModelError(
            f"the schedule's period has {customers:.3g} customers, but to be simulated it needs "
            f"from {slots / _MOST_SLOTS_A_CUSTOMER:g} to {_MOST_A_PERIOD:,.0f}. Check that "
            "schedule.lengths are in the same unit of time as the rates."
        )
    if slots * model.stations > _MOST_SLOT_TOTALS:
        raise ModelError(
            f"{slots:,} slots at {model.stations:,} stations are too many to simulate: the limit "
            f"on their product is {_MOST_SLOT_TOTALS:,}"
        )
    return customers


def amount_for(model: Model, customers: float) -> int:
    """Return what `Line.run` takes for about so many customers: under a schedule, the periods."""
    return max(round(customers / customers_a_period(model)), 1) if customers else 0


def axes_of(model: Model, beyond_top: Any = None) -> tuple[list[Axis], int]:
    """Return where each station's counts lie in an array of the model's shape, and the regime."""
    shape = model.shape
    strides = {axis: math.prod(shape[k + 1 :]) for k, axis in enumerate(model.axes)}
    axes = [
        Axis(
            stride=strides[f"jobs_{j + 1}"],
            down_stride=strides.get(f"down_{j + 1}", 0),
            top=room.last_position(model, j) if places == room.UNLIMITED else ENDLESS,
            top_counts_blocked=model.servers[j] == room.UNLIMITED,
            beyond_top=0.0 if beyond_top is None else beyond_top[j],
        )
        for j, places in enumerate(model.buffers)
    ]
    return axes, strides.get("regime", 0)


@functools.lru_cache(maxsize=8)
def _times(model: Model) -> QuotedTimes:
    quotes: Quotes = quoted_times(model, _MOST_STATES)
    names = ("servers", "gap", "residual", "visits", "onward", "rest")
    columns = zip(*(getattr(quotes, name).tolist() for name in names), strict=True)
    table, axes, regime_stride = None, list[Axis](), 0
    if quotes.table is not None:
        table = np.ascontiguousarray(quotes.table).reshape(-1)
        axes, regime_stride = axes_of(quotes.model, quotes.per_job)
    queueing = [dict(zip(names, column, strict=True)) for column in columns]
    by_slot = list(zip(quotes.offsets, quotes.stretches, strict=True))
    return QuotedTimes(table, axes, regime_stride, queueing, by_slot, TIE)


def _curve_of(model: Model) -> Curve:
    return _curve(model.reservation_price, max(stated_prices(model)) or 1.0)


@functools.lru_cache(maxsize=32)
def _curve(law: Law, price: float) -> Curve:
    """Tabulate a reservation price's distribution, over the amounts at which it changes."""
    low = high = price
    for _ in range(_MOST_DOUBLINGS):
        low /= 2 if law(low) < 1 - _FLAT else 1
        high *= 2 if law(high) > _FLAT else 1
    first, last = (np.array([low, high]).view(np.int64) >> _DROPPED_BITS).tolist()
    starts = (np.arange(first, last + 2) << _DROPPED_BITS).view(np.float64)
    chances = np.concatenate([[1.0], law.acceptance(starts), [0.0]])
    function = functools.lru_cache(_REMEMBERED_AMOUNTS)(lambda amount: float(law(amount)))
    return Curve(chances, first, _DROPPED_BITS, function)
