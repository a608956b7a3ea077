"""Runs of a fixed length on one seed, by which many small changes to a line are compared.

A trial's result depends only on its candidate and its `Course`. So trials may run in any batches
and on any workers, and still be compared replication by replication.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..._model import room
from ..._model.laws.base import Floats
from .runs import SURELY, Candidate, Effort, Race, is_tuned

_LONGEST_WARM_UP = 1 << 22  # customers in each replication
_MOST_EVENTS = 1e8  # in a trial of the first length, however rare the breakdowns are
_TUNED_BATCH = 24  # So many lines share their draws, and still fit in the cache.
# An unlimited queue counts as endless if it is this many times as long as the first line's, and
# also longer than the trial could show to be stable.
_RUNAWAY = 4
_ROUGHEST_BREACH = (
    0.05  # A trial should tell the promised measure to about this share of its limit.
)


class TimeUp(BaseException):
    """Ends a search. It is no `Exception`, since that would count as the failure of one design."""


class Course(NamedTuple):
    """How each trial runs, as a pilot run of one line has shown to be enough.

    Attributes:
        effort: The seed, the deadline and the threads.
        is_tuned: Whether trials run by the series recursion. Its numbers are not the simulator's.
        warmup: The customers that each replication does not count.
        length: Those that it counts.
        scale: The amount of which `tol` is a share.
        queue: The mean length of the pilot's longest unlimited queue.
        work: The events for each customer of a replication, summed over the replications.
        multiplier: What a trial is charged for each unit by which it exceeds the promise. It stands
            for the change of prices that would keep the promise, to first order.
        fine: What a trial is charged if it breaks the promise by the whole of its limit. It is for
            prices that cannot change so, and spares only a trial that surely keeps the promise.
        is_trusting: Whether all prices were chosen to keep it, so that only a sure breach is fined.
    """

    effort: Effort
    is_tuned: bool
    warmup: int
    length: int
    scale: float
    queue: float
    work: float
    multiplier: float = 0.0
    fine: float = 0.0
    is_trusting: bool = False

    @property
    def events(self) -> float:
        """The work of one trial."""
        return self.work * (self.warmup + self.length)

    @property
    def batch(self) -> int:
        """The trials that are best run together."""
        return _TUNED_BATCH if self.is_tuned else 1

    def longer(self, level: int) -> Course:
        """Return the course that counts 4^level times as many customers, on other numbers."""
        return self._replace(effort=self.effort.fresh(level), length=self.length * 4**level)


def plan_course(candidate: Candidate, effort: Effort, *, may_tune: bool = True) -> Course:
    """Run a candidate until it has settled, and plan the trials of lines that are like it.

    Raises:
        OverloadError: A queue grows without end.
        ConvergenceError: The line does not settle.
    """
    race = Race([candidate], effort, may_tune=may_tune)
    race.require_settled(_LONGEST_WARM_UP)
    # A place that is still filling adds a job to the run, which may be all that the place earns. So
    # differences need a longer warm-up than gains do.
    warmup = (race.warmup + race.length) * (2 if race.is_tuned else 1)
    work = race.events(1) / race.length
    shortfall = race.shortfall(0)
    if candidate[0].promise is not None:
        shortfall = max(shortfall, race.breach(0).error / _ROUGHEST_BREACH)
    length = max(
        3 * warmup,
        min(race.length * shortfall, min(_MOST_EVENTS, effort.most_events / 4) / work),
    )
    queue = _longest_queue(race, 0)
    return Course(effort, race.is_tuned, warmup, math.ceil(length), race.scale(0), queue, work)


def run_trials(candidates: Sequence[Candidate], course: Course) -> list[Floats | None]:
    """Return each candidate's gain in each replication.

    A result is None if a queue seems to grow without end, or the course cannot run that line.

    Raises:
        TimeUp: The deadline has passed.
    """
    found: list[Floats | None] = [None] * len(candidates)
    usable = [k for k, each in enumerate(candidates) if not course.is_tuned or is_tuned(each)]
    most_queue = max(_RUNAWAY * course.queue, math.sqrt(course.warmup + course.length))
    for start in range(0, len(usable), course.batch):
        batch = usable[start : start + course.batch]
        try:
            race = Race(
                [candidates[k] for k in batch],
                course.effort,
                warmup=course.warmup,
                length=course.length,
                may_tune=course.is_tuned,
            )
        except room.OverloadError:
            continue
        if course.effort.is_late:
            raise TimeUp
        for at in race.live:
            found[batch[at]] = (
                _charged(race, at, course) if _longest_queue(race, at) <= most_queue else None
            )
    return found


def _charged(race: Race, k: int, course: Course) -> Floats | None:
    """Return a candidate's gain in each replication, less what the course charges for a promise."""
    gains: Floats = race.replicated_gains[k]
    if course.multiplier:
        return gains - course.multiplier * race.excesses(k)
    if not course.fine or race.keeps_promise(k):
        return gains
    value, error = race.breach(k)
    if value == math.inf:
        return None
    if course.is_trusting and value <= SURELY * error:
        return gains
    # Once the breach is known well enough, its noise must not call for longer trials.
    is_known = error <= race.resolution(k) * max(1, 10 * value)
    return gains - course.fine * ((value if is_known else race.breaches(k)) + SURELY * error)


def _longest_queue(race: Race, k: int) -> float:
    totals = race.totals[k].sum(axis=0)
    areas = [totals[5 + j] for j in room.unlimited_stations(race.candidates[k][0])]
    return float(max(areas) / totals[0]) if areas and totals[0] else 0.0
