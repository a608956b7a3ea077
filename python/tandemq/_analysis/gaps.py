"""A gap, (dynamic gain - another gain) / |dynamic gain|, and how well it is known."""

from __future__ import annotations

import math
from typing import NamedTuple

SMALLEST = 1e-290  # under this, float64 has lost the probabilities that make up a gap

_RESOLVED = 0.1  # the widest that a gap's bounds may be, as a share of it
_PRECISE = 4e-7


class Gap(NamedTuple):
    """A gap that is not resolved has the value 0, and only its upper bound says anything."""

    value: float
    lower: float
    upper: float
    resolved: bool

    @property
    def precise(self) -> bool:
        """Whether six digits are sure."""
        return self.resolved and self.upper <= self.lower + _PRECISE * self.value


def make_gap(loss: float, least: float, most: float, gain: float, low: float, high: float) -> Gap:
    """From a loss against the dynamic gain and that gain, each with a lower and an upper bound."""
    if most <= 0:
        return Gap(0.0, 0.0, 0.0, True)
    if low <= 0 <= high:
        if least > 0:
            return Gap(math.inf, math.inf, math.inf, True)
        return Gap(0.0, 0.0, math.inf, False)
    lower, upper = least / max(abs(low), abs(high)), most / min(abs(low), abs(high))
    if upper - lower > _RESOLVED * lower or lower < SMALLEST:
        return Gap(0.0, 0.0, max(upper, SMALLEST), False)
    return Gap(min(max(loss / abs(gain), lower), upper), lower, upper, True)


def show_gap(value: float, upper: float, resolved: bool) -> str:
    if resolved:
        return f"{value:.6g}"
    if math.isinf(upper):
        return "undefined"
    unit = 10.0 ** (math.floor(math.log10(upper)) - 1)
    return f"below {math.ceil(upper / unit - 1e-9) * unit:.2g}"
