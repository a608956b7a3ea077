"""A week's opening hours: as the user writes them, or as the times of work in a log show them."""

from __future__ import annotations

import re
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._model.laws.base import Floats
from ..._model.states import Mask
from ..tables.dates import DAY
from ..tables.spellings import WEEKDAYS

ALWAYS = "always"
MINUTES = 1440  # in a day
WEEK = 7 * DAY
MONDAY = 4 * DAY  # the first one of 1970

_BIN, _SHORTEST_BREAK = 900, 3600  # seconds
_QUIET = 0.05  # of the usual rate of starts and ends: a closed spell may still see a few
_EXPECTED_JOBS = 14  # that a quiet spell must lack, which chance does once in a million

_TIME = r"(\d{1,2})(?:[:.h](\d\d))? ?([ap]m)?"
_TO = r" ?(?:-|\u2013|to) ?"
_PART = re.compile(rf"[\s,;]*(?:{_TIME}{_TO}{_TIME}|([a-z]{{2,9}})(?:{_TO}([a-z]{{2,9}}))?)")


def read_hours(text: object) -> Mask:
    """Whether each minute is open, with a row a day from Monday, for "Mon-Fri 8:00-17:00"."""
    fault = ModelError(
        f"hours must be such as 'Mon-Fri 08:00-17:00, Sat 9-13', or {ALWAYS!r}, not {show(text)}"
    )
    if not isinstance(text, str) or len(text) > 1000:
        raise fault
    rest, week = text.lower().strip(" ,;"), np.zeros(7 * MINUTES, np.bool_)
    days: list[int] = []
    timed = False
    while rest and rest != ALWAYS:
        if not (part := _PART.match(rest)):
            raise fault
        rest = rest[part.end() :]
        if part[7]:
            ends = [_weekday(word) for word in (part[7], part[8] or part[7])]
            if ends[0] < 0 or ends[1] < 0:
                raise fault
            days = [] if timed else days
            days += [(ends[0] + k) % 7 for k in range((ends[1] - ends[0]) % 7 + 1)]
            timed = False
            continue
        first, last = _minute(*part.group(1, 2, 3)), _minute(*part.group(4, 5, 6))
        # "9-5" would be open for twenty hours.
        if max(first, last) > MINUTES or (last < first <= 12 * 60 and not part[6]):
            raise fault
        for day in days or range(7):
            length = (last - first) % MINUTES or MINUTES
            week[(day * MINUTES + first + np.arange(length)) % week.size] = True
        timed = True
    if not timed:
        week.reshape(7, MINUTES)[days or slice(None)] = True
    return week.reshape(7, MINUTES)


def show_hours(week: Mask) -> str:
    """As `read_hours` takes them."""

    def windows(day: int) -> str:
        edges = np.flatnonzero(np.diff(week[day], prepend=False, append=False))
        times = [f"{edge // 60:02}:{edge % 60:02}" for edge in edges]
        return " ".join(map("-".join, zip(times[::2], times[1::2], strict=True)))

    parts = []
    for times, days in groupby(range(7), windows):
        names = [WEEKDAYS[day][:3].title() for day in days]
        if times:
            parts.append(f"{'-'.join(dict.fromkeys([names[0], names[-1]]))} {times}")
    return ", ".join(parts)


def find_hours(local: Floats, jobs: int, resolution: float) -> Mask:
    """The week's hours, from the times on the wall at which services started or ended.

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
    """The bins, on a circle, in runs of at least `least` that are too quiet for chance."""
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


def _weekday(word: str) -> int:
    return next((day for day, name in enumerate(WEEKDAYS) if name.startswith(word)), -1)


def _minute(hour: str, minute: str | None, half: str | None) -> int:
    if int(minute or 0) > 59 or (half and int(hour) > 12):
        return MINUTES + 1
    return 60 * (int(hour) % 12 + 12 * (half == "pm") if half else int(hour)) + int(minute or 0)
