"""The model's clock counts its unit of time, and stands still outside the opening hours.

The user gives the week's hours, or the times of work in the log show them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.digits import count_of, show_share
from ..._base.errors import ModelError
from ..._base.hours import (
    DAY,
    MINUTES,
    SECONDS,
    read_hours,
    show_hours,
    standard_unit,
    working_seconds,
)
from ..._model.laws.base import Floats
from ..._model.states import Mask
from .visits import Visits

WEEK = 7 * DAY
MONDAY = 4 * DAY  # the first one of 1970

_BIN, _SHORTEST_BREAK = 900, 3600  # seconds
_QUIET = 0.05  # of the usual rate of starts and ends: a closed spell may still see a few
_EXPECTED_JOBS = 14  # that a quiet spell must lack, which chance does once in a million

_LONG_AGO = 1e300
_MOST_OUTSIDE = 0.25  # of the services, that may start outside the hours that the user gives
_LONG_SERVICE, _SHORT_SERVICE = 4 * 3600, 60  # seconds, beyond which hours are an awkward unit


@dataclass(frozen=True)
class Clock:
    """How the times in a log become those of its model.

    Attributes:
        unit: What the model calls its unit of time, if that is known.
        length: The length of that unit, in the log's own numbers.
        seconds: The seconds in that unit, if they are known.
        is_dated: Whether the log has dates.
        week: The open minutes of each weekday, or None if the line never closes.
        holidays: Further closed days, counted from 1970.
    """

    unit: str | None
    length: float
    seconds: float | None
    is_dated: bool
    week: Mask | None = None
    holidays: tuple[int, ...] = ()

    def over(self, times: Floats, offsets: Floats | None) -> OpenTime:
        """Lay the closed spells over the period of these times, given their offsets from UTC."""
        if self.week is None or offsets is None:
            return OpenTime(np.zeros(0), np.zeros(0), self.length)
        order = times.argsort()
        local, offsets = (times + offsets)[order], offsets[order]
        weeks = np.arange((local.min() - MONDAY) // WEEK - 1, (local.max() - MONDAY) // WEEK + 60)
        changes = np.flatnonzero(np.diff(~self.week.ravel(), prepend=False, append=False))
        weekly = (MONDAY + WEEK * weeks[:, None] + 60 * changes).reshape(-1, 2)
        spells = np.concatenate([weekly, DAY * (np.array(self.holidays)[:, None] + [0, 1.0])])
        starts, ends = np.sort(spells[:, 0]), np.sort(spells[:, 1])
        apart = starts[1:] > ends[:-1]
        if starts.size:
            starts, ends = starts[np.append(True, apart)], ends[np.append(apart, True)]
        # A spell begins by the clock of the last time before it, and ends by that of the next.
        starts -= offsets[np.maximum(local.searchsorted(starts) - 1, 0)]
        ends -= offsets[np.minimum(local.searchsorted(ends), local.size - 1)]
        starts = np.maximum.accumulate(starts)
        ends = np.clip(ends, starts, np.append(starts[1:], np.inf)[: starts.size])
        return OpenTime(starts, ends, self.length)


class OpenTime:
    """The time that passes between the closed spells, in units of the given length."""

    def __init__(self, starts: Floats, ends: Floats, length: float) -> None:
        # A spell of no length before all others saves a special case.
        self._starts, self._ends = np.append(-_LONG_AGO, starts), np.append(-_LONG_AGO, ends)
        self._closed = np.cumsum(self._ends - self._starts)
        self._length = length

    def __call__(self, times: Floats) -> Floats:
        spell = self._spell(times)
        passed: Floats = np.maximum(times, self._ends[spell]) - self._closed[spell]
        return passed / self._length

    def is_closed(self, times: Floats) -> Mask:
        return times < self._ends[self._spell(times)]

    def worked(self, starts: Floats, ends: Floats) -> Floats:
        """Time each service. One that begins or ends while closed was worked then too."""
        first, last = self._spell(starts), self._spell(ends)
        early = np.maximum(self._ends[first] - starts, 0)
        late = np.where(self.is_closed(ends), ends - self._starts[last], 0)
        # One that ends just before opening was not worked all night, but left until the morning.
        halves = (self._ends - self._starts) / 2
        overtime = early * (early < halves[first]) + late * (late < halves[last])
        through = ends - starts - (self._closed[last] - self._closed[first])
        through += np.maximum(self._ends[last] - ends, 0) - early
        is_within = (first == last) & self.is_closed(ends)
        return np.where(is_within, ends - starts, through + overtime) / self._length

    def _spell(self, times: Floats) -> NDArray[np.intp]:
        return np.maximum(self._starts.searchsorted(times, side="right") - 1, 0)


def make_clock(visits: Visits, hours: object, time_unit: str | None) -> Clock:
    """Choose the clock for these visits, and add what is assumed to their notes."""
    if visits.offsets is None:
        if hours is not None and not read_hours(hours).all():
            raise ModelError("hours needs a log with dates, but its times are plain numbers")
        own, wanted = visits.unit, time_unit and standard_unit(time_unit)
        if own and time_unit and not wanted:
            raise _unknown_unit(time_unit)
        seconds = SECONDS.get(wanted or own or "")
        length = seconds / SECONDS[own] if seconds and own else 1.0
        return Clock(wanted or own or time_unit, length, seconds, False)
    if time_unit is not None and not standard_unit(time_unit):
        raise _unknown_unit(time_unit)
    week, holidays = _closures(visits, visits.offsets, hours)
    is_working = not week.all() or bool(holidays)
    clock = Clock(None, 1.0, 1.0, True, week if is_working else None, holidays)
    open_time = clock.over(visits.start, visits.offsets)
    if (outside := float(open_time.is_closed(visits.start).mean())) > _MOST_OUTSIDE:
        raise ModelError(
            f"{show_share(outside)} of the services start outside the hours {show_hours(week)}. "
            "Mend --hours, or give --time-zone if the log is in UTC and the hours are not."
        )
    service = np.nanmean(open_time.worked(visits.start, visits.end))
    unit = "day" if service > _LONG_SERVICE else "hour" if service > _SHORT_SERVICE else "minute"
    unit = standard_unit(time_unit or unit) or unit
    lengths = working_seconds(week)
    if is_working:
        how = "as given" if hours is not None else "as the log suggests (set them with --hours)"
        note = f"Time counts only open hours, {how}: {show_hours(week)}"
        if holidays:
            note += f", less {count_of(len(holidays), 'day')} on which nothing happened"
        if unit in ("day", "week"):
            note += f". A working {unit} has {lengths[unit] / 3600:.3g} hours"
        visits.notes.append(f"{note}.")
        if visits.in_utc:
            visits.cautions.append(
                "The log is in UTC, in which opening hours move when the clocks change. Give the "
                "line's own zone with --time-zone."
            )
    label = f"working {unit}" if is_working else unit
    return Clock(label, float(lengths[unit]), float(lengths[unit]), True, clock.week, holidays)


def _closures(visits: Visits, offsets: Floats, hours: object) -> tuple[Mask, tuple[int, ...]]:
    local = np.concatenate([visits.start + offsets, visits.end + offsets])
    local = local[~np.isnan(local)]
    # A name that begins again on another day, as a ticket's number does, is another job.
    is_first = np.append(True, np.diff(visits.job) != 0)
    at_entry = visits.station == visits.station[is_first][is_first.cumsum() - 1]
    is_new_day = np.diff((visits.start + offsets) // DAY, prepend=0) > 0
    jobs = int(np.count_nonzero(is_first | (at_entry & is_new_day)))
    week = find_hours(local, jobs, visits.resolution) if hours is None else read_hours(hours)
    if hours is not None and week.all():
        return week, ()
    first = int(local.min() // DAY)
    counts = np.bincount((local // DAY - first).astype(np.intp))
    days = first + np.arange(counts.size)
    is_workday = (week.sum(axis=1) > 0)[(days - MONDAY // DAY) % 7]
    if not is_workday.any():
        return week, ()
    quiet = quiet_spells(counts[is_workday], jobs / local.size, 1) & (counts[is_workday] == 0)
    return week, tuple(days[is_workday][quiet].tolist())


def find_hours(local: Floats, jobs: int, resolution: float) -> Mask:
    """Find the week's hours from the times on the wall at which services started or ended.

    Nights and breaks show when all days are laid over each other. Closed weekdays and short ones
    then show when the weeks are.
    """
    width, span, share = max(_BIN, int(resolution)), np.ptp(local), jobs / local.size
    bins, least = DAY // width, max(_SHORTEST_BREAK // width, 1)
    places = ((local - MONDAY) % WEEK // width).astype(np.intp)
    counts = np.bincount(places, minlength=7 * bins).reshape(7, bins)
    is_open = np.ones((7, bins), np.bool_)
    if span >= DAY:
        is_open &= ~quiet_spells(counts.sum(axis=0), share, least)
    if span >= WEEK:
        is_open &= ~quiet_spells(counts.sum(axis=1), share, 1)[:, None]
    if span >= 2 * WEEK:
        is_open[is_open] = ~quiet_spells(counts[is_open], share, least)
    return np.repeat(is_open, MINUTES // bins, axis=1)


def quiet_spells(counts: NDArray[np.intp], jobs_an_event: float, least: int) -> Mask:
    """Mark the bins, on a circle, in runs of at least `least` that are too quiet for chance."""
    # This is the rate at which a typical event has company, which closed bins do not lower.
    usual = float(counts @ (counts - 1.0)) / max(counts.sum(), 1)
    quiet = counts <= _QUIET * usual
    shift = int(quiet.argmin())
    edges = np.flatnonzero(np.diff(np.roll(quiet, -shift), prepend=False, append=False))
    found = np.zeros(counts.size, np.bool_)
    for first, last in edges.reshape(-1, 2):
        length = last - first
        found[first:last] = length >= least and length * usual * jobs_an_event >= _EXPECTED_JOBS
    return np.roll(found, shift)


def _unknown_unit(name: str) -> ModelError:
    return ModelError(f"time_unit must be one of {', '.join(SECONDS)}, not {show(name)}")
