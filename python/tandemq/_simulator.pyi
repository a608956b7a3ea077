"""The compiled simulator. Private: it trusts the package to have checked a user's input."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

class Line:
    """A line that starts empty and runs event by event. For one thread at a time.

    `prices` and `acceptance`, the chance that a customer pays each, are a flattened policy with
    `strides` entries between neighbours on each axis; one price has strides of 0.

    Each of `sources` returns its stream's next block, which is never empty: first the times
    between arrivals, then uniforms on [0, 1) that decide who accepts, then each station's
    service times, and last exponential times of mean 1 for abandonment. Times that differ only by
    rounding are equal. Services then end before a customer arrives, and the furthest downstream
    ends first.
    """

    def __init__(
        self,
        servers: Sequence[int],
        capacities: Sequence[int],
        after_service: bool,
        abandonment_rates: Sequence[float],
        prices: _Floats,
        acceptance: _Floats,
        strides: Sequence[int],
        sources: Sequence[Callable[[], _Floats]],
    ) -> None: ...
    def run(self, customers: int) -> list[float]:
        """Go on for this many potential customers, and return the totals over them.

        These are the time, the customers admitted, those who found station 1 full, the revenue,
        the time that station 1 was full, each station's integral of its jobs over time,
        each station's integral of its blocked jobs, and the jobs that abandoned each station.
        """

def recursion(arrivals: _Floats, services: _Floats, buffers: Sequence[int]) -> _Floats:
    """A row an admitted customer: the time of entering, then of leaving each station.

    For single servers under communication blocking. The n-th to be admitted takes the times
    `services[n]`, of which there is a row for each of `arrivals`.
    """
