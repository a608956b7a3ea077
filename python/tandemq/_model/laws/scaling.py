"""A time at another speed, with the true shape of its distribution and not that of a stand-in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .base import Drawable, Floats
from .law import from_table
from .times import TimeLaw, at_rate, of_object

_KEY = "a time at another speed"
# These keys of a table are in units of time, and the next are free of units.
_TIMES = {"mean", "std", "value", "values", "data", "low", "high", "loc", "scale"}
_SHAPES = {"distribution", "phases", "cv", "weights"}
_SCALED_BY_DEFAULT = {"gamma", "lognorm", "lognormal", "weibull", "weibull_min"}


def rescaled(law: TimeLaw, rate: float) -> TimeLaw:
    """Return a time of the same shape whose mean is 1 / rate. It draws the same numbers, scaled."""
    table, factor = law.source(), 1 / (rate * law.mean)
    if type(table) is dict:
        shapes = _SHAPES
        if table.get("distribution") in _SCALED_BY_DEFAULT and "mean" not in table:
            table, shapes = {"scale": 1.0} | table, _SHAPES | {"a", "s", "c"}
        if table.keys() & _TIMES and table.keys() <= _TIMES | shapes:
            times = {key: np.multiply(table[key], factor).tolist() for key in table.keys() & _TIMES}
            return TimeLaw(_KEY, table | times)
        if "rates" in table or "generator" in table:
            return at_rate(law, rate)
    return TimeLaw(_KEY, ScaledTime(law, factor))


@dataclass(frozen=True)
class ScaledTime:
    """A multiple of a time that no table can describe, with the methods of a SciPy distribution."""

    law: TimeLaw
    factor: float

    @cached_property
    def _own(self) -> Drawable:
        given = self.law.source()
        if type(given) is not dict:
            return of_object(_KEY, given)
        return from_table(_KEY, {key: value for key, value in given.items() if key != "phases"})

    def cdf(self, points: Floats) -> Floats:
        return 1 - self._own.tail(np.nextafter(points, np.inf) / self.factor)

    def mean(self) -> float:
        return self.factor * self.law.mean

    def var(self) -> float:
        return (self.mean() * self.law.cv) ** 2

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        return self.factor * self.law.draw(random_state, size)

    def __getstate__(self) -> dict[str, Any]:
        return {"law": self.law, "factor": self.factor}
