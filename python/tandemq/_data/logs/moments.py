"""A log's columns of times, on one steady clock: from dates, time zones or plain numbers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._base.progress import report_stage
from ..._model.laws.base import Floats
from ..._model.states import Mask
from ..tables.dates import DAY, NO_MOMENT, Dates, read_dates
from ..tables.numbers import read_amount
from ..tables.tables import Table

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 7 * DAY}

_SHORT_UNITS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour"}
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?")
_SAMPLE = 25  # distinct cells, which show whether a column holds numbers
_QUARTER = 900  # seconds. Every zone changes its clocks at a multiple of this.
_LONGEST = 100 * 365 * DAY
# Numbers that stand for the years 2000 to 2060 or so: their range, their 1970, and their seconds.
_SERIALS = (36_526, 58_440, 25_569, DAY)
_NUMBERED_DATES = {
    "a spreadsheet's dates": _SERIALS,
    "Unix times": (9e8, 3e9, 0, 1),
    "Unix times in milliseconds": (9e11, 3e12, 0, 1e-3),
    "Unix times in microseconds": (9e14, 3e15, 0, 1e-6),
    "Unix times in nanoseconds": (9e17, 3e18, 0, 1e-9),
}
_DATED_STEPS = (DAY, 3600, 1800, 900, 600, 300, 60, 1)
_PLAIN_STEPS = (10, 5, 1, 0.5, 0.25, 0.1, 0.01, 0.001)


@dataclass
class Moments:
    """The times in some columns, with NaN for an empty cell.

    Attributes:
        times: By column: seconds since 1970 in UTC, or else the log's own numbers.
        offsets: For each row, the seconds by which its clock was ahead of UTC. None for numbers.
        unit: What a heading says that numbers count, such as "minute", or None.
        doubtful: The rows with a time in the hour that comes twice when the clocks go back.
        notes: What was assumed.
        in_utc: Whether all times are given in UTC, and the local zone is not known.
    """

    times: dict[str, Floats]
    offsets: Floats | None
    doubtful: Mask
    unit: str | None = None
    notes: list[str] = field(default_factory=list)
    in_utc: bool = False

    def resolution(self) -> float:
        """The step to which nearly all the times were rounded, or 0."""
        times = np.concatenate([column[:20_000] for column in self.times.values()])
        if self.offsets is not None:
            times += np.tile(self.offsets[:20_000], len(self.times))
        times = times[~np.isnan(times)]
        for step in _PLAIN_STEPS if self.offsets is None else _DATED_STEPS:
            off = np.abs(times - step * np.round(times / step))
            if np.mean(off <= (1e-6 * step if self.offsets is None else 2e-3)) >= 0.95:
                return step
        return 0.0


def standard_unit(word: str) -> str | None:
    """The unit of time that a word such as "hrs" or "Days" names, if it is one of `SECONDS`."""
    word = word.strip().lower()
    word = word.removesuffix("s") or word
    return word if word in SECONDS else _SHORT_UNITS.get(word)


def read_zone(name: object) -> datetime.tzinfo | None:
    import zoneinfo

    try:
        return None if name is None else zoneinfo.ZoneInfo(name)  # type: ignore[arg-type]
    except (KeyError, OSError, TypeError, ValueError):
        raise ModelError(
            f"time_zone must be a name such as 'Europe/Berlin' or 'UTC', not {show(name)}"
        ) from None


def read_moments(
    table: Table,
    names: Sequence[str],
    order: str | None,
    zone: datetime.tzinfo | None,
    time_unit: str | None,
) -> Moments:
    """The first of `names` is the column that nearly every row fills."""
    filled = (text for text in table.cells(names[0]).texts if text.lower() not in NO_MOMENT)
    sample = list(islice(filled, _SAMPLE))
    if not sample:
        raise table.sheet.header_error(f"the column {show(table.heading(names[0]).text)} is empty")
    numbers = [text for text in sample if read_amount(text) and not _COMPACT_DATE.fullmatch(text)]
    if 2 * len(numbers) > len(sample):
        return _from_numbers(table, names, zone, time_unit)
    days = [name for name in ("date", *(f"{name}_date" for name in names)) if name in table]
    if "date" in days and any(re.search(r"\d[-/.]\d+[-/.]\d|\d{4}", text) for text in sample):
        days.remove("date")  # the times have their own
    dates, notes = read_dates(table, [*names, *days], order), list[str]()
    walls = _on_the_wall(table, dates, names, notes)
    offsets = {
        name: np.nan_to_num(dates[name].offsets)
        if re.search(r"(?i)\b(?:utc|gmt)\W*$", table.heading(name).text.replace("_", " "))
        else dates[name].offsets
        for name in names
    }
    return _in_utc(table, walls, offsets, zone, notes)


def _from_numbers(
    table: Table, names: Sequence[str], zone: datetime.tzinfo | None, time_unit: str | None
) -> Moments:
    times = {}
    for name in names:
        report_stage(f"reading the numbers under {show(table.heading(name).text)}")
        times[name] = table.numbers(name, blanks=NO_MOMENT)
    words = (re.findall(r"[a-z]+", table.heading(name).text.lower())[1:] for name in names)
    units = {unit for each in words for word in each if (unit := standard_unit(word))}
    if len(units) > 1:
        raise table.sheet.header_error(f"the times are in different units: {sorted(units)}")
    middle, unit = np.nanmedian(times[names[0]]), next(iter(units), None)
    if any(name in table for name in ("date", f"{names[0]}_date")) and middle <= 24:
        raise table.sheet.header_error(
            "the times are plain numbers, which cannot be joined to the dates. Write times of day "
            "as 14:30, or leave the dates out with --ignore (the option ignore in Python)."
        )
    for words_for, (low, high, start, seconds) in _NUMBERED_DATES.items():
        if not low < np.nanquantile(times[names[0]], 0.01) <= middle < high:
            continue
        if seconds == DAY and unit not in (None, "day"):
            continue
        if seconds == DAY and not unit and time_unit and standard_unit(time_unit) != "day":
            raise table.sheet.header_error(
                f"times such as {middle:.8g} could be {words_for}, or could count the unit "
                f"{show(time_unit)}. Format them as dates, or put the unit in the header, as in "
                "'start (min)'."
            )
        walls = {name: np.round((each - start) * seconds, 3) for name, each in times.items()}
        offsets = dict.fromkeys(names, np.full(len(table), np.nan if seconds == DAY else 0.0))
        return _in_utc(table, walls, offsets, zone, [f"The times were read as {words_for}."])
    return Moments(times, None, np.zeros(len(table), np.bool_), unit)


def _on_the_wall(
    table: Table, dates: dict[str, Dates], names: Sequence[str], notes: list[str]
) -> dict[str, Floats]:
    """Seconds since 1970 by the clock on the wall. A time of day takes the date of its row."""
    if not any(np.isfinite(each.days).any() for each in dates.values()):
        notes.append("The times have no dates, so all were taken to be on one day.")
        return {name: dates[name].seconds for name in names}
    walls: dict[str, Floats] = {}
    for name in names:
        own, seconds = dates[name].days, dates[name].seconds
        is_given = ~(np.isnan(own) & np.isnan(seconds))
        if f"{name}_date" in dates:  # a spreadsheet gives a time of day some date of its own
            own = dates[f"{name}_date"].days
        days = own
        for other in ("date", f"{names[0]}_date", names[0]):
            days = np.where(np.isnan(days), dates[other].days, days) if other in dates else days
        if (undated := is_given & np.isnan(days)).any():
            raise table.sheet.error(int(undated.argmax()), f"{name} has a time of day, but no date")
        wall = np.where(is_given, days * DAY + np.nan_to_num(seconds), np.nan)
        if walls:  # a visit may run past midnight, and the wait for it may too
            sign = -1 if name == "arrived" else 1
            wall += sign * DAY * (np.isnan(own) & (sign * (walls[names[0]] - wall) > DAY / 2))
        walls[name] = wall
    return walls


def _in_utc(
    table: Table,
    walls: dict[str, Floats],
    offsets: dict[str, Floats],
    zone: datetime.tzinfo | None,
    notes: list[str],
) -> Moments:
    main = next(iter(walls))
    middle = np.nanmedian(walls[main])
    doubtful, times = np.zeros(len(table), np.bool_), {}
    has_zones = any(np.isfinite(each).any() for each in offsets.values())
    for name, wall in walls.items():
        if (far := (np.abs(wall - middle) > _LONGEST)).any():
            raise cell_error(table, name, int(far.argmax()), "is over a century from the others")
        ahead, is_bare = offsets[name].copy(), np.isnan(offsets[name]) & ~np.isnan(wall)
        if zone is not None:
            first, second = (_offsets(wall[is_bare], zone, fold) for fold in (0, 1))
            if (skipped := first < second).any():
                row = int(np.flatnonzero(is_bare)[skipped.argmax()])
                raise cell_error(table, name, row, f"is skipped when the clocks change in {zone}")
            ahead[is_bare] = first
            doubtful[is_bare] |= first > second
        elif has_zones and is_bare.any():
            cause = (
                "has no time zone, though other times have one. Give its zone with --time-zone, "
                "as in Europe/Berlin (the option time_zone in Python)."
            )
            raise cell_error(table, name, int(is_bare.argmax()), cause)
        times[name] = wall - np.nan_to_num(ahead)
    local = np.nan_to_num(walls[main] - times[main])
    if zone is not None:
        known = ~np.isnan(times[main])
        local[known] = _offsets(times[main][known], zone, None)
    return Moments(
        times, local, doubtful, None, notes, zone is None and has_zones and not local.any()
    )


def _offsets(times: Floats, zone: datetime.tzinfo, fold: int | None) -> Floats:
    """The zone's, at times in UTC, or with a `fold` at the first or second such local time."""
    quarters, which = np.unique(times // _QUARTER, return_inverse=True)
    start, found = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC), []
    for quarter in quarters.tolist():
        moment = start + datetime.timedelta(seconds=quarter * _QUARTER)
        moment = moment.astimezone(zone) if fold is None else moment.replace(tzinfo=zone, fold=fold)
        found.append((moment.utcoffset() or datetime.timedelta()).total_seconds())
    return np.array(found)[which]


def cell_text(table: Table, name: str, row: int) -> str:
    cells = table.cells(name)
    return show(cells.texts[cells.codes[row]])


def cell_error(table: Table, name: str, row: int, cause: str) -> ModelError:
    return table.sheet.error(row, f"{name} {cell_text(table, name, row)} {cause}")


def refuse_stray_time(table: Table, name: str, times: Floats) -> None:
    """A mistyped year would stretch the log, and so lower every rate that is taken from it."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[times[rows].argsort()]
    if rows.size < 20:
        return
    gaps = np.diff(times[rows])
    at = int(gaps.argmax())
    strays = min(at + 1, rows.size - at - 1)
    if gaps[at] > gaps.sum() / 2 and strays <= max(rows.size // 100, 2):
        row = rows[at if strays == at + 1 else at + 1]
        cause = "is further from the other times than all of them span. Mend or delete the row."
        raise cell_error(table, name, int(row), cause)
