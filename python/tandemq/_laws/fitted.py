"""Laws that come from data: a curve through points, and any law with the prices its data covers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .base import KEY, Floats, Law, within
from .function import checked


class Piecewise(Law):
    """Straight lines through points. Level below the first, and zero above the last."""

    __slots__ = ("_chances", "_prices")

    def __init__(self, table: Mapping[str, Any]) -> None:
        checks.keys(f"{KEY} (piecewise)", table, ("prices", "acceptance"))
        prices = np.array(checks.listed(f"{KEY}.prices", table["prices"], checks.non_negative))
        chances = checks.listed(f"{KEY}.acceptance", table["acceptance"], checks.number)
        if len(chances) != prices.size:
            raise ModelError(
                f"{KEY}.acceptance has {len(chances)} entries, but prices has {prices.size}"
            )
        if (np.diff(prices) <= 0).any():
            raise ModelError(f"{KEY}.prices must rise from each entry to the next")
        self._prices, self._chances = prices, checked(prices, chances)

    def acceptance(self, prices: Floats) -> Floats:
        return np.interp(prices, self._prices, self._chances, right=0.0)

    def breakpoints(self, low: float, high: float) -> Floats:
        return within(self._prices, low, high)

    def source(self) -> dict[str, Any]:
        return {
            "distribution": "piecewise",
            "prices": self._prices.tolist(),
            "acceptance": self._chances.tolist(),
        }


class Fitted(Law):
    """A law that has a table, with the lowest and highest price in the data behind it.

    It holds no data and no path, so whatever stores or hashes a model has the curve itself.
    """

    __slots__ = ("_law", "covers")

    def __init__(self, law: Law, covers: object) -> None:
        ends = checks.listed(f"{KEY}.covers", covers, checks.non_negative)
        if len(ends) != 2 or ends[0] > ends[1]:
            raise ModelError(
                f"{KEY}.covers must be the lowest and the highest price in the data, "
                f"not {checks.show(covers)}"
            )
        self._law = law
        self.covers = (ends[0], ends[1])

    def acceptance(self, prices: Floats) -> Floats:
        return self._law.acceptance(prices)

    @property
    def stepped(self) -> bool:
        return self._law.stepped

    def breakpoints(self, low: float, high: float) -> Floats:
        return self._law.breakpoints(low, high)

    def source(self) -> dict[str, Any]:
        return {**self._law.source(), "covers": list(self.covers)}
