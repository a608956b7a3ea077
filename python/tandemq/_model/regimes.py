"""Busy and quiet regimes of arrivals."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .routing import Matrix, first_trapped, first_unreached, read_matrix, require_square

MAX_REGIMES = 256

# A generator's diagonal may differ from minus the rest of its row by this share.
_DIAGONAL_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class Regimes:
    """Arrivals that are Poisson at the rate of the present regime. Immutable.

    Attributes:
        rates: The arrival rate in each regime.
        switching: The rate from each regime to each other one. The diagonal is zero.
    """

    rates: tuple[float, ...]
    switching: Matrix

    @cached_property
    def shares(self) -> tuple[float, ...]:
        """The long-run share of time in each regime."""
        # Grassmann, Taksar and Heyman's elimination never subtracts, so small shares keep their
        # digits.
        rates = np.array(self.switching)
        weights = np.ones(len(rates))
        with np.errstate(all="ignore"):
            for k in range(len(rates) - 1, 0, -1):
                rates[:k, k] /= rates[k, :k].sum()
                rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
            for k in range(1, len(rates)):
                weights[k] = weights[:k] @ rates[:k, k]
            return tuple((weights / weights.sum()).tolist())

    @cached_property
    def mean_rate(self) -> float:
        """The long-run arrival rate."""
        return sum([share * rate for share, rate in zip(self.shares, self.rates, strict=True)])

    def source(self) -> dict[str, Any]:
        """Return the table from which these regimes can be rebuilt."""
        return {"rates": list(self.rates), "switching": [list(row) for row in self.switching]}

    def __repr__(self) -> str:
        return repr(self.source())

    def __getstate__(self) -> dict[str, Any]:
        return {"rates": self.rates, "switching": self.switching}


def read_regimes(key: str, given: object) -> Regimes:
    if isinstance(given, Regimes):
        return given
    example = "{rates = [5, 30], switching = [[0, 0.1], [0.3, 0]]}"
    given = checks.table(key, given, example, ("rates", "switching"))
    rates = checks.listed(f"{key}.rates", given["rates"], checks.non_negative)
    if not any(rates):
        raise ModelError(f"{key}.rates are all 0, so nobody ever arrives")
    regimes = Regimes(rates, _switching(f"{key}.switching", given["switching"], len(rates)))
    if not 0 < regimes.mean_rate < math.inf:
        raise ModelError(f"{key} has rates too far apart for float64 to hold their mean")
    return regimes


def _switching(key: str, given: object, size: int) -> Matrix:
    written = read_matrix(key, given, checks.number, MAX_REGIMES)
    require_square(key, written, size, "regime")
    matrix = tuple([(*row[:a], 0.0, *row[a + 1 :]) for a, row in enumerate(written)])
    for a, row in enumerate(matrix):
        leaving = sum(checks.listed(f"{key}[{a}]", row, checks.non_negative))
        checks.number(f"the sum of {key}[{a}]", leaving)
        own = written[a][a]
        if own and not math.isclose(-own, leaving, rel_tol=_DIAGONAL_ROUNDING):
            raise ModelError(
                f"{key}[{a}][{a}] is {own:.12g}, but must be 0, or {0 - leaving:.12g} as in a "
                "generator. The entries are rates of switching to another regime, and not chances."
            )
    unreached, trapped = first_unreached(matrix, [0]), first_trapped(matrix, [0])
    if unreached or trapped:
        start, end = (0, unreached) if unreached else (trapped, 0)
        raise ModelError(
            f"{key} never leads from regime {start} to regime {end}, counting from 0, "
            "but every regime must lead to every other"
        )
    return matrix
