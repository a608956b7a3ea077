"""Follow each job through the stations, on the model's clock, and find the routes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.digits import count_of, show_share
from ..._base.errors import ModelError
from ..._model.laws.base import Floats
from ..._model.routing import first_trapped, first_unreached, plain_spelling
from ..._model.states import Mask
from .clock import Clock
from .visits import Visits

_RARE_ROUTE = 0.005  # of a station's jobs. A rarer route is more often a missing row than real.
_OTHER_ENTRIES = 0.02  # of the jobs, that may begin elsewhere than at the first station
_EDGE = 0.25  # of the log's span: the most at each end in which jobs may have been cut off
_LONG_AWAY = 10  # times the 99th percentile of a first visit, with its wait
_MOST_REPEATS = 0.1  # of the visits, in a log that is taken to be of one station
_LEAST_REUSED = 5  # names, to show that they are handed out again
_ROUTE_DECIMALS = 4


@dataclass
class Journeys:
    """An entry for each visit, as in `Visits`. Jobs enter at station 0.

    Attributes:
        names: Those of the stations, in the order in which jobs tend to pass them.
        has_doorway: Whether station 0 was added, to send jobs to the several where they begin.
        has_arrivals: Whether the log says when jobs arrived.
        station: An index into `names`.
        ready: When the job arrived, or its visit before this one ended.
        start: When the service began.
        end: When it ended, or NaN.
        service: Its length, with any overtime, or NaN.
        enters: Whether the visit is the first of a job that entered during the log.
        is_first: Whether it is its job's first in the log.
        is_settled: Whether it is early enough for the log to show where the job went next.
    """

    names: list[str]
    has_doorway: bool
    has_arrivals: bool
    station: NDArray[np.intp]
    ready: Floats
    start: Floats
    end: Floats
    service: Floats
    enters: Mask
    is_first: Mask
    is_settled: Mask

    @property
    def is_last(self) -> Mask:
        return np.append(self.is_first[1:], True)

    def mean_stays(self) -> Floats:
        """Return the mean stay at each station. Visits in a row are one stay, as in a model."""
        begins = self._begins_a_stay()
        lengths = np.add.reduceat(self._lengths(), np.flatnonzero(begins))
        stations, size = self.station[begins][~np.isnan(lengths)], len(self.names)
        with np.errstate(invalid="ignore"):
            totals = np.bincount(stations, lengths[~np.isnan(lengths)], size)
            return totals / np.bincount(stations, minlength=size)

    def mean_time(self) -> float:
        """Add up the mean stays, as often as the jobs that the log holds whole made them."""
        lengths = np.add.reduceat(self._lengths(), np.flatnonzero(self.is_first))
        whole = self.enters[self.is_first] & ~np.isnan(lengths)
        settled = whole & self.is_settled[self.is_last]
        if not (counted := settled if settled.any() else whole).any():
            return np.nan
        stays = self.station[self._begins_a_stay() & counted[self.is_first.cumsum() - 1]]
        return float(self.mean_stays()[stays].sum() / counted.sum())

    def _begins_a_stay(self) -> Mask:
        return np.asarray(self.is_first | (self.station != np.roll(self.station, 1)))

    def _lengths(self) -> Floats:
        return self.start - self.ready + self.service


def trace_jobs(visits: Visits, clock: Clock) -> Journeys:
    """Follow each job through the stations, and add what is assumed to the visits' notes."""
    open_time = clock.over(visits.start, visits.offsets)
    origin = open_time(visits.start.min(keepdims=True))
    start, end = open_time(visits.start) - origin, open_time(visits.end) - origin
    service = open_time.worked(visits.start, visits.end)
    is_first = np.append(True, visits.job[1:] != visits.job[:-1])
    arrived = open_time(visits.arrived) - origin
    if (returns := _returns(visits.station, is_first, arrived, start, end)).any():
        is_first |= returns
        visits.notes.append(
            f"{count_of(int(returns.sum()), 'job')} that came back much later taken as new."
        )
    is_unnamed = len(visits.names) == 1 and {"start", "end", "timestamp"} & {*visits.columns}
    if is_unnamed and "station" not in visits.columns and is_first.mean() < 1 - _MOST_REPEATS:
        raise ModelError(
            "jobs have several visits, but no column names their stations. Add --column "
            "station=HEADER (the option columns in Python), or a column with the one station."
        )
    if is_first.all() and len(visits.names) > 1 and "job" in visits.columns:
        visits.cautions.append(
            f"No job visits two stations. If {show(visits.columns['job'])} only numbers the rows, "
            "name the jobs' column with --column job=HEADER."
        )
    firsts, station = np.flatnonzero(is_first), visits.station
    arrived = np.fmin.reduceat(arrived, firsts)
    ready = np.roll(end, 1)
    ready[firsts] = arrived
    ready = np.fmin(ready, start)
    span = np.nanmax(end)
    if not ready[firsts].max() > ready[firsts].min():
        raise ModelError("all jobs arrive at one moment, so the log shows no rate of arrivals")

    # A job may be missing its first visits at the log's beginning, or its last ones at its end.
    in_line = np.fmax.reduceat(np.fmax(start, end), firsts) - start[firsts]
    is_inner = is_first & visits.is_whole & (start >= min(in_line.max(), _EDGE * span))
    edge = min(1.5 * np.nanmax(end - np.where(is_first, start, ready)), _EDGE * span)
    is_settled = visits.is_whole & (end <= span - edge)
    entries = np.bincount(station[is_inner if is_inner.any() else is_first])
    entry, names = int(entries.argmax()), list(visits.names)
    has_doorway = bool(entries.max() < (1 - _OTHER_ENTRIES) * entries.sum() - 1)
    enters = is_first & (has_doorway | (station == entry))
    if strays := np.count_nonzero(is_first & ~enters):
        visits.notes.append(
            f"{count_of(int(strays), 'job')} first seen after {names[entry]} taken as under way."
        )
    if has_doorway:
        taken = set(map(plain_spelling, names))
        names.append(
            next(n for k in range(1, 200) if (n := "(" * k + "entry" + ")" * k) not in taken)
        )
        entry, station = len(names) - 1, np.insert(station, firsts, len(names) - 1)
        ready, start, end = (np.insert(each, firsts, ready[firsts]) for each in (ready, start, end))
        service, is_settled = np.insert(service, firsts, 0), np.insert(is_settled, firsts, True)
        is_first = enters = station == entry
        visits.notes.append(
            f"Jobs begin at several stations, so a station {names[entry]} that takes almost no "
            "time was added to send them there."
        )
    order = _usual_order(station, is_first, entry)
    return Journeys(
        names=[names[j] for j in order],
        has_doorway=has_doorway,
        has_arrivals=bool(np.isfinite(arrived).mean() > 0.5),
        station=order.argsort()[station],
        ready=ready,
        start=start,
        end=end,
        service=service,
        enters=enters,
        is_first=is_first,
        is_settled=is_settled,
    )


