"""The hours of a week, as people write them, and the units of time."""

from __future__ import annotations

import re
from itertools import groupby
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .checks import show
from .errors import ModelError

Week: TypeAlias = NDArray[np.bool_]  # whether each minute is open, with a row a day from Monday

ALWAYS = "always"
MINUTES = 1440  # in a day
DAY = 86_400  # seconds
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 7 * DAY}
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_SHORT_UNITS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour"}
_TIME = r"(\d{1,2})(?:[:.h](\d\d))? ?([ap]m)?"
_TO = r" ?(?:-|\u2013|to) ?"
_PART = re.compile(rf"[\s,;]*(?:{_TIME}{_TO}{_TIME}|([a-z]{{2,9}})(?:{_TO}([a-z]{{2,9}}))?)")
_DAY = f"(?:({'|'.join(day[:3].title() for day in WEEKDAYS)}) )?"
_SPAN = re.compile(rf"{_DAY}(\d\d):(\d\d)-{_DAY}(\d\d):(\d\d)(?: |$)")


def standard_unit(word: str) -> str | None:
    """Return the key of `SECONDS` that a word such as "hrs" or "Days" names, if any."""
    word = word.strip().lower()
    word = word.removesuffix("s") or word
    return word if word in SECONDS else _SHORT_UNITS.get(word)


def working_seconds(week: Week) -> dict[str, float]:
    """Return the length of each unit of time, if only the open hours count."""
    # A working day has the open time of an average one, even if its shift runs past midnight.
    shifts = np.count_nonzero(np.roll(week.ravel(), -_quietest(week)).reshape(7, -1).any(axis=1))
    return {**SECONDS, "day": 60 * week.sum() / shifts, "week": 60 * week.sum()}


def read_hours(text: object) -> Week:
    """Read "Mon-Fri 8:00-17:00" as whether each minute is open, with a row a day from Monday."""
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


def show_hours(week: Week) -> str:
    """Write the hours as `read_hours` takes them."""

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


def show_span(start: int, end: int, *, with_days: bool = True) -> str:
    """Write the time between two minutes from Monday's start, such as "Mon 08:00-12:00"."""
    (first, begins), (last, ends) = divmod(start, MINUTES), divmod(end - 1, MINUTES)
    times = [f"{minute // 60:02}:{minute % 60:02}" for minute in (begins, ends + 1)]
    days = [WEEKDAYS[day % 7][:3].title() for day in (first, last)]
    if not with_days:
        return "-".join(times)
    return f"{days[0]} {times[0]}-{'' if first == last else days[1] + ' '}{times[1]}"


def read_span(text: str) -> Week | None:
    """Return the minutes of a text that begins as `show_span` writes, or else None."""
    if not (found := _SPAN.match(text)):
        return None
    start, end = (_minute(found[k], found[k + 1], None) for k in (2, 5))
    week = np.zeros((7, MINUTES), np.bool_)
    if found[1]:
        start += MINUTES * _weekday(found[1].lower())
        end += MINUTES * _weekday((found[4] or found[1]).lower())
    cycle = week.size if found[1] else MINUTES
    minutes = (start + np.arange((end - start) % cycle or cycle)) % cycle
    week.reshape(-1, cycle)[:, minutes] = True
    return week


def _weekday(word: str) -> int:
    return next((day for day, name in enumerate(WEEKDAYS) if name.startswith(word)), -1)


def _minute(hour: str, minute: str | None, half: str | None) -> int:
    if int(minute or 0) > 59 or (half and int(hour) > 12):
        return MINUTES + 1
    return 60 * (int(hour) % 12 + 12 * (half == "pm") if half else int(hour)) + int(minute or 0)


def _quietest(week: Week) -> int:
    """Return a minute of the day at which the fewest days are open."""
    return int(week.sum(axis=0).argmin()) % MINUTES
