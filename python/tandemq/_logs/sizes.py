"""Each station's servers and waiting places, from the numbers of jobs that it was seen to hold."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._laws.base import Floats
from .._model.states import Mask
from .journeys import Journeys

Counts: TypeAlias = NDArray[np.intp]

_ENOUGH = 0.999  # of the time, for which a guessed buffer would have had room
_SLIP = 0.02  # of the time with k jobs in service: any less with k + 1 may be slips in the log
_OFTEN_FULL = 0.01  # of the time, if a limit is to count as seen
_MOST_UNSEEN = 50  # places, for a queue of which the log shows nothing


class Size(NamedTuple):
    servers: int
    buffer: int
    saw_all_busy: bool  # whether jobs were seen to wait for a server
    saw_limit: bool  # whether the station was often full, and never fuller
    load: float  # the share of its servers at work


class Sizes(NamedTuple):
    stations: list[Size]
    full_share: float  # of the time, in which the first station had no room
    fills: Mask  # for each job that entered, whether it left the first station without room


def find_sizes(journeys: Journeys, blocks: bool) -> Sizes:
    """`blocks` says that a finished job may hold its server until the next station has room.

    A log shows such a job as waiting for the next station. But of the jobs that have finished
    station j - 1 and not station j, those beyond j's places keep servers at j - 1 from working. So
    j has at least as many places as those jobs, less the servers at j - 1 that are not at work.
    """
    timeline, last = _Timeline(journeys), len(journeys.names) - 1
    sizes: list[Size] = []
    blocked: Counts | int = 0
    servers, saw_all_busy = timeline.servers(last)
    for j in reversed(range(last + 1)):
        present = timeline.present(j) + blocked
        places, saw_limit = timeline.limit(present)
        before, blocked = timeline.servers(j - 1) if j else (0, False), 0
        if blocks and j:
            needed, was_reached = timeline.limit(present + timeline.busy(j - 1) - before[0])
            if was_reached and needed < places:
                places, saw_limit = max(needed, servers), True
            blocked = np.clip(present - places, 0, before[0])
        load = timeline.mean(timeline.busy(j)) / servers
        if j == 0 and not journeys.has_arrivals:
            needed = math.ceil(math.log(1 - _ENOUGH) / math.log(min(max(load, 1e-3), 0.99)))
            places, saw_limit = servers + min(needed, _MOST_UNSEEN), False
        places = max(places, servers)
        sizes.insert(0, Size(servers, places - servers, saw_all_busy, saw_limit, load))
        servers, saw_all_busy = before
    if journeys.has_doorway:
        sizes[0] = Size(1, 0, True, True, 0.0)
    is_full = present >= places
    return Sizes(sizes, timeline.mean(is_full), is_full[timeline.entries])


class _Timeline:
    """Numbers of jobs, with an entry for each stretch of time between two events in the log."""

    def __init__(self, journeys: Journeys) -> None:
        self._journeys = journeys
        ends = np.fmax(journeys.start, journeys.end)
        times, places = np.unique([journeys.ready, journeys.start, ends], return_inverse=True)
        self._ready, self._start, self._end = places.reshape(3, -1)
        self.entries = self._ready[journeys.enters]
        # After the last job has entered, the line only drains.
        times = np.clip(times, times[self.entries.min()], times[self.entries.max()])
        widths = np.diff(times, append=times[-1])
        self._shares: Floats = widths / (widths.sum() or 1)

    def present(self, j: int) -> Counts:
        return self._between(self._ready, self._end, j)

    def busy(self, j: int) -> Counts:
        return self._between(self._start, self._end, j)

    def mean(self, values: NDArray[Any]) -> float:
        return float(self._shares @ values)

    def servers(self, j: int) -> tuple[int, bool]:
        """The most at work at once, unless that was brief and jobs waited with fewer at work."""
        busy = self.busy(j)
        at_least = self._at_least(busy)
        waits = np.bincount(busy, self._shares * (self.present(j) > busy), at_least.size)
        is_blind = j == int(self._journeys.has_doorway) and not self._journeys.has_arrivals
        for k in range(1, at_least.size - 1):
            above = at_least[k + 1]
            if not above or (above < _SLIP * at_least[k] and (is_blind or waits[k] > above)):
                return k, bool(waits[k] > 0)
        return 1, False

    def limit(self, jobs: Counts) -> tuple[int, bool]:
        """The fewest places that were nearly always enough, and whether they look like a limit."""
        at_least = self._at_least(np.maximum(jobs, 0))
        places = int(np.argmax(at_least <= 1 - _ENOUGH)) - 1
        often = at_least[places] >= _OFTEN_FULL
        return places, bool(often and at_least[places + 1] <= _OFTEN_FULL * at_least[places])

    def _at_least(self, counts: Counts) -> Floats:
        """The share of time with at least 0, 1, 2 and so on, up to a number that never occurs."""
        return np.append(np.bincount(counts, self._shares)[::-1].cumsum()[::-1], 0.0)

    def _between(self, first: Counts, last: Counts, j: int) -> Counts:
        here, size = self._journeys.station == j, self._shares.size
        changes = np.bincount(first[here], minlength=size) - np.bincount(last[here], minlength=size)
        return changes.cumsum()
