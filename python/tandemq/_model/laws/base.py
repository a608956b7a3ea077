"""What every distribution offers, and a distribution that a user gives as a function.

The tail of a random variable W is P(W >= a), as a function of a. An atom is a value with a positive
probability of its own, where the tail has a step. A breakpoint is an atom or a kink of the tail.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.errors import ModelError

Floats: TypeAlias = NDArray[np.float64]

KEY = "reservation_price"  # the model's key, as messages name it


class Distribution(ABC):
    """The distribution of a random variable W, which is a reservation price or a time."""

    # This is true if the tail is known to be constant between breakpoints.
    stepped = False
    # This is true if the tail is known to have no step.
    continuous = False

    @abstractmethod
    def tail(self, points: Floats) -> Floats:
        """Return P(W >= a) for each a in a one-dimensional array of finite numbers."""

    @abstractmethod
    def source(self) -> Any:
        """Return what rebuilds this distribution: a table, or else the user's object."""

    def breakpoints(self, low: float, high: float) -> Floats:
        """Return the known atoms and kinks in [low, high], sorted. A function may hide others."""
        return np.empty(0)


class Drawable(Distribution):
    """A distribution from which the simulator can draw."""

    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def std(self) -> float: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Floats: ...

    def unchecked_tail(self, points: Floats) -> Floats:
        """Return the tail without checking it, for an integral that tolerates errors of 1e-8."""
        return self.tail(points)


def within(points: ArrayLike, low: float, high: float) -> Floats:
    """Return the distinct points that lie in [low, high], sorted."""
    values = np.unique(np.asarray(points, dtype=np.float64))
    return values[(values >= low) & (values <= high)]


_ROUNDING = 1e-12  # A tail may rise, or leave [0, 1], by this much through rounding alone.
# From this many prices on, the function is first tried on the whole array.
_MANY_PRICES = 64


class Function(Distribution):
    """A tail P(W >= a) that is given as a function of one price, or of an array of them."""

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
