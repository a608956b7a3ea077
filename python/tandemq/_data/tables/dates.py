"""Columns of dates and times. Whether the day or the month comes first is proved, or asked for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._base.progress import report_stage
from ..._model.laws.base import Floats
from .numbers import NO_VALUE
from .spellings import Spelling, read_shape
from .tables import Table

DAY = 86_400  # seconds
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
NO_MOMENT = (*NO_VALUE, "nat", "\\n", "--", "\u2013", "\u2014")

_SHAPE = str.maketrans("123456789", "000000000")
_NEVER = ("0000-00-00", "9999-12-31")  # how databases write an end that has not come
_CENTURY_TURNS = 70  # a year of two digits under this is in the 2000s
_ASK_ORDER = "with --date-order dmy or --date-order mdy (the option date_order in Python)"


class Dates(NamedTuple):
    """A column as the clock on the wall showed it. Each array has NaN where a cell does not say.

    Attributes:
        days: Since 1 January 1970.
        seconds: Since midnight.
        offsets: The seconds by which the clock was ahead of UTC.
    """

    days: Floats
    seconds: Floats
    offsets: Floats


class _Group(NamedTuple):
    """The distinct texts of one shape in one column, with the numbers in each of their places."""

    column: str
    codes: NDArray[np.intp]
    spelling: Spelling
    parts: dict[str, NDArray[np.int64]]


def read_dates(table: Table, names: Sequence[str], order: str | None) -> dict[str, Dates]:
    """These columns, which share one order of day and month. `order` is the user's, if given."""
    groups = [group for name in names for group in _groups(table, name)]
    _refuse_unknown_zones(table, groups)
    if unordered := [group for group in groups if "first" in group.parts]:
        order = order or _proven_order(table, unordered)
        _refuse_half_converted(table, groups, order)
    found = {name: np.full((3, len(table.cells(name).texts)), np.nan) for name in names}
    for group in groups:
        days, is_date = _days(group, order or "")
        seconds, is_time = _seconds(group)
        if not (valid := is_date & is_time).all():
            with_order = f" with the {ORDERS[order]}" if order and "first" in group.parts else ""
            cause = f"is not a date{with_order}" if not is_date.all() else "is not a time of day"
            raise _error(table, group, int(valid.argmin()), cause)
        for row, values in enumerate((days, seconds, _offsets(group))):
            found[group.column][row, group.codes] = values
    return {name: Dates(*found[name][:, table.cells(name).codes]) for name in names}


def _groups(table: Table, name: str) -> Iterator[_Group]:
    report_stage(f"reading the dates under {show(table.heading(name).text)}")
    texts = table.cells(name).texts
    shapes = defaultdict[str, int](count().__next__)
    each = ("" if text.startswith(_NEVER) else text.translate(_SHAPE) for text in texts)
    which = np.fromiter(map(shapes.__getitem__, each), np.intp, len(texts))
    members = np.split(which.argsort(kind="stable"), np.bincount(which).cumsum()[:-1])
    for shape, codes in zip(shapes, members, strict=True):
        if shape.lower() in NO_MOMENT:
            continue
        if (spelling := read_shape(shape)) is None:
            cause = f"{show(texts[codes[0]])} is not a date and time, such as 2025-03-31 14:05"
            raise table.cell_error(name, table.cells(name).first_row(int(codes[0])), cause)
        letters = "".join([texts[code] for code in codes.tolist()]).encode("ascii", "replace")
        digits = np.frombuffer(letters, np.uint8).reshape(codes.size, -1) - ord("0")
        parts = {}
        for part, place in spelling.places.items():
            columns = digits[:, place][:, :9]  # a fraction may go on beyond nanoseconds
            width = 9 if part == "part" else columns.shape[1]
            parts[part] = columns @ 10 ** np.arange(width - 1, -1, -1)[: columns.shape[1]]
        yield _Group(name, codes, spelling, parts)


def _days(group: _Group, order: str) -> tuple[Floats, NDArray[np.bool_]]:
    """Each text's day, and whether there is such a day."""
    parts, size = group.parts, group.codes.size
    if "first" in parts:
        by_letter = dict(zip(order, (parts["first"], parts["middle"], parts["last"]), strict=True))
        year, month, day = (by_letter[letter] for letter in "ymd")
    elif "year" in parts:
        year, day = parts["year"], parts["day"]
        month = parts.get("month", np.full(size, group.spelling.month))
    else:
        return np.full(size, np.nan), np.ones(size, np.bool_)
    year = year + np.where(year < _CENTURY_TURNS, 2000, np.where(year < 100, 1900, 0))
    months = 12 * (year - 1970) + month - 1
    first, following = (
        each.astype("M8[M]").astype("M8[D]").astype(np.int64) for each in (months, months + 1)
    )
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return (first + day - 1).astype(np.float64), exists & (year > 1000) & (year < 9999)


