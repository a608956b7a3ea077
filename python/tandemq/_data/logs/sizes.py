"""Each station's servers and waiting places, from the numbers of jobs that it was seen to hold."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._model.laws.base import Floats
from ..._model.states import Mask
from .journeys import Journeys

Counts: TypeAlias = NDArray[np.intp]

_ENOUGH = 0.999  # of the time, for which a limit must have had room, since a log has slips
_SLIP = 0.02  # of the time with k jobs in service: any less with k + 1 may be slips in the log
_BRIEF = 0.6  # of the length of a real spell with k + 1 in service
_SOME_SPELLS, _MANY_SPELLS = 8, 20  # to judge that length, with and without jobs seen to wait
_OFTEN_FULL = 0.01  # of the time, if a limit is to count as seen
_HELD_BACK = 10  # jobs that would have come in that time: fewer may have stayed away by chance
_RARELY = 0.25  # of the time in which jobs waited with one server idle
_SOME_WAITS = 1  # A full station must have held back this many jobs, or for this many gaps.
_SELDOM_BUSY = 0.05  # of the time
_SOON = 0.25  # of the mean gap between arrivals


class Servers(NamedTuple):
    number: int
    saw_all_busy: bool = True  # whether jobs were seen to wait for a server
    saw_one_idle: bool = False  # whether they waited far more often with one server idle
    saw_more: bool = False  # whether more seemed to be at work, often but briefly


class Size(NamedTuple):
    servers: Servers
    buffer: int  # the limit if one was seen, and otherwise the most jobs that were seen to wait
    saw_limit: bool  # whether the station was often full, never fuller, and held jobs back
    load: float  # the share of its servers at work
    seldom_fills: bool = False  # whether no job waited, and all servers were seldom at work


class Sizes(NamedTuple):
    stations: list[Size]
    full_share: float  # of the time, in which the first station had no room
    fills: Mask  # for each job that entered, whether it left the first station without room


def find_sizes(journeys: Journeys, blocks: Sequence[bool]) -> Sizes:
    """Find the sizes. `blocks[j]` says that jobs come to station j only from the one before it.

    A job may then hold its server until station j has room.
    A log shows such a job as waiting for the next station. But of the jobs that have finished
    station j - 1 and not station j, those beyond j's places keep servers at j - 1 from working. So
    j has at least as many places as those jobs, less the servers at j - 1 that are not at work.
    """
    timeline, last = _Timeline(journeys), len(journeys.names) - 1
    sizes: list[Size] = []
    blocked: Counts | int = 0
    staff = [timeline.servers(j) for j in range(last + 1)]
    for j in reversed(range(last + 1)):
        present = timeline.present(j) + blocked
        places, saw_limit = timeline.limit(present, j)
        servers, before, blocked = staff[j].number, staff[j - 1].number, 0
        if blocks[j] and j:
            needed, was_reached = timeline.limit(present + timeline.busy(j - 1) - before, j)
            if was_reached and needed < places:
                places, saw_limit = max(needed, servers), True
            # Steady times can keep a queue short without any limit. A limit holds jobs back.
            saw_limit = saw_limit and timeline.holds_back(j - 1, before, present > places)
            blocked = np.clip(present - places, 0, before) if saw_limit else 0
        elif j:
            others = ((k, each.number) for k, each in enumerate(staff) if k != j)
            saw_limit = saw_limit and any(
                timeline.holds_back(*k, present >= places) for k in others
            )
        load = timeline.mean(timeline.busy(j)) / servers
        if j == 0:
            saw_limit = saw_limit and journeys.has_arrivals and timeline.refills(present >= places)
        places = max(places if saw_limit else int(present.max()), servers)
        is_roomy = timeline.mean(timeline.busy(j) >= servers) < _SELDOM_BUSY
        is_roomy &= timeline.mean(timeline.present(j) > timeline.busy(j)) < _SLIP
        sizes.insert(
            0,
            Size(
                staff[j], places - servers, saw_limit, load, is_roomy and not staff[j].saw_all_busy
            ),
        )
    if journeys.has_doorway:
        sizes[0] = Size(Servers(1), 0, True, 0.0)
    is_full = (present >= places) & saw_limit
    return Sizes(sizes, timeline.mean(is_full), is_full[timeline.entries])


class _Timeline:
    """Numbers of jobs, with an entry for each stretch of time between two events in the log.

    `present(j)` counts the jobs at station j, and `busy(j)` those in service there.
    """

    def __init__(self, journeys: Journeys) -> None:
        self._journeys, self._visits = journeys, np.bincount(journeys.station)
        ends = np.fmax(journeys.start, journeys.end)
        times, places = np.unique([journeys.ready, journeys.start, ends], return_inverse=True)
        self._ready, self._start, self._end = places.reshape(3, -1)
        self.entries = self._ready[journeys.enters]
        # After the last job has entered, the line only drains.
        times = np.clip(times, times[self.entries.min()], times[self.entries.max()])
        widths = np.diff(times, append=times[-1])
        self._shares: Floats = widths / (widths.sum() or 1)
        # Each station's counts are asked for several times in a row, and its neighbour's too.
        self.present = lru_cache(3)(partial(self._between, self._ready, self._end))
        self.busy = lru_cache(3)(partial(self._between, self._start, self._end))

    def mean(self, values: NDArray[Any]) -> float:
        return float(self._shares @ values)

    def servers(self, j: int) -> Servers:
        """The most at work at once, unless that was rare or brief, and jobs waited with fewer.

        A real spell with over k in service lasts about a service over k + 1, or longer. One that
        comes of an end that was logged a little late is shorter.
        """
        busy = self.busy(j)
        at_least = self._at_least(busy)
        waits = np.bincount(busy, self._shares * (self.present(j) > busy), at_least.size)
        is_blind = j == int(self._journeys.has_doorway) and not self._journeys.has_arrivals
        service, lasting = self.mean(busy) / self._visits[j], busy[self._shares > 0]
        for k in range(1, at_least.size - 1):
            above, spells = at_least[k + 1], np.count_nonzero(np.diff(1 * (lasting > k)) > 0)
            is_rare = above < _SLIP * at_least[k]
            is_brief = spells >= _SOME_SPELLS and above < _BRIEF * spells * service / (k + 1)
            is_clear = is_rare or (is_brief and spells >= _MANY_SPELLS)
            if is_clear if is_blind or not above else (is_rare or is_brief) and waits[k] > above:
                idle = k > 1 and at_least[k] < _RARELY * waits[k - 1]
                return Servers(k, bool(waits[k] > 0), bool(idle), not is_rare)
        return Servers(1, False)

    def limit(self, jobs: Counts, j: int) -> tuple[int, bool]:
        """The fewest places that were nearly always enough, and whether they look like a limit."""
        at_least = self._at_least(np.maximum(jobs, 0))
        places = int(np.argmax(at_least <= 1 - _ENOUGH)) - 1
        often = at_least[places] >= max(_OFTEN_FULL, _HELD_BACK / self._visits[j])
        return places, bool(often and at_least[places + 1] <= _OFTEN_FULL * at_least[places])

    def holds_back(self, j: int, servers: int, is_over: Mask) -> bool:
        """Return whether a server at station j stood idle beside a waiting job, at these times."""
        busy = self.busy(j)
        is_held = is_over & (busy < servers) & (self.present(j) > busy)
        # If the log has no arrivals, a job that waits at the first station is not in it.
        is_blind = j == int(self._journeys.has_doorway) and not self._journeys.has_arrivals
        return bool(self.mean(is_over if is_blind else is_held) * self._visits[j] >= _SOME_WAITS)

    def refills(self, is_full: Mask) -> bool:
        """Return whether jobs often came soon after a place fell free, as if others had been lost.

        Jobs that come by a timetable may never meet a full station, and then they show no limit.
        """
        ends = self._shares.cumsum()
        last_full = np.maximum.accumulate(np.where(is_full, ends, -np.inf))
        before = self.entries[self.entries > 0] - 1
        waits = (ends - last_full)[before] * self.entries.size
        return bool(np.count_nonzero(waits < _SOON) >= _SOME_WAITS)

    def _at_least(self, counts: Counts) -> Floats:
        """The share of time with at least 0, 1, 2 and so on, up to a number that never occurs."""
        return np.append(np.bincount(counts, self._shares)[::-1].cumsum()[::-1], 0.0)

    def _between(self, first: Counts, last: Counts, j: int) -> Counts:
        here, size = self._journeys.station == j, self._shares.size
        changes = np.bincount(first[here], minlength=size) - np.bincount(last[here], minlength=size)
        return changes.cumsum()
