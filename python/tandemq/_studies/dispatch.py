"""Hand cases to a pool of workers: the largest first, tiny ones in groups, within the memory."""

from __future__ import annotations

import bisect
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple, Protocol

from .._base import checks
from .._base.errors import ModelError
from .._base.resources import available_cores, available_memory, own_memory, slurm_memory_left
from .._model.states import SMALL_BYTES
from .plan import Case
from .store import Outcome
from .study import RECORD_BYTES
from .work import GROUP_SECONDS, failure

_TINY_STATES = 10_000
_WAKE_SECONDS = 0.5
# Windows can wait on only 63 pipes at once.
_MOST_WORKERS = 60 if sys.platform == "win32" else math.inf

_memory = attrgetter("memory")


@dataclass(slots=True, eq=False)
class Batch:
    cases: list[Case]
    memory: float  # the bytes set aside for it


class Reply(NamedTuple):
    """Outcomes for the first cases of a batch, or why its worker gave none."""

    batch: Batch
    outcomes: list[Outcome]
    lost: str = ""


class Pool(Protocol):
    memory: float  # the bytes that its workers share, or infinity if they are on other machines

    @property
    def slots(self) -> int:
        """Return how many batches the pool should hold at once."""

    def submit(self, batch: Batch) -> None: ...

    def collect(self, timeout: float) -> list[Reply]:
        """Wait up to `timeout` seconds for a reply, and return all that have come."""


class Dispatcher:
    """Runs cases on a pool, within its memory, and skips those done elsewhere."""

    def __init__(self, cases: Iterable[Case], pool: Pool, is_done: Callable[[str], bool]) -> None:
        self._pool = pool
        self._memory = memory = pool.memory
        self._is_done = is_done
        self._running: set[Batch] = set()
        self._ungrouped: set[str] = set()
        self._retried: set[str] = set()
        self._group_size = 1
        # A case that cannot fit gets all there is, and is refused by its worker with the cause.
        fitted = [c if c.memory <= memory else c._replace(memory=memory) for c in cases]
        self._waiting = sorted(fitted, key=lambda case: (case.memory, case.states, -case.row))

    def __iter__(self) -> Iterator[list[tuple[Case, Outcome]]]:
        """Yield the cases that have ended since the last step, at least twice a second."""
        while self._waiting or self._running:
            self._fill()
            replies = self._pool.collect(_WAKE_SECONDS) if self._running else []
            ended = [pair for reply in replies for pair in self._take_reply(reply)]
            try:
                self._fill()  # so that no worker waits while these are stored
            except Exception:
                yield ended
                raise
            yield ended

    def _fill(self) -> None:
        # The slots are asked for even if nothing waits, since that reveals a lost scheduler.
        while (idle := self._pool.slots - len(self._running)) > 0 and self._waiting:
            free = self._memory
            if math.isfinite(free):
                free -= sum(map(_memory, self._running))
            # If the largest must wait, smaller ones use what is left beside the running ones.
            end = bisect.bisect_right(self._waiting, free, key=_memory)
            if not end:
                return
            if cases := self._take(end):
                batch = Batch(cases, max(cases[0].memory, free / idle))
                self._pool.submit(batch)
                self._running.add(batch)

    def _take(self, end: int) -> list[Case]:
        """Remove the case before `end` from those waiting, and with a tiny one, the next few."""
        # Groups shrink towards the end, so that the workers finish together.
        most = min(self._group_size, math.ceil(len(self._waiting) / (2 * self._pool.slots)), end)
        start = end - 1
        if self._may_group(self._waiting[start]):
            while end - start < most and self._may_group(self._waiting[start - 1]):
                start -= 1
        cases = self._waiting[start:end]
        del self._waiting[start:end]
        return [case for case in reversed(cases) if not self._is_done(case.key)]

    def _may_group(self, case: Case) -> bool:
        return case.states <= _TINY_STATES and case.key not in self._ungrouped

    def _take_reply(self, reply: Reply) -> list[tuple[Case, Outcome]]:
        """Return the reply's cases that have ended, and put the others back to wait."""
        batch, outcomes, lost = reply
        self._running.remove(batch)
        if lost:
            # Any case of the group may have killed the worker, so each now runs by itself.
            self._ungrouped.update(case.key for case in batch.cases)
            if len(batch.cases) == 1:
                case = batch.cases[0]
                return [] if self._retry(case) else [(case, failure(lost))]
        elif seconds := sum(outcome["seconds"] for outcome in outcomes):
            at_this_rate = int(GROUP_SECONDS * len(outcomes) / seconds)
            self._group_size = max(1, min(8 * self._group_size, at_this_rate))
        for case in reversed(batch.cases[len(outcomes) :]):
            bisect.insort(self._waiting, case, key=_memory)
        ended = []
        for case, outcome in zip(batch.cases, outcomes, strict=False):
            # With only part of the memory, "auto" may have had to skip the method that works.
            could_have_more = batch.memory < min(case.most_memory, self._memory)
            if not ("error" in outcome and could_have_more and self._retry(case)):
                ended.append((case, outcome))
        return ended

    def _retry(self, case: Case) -> bool:
        """Give a case its one second try, with all the memory that it could use."""
        if case.key in self._retried:
            return False
        self._retried.add(case.key)
        enlarged = case._replace(memory=min(case.most_memory, self._memory))
        bisect.insort(self._waiting, enlarged, key=_memory)
        return True


LIBRARY_BYTES = 32 * 2**20  # what a worker loads and allocates whatever its case
_WORKER_BYTES = LIBRARY_BYTES + SMALL_BYTES
_SIZE = re.compile(r"\s*(\d+\.?\d*)\s*([KMGT])(?:i?B)?\s*", re.IGNORECASE)


class Budget(NamedTuple):
    workers: int
    memory: float  # the bytes left for the cases that run at one time

    def fits(self, needed: float) -> bool:
        return needed <= max(self.memory, SMALL_BYTES)


def local_budget(
    workers: int | None, threads: int, memory: float, needs: Sequence[float]
) -> Budget:
    """Divide this machine among workers that start now, for cases that need these bytes.

    `workers` and `memory` are the most that the user allows.
    """
    records = RECORD_BYTES * len(needs)
    free = min(memory, available_memory() - records)
    # The workers themselves may take half of the memory, which leaves half for their cases.
    most = min(workers or available_cores() // threads, free / (2 * _WORKER_BYTES))
    # A forked worker shares this process's pages. But where Slurm polls memory, it adds up the
    # resident size (RSS) of each process, and so counts those pages once for each worker.
    job_free = slurm_memory_left() - records
    worker_rss = _WORKER_BYTES + own_memory("RssAnon")
    if math.isfinite(job_free):
        most = min(most, (job_free - min(max(needs, default=0.0), job_free / 2)) / worker_rss)
    count = max(1, int(min(most, _MOST_WORKERS)))
    return Budget(count, max(0.0, min(free - count * _WORKER_BYTES, job_free - count * worker_rss)))


def check_memory_limit(memory: object) -> float:
    """Return the option `memory` in bytes, or infinity if it is None."""
    if memory is None:
        return math.inf
    if not isinstance(memory, str):
        return checks.positive("memory", memory)
    size = _SIZE.fullmatch(memory)
    if size is None or not float(size[1]):
        raise ModelError(f"memory must be a size such as 500M or 8G, not {checks.show(memory)}")
    return float(size[1]) * 1024.0 ** (1 + "KMGT".index(size[2].upper()))
