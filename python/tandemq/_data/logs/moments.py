"""Put a log's columns of times on one steady clock, from dates, time zones or plain numbers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._base.hours import DAY, SECONDS, standard_unit
from ..._base.progress import report_stage
from ..._model.laws.base import Floats
from ..._model.states import Mask
from ..tables.dates import (
    NO_MOMENT,
    SERIALS,
    Dates,
    as_seconds,
    find_zone,
    read_dates,
    sample,
    sample_dates,
)
from ..tables.durations import seconds_in
from ..tables.headers import advice, find_columns, ignoring
from ..tables.numbers import read_amount
from ..tables.tables import Table
from .columns import NOT_THE_WORK, LogOptions

STRAY = "is further from the other times than all of them span. Mend or delete the row."

_COMPACT_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?(?:\.0)?")
_YEAR = 365.2425 * DAY
_UNIX_TIMES = (9e8, 3e9)  # the seconds from 1970 to the years 2000 and 2060 or so
_UNIX_UNITS = {"": 1, " in milliseconds": 1e-3, " in microseconds": 1e-6, " in nanoseconds": 1e-9}
_DATED_STEPS = (DAY, 3600, 1800, 900, 600, 300, 60, 1)
_PLAIN_STEPS = (10, 5, 1, 0.5, 0.25, 0.1, 0.01, 0.001)
_OTHER_DATES = re.compile(f"{NOT_THE_WORK.pattern}|order|deliver|creat".replace("|shift", ""))
_DAY_NAME = re.compile(r"(?:^|_)(?:weekday|day|dow|week|month)(?:_|$)")
_OVERNIGHT = (
    "Some visits run past midnight. Their date was taken as that of the {}. If it is another's, "
    "give each time with its own date."
)


@dataclass
class Moments:
    """The times in some columns. Each array has a row for each column, and NaN for an empty cell.

    Attributes:
        times: The seconds since 1970 in UTC, or else the log's own numbers.
        offsets: The seconds by which the clock was ahead of UTC. It is None for plain numbers.
        doubtful: Whether a time is in the hour that comes twice when the clocks go back.
        unit: What a heading says that plain numbers count, such as "minute", or None.
        notes: Sentences on what was assumed.
        in_utc: Whether all times are given in UTC, and the local zone is not known.
    """

    times: Floats
    offsets: Floats | None
    doubtful: Mask
    unit: str | None = None
    notes: list[str] = field(default_factory=list)
    in_utc: bool = False


def resolution(columns: Sequence[Floats], offsets: Floats | None) -> float:
    """Return the step to which nearly all these times were rounded, or 0."""
    times = np.array([column[:20_000] for column in columns])
    if offsets is not None:
        times += offsets[:20_000]
    times = times[~np.isnan(times)]
    for step in _PLAIN_STEPS if offsets is None else _DATED_STEPS:
        off = np.abs(times - step * np.round(times / step))
        if times.size and np.mean(off <= (1e-6 * step if offsets is None else 2e-3)) >= 0.95:
            return step
    return 0.0


def show_moment(time: float, offset: float | None) -> str:
    """Write a time so that nobody can take its day for its month."""
    if offset is None:
        return f"{time:.10g}"
    since = datetime.timedelta(seconds=round(time + offset))
    if since.days == 0:
        return str(since)
    moment = datetime.datetime(1970, 1, 1) + since
    zone = datetime.timezone(datetime.timedelta(minutes=round(offset / 60)))
    return f"{moment:%a} {moment.day} {moment:%b %Y %H:%M:%S} {zone if offset else ''}".strip()


def read_zone(name: object) -> datetime.tzinfo | None:
    if name is not None and find_zone(name) is None:
        raise ModelError(
            f"time_zone must be a name such as 'Europe/Berlin' or 'UTC', not {show(name)}"
        )
    return find_zone(name)


def unused_positions(table: Table, options: LogOptions) -> list[int]:
    """List the columns that are neither in the table nor ignored by the user."""
    headings, taken = table.sheet.headings, {*table.positions.values()}
    taken.update(i for text in options.ignore for i in find_columns(headings, text))
    return [i for i in range(len(headings)) if i not in taken]


def holds_numbers(column: Any) -> bool:
    """Say whether most filled cells are numbers, other than dates such as 20250331."""
    texts = [text for text in sample(column).astype(str) if text.lower() not in NO_MOMENT]
    numbers = [text for text in texts if read_amount(text) and not _COMPACT_DATE.fullmatch(text)]
    return 2 * len(numbers) > len(texts)


def read_moments(table: Table, names: Sequence[str], options: LogOptions) -> Moments:
    """Read these columns, of which nearly every row fills the first.

    A column of dates is added to the table if the times need it, and taken out if they do not.
    """
    notes: list[str] = []
    pairs = [f"{name}_date" for name in names if f"{name}_date" in table]
    if not holds_numbers(table.column(names[0])):
        dates = read_dates(table, [*names, *pairs], options.date_order)
    else:
        numbers, unit = _read_numbers(table, names, options.time_unit)
        if counted := _counted_dates(table, numbers, unit, options.time_unit, notes):
            dates = counted
        elif clocks := _times_of_day(table, numbers, unit, pairs, options, notes):
            dates = clocks | read_dates(table, pairs, options.date_order)
        else:
            for name in ("date", "time_zone", *pairs):
                table.positions.pop(name, None)
            times = np.array(list(numbers.values()))
            return Moments(times, None, np.zeros(times.shape, np.bool_), unit)
    if not dates[names[0]].is_given.any():
        raise table.sheet.header_error(f"the column {show(table.heading(names[0]).text)} is empty")
    walls = _on_the_wall(table, dates, names, options, notes)
    return _in_utc(table, walls, dates, options.zone, notes)


def stray_time(times: Floats) -> int | None:
    """Find a time so far from the rest that it would stretch the log, as a mistyped year does."""
    known = np.sort(times[~np.isnan(times)])
    if known.size < 20:
        return None
    gaps = np.diff(known)
    at = int(gaps.argmax())
    strays = min(at + 1, known.size - at - 1)
    if gaps[at] > gaps.sum() / 2 and strays <= max(known.size // 100, 2):
        return int((times == known[at if strays == at + 1 else at + 1]).argmax())
    return None


def _read_numbers(
    table: Table, names: Sequence[str], time_unit: str | None
) -> tuple[dict[str, Floats], str | None]:
    numbers = {}
    for name in names:
        report_stage(f"reading the numbers under {show(table.heading(name).text)}")
        numbers[name] = table.numbers(name, blanks=NO_MOMENT)
    words = (re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", table.heading(n).text) for n in names)
    units = {unit for each in words for word in each[1:] if (unit := standard_unit(word))}
    if not units and standard_unit(time_unit or ""):  # the heading's own must not pass for it
        lengths = {seconds_in(table.heading(name).unit) for name in names}
        units = {unit for unit, length in SECONDS.items() if length in lengths}
        if 0.001 in lengths and np.fmin.reduce(numbers[names[0]]) < 1000 * _UNIX_TIMES[0]:
            raise table.sheet.header_error("the times are in milliseconds. Write them in seconds.")
    if len(units) > 1:
        raise table.sheet.header_error(f"the times are in different units: {sorted(units)}")
    return numbers, next(iter(units), None)


def _counted_dates(
    table: Table,
    numbers: dict[str, Floats],
    unit: str | None,
    time_unit: str | None,
    notes: list[str],
) -> dict[str, Dates] | None:
    """Read numbers as a spreadsheet's dates or as Unix times, if they are in the range of those."""
    first = next(iter(numbers.values()))
    low, middle = np.quantile(first[first > 0], [0.01, 0.5]) if (first > 0).any() else (0, 0)
    if SERIALS[0] < low <= middle < SERIALS[1] and unit in (None, "day"):
        words, seconds, offset = "a spreadsheet's dates", float(DAY), np.nan
        epoch = float(as_seconds(np.datetime64(table.sheet.epoch)))
        if not unit and time_unit and standard_unit(time_unit) != "day":
            raise table.sheet.header_error(
                f"times such as {middle:.8g} could be {words}, or could count the unit "
                f"{show(time_unit)}. Format them as dates, or put the unit in the header, as in "
                "'start (min)'."
            )
    else:
        units = _UNIX_UNITS.items()
        fits = [(w, s) for w, s in units if _UNIX_TIMES[0] < low * s <= middle * s < _UNIX_TIMES[1]]
        if not fits:
            return None
        words, seconds, offset, epoch = f"Unix times{fits[0][0]}", fits[0][1], 0.0, 0.0
    notes.append(f"The times were read as {words}.")
    dates = {}
    for name, each in numbers.items():
        wall = np.round(np.clip(each, -1e30, 1e30) * seconds + epoch, 3)
        dates[name] = Dates.at(wall, offset)
    return dates