def _returns(
    station: NDArray[np.intp], is_first: Mask, arrived: Floats, start: Floats, end: Floats
) -> Mask:
    """Mark the visits with which a name, such as a patient's, begins again after it had left."""
    stays = (np.fmax(start, end) - np.fmin(arrived, start))[is_first]
    usual = max(np.quantile(stays, 0.99), np.nanmean(end - start))
    left, entries = np.roll(end, 1), np.bincount(station[is_first], minlength=station.max() + 1)
    at_entry = (entries > _OTHER_ENTRIES * entries.sum() + 1)[station]
    # A job that left no end, as one that was still there at closing, left after its start.
    away = start - np.fmax(left, np.roll(start, 1))
    may_be_new = ~is_first & at_entry & ~(arrived <= np.fmax(left, np.roll(start, 1)))
    is_long_away: Mask = may_be_new & (start - left > _LONG_AWAY * usual)
    # Tickets that restart each day bring few new names later on, and each lasts much of the log.
    firsts, is_late = np.flatnonzero(is_first), at_entry & (start > np.median(start))
    lives = (np.maximum.reduceat(start, firsts) - start[firsts])[is_first.cumsum() - 1]
    is_reused = may_be_new & (lives > np.ptp(start) / 3)
    if np.count_nonzero(is_late & is_reused) < max(is_late.sum() / 2, _LEAST_REUSED):
        return is_long_away
    is_prompt = np.isnan(arrived) & (away <= np.quantile(stays, 0.9))
    return np.asarray(may_be_new & ~is_prompt)


def _usual_order(station: NDArray[np.intp], is_first: Mask, entry: int) -> NDArray[np.intp]:
    """Sort the stations by the mean number of others that a job has seen on first coming."""
    job = is_first.cumsum()
    news = np.sort(np.unique(job * (station.max() + 1) + station, return_index=True)[1])
    seen = np.arange(news.size) - job[news].searchsorted(job[news])
    usual = np.bincount(station[news], seen) / np.bincount(station[news])
    usual[entry] = -1
    return usual.argsort(kind="stable")


def find_routes(journeys: Journeys, notes: list[str]) -> Floats:
    """Return the chance of going from each station to each, rounded so that no row is over 1."""
    size, names = len(journeys.names), journeys.names
    moves = journeys.station * (size + 1) + np.where(
        journeys.is_last, size, np.roll(journeys.station, -1)
    )

    def count(chosen: Mask) -> NDArray[np.intp]:
        return np.bincount(moves[chosen], minlength=size * (size + 1)).reshape(size, -1)

    counts = count(journeys.is_settled)
    if not _is_whole(counts):  # a short log has to use its last visits too
        counts = count(~journeys.is_last | ~np.isnan(journeys.end))
    if (j := first_unreached(counts[:, :size].tolist(), [0])) is not None:
        raise ModelError(
            f"no job goes from {show(names[0])} to {show(names[j])}, even by way of other "
            "stations. Check that a job has the same name in all its rows."
        )
    if not _is_whole(counts):
        raise ModelError("too few jobs have left the line for the log to show their routes")
    totals = counts.sum(axis=1)
    for j, k in np.argwhere((counts > 0) & (counts < _RARE_ROUTE * totals[:, None])):
        without = counts.copy()
        without[j, k] = 0
        if _is_whole(without):
            goal = "out of the line" if k == size else f"to {names[k]}"
            share = show_share(counts[j, k] / totals[j])
            notes.append(f"A route from {names[j]} {goal} was left out: only {share} took it.")
            counts = without
    scale = 10**_ROUTE_DECIMALS
    parts = np.maximum(np.round(scale * counts / counts.sum(axis=1, keepdims=True)), counts > 0)
    parts[np.arange(size), parts.argmax(axis=1)] -= parts.sum(axis=1) - scale
    return np.asarray(parts[:, :size] / scale)


def _is_whole(counts: NDArray[np.intp]) -> bool:
    """Say whether these moves lead to every station, and from each out of the line."""
    inner = tuple(map(tuple, counts[:, :-1].tolist()))
    exits = np.flatnonzero(counts[:, -1]).tolist()
    return first_unreached(inner, [0]) is None and first_trapped(inner, exits) is None
