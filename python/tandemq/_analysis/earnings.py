"""Gains with their bounds, and the checks that two ways to the same number agree."""

from __future__ import annotations

from typing import NamedTuple

from .._base.errors import ConvergenceError
from .._prices.simple import Offer
from .._solving.engine import Outcome

# Bounds take entry rates as exact, though a law may round differently from one call to the next.
# The simple price of an interval is the best only to 1e-11. This share of a revenue covers both.
_ALLOWANCE = 3e-11


class Earning(NamedTuple):
    """What one price earns, with bounds."""

    gain: float
    price: float
    rate: float
    lower: float
    upper: float

    @property
    def offer(self) -> Offer:
        return Offer(self.price, self.rate)


def known_gain(outcome: Outcome) -> float:
    """An outcome's gain. One that cannot be told from 0 is given as 0, and not as noise."""
    return 0.0 if outcome.lower <= 0 <= outcome.upper else outcome.gain


def narrow_enough(outcome: Outcome, tol: float, scale: float) -> bool:
    """Whether a gain is known well enough to compare. One near 0 is measured against `scale`."""
    width = outcome.upper - outcome.lower
    return outcome.status == "converged" or width < tol * max(scale, abs(outcome.gain))


def require_order(name: str, value: float, bound_name: str, bound: float, revenue: float) -> None:
    """Raise if a value is above a bound on it by more than the rounding in a revenue this large."""
    if value - bound > _ALLOWANCE * max(revenue, abs(bound)):
        raise ConvergenceError(
            f"two computations disagree: {name}, {value!r}, is above {bound_name}, {bound!r}. "
            "Either reservation_price hides a step or a wiggle between two very close prices, or "
            "this is a fault in tandemq."
        )
