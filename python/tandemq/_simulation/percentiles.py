"""Percentiles of the time in the line, from a histogram whose size does not grow with the run.

A time's bin is the leading bits of its float64, so each bin is at most 0.1% wide. A percentile is
the mean of the times in its bin. Its interval is Woodruff's: batch means give an interval for the
share of times up to the percentile, and the histogram turns the two shares back into times.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.errors import ModelError
from .._laws.base import Floats
from .batches import SLICES, estimate

DEFAULT_PERCENTILES = (50, 90, 95, 99)

_DROPPED_BITS = 42  # of the 52 in the fraction
_MOST_PERCENTILES = 1000

_Bins: TypeAlias = tuple[NDArray[np.int64], NDArray[Any], NDArray[Any]]


def check_percentiles(given: object) -> list[float]:
    levels = checks.listed("percentiles", given, checks.number)
    if len(levels) > _MOST_PERCENTILES or not all(0 < level < 100 for level in levels):
        raise ModelError(
            f"percentiles must be up to {_MOST_PERCENTILES:,} numbers between 0 and 100, such as "
            f"[50, 90], not {checks.show(given)}"
        )
    return [int(level) if level.is_integer() else level for level in levels]


class Histogram:
    """For each slice of a run, the bins that are in use, with their counts and sums of times."""

    def __init__(self) -> None:
        empty = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        self._slices: list[_Bins] = [empty] * SLICES

    def add(self, part: int, times: Floats) -> None:
        if times.size:
            new = np.abs(times).view(np.int64) >> _DROPPED_BITS, np.ones(times.size), times
            self._slices[part] = _merged([self._slices[part], new])

    def percentile(self, level: float, confidence: float) -> tuple[float, float, float]:
        """The estimate and the two ends of its interval, once all times have been added."""
        bins, counts, sums = self._whole
        if not bins.size:
            return math.nan, 0.0, math.inf
        reached = counts.cumsum() / counts.sum()

        def place(share: float) -> int:
            return min(int(reached.searchsorted(share)), bins.size - 1)

        share, times = level / 100, sums / counts
        at = place(share)
        totals = np.array([each.sum() for _, each, _ in self._slices])
        # The rarer side is the one that every batch must have seen.
        cut = bins[at] + (share <= 0.5)
        below = np.array([each[: own.searchsorted(cut)].sum() for own, each, _ in self._slices])
        found = estimate(below if share <= 0.5 else totals - below, totals, confidence, (-1, 2))
        half = found.high - found.value
        if not found.reliable or not half < share < 1 - half:
            return float(times[at]), 0.0, math.inf
        return (
            float(times[at]),
            float(times[place(share - half)]),
            float(times[place(share + half)]),
        )

    @cached_property
    def _whole(self) -> _Bins:
        return _merged(self._slices)


def _merged(parts: list[_Bins]) -> _Bins:
    bins, counts, sums = map(np.concatenate, zip(*parts, strict=True))
    first = bins.min() if bins.size else 0
    counts, sums = (np.bincount(bins - first, weights) for weights in (counts, sums))
    used = np.flatnonzero(counts)
    return used + first, counts[used], sums[used]