def _times_of_day(
    table: Table,
    numbers: dict[str, Floats],
    unit: str | None,
    pairs: Sequence[str],
    options: LogOptions,
    notes: list[str],
) -> dict[str, Dates] | None:
    """Read numbers such as 0830 as times of day. Return None if they run on from day to day."""
    import pandas as pd

    first = next(iter(numbers.values()))
    values = np.unique(np.concatenate([each[~np.isnan(each)] for each in numbers.values()]))
    restarts, date = False, next(iter(pairs), "date")
    if has_dates := date in table or _find_date(table, options, is_needed=False):
        by_day = pd.Series(first).groupby(table.column(date).astype(str))
        restarts = (by_day.max() - by_day.min()).sum() > 1.2 * (values[-1] - values[0])
    found = None
    if restarts and not unit and values[0] >= 0 and np.median(values) < 1:
        found = {name: np.round(each * DAY, 3) for name, each in numbers.items()}
        notes.append("The times were read as fractions of a day.")
    # Digits that never pass 59 where a clock's would not are no accident in a log of this size.
    for scale, words in ((1e4, "8.30"), (100, "0830"), (1, "083000")) if not unit else ():
        digits = np.round(np.clip(values, -1, 1e6) * scale, 4)
        minutes, seconds = digits // 100 % 100, digits % 100
        is_clock = digits[0] >= 0 and digits[-1] <= 240_000 and not (digits % 1).any()
        is_clock = is_clock and minutes.max() < 60 and seconds.max() < 60
        is_shown = np.unique(minutes).size >= 30 or (
            has_dates and values.size >= 10 and (minutes % 25).any()
        )
        is_shown = is_shown and np.ptp(digits) > 20_000
        if found is None and is_clock and is_shown:
            clocks = {name: np.round(each * scale) for name, each in numbers.items()}
            found = {n: c - 40 * (c // 100) - 2400 * (c // 10_000) for n, c in clocks.items()}
            notes.append(f"The times were read as times of day, in which {words} is 08:30.")
    unit = unit or standard_unit(options.time_unit or "")
    if found is None and restarts and unit and values[-1] * SECONDS[unit] < 2 * DAY:
        found = {name: np.round(each * SECONDS[unit], 3) for name, each in numbers.items()}
        notes.append(f"The times were read as {unit}s since midnight.")
    if found is None and restarts:
        raise table.sheet.header_error(
            "the times are plain numbers, which cannot be joined to the dates. Write times of day "
            "as 14:30, or put their unit in the header, as in 'start (h)'. If the numbers run on "
            f"from day to day, add {ignoring(table.heading(date))} (the option ignore in Python)."
        )
    if found is None:
        return None
    return {name: Dates(each * np.nan, each, each * np.nan) for name, each in found.items()}


def _find_date(table: Table, options: LogOptions, *, is_needed: bool) -> bool:
    """Add to the table the one unused column that holds days of work, whatever its heading."""
    sheet, found, others = table.sheet, list[int](), list[int]()
    for at in unused_positions(table, options):
        heading, column = sheet.headings[at], sheet.column(at)
        dates = sample_dates(column, sheet.epoch)
        is_named = re.search(r"dat[eau]|fecha|day", heading.name) or not holds_numbers(column)
        if dates is not None and is_named and _is_dated(dates):
            (others if _OTHER_DATES.search(heading.name) else found).append(at)
        elif _DAY_NAME.search(heading.name) and sample(column).astype(str).nunique() > 1:
            others.append(at)
    if len(found) == 1:
        table.positions["date"] = found[0]
    elif is_needed and (found or others):
        heading = sheet.headings[(found or others)[0]]
        raise sheet.header_error(
            f"the times have no dates. If {show(heading.text)} gives the date of each service, add "
            f"{advice({'date': heading.text})}. If all are on one day, add {ignoring(heading)}."
        )
    return len(found) == 1


def _is_real(days: Floats) -> Mask:
    """Spreadsheets and pandas give a time of day a date from 1899 to 1904, or in January 1970."""
    return (days > -23_700) & (np.abs(days) > 1)


def _is_dated(dates: Dates) -> bool:
    """Say whether most of the cells that are not mere zeros have real dates."""
    is_real = _is_real(dates.days)
    return bool(is_real.sum() > (~is_real & (dates.seconds > 0)).sum())


def _blank_placeholders(dates: Dates, middle: float) -> None:
    """Among real dates, 0 or a distant New Year, such as 1900-01-01, stands for no time."""
    rows = np.flatnonzero(dates.is_given & ~(np.abs(dates.days - middle) < 20 * 365))
    days, is_midnight = dates.days[rows], ~(dates.seconds[rows] > 0)
    is_new_year = (days + 3) % (_YEAR / DAY) < 5
    is_never = np.where(np.isnan(days), is_midnight, is_new_year & (is_midnight | (days >= -1)))
    dates.days[rows[is_never]] = dates.seconds[rows[is_never]] = np.nan


def _drop_false_days(dates: Dates) -> None:
    """Strip times of day of their false date. A spreadsheet's 24:30 is 00:30 on the next one."""
    is_false = ~np.isnan(dates.days) & ~_is_real(dates.days)
    has_bare = (dates.is_given & np.isnan(dates.days)).any()
    is_late = has_bare | (dates.days > np.fmin.reduce(dates.days))
    dates.seconds[is_false] = (np.nan_to_num(dates.seconds) + DAY * is_late)[is_false]
    dates.days[is_false] = np.nan


def _on_the_wall(
    table: Table,
    dates: dict[str, Dates],
    names: Sequence[str],
    options: LogOptions,
    notes: list[str],
) -> dict[str, Floats]:
    """Return seconds since 1970 by the clock on the wall. A time of day takes its row's date."""
    dated = [name for name in names if _is_dated(dates.get(f"{name}_date", dates[name]))]
    own = dates.get(f"{dated[0]}_date", dates[dated[0]]).days if dated else np.zeros(1)
    own = own[_is_real(own)]
    if names[0] not in dated:
        is_guessed = "date" in table and "date" not in options.columns
        if is_guessed and not sample_dates(table.column("date"), table.sheet.epoch):
            _find_date(table, options, is_needed=False)  # "Day" may hold the day of the week
        if "date" in table or (not dated and _find_date(table, options, is_needed=True)):
            dates |= read_dates(table, ["date"], options.date_order)
    elif "date" in table and not np.ptp(own):  # pandas gives a bare time of day today's date
        with suppress(ModelError):
            day = read_dates(table, ["date"], options.date_order)["date"]
            if np.unique(day.days[_is_real(day.days)]).size > 1:
                dates["date"], dated = day, []
                for name in names:
                    dates[name].days[:] = np.nan
    if "date" not in dates:
        table.positions.pop("date", None)
    if "date" not in dates and not dated:
        walls = {name: dates[name].wall(np.nan_to_num(dates[name].days)) for name in names}
        if np.nanmax(walls[names[0]]) - np.nanmin(walls[names[0]]) <= DAY:
            notes.append("The times have no dates, so all were taken to be on one day.")
        return walls

    anchor = names[0] if "date" in dates else dated[0]
    shared = dates.get("date", dates.get(f"{anchor}_date", dates[anchor])).days
    latest, walls = np.full(len(table), np.nan), {}
    for name in sorted(names, key=lambda name: name != anchor):
        each, pair = dates[name], dates.get(f"{name}_date")
        if name in dated:
            _blank_placeholders(pair or each, float(np.median(own)))
        if pair:
            each.days = pair.days
            each.seconds[np.isnan(pair.days) & (each.seconds == 0)] = np.nan
        elif name not in dated:
            _drop_false_days(each)
        is_bare = each.is_given & np.isnan(each.days)
        if (undated := is_bare & np.isnan(shared)).any():
            raise table.sheet.error(int(undated.argmax()), f"{name} has a time of day, but no date")
        wall = each.wall(np.where(is_bare, shared, each.days))
        # A visit may run past midnight, and the wait for it may too.
        is_before = name == "arrived" or (name, anchor) == ("start", "end")
        sign, other = (-1, walls.get(anchor, latest)) if is_before else (1, latest)
        crosses = is_bare & (sign * (other - wall) > DAY / 2)
        wall += sign * DAY * crosses
        if crosses.any() and "date" in dates and _OVERNIGHT.format(anchor) not in notes:
            notes.append(_OVERNIGHT.format(anchor))
        if name != anchor and name.endswith("end"):  # 0 may be midnight, or a cell left at zero
            is_zero, lengths = is_bare & (each.seconds % DAY == 0), wall - latest
            longest = np.fmax.reduce(lengths[~is_zero], initial=0)
            wall[is_zero & ((lengths < 0) | (lengths > 2 * longest))] = np.nan
        walls[name], latest = wall, np.fmax(latest, wall)
    return {name: walls[name] for name in names}


def _in_utc(
    table: Table,
    walls: dict[str, Floats],
    dates: dict[str, Dates],
    zone: datetime.tzinfo | None,
    notes: list[str],
) -> Moments:
    known = np.concatenate([wall[~np.isnan(wall)] for wall in walls.values()])
    middle = np.median(known[:: known.size // 1000 + 1]) if known.size else 0.0
    for name, wall in walls.items():
        if (far := np.abs(wall - np.clip(middle, -80 * _YEAR, 130 * _YEAR)) > 100 * _YEAR).any():
            raise table.refusal(name, int(far.argmax()), "is over a century from the others")
        _add_stated_zones(table, name, dates[name], ~np.isnan(wall))
    named = {name for column in walls for name in dates[column].zones}
    has_offsets = any(np.isfinite(dates[name].offsets).any() for name in walls)
    has_zones = has_offsets or any(map(find_zone, named))
    doubtful = np.zeros((len(walls), len(table)), np.bool_)
    for k, (name, wall) in enumerate(walls.items()):
        ahead = dates[name].offsets
        for text, is_here in [*dates[name].zones.items(), ("", np.True_)]:
            rows = np.flatnonzero(is_here & np.isnan(ahead) & ~np.isnan(wall))
            if not rows.size:
                continue
            if (own := find_zone(text) if text else zone) is not None:
                ahead[rows], second = (_offsets(wall[rows], own, first) for first in (True, False))
                doubtful[k, rows] = ahead[rows] != second
                if np.isnan(second).any():
                    row = int(rows[np.isnan(second).argmax()])
                    raise table.refusal(name, row, f"is skipped when the clocks change in {own}")
            elif text and (has_zones or len(named) > 1):  # one name for all need not be known
                cause = "has a time zone whose offset is not known. Write the offset, as in +05:30"
                raise table.refusal(name, int(rows[0]), cause)
            elif has_zones:
                cause = (
                    "has no time zone, though other times have one. Give its zone with "
                    "--time-zone, as in Europe/Berlin (the option time_zone in Python)."
                )
                raise table.refusal(name, int(rows[0]), cause)
    offsets = np.array([dates[name].offsets for name in walls])
    offsets[np.isnan(offsets)] = 0
    times = np.array(list(walls.values()))
    times -= offsets
    if zone is not None:
        known = ~np.isnan(times)
        offsets[known] = _offsets(times[known], zone, None)
    in_utc = zone is None and has_zones and not named and not offsets[0].any()
    return Moments(times, offsets, doubtful, None, notes, in_utc)


def _add_stated_zones(table: Table, name: str, dates: Dates, is_given: Mask) -> None:
    """Give the times that have no zone the one that their heading or a column of zones states."""
    is_bare = is_given & np.isnan(dates.offsets) & ~np.any([*dates.zones.values()], axis=0)
    if re.search(r"(?i)\b(?:utc|gmt)\W*$", table.heading(name).text.replace("_", " ")):
        dates.offsets[is_bare] = 0
    elif "time_zone" in table:
        cells = table.cells("time_zone")
        if len(cells.texts) > 1000:
            raise table.sheet.header_error(f"{show(table.heading('time_zone').text)} is not zones")
        dates.add_zones(
            np.flatnonzero(is_bare), cells.codes[is_bare], np.array(cells.texts, object)
        )


def _offsets(times: Floats, zone: datetime.tzinfo, is_first: bool | None) -> Floats:
    """Return a zone's offsets at times in UTC, or at the first or second of such local times."""
    import pandas as pd

    # Every zone changes its clocks at a whole quarter of an hour.
    codes, quarters = pd.factorize(times // 900)
    index = pd.DatetimeIndex((900 * quarters).astype(np.int64).astype("M8[s]"))
    if is_first is None:
        local = index.tz_localize("UTC").tz_convert(zone)
    else:
        local = index.tz_localize(zone, np.full(index.size, is_first), nonexistent="NaT")
    return np.asarray(as_seconds(local.tz_localize(None) - local.tz_convert(None))[codes])
