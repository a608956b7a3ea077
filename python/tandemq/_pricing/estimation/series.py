"""Replications of series lines with one server a station, by the core's recursion.

The core draws times in float32 and keeps its clocks in float64. `takes` leaves to the event
simulator any model for which that could bias a measure.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ... import _core
from ..._base.errors import ModelError
from ..._base.resources import available_cores, available_memory
from ..._model.features import is_saturated, mean_arrival_rate
from ..._model.laws import coxian
from ..._model.laws.base import Floats
from ..._model.laws.law import standard_name
from ..._model.laws.times import FAMILIES, TimeLaw
from ..._model.model import Model
from ..._model.prices.policy import prices_and_rates
from ..._model.prices.shortcuts import unknown_features
from ..._model.room import UNLIMITED
from ..._model.routing import series
from ..._model.states import SMALL_BYTES
from ..exact.engine import instruction_set

# A uniform number has 31 bits, which cuts off the tail of a time. Up to this cv, the tail that is
# lost holds at most about 1e-5 of the mean.
_MOST_CV = 10.0
# Above this shape, float32 cannot decide the rejections in a draw from a gamma distribution.
_MOST_SHAPE = 1e4
# A clock runs for 65,536 jobs, so with this ratio between mean times it resolves the least to 1e-5.
_MOST_RATIO = 1e6
# The failures in a service are drawn one by one, so their mean number is limited.
_MOST_FAILURES = 10.0
# Each place in a buffer takes 8 bytes in each replication, whether it is ever used or not.
_MOST_PLACES = 65_536
# Up to this many phases, an Erlang time is quicker to draw as a sum than as a gamma time.
_FEW_PHASES = 4
_NONE = -1

# A family that the core knows, with the parameters that give it a mean of 1.
_Shape: TypeAlias = tuple[str, tuple[float, ...]]
_EXPONENTIAL: _Shape = "coxian", (1.0, 1.0)
_CONSTANT: _Shape = "constant", ()


class _Time(NamedTuple):
    """A station's work and breakdowns, or the gaps between the customers who enter."""

    shape: _Shape
    mean: float
    failure_rate: float = 0.0
    repair_rate: float = 0.0


def takes(model: Model, price: float) -> bool:
    """Return whether the recursion can run this model at this price."""
    return _times(model, price) is not None


class SeriesRuns:
    """Independent replications of some lines, each at one price, on common random numbers.

    The recursion must take each line, and all must have the same number of stations. A line's
    results depend on the seed, but not on the threads or on the lines beside it. `count` is the
    number of replications, which is a multiple of 16.
    """

    def __init__(
        self, lines: Sequence[tuple[Model, float]], seed: int, threads: int | None, count: int = 64
    ) -> None:
        self.count = count
        numbers: dict[_Time, int] = {}
        described = []
        for model, price in lines:
            times = _times(model, price)
            if times is None:
                raise ValueError(f"the recursion does not take {model!r} at the price {price}")
            indices = [numbers.setdefault(time, len(numbers)) for time in times]
            gaps = _NONE if is_saturated(model) else indices.pop()
            capacities = [_NONE if room == UNLIMITED else room + 1 for room in model.buffers]
            described.append((indices, capacities, gaps, model.blocking == "after_service"))
        needed = count * sum(map(_core.SeriesRuns.bytes, described))
        if needed > SMALL_BYTES and needed > available_memory():
            raise ModelError(f"{len(lines):,} such lines are too many for the memory available")
        self._runs = _core.SeriesRuns(
            [(*time.shape, *time[1:]) for time in numbers],
            described,
            count,
            int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]),
            threads or available_cores(),
            instruction_set(),
        )
        self._prices = np.array([[price] for _, price in lines])
        self._arrival_rates = np.array([[mean_arrival_rate(model)] for model, _ in lines])

    def keep(self, kept: Sequence[int]) -> None:
        """Stop all lines but those at these places, which later rows give in this order."""
        places = list(kept)
        self._runs.keep(places)
        self._prices, self._arrival_rates = self._prices[places], self._arrival_rates[places]

    def advance(self, jobs: int) -> Floats:
        """Let this many more jobs enter each replication, and return their totals.

        Each line has a row for each replication, laid out as in `_simulator.Line.run`. A station's
        totals cover the whole stays of those jobs. The customers who were lost are given by their
        expected number.
        """
        totals = self._runs.advance(jobs)
        stations = (totals.shape[2] - 2) // 4
        rows = np.zeros((*totals.shape[:2], 5 + 6 * stations))
        rows[..., 0] = totals[..., 0]
        rows[..., 1] = rows[..., -stations:] = jobs
        rows[..., 2] = self._arrival_rates * totals[..., 1]
        rows[..., 3] = self._prices * jobs
        rows[..., 4 : 5 + 3 * stations] = totals[..., 1:-stations]
        rows[..., -2 * stations : -stations] = totals[..., -stations:]
        return rows


