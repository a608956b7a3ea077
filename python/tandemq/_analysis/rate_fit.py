"""The rate at which a gap closes, fitted by least squares on its logarithm."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import ModelError
from .._base.tabular import Tabular


@dataclass(frozen=True, repr=False, kw_only=True)
class RateFit(Tabular):
    """A fit of `constant * rate ** buffer` to the gaps. `fit_rate` returns it.

    Attributes:
        rate: The factor on the gap for each added place. Under 1 if the gap closes.
        constant: The fitted gap at a buffer of 0.
        standard_error: The rate's, from the scatter about the fit. NaN with only two points.
        r_squared: The share of the variance of log(gap) that the fit explains.
        used: The buffers that were fitted.
        left_out: The buffers whose gap was not resolved, or was zero or infinite.
    """

    rate: float
    constant: float
    standard_error: float
    r_squared: float
    used: tuple[float, ...]
    left_out: tuple[float, ...]

    def __repr__(self) -> str:
        left_out = f", left_out={checks.show(list(self.left_out))}" if self.left_out else ""
        return (
            f"RateFit(rate={self.rate:.8g}, constant={self.constant:.6g}, "
            f"standard_error={self.standard_error:.2g}, r_squared={self.r_squared:.8g}, "
            f"points={len(self.used)}{left_out})"
        )


def fit_rate(buffers: ArrayLike, gaps: ArrayLike) -> RateFit:
    """Fit `constant * rate ** buffer` to the gaps, by least squares on their logarithms.

    A gap of 0, as `compare` gives for one that it cannot resolve, has no logarithm. It is left
    out, and so is one that is negative, infinite, NaN or None. `left_out` lists their buffers.

    Raises:
        ModelError: The lists differ in length, or fewer than two different buffers are left.
    """
    sizes = checks.listed("buffers", buffers, checks.non_negative)
    values = checks.listed("gaps", gaps, _gap)
    if len(sizes) != len(values):
        raise ModelError(f"buffers has {len(sizes)} entries, but gaps has {len(values)}")
    usable = np.array(values) > 0
    x, y = np.array(sizes)[usable], np.log(np.array(values)[usable])
    if np.unique(x).size < 2:
        raise ModelError(
            "gaps must be resolved and above 0 at two different buffers or more to fit a rate, "
            f"but that holds at {np.unique(x).size}"
        )
    # scipy.stats.linregress takes the scatter from 1 - r^2, which a near-perfect fit rounds away.
    dx, dy = x - x.mean(), y - y.mean()
    slope = float(dx @ dy / (dx @ dx))
    scatter = float(np.sum((dy - slope * dx) ** 2))
    error = math.sqrt(scatter / (x.size - 2) / (dx @ dx)) if x.size > 2 else math.nan
    with np.errstate(over="ignore"):
        rate, constant = np.exp([slope, y.mean() - slope * x.mean()]).tolist()
    named = [int(size) if size.is_integer() else size for size in sizes]
    return RateFit(
        rate=rate,
        constant=constant,
        standard_error=rate * error,
        r_squared=1 - scatter / float(dy @ dy) if np.ptp(y) else 1.0,
        used=tuple(size for size, ok in zip(named, usable, strict=True) if ok),
        left_out=tuple(size for size, ok in zip(named, usable, strict=True) if not ok),
    )


def _gap(key: str, value: Any) -> float:
    if value is None or (isinstance(value, float | np.floating) and not math.isfinite(value)):
        return 0.0
    return checks.number(key, value)
