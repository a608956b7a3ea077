"""The laws that need nothing from scipy.stats, which is slow to import."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .base import KEY, Floats, Law, within
from .fitted import Piecewise

_WORTH_SCIPY_SPECIAL = 2000  # prices


class Normal(Law):
    __slots__ = ("_mean", "_std")

    def __init__(self, table: Mapping[str, Any]) -> None:
        checks.keys(f"{KEY} (normal)", table, ("mean", "std"))
        self._mean = checks.number(f"{KEY}.mean", table["mean"])
        self._std = checks.positive(f"{KEY}.std", table["std"])

    def acceptance(self, prices: Floats) -> Floats:
        mean, scale = self._mean, self._std * math.sqrt(2)
        if prices.size < _WORTH_SCIPY_SPECIAL:
            return np.array([0.5 * math.erfc((a - mean) / scale) for a in prices.tolist()])
        from scipy.special import erfc

        with np.errstate(over="ignore"):
            return np.asarray(0.5 * erfc((prices - mean) / scale), dtype=np.float64)

    def source(self) -> dict[str, Any]:
        return {"distribution": "normal", "mean": self._mean, "std": self._std}


class Uniform(Law):
    __slots__ = ("_high", "_low")

    def __init__(self, table: Mapping[str, Any]) -> None:
        checks.keys(f"{KEY} (uniform)", table, ("low", "high"))
        self._low = checks.number(f"{KEY}.low", table["low"])
        self._high = checks.number(f"{KEY}.high", table["high"])
        if not 0 < self._high - self._low < math.inf:
            raise ModelError(
                f"{KEY}.high must be above low, but low is {self._low:g} and high {self._high:g}"
            )

    def acceptance(self, prices: Floats) -> Floats:
        inside = np.minimum(np.maximum(prices, self._low), self._high)
        return (self._high - inside) / (self._high - self._low)

    def breakpoints(self, low: float, high: float) -> Floats:
        return within([self._low, self._high], low, high)

    def source(self) -> dict[str, Any]:
        return {"distribution": "uniform", "low": self._low, "high": self._high}


class Exponential(Law):
    __slots__ = ("_mean",)

    def __init__(self, table: Mapping[str, Any]) -> None:
        checks.keys(f"{KEY} (exponential)", table, (), ("mean", "rate"))
        if len(table) != 1:
            raise ModelError(f"{KEY} (exponential) needs either mean or rate, and not both")
        ((name, given),) = table.items()
        value = checks.positive(f"{KEY}.{name}", given)
        self._mean = value if name == "mean" else checks.number(f"1 / {KEY}.rate", 1 / value)

    def acceptance(self, prices: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(np.maximum(prices, 0.0) / -self._mean)

    def breakpoints(self, low: float, high: float) -> Floats:
        return within([0.0], low, high)

    def source(self) -> dict[str, Any]:
        return {"distribution": "exponential", "mean": self._mean}


class Discrete(Law):
    """Finitely many values. Weights need not sum to 1, and are equal if left out."""

    __slots__ = ("_tails", "_values", "_weights")

    def __init__(self, table: Mapping[str, Any]) -> None:
        checks.keys(f"{KEY} (discrete)", table, ("values",), ("weights",))
        values = checks.listed(f"{KEY}.values", table["values"], checks.number)
        weights = (1.0,) * len(values)
        if "weights" in table:
            weights = checks.listed(f"{KEY}.weights", table["weights"], checks.non_negative)
        if len(weights) != len(values):
            raise ModelError(
                f"{KEY}.weights has {len(weights)} entries, but values has {len(values)}"
            )
        if not 0 < sum(weights) < math.inf:
            raise ModelError(f"{KEY}.weights must have a positive, finite sum")
        self._values, position = np.unique(values, return_inverse=True)
        self._weights = np.bincount(position, weights)
        # Summed from the top, so that a small tail keeps its digits.
        tails = np.cumsum(self._weights[::-1])[::-1]
        self._tails = np.append(tails / tails[0], 0.0)

    def acceptance(self, prices: Floats) -> Floats:
        return self._tails[np.searchsorted(self._values, prices, side="left")]

    @property
    def stepped(self) -> bool:
        return True

    def breakpoints(self, low: float, high: float) -> Floats:
        return within(self._values[self._weights > 0], low, high)

    def source(self) -> dict[str, Any]:
        return {
            "distribution": "discrete",
            "values": self._values.tolist(),
            "weights": self._weights.tolist(),
        }


NAMED: dict[str, Callable[[Mapping[str, Any]], Law]] = {
    "normal": Normal,
    "uniform": Uniform,
    "exponential": Exponential,
    "discrete": Discrete,
    "piecewise": Piecewise,
}
