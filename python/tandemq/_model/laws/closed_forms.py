"""The distributions that need nothing from scipy.stats, which is slow to import.

Each takes `key`, the name that its error messages use, and `table`, a dictionary of parameters.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from .base import Drawable, Floats, checked, within

# With fewer points than this, a loop takes less time than importing scipy.special would.
_POINTS_FOR_SCIPY = 2000


class Normal(Drawable):
    continuous = True

    def __init__(self, key: str, table: Mapping[str, Any]) -> None:
        checks.keys(f"{key} (normal)", table, ("mean", "std"))
        self._mean = checks.number(f"{key}.mean", table["mean"])
        self._std = checks.positive(f"{key}.std", table["std"])

    def tail(self, points: Floats) -> Floats:
        mean, scale = self._mean, self._std * math.sqrt(2)
        if points.size < _POINTS_FOR_SCIPY:
            return np.array([0.5 * math.erfc((a - mean) / scale) for a in points.tolist()])
        from scipy.special import erfc

        with np.errstate(over="ignore"):
            return np.asarray(0.5 * erfc((points - mean) / scale), dtype=np.float64)

    def mean(self) -> float:
        return self._mean

    def std(self) -> float:
        return self._std

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.standard_normal(size) * self._std + self._mean

    def source(self) -> dict[str, Any]:
        return {"distribution": "normal", "mean": self._mean, "std": self._std}


class Uniform(Drawable):
    continuous = True

    def __init__(self, key: str, table: Mapping[str, Any]) -> None:
        checks.keys(f"{key} (uniform)", table, ("low", "high"))
        self._low = checks.number(f"{key}.low", table["low"])
        self._high = checks.number(f"{key}.high", table["high"])
        if not 0 < self._high - self._low < math.inf:
            raise ModelError(
                f"{key}.high must be above low, but low is {self._low:g} and high {self._high:g}"
            )

    def tail(self, points: Floats) -> Floats:
        inside = np.minimum(np.maximum(points, self._low), self._high)
        return (self._high - inside) / (self._high - self._low)

    def breakpoints(self, low: float, high: float) -> Floats:
        return within([self._low, self._high], low, high)

    def mean(self) -> float:
        return self._low + (self._high - self._low) / 2

    def std(self) -> float:
        return (self._high - self._low) / math.sqrt(12)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.random(size) * (self._high - self._low) + self._low

    def source(self) -> dict[str, Any]:
        return {"distribution": "uniform", "low": self._low, "high": self._high}


class Exponential(Drawable):
    continuous = True

    def __init__(self, key: str, table: Mapping[str, Any]) -> None:
        checks.keys(f"{key} (exponential)", table, (), ("mean", "rate"))
        if len(table) != 1:
            raise ModelError(f"{key} (exponential) needs either mean or rate, and not both")
        ((name, given),) = table.items()
        value = checks.positive(f"{key}.{name}", given)
        self._mean = value if name == "mean" else checks.number(f"1 / {key}.rate", 1 / value)

    def tail(self, points: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(np.maximum(points, 0.0) / -self._mean)

    def breakpoints(self, low: float, high: float) -> Floats:
        return within([0.0], low, high)

    def mean(self) -> float:
        return self._mean

    def std(self) -> float:
        return self._mean

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.standard_exponential(size) * self._mean

    def source(self) -> dict[str, Any]:
        return {"distribution": "exponential", "mean": self._mean}


class Discrete(Drawable):
    """A distribution on finitely many values, with relative weights that default to equal."""

    stepped = True

    def __init__(self, key: str, table: Mapping[str, Any]) -> None:
        checks.keys(f"{key} (discrete)", table, ("values",), ("weights",))
        values = checks.listed(f"{key}.values", table["values"], checks.number)
        weights = (1.0,) * len(values)
        if "weights" in table:
            weights = checks.listed(f"{key}.weights", table["weights"], checks.non_negative)
        if len(weights) != len(values):
            raise ModelError(
                f"{key}.weights has {len(weights)} entries, but values has {len(values)}"
            )
        if not 0 < sum(weights) < math.inf:
            raise ModelError(f"{key}.weights must have a positive, finite sum")
        self._values, position = np.unique(values, return_inverse=True)
        self._weights = np.bincount(position, weights)
        # We sum from the top, so that a small tail keeps its digits.
        tails = np.cumsum(self._weights[::-1])[::-1]
        self._tails = np.append(tails / tails[0], 0.0)

    def tail(self, points: Floats) -> Floats:
        return self._tails[np.searchsorted(self._values, points, side="left")]

    def breakpoints(self, low: float, high: float) -> Floats:
        return within(self._values[self._weights > 0], low, high)

    def atoms(self) -> tuple[Floats, Floats]:
        """Return the values, and the probability of each."""
        return self._values, self._weights / self._weights.sum()

    def mean(self) -> float:
        return float(self._values @ (self._weights / self._weights.sum()))

    def std(self) -> float:
        return math.sqrt(np.average((self._values - self.mean()) ** 2, weights=self._weights))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self._values[np.searchsorted(1 - self._tails[1:], rng.random(size), side="right")]

    def source(self) -> dict[str, Any]:
        return {
            "distribution": "discrete",
            "values": self._values.tolist(),
            "weights": self._weights.tolist(),
        }


class Piecewise(Drawable):
    """A tail that joins given points by straight lines.

    It is level below the first point and zero above the last. If it starts below 1, the remaining
    customers accept no price at all. `mean` and `draw` are right only for a tail that starts at 1,
    as that of a time must.
    """

    def __init__(self, key: str, table: Mapping[str, Any]) -> None:
        checks.keys(f"{key} (piecewise)", table, ("prices", "acceptance"))
        prices = np.array(checks.listed(f"{key}.prices", table["prices"], checks.non_negative))
        chances = checks.listed(f"{key}.acceptance", table["acceptance"], checks.number)
        if len(chances) != prices.size:
            raise ModelError(
                f"{key}.acceptance has {len(chances)} entries, but prices has {prices.size}"
            )
        if (np.diff(prices) <= 0).any():
            raise ModelError(f"{key}.prices must rise from each entry to the next")
        self._prices, self._chances = prices, checked(key, prices, chances)

    def tail(self, points: Floats) -> Floats:
        return np.interp(points, self._prices, self._chances, right=0.0)

    def breakpoints(self, low: float, high: float) -> Floats:
        return within(self._prices, low, high)

    def mean(self) -> float:
        return float(self._prices[0] + np.trapezoid(self._chances, self._prices))

    def std(self) -> float:
        # The distribution is a mixture of a uniform one on each segment and an atom at the last
        # point.
        ends = np.append(self._prices, self._prices[-1])
        squares = ((ends[1:] + ends[:-1]) / 2 - self.mean()) ** 2 + np.diff(ends) ** 2 / 12
        return math.sqrt(-np.diff(self._chances, append=0.0) @ squares)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(np.interp(rng.random(size), self._chances[::-1], self._prices[::-1]))

    def source(self) -> dict[str, Any]:
        return {
            "distribution": "piecewise",
            "prices": self._prices.tolist(),
            "acceptance": self._chances.tolist(),
        }
