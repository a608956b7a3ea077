"""A gap, (dynamic gain - another gain) / |dynamic gain|, and how well it is known."""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

from .._base.digits import round_up, show_estimate

SMALLEST = 1e-290  # under this, float64 has lost the probabilities that make up a gap

_RESOLVED = 0.1  # the widest that a gap's bounds may be, as a share of it
_PRECISE = 4e-7
_ROUNDING = 4 * sys.float_info.epsilon


class Bounded(NamedTuple):
    """A value between a lower and an upper bound."""

    value: float
    lower: float
    upper: float


class Gap(NamedTuple):
    """If a gap is not resolved, only its bounds say anything.

    Its value is then 0, or infinite if it is a sure loss against a gain that may be 0.
    """

    value: float
    lower: float
    upper: float
    resolved: bool

    @property
    def precise(self) -> bool:
        """Whether six digits are sure."""
        return self.resolved and self.upper <= self.lower + _PRECISE * self.value


NO_GAP = Gap(0.0, 0.0, 0.0, True)


def make_gap(loss: Bounded, gain: Bounded) -> Gap:
    """From a loss against the dynamic gain, and that gain."""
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
    """A policy's gap, with bounds that also hold for the best policy, whose gain `best` bounds.

    On each side of 0, a gap is monotone in both gains, so its extremes lie at their bounds.
    """
    if best.lower == best.upper == 0:  # the policy earns just what the best one does
        return gap
    if gap == NO_GAP:  # but a better policy may leave one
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
    """To three digits. A tiny gap, or one that is only bounded, stays a plain share."""
    if not (gap.resolved and 1e-6 <= gap.value < 1e6):
        return show_gap(gap, 3)
    error = max(gap.value - gap.lower, gap.upper - gap.value)
    return f"{show_estimate(100 * gap.value, 100 * error, 3)}%"


def show_gap(gap: Gap, most_digits: int = 6) -> str:
    """With the digits that are known."""
    if gap.resolved:
        error = max(gap.value - gap.lower, gap.upper - gap.value) if gap.value < math.inf else 0.0
        return show_estimate(gap.value, error, most_digits)
    if gap.upper < math.inf:
        return f"below {round_up(gap.upper)}"
    return f"above {10.0 ** math.floor(math.log10(gap.lower)):g}" if gap.lower else "undefined"
