"""A law given as a user's function, and the checks on values that come from outside."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .base import KEY, Floats, Law

_ROUNDING = 1e-12
_WORTH_ONE_CALL = 64  # prices


class Function(Law):
    """P(W >= a) from a function of one price, or of an array of them."""

    __slots__ = ("_function",)

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def acceptance(self, prices: Floats) -> Floats:
        # Nothing says which kind of function this is, so the likelier way goes first.
        ways = [self._one_by_one, self._all_at_once]
        failures = {}
        for way in ways if prices.size < _WORTH_ONE_CALL else ways[::-1]:
            try:
                values = way(prices)
            except Exception as error:
                failures[way] = error
            else:
                return checked(prices, values)
        cause = failures[self._one_by_one]
        raise ModelError(
            f"{KEY} must give one number for a price, but failed with "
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


def checked(prices: Floats, values: Any) -> Floats:
    """Values of P(W >= a), once seen to be probabilities that do not rise with the price."""
    chances = np.asarray(values, dtype=np.float64)
    outside = ~((chances >= -_ROUNDING) & (chances <= 1 + _ROUNDING))
    if outside.any():
        at = outside.argmax()
        raise ModelError(
            f"{KEY} must give a probability between 0 and 1, "
            f"but gives {chances[at]:g} at the price {prices[at]:g}"
        )
    order = np.argsort(prices)
    rising = np.diff(chances[order]) > _ROUNDING
    if rising.any():
        low, high = order[rising.argmax() :][:2]
        raise ModelError(
            f"{KEY} must give P(W >= price), which cannot rise with the price, but gives "
            f"{chances[low]:.12g} at {prices[low]:g} and {chances[high]:.12g} at {prices[high]:g}"
        )
    return np.clip(chances, 0.0, 1.0)
