"""Gains with their bounds, the gaps between them, and their split into revenue and cost."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .._base.digits import TABLE_DIGITS, round_up, show_amount, show_estimate
from .._base.errors import ConvergenceError
from .._model.coverage import silences_inner_calls
from .._model.laws.base import Floats
from .._model.model import Model, is_charged
from .._model.prices.policy import Offer
from .._model.prices.shortcuts import has_costs
from .exact.engine import Outcome
from .exact.evaluate import cost_and_flow, evaluate

# Bounds take entry rates as exact, though a distribution may round differently from one call to the
# next. The simple price of an interval is the best only to 1e-11. This share of a revenue covers
# both.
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
    """Return an outcome's gain, or 0 in place of noise if it cannot be told from 0."""
    return 0.0 if outcome.lower <= 0 <= outcome.upper else outcome.gain


def narrow_enough(outcome: Outcome, tol: float, scale: float) -> bool:
    """Return whether a gain is known well enough to compare.

    A gain near 0 is measured against `scale`.
    """
    width = outcome.upper - outcome.lower
    return outcome.status == "converged" or width < tol * max(scale, abs(outcome.gain))


def require_order(name: str, value: float, bound_name: str, bound: float, revenue: float) -> None:
    """Raise if a value exceeds a bound on it by more than the rounding in a revenue this large."""
    if value - bound > _ALLOWANCE * max(revenue, abs(bound)):
        raise ConvergenceError(
            f"two computations disagree: {name}, {value!r}, is above {bound_name}, {bound!r}. "
            "Either reservation_price hides a step or a wiggle between two very close prices, or "
            "this is a fault in tandemq."
        )


SMALLEST = 1e-290  # Under this size, float64 has lost the probabilities that make up a gap.

_RESOLVED = 0.1  # A gap is resolved if its bounds are at most this share of it apart.
_PRECISE = 4e-7
_ROUNDING = 4 * sys.float_info.epsilon


class Bounded(NamedTuple):
    """A value between a lower and an upper bound."""

    value: float
    lower: float
    upper: float


class Gap(NamedTuple):
    """A share of the dynamic gain that a price gives up, with bounds.

    If a gap is not resolved, only its bounds say anything. Its value is then 0, or infinite if it
    is a sure loss against a gain that may be 0.
    """

    value: float
    lower: float
    upper: float
    resolved: bool

    @property
    def precise(self) -> bool:
        """Whether the gap is known to six digits."""
        return self.resolved and self.upper <= self.lower + _PRECISE * self.value


NO_GAP = Gap(0.0, 0.0, 0.0, True)


def make_gap(loss: Bounded, gain: Bounded) -> Gap:
    """Return the gap that a loss makes as a share of the dynamic gain."""
    if loss.upper <= 0:
        return NO_GAP
    largest, smallest = max(-gain.lower, gain.upper), max(gain.lower, -gain.upper)
    if smallest <= 0:  # the dynamic gain may be 0
        if loss.lower <= 0:
            return Gap(0.0, 0.0, math.inf, False)
        return Gap(math.inf, loss.lower / largest if largest else math.inf, math.inf, not largest)
    lower, upper = loss.lower / largest, loss.upper / smallest
    if upper - lower > _RESOLVED * lower or lower < SMALLEST:
        return Gap(0.0, 0.0, max(upper, SMALLEST), False)
    return Gap(loss.value / abs(gain.value), lower, upper, True)


def widened(gap: Gap, best: Bounded, other: Bounded) -> Gap:
    """Widen a gap's bounds so that they hold against the best policy too.

    `best` bounds the gain of that policy, and `other` that of the price. On each side of 0, a gap
    is monotone in both gains, so its extremes lie at their bounds.
    """
    if best.lower == best.upper == 0:  # the policy earns just what the best one does
        return gap
    if gap == NO_GAP:  # a better policy may still leave a gap
        gap = gap._replace(resolved=False)
    if best.lower <= 0 <= best.upper:
        if other.lower < 0:
            least = max(best.lower - other.upper, 0.0) / max(-best.lower, best.upper)
            return gap._replace(lower=min(gap.lower, least * (1 - _ROUNDING)), upper=math.inf)
        return gap._replace(lower=0.0, upper=max(gap.upper, 1.0))
    ends = [(g - s) / abs(g) for g in (best.lower, best.upper) for s in (other.lower, other.upper)]
    noise = _ROUNDING * max(map(abs, ends))
    lower, upper = max(min(ends) - noise, 0.0), max(ends) + noise
    return gap._replace(lower=min(gap.lower, lower), upper=max(gap.upper, upper))


def show_gap_in_percent(gap: Gap) -> str:
    """Write a gap as a percentage to three digits. A tiny or unresolved one stays a share."""
    if not (gap.resolved and 1e-6 <= gap.value < 1e6):
        return show_gap(gap, 3)
    error = max(gap.value - gap.lower, gap.upper - gap.value)
    return f"{show_estimate(100 * gap.value, 100 * error, 3)}%"


def show_gap(gap: Gap, most_digits: int = 6) -> str:
    """Write a gap with the digits that are known, or as a bound if it is not resolved."""
    if gap.resolved:
        error = max(gap.value - gap.lower, gap.upper - gap.value) if gap.value < math.inf else 0.0
        return show_estimate(gap.value, error, most_digits)
    if gap.upper < math.inf:
        return f"below {round_up(gap.upper)}"
    return f"above {10.0 ** math.floor(math.log10(gap.lower)):g}" if gap.lower else "undefined"


@dataclass(frozen=True)
class PolicyMeasures:
    """A policy's revenue, cost, volume and lead time, each with an estimate of its error.

    `policy` is a function, so that the policy is computed only if it is needed. `known` belongs to
    the result, and keeps what the stationary distribution gave.
    """

    model: Model
    policy: Callable[[], float | Floats]
    gain: float
    gain_bounds: tuple[float, float]
    tol: float
    method: str
    threads: int | None
    known: dict[str, tuple[float, float]]

    @silences_inner_calls
    def measure(self, name: str) -> tuple[float, float]:
        """Return the "cost", the "volume" or the "lead_time"."""
        if self.gain == -math.inf:  # a queue grows without end
            return (math.nan if name == "volume" else math.inf), 0.0
        if not self.known:
            options = self.threads, self.method, self.tol
            self.known.update(cost_and_flow(self.model, self.policy(), *options))
        return self.known[name]

    def cost(self) -> tuple[float, float]:
        return self.measure("cost") if is_charged(self.model) else (0.0, 0.0)

    @silences_inner_calls
    def revenue(self, cost: float, cost_error: float = 0.0) -> tuple[float, float]:
        """Return the revenue, which is the gain plus the cost, and its error.

        Where hardly anyone enters, rounding in the gain can exceed that sum, and the revenue is
        measured instead.
        """
        if self.gain == -math.inf:
            return math.nan, 0.0
        (lower, upper), total = self.gain_bounds, self.gain + cost
        if upper - lower <= 10 * self.tol * abs(total) or not has_costs(self.model):
            return total, cost_error + max(self.gain - lower, upper - self.gain)
        policy = self.policy()
        run = evaluate(self.model, policy, tol=self.tol, method=self.method, threads=self.threads)
        return run.revenue, (run.errors or {})["revenue"]

    def show(self) -> list[str]:
        """Write the revenue and the cost, each with the digits that are known."""
        cost = self.cost()
        return [show_amount(*amount, TABLE_DIGITS) for amount in (self.revenue(*cost), cost)]