def _times(model: Model, price: float) -> list[_Time] | None:
    """Return each station's time and then any gaps, or None if the recursion cannot run them."""
    if not _is_plain_series(model):
        return None
    times = []
    laws = model.service_times or (None,) * model.stations
    for j, law in enumerate(laws):
        shape = _EXPONENTIAL if law is None else _cached_shape(id(law), law)
        if shape is None:
            return None
        mean, failure_rate = 1 / model.service_rates[j], model.failure_rates[j]
        times.append(_Time(shape, mean, failure_rate, model.repair_rates[j] if failure_rate else 0))
    shortest = min(time.mean for time in times)
    if not is_saturated(model):
        rate = float(prices_and_rates(model, float(price))[1][0])
        times.append(_Time(_EXPONENTIAL, 1 / rate if rate else math.inf))
    for _, mean, failure_rate, repair_rate in times:
        repair = 1 / repair_rate if failure_rate else 0.0
        if mean * failure_rate > _MOST_FAILURES or max(mean, repair) > _MOST_RATIO * shortest:
            return None
    return times


def _is_plain_series(model: Model) -> bool:
    gaps = model.interarrival_times
    return (
        model.blocking in ("communication", "after_service")
        and model.servers == (1,) * model.stations
        and (model.routing is None or model.routing == series(model.stations))
        and not any(model.abandonment_rates)
        and model.arrival_regimes is None
        and (gaps is None or (gaps.exact and len(gaps.coxian.rates) == 1))
        and sum(room for room in model.buffers if room != UNLIMITED) <= _MOST_PLACES
        and not unknown_features(model)
    )


@functools.lru_cache(maxsize=1024)
def _cached_shape(identity: int, law: TimeLaw) -> _Shape | None:
    """Return a time's shape. Many times share a hash, so its identity makes the look-up quick."""
    if not law.cv <= _MOST_CV:
        return None
    if law.exact:
        return _phases(law.coxian)
    table = law.source()
    return _table_shape(table, law.mean, law.cv) if type(table) is dict else None


def _table_shape(table: dict[str, Any], mean: float, cv: float) -> _Shape | None:
    if "data" in table:
        return "observed", tuple(time / mean for time in table["data"])
    if "distribution" not in table:
        return _matched(cv)
    name = standard_name(table["distribution"])
    if name == "constant":
        return _CONSTANT
    given = {key for key, value in table.items() if value} - {"distribution", "phases"}
    if name == "uniform" and given <= {"low", "high", "loc", "scale"}:
        half = cv * math.sqrt(3)
        return "uniform", (max(1 - half, 0.0), 2 * half)
    # Any other key may shift or truncate the distribution, which its cv would not tell.
    if not given <= {"mean", "cv", "std", "scale", "a", "s", "c"}:
        return None
    if name in ("gamma", "erlang"):
        return _gamma(1 / cv**2)
    if name == "lognorm":
        own = FAMILIES["lognormal"](1.0, cv)
        return "lognormal", (math.log(own["scale"]), own["s"])
    if name == "weibull_min":
        own = FAMILIES["weibull"](1.0, cv)
        return "weibull", (math.log(own["scale"]), 1 / own["c"])
    return None


def _phases(law: coxian.Coxian) -> _Shape | None:
    phases = len(law.rates)
    if phases == 1:
        return _EXPONENTIAL
    if phases > _FEW_PHASES and len(set(law.rates)) == 1 and set(law.onward) == {1.0}:
        return _gamma(phases)
    means = 1 / np.array(law.with_mean(1.0).rates)
    reached = np.cumprod([1.0, *law.onward])
    return "coxian", tuple(np.column_stack([means, reached]).ravel().tolist())


def _gamma(shape: float, chance_of_one_less: float = 0.0) -> _Shape | None:
    if shape > _MOST_SHAPE:
        return None
    return "gamma", (1 / (shape - chance_of_one_less), shape, chance_of_one_less)


def _matched(cv: float) -> _Shape | None:
    """Return the shape that `coxian.draw` gives to a time with only a mean and a cv."""
    if cv == 0:
        return _CONSTANT
    if cv**2 * _FEW_PHASES >= 1:
        return _phases(coxian.match(cv, _FEW_PHASES))
    if cv**2 * _MOST_SHAPE < 1:
        return None
    phases, last = coxian.mixture(cv)
    return _gamma(phases, 1 - last)
