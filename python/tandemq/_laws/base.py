"""What every law of the reservation price offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]

KEY = "reservation_price"


class Law(ABC):
    """A law of the reservation price W. Calling it gives P(W >= price). Immutable."""

    __slots__ = ()

    @abstractmethod
    def acceptance(self, prices: Floats) -> Floats:
        """P(W >= a) for each a in a one-dimensional array of finite prices."""

    @abstractmethod
    def source(self) -> Any:
        """What rebuilds this law: a table of plain values if there is one, else the object."""

    @property
    def stepped(self) -> bool:
        """Whether acceptance is known to be constant between breakpoints."""
        return False

    def breakpoints(self, low: float, high: float) -> Floats:
        """The known atoms and kinks in [low, high], sorted. A function may hide others."""
        return np.empty(0)

    def __call__(self, price: ArrayLike) -> Any:
        prices = np.asarray(price, dtype=np.float64)
        return self.acceptance(prices.ravel()).reshape(prices.shape)[()]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and bool(self.source() == other.source())

    def __hash__(self) -> int:
        source = self.source()
        return hash(source["distribution"]) if isinstance(source, dict) else 0

    def __repr__(self) -> str:
        return repr(self.source())


def within(points: ArrayLike, low: float, high: float) -> Floats:
    values = np.unique(np.asarray(points, dtype=np.float64))
    return values[(values >= low) & (values <= high)]
