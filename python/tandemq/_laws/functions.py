"""A distribution given as a user's function, and the checks on values that come from outside."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .base import Distribution, Floats

_ROUNDING = 1e-12  # how far a tail may rise, or leave [0, 1], and be put down to rounding
# From this many prices on, the function is first tried on the whole array.
_MANY_PRICES = 64


class Function(Distribution):
    """P(W >= a) from a function of one price, or of an array of them."""

    def __init__(self, key: str, function: Callable[[Any], Any]) -> None:
        self._key = key
        self._function = function

    def tail(self, points: Floats) -> Floats:
        # We cannot tell whether the function takes a number or an array, so both are tried.
        ways = [self._one_by_one, self._all_at_once]
        failures = {}
        for way in ways if points.size < _MANY_PRICES else ways[::-1]:
            try:
                values = way(points)
            except Exception as error:
                failures[way] = error
            else:
                return checked(self._key, points, values)
        cause = failures[self._one_by_one]
        raise ModelError(
            f"{self._key} must give one number for a price, but failed with "
            f"{type(cause).__name__}: {cause}"
        ) from cause

    def _one_by_one(self, prices: Floats) -> Floats:
        return np.array([float(self._function(a)) for a in prices.tolist()], dtype=np.float64)

    def _all_at_once(self, prices: Floats) -> Floats:
        values = np.asarray(self._function(prices.copy()))
        if values.shape != prices.shape:
            raise TypeError("the function does not map arrays")
        return values.astype(np.float64, casting="same_kind")

    def source(self) -> Callable[[Any], Any]:
        return self._function


def checked(key: str, prices: Floats, values: Any) -> Floats:
    """Return values of P(W >= a), or refuse them if they leave [0, 1] or rise with the price."""
    chances = np.asarray(values, dtype=np.float64)
    outside = ~((chances >= -_ROUNDING) & (chances <= 1 + _ROUNDING))
    if outside.any():
        at = outside.argmax()
        raise ModelError(
            f"{key} must give a probability between 0 and 1, "
            f"but gives {chances[at]:g} at the price {prices[at]:g}"
        )
    order = np.argsort(prices)
    rising = np.diff(chances[order]) > _ROUNDING
    if rising.any():
        low, high = order[rising.argmax() :][:2]
        raise ModelError(
            f"{key} must give P(W >= price), which cannot rise with the price, but gives "
            f"{chances[low]:.12g} at {prices[low]:g} and {chances[high]:.12g} at {prices[high]:g}"
        )
    return np.clip(chances, 0.0, 1.0)
