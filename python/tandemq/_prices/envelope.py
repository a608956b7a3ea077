"""The best price on a menu for any cost of one more job."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._laws.base import Floats


class Envelope:
    """The upper envelope of the lines c -> revenue - rate x c, given by falling rate."""

    def __init__(self, revenues: Floats, rates: Floats) -> None:
        heights, slopes = revenues.tolist(), rates.tolist()
        kept: list[int] = []
        starts: list[float] = []  # the cost from which each kept line is the best
        for new, (height, slope) in enumerate(zip(heights, slopes, strict=True)):
            start = -np.inf
            while kept:
                lost, fewer = heights[kept[-1]] - height, slopes[kept[-1]] - slope
                start = lost / fewer if fewer > 0 else np.inf if lost > 0 else -np.inf
                if start > starts[-1]:
                    break
                kept.pop()
                starts.pop()
            kept.append(new)
            starts.append(start)
        self._kept, self._starts = np.array(kept), np.array(starts[1:])

    def best(self, costs: Floats) -> NDArray[np.intp]:
        """The index of the best line at each cost, and of several the last."""
        return np.asarray(self._kept[self._starts.searchsorted(costs, side="right")])