def _seconds(group: _Group) -> tuple[Floats, NDArray[np.bool_]]:
    parts, half, size = group.parts, group.spelling.half, group.codes.size
    if "hour" not in parts:
        return np.full(size, np.nan), np.ones(size, np.bool_)
    hour, minute, second = parts["hour"], parts.get("minute", 0), parts.get("second", 0)
    valid = np.ones(size, np.bool_) & (minute < 60) & (second <= 60)
    if half:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (half == "p")
    seconds = 3600 * hour + 60 * minute + second + parts.get("part", 0) / 1e9
    # A time with no date may count the hours since the log began.
    return seconds, valid & ((seconds <= DAY) | parts.keys().isdisjoint(("year", "first")))


def _offsets(group: _Group) -> Floats | float:
    if sign := group.spelling.sign:
        return sign * (3600.0 * group.parts["ahead"] + 60 * group.parts.get("ahead_minutes", 0))
    hours = group.spelling.hours_ahead
    return np.nan if hours is None else 3600.0 * hours


def _proven_order(table: Table, groups: list[_Group]) -> str:
    """The one order under which all are dates, or any of several that give the same dates."""
    readings, faults = {}, {}
    for order in ORDERS:
        days, exists = zip(*(_days(group, order) for group in groups), strict=True)
        bad = [(g, int(e.argmin())) for g, e in zip(groups, exists, strict=True) if not e.all()]
        if bad:
            faults[order] = bad[0]
        else:
            readings[order] = np.concatenate(days)
    # With the year taken for the day, or the day for the year, a log jumps over decades.
    if "ymd" in readings and len(readings) > 1:
        others = min(np.ptp(days) for order, days in readings.items() if order != "ymd")
        if np.ptp(readings.pop("ymd")) < others / 10:
            return "ymd"
    if not readings:
        one, other = (_text(table, *faults[order]) for order in ("dmy", "mdy"))
        # The order that more of the texts fit is likelier, so the other texts are the faults.
        likelier = max(ORDERS, key=lambda o: sum(int(_days(g, o)[1].sum()) for g in groups))
        both = f": {show(one)} cannot have the day first, nor {show(other)} the month"
        raise _error(
            table, *faults[likelier], f"is not a date like the others{both * (one != other)}"
        )
    if len(readings) > 1 and not np.array_equal(readings["dmy"], readings["mdy"]):
        group = next(g for g in groups if (g.parts["first"] != g.parts["middle"]).any())
        at = int((group.parts["first"] != group.parts["middle"]).argmax())
        cause = (
            f"could have the day or the month first, and no row shows which. Say so {_ASK_ORDER}"
        )
        raise _error(table, group, at, cause)
    return next(iter(readings))


def _refuse_half_converted(table: Table, groups: list[_Group], order: str) -> None:
    """A spreadsheet that expects the other order converts the dates that it can, and swaps them.

    Only those with a day over 12 stay text. So the sign is that no others are text.
    """
    converted = [group for group in groups if "month" in group.parts]
    day = {"dmy": "first", "mdy": "middle", "ymd": "last"}[order]
    if (
        converted
        and all((group.parts["day"] <= 12).all() for group in converted)
        and all((group.parts[day] > 12).all() for group in groups if day in group.parts)
    ):
        raise _error(
            table,
            converted[0],
            0,
            "may have had its day and month swapped by a spreadsheet, since just the dates with a "
            f"day over 12 are spelt another way. Import the log again, with the {ORDERS[order]}",
        )


def _refuse_unknown_zones(table: Table, groups: list[_Group]) -> None:
    """A zone's name need not be known if every time has it."""
    timed = [group for group in groups if "hour" in group.parts]
    for group in timed:
        name = group.spelling.zone
        if (
            name
            and group.spelling.hours_ahead is None
            and any(g.spelling.zone != name for g in timed)
        ):
            cause = "has a time zone whose offset is not known. Write the offset, as in +05:30"
            raise _error(table, group, 0, cause)


def _text(table: Table, group: _Group, at: int) -> str:
    return table.cells(group.column).texts[int(group.codes[at])]


def _error(table: Table, group: _Group, at: int, cause: str) -> ModelError:
    row = table.cells(group.column).first_row(int(group.codes[at]))
    return table.sheet.error(row, f"{group.column} {show(_text(table, group, at))} {cause}")
