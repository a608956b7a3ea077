"""Read observed times from a column of a table, in the model's unit of time."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import naming, require_regular_file
from .._model.laws.base import Floats
from .demand.columns import suggests_count
from .tables.dates import as_seconds
from .tables.durations import WORKING, read_lengths, seconds_in, stated_unit
from .tables.headers import Heading, find_columns, listed_headings, show_header
from .tables.numbers import decimal_mark, is_failed_formula, is_value
from .tables.sheets import Sheet, is_frame, is_table, open_table
from .tables.slips import FREE_TEXT, refuse_split_numbers, refuse_totals
from .tables.tables import Table

MAX_TIMES = 20_000_000

_WORDS = ("column", "count", "unit")  # the options that are text
_OPTIONS = (*_WORDS, "ignore", "decimal", "all_rows", "sheet", "encoding")
_TIME = "time"  # what messages call a cell
_LIKE_A_TIME = re.compile(r"(?i)\d[.,:]\d|^[^a-z]*\d|^.?inf(?:inity)?$")
_COUNT = re.compile(
    r"n|counts?|freq(?:uency)?|tally|occurrences|anzahl|häufigkeit|"
    r"(?:count|number|num|no|n)_(?:of_)?(?:jobs|cases|observations|times)"
)
_STATION = re.compile(r"(?:work_?)?station|activity|step|stage|operation|process")
_JOBS = re.compile(r"jobs|cases|patients|orders|parts|units|visits|times_seen")


def read_if_data(key: str, given: Mapping[str, Any], time_unit: object) -> Mapping[str, Any]:
    """Return a time's distribution with the times themselves in place of a reference to them."""
    data: Any = given.get("data")
    if _holds_durations(data):
        import pandas as pd

        seconds = as_seconds(pd.to_timedelta(np.ravel(data)))
        with naming(f"{key}.data"):
            return {**given, "data": _converted(seconds, "seconds", time_unit, must=True)}
    if not is_table(data):
        return given
    checks.keys(f"{key} (from data)", given, ("data",), ("phases", *_OPTIONS))
    for name in _WORDS:
        if not ((text := given.get(name)) is None or (isinstance(text, str) and text.strip())):
            kind = "a unit of time" if name == "unit" else "a header"
            raise ModelError(f"{key}.{name} must be {kind}, in quotes, not {show(text)}")
    all_rows = checks.flag(f"{key}.all_rows", given.get("all_rows", False))
    ignore, column = listed_headings(f"{key}.ignore", given.get("ignore")), given.get("column")

    def recognise(heading: Heading) -> str | None:
        return _TIME if column and find_columns([heading], column) else None

    with naming(f"{key}.data"):
        mark, bare = decimal_mark(given.get("decimal")), "" if column else _TIME
        if not is_frame(data):
            require_regular_file(data)
        source = {name: given.get(name) for name in ("sheet", "encoding")}
        with open_table(data, recognise, **source, bare_column=bare, mark=mark) as sheet:
            ignored = sheet.find_all(ignore)
            table = Table(sheet, _positions(sheet, column, given.get("count"), ignored), mark)
            times = _times(table, given.get("unit"), time_unit, ignored, all_rows)
    return {name: item for name, item in given.items() if name not in _OPTIONS} | {"data": times}


def _holds_durations(data: Any) -> bool:
    kind = getattr(getattr(data, "dtype", None), "kind", "")
    if isinstance(data, list | tuple) or (kind == "O" and data.ndim == 1):
        are_typed = (isinstance(item, datetime.timedelta | np.timedelta64) for item in data)
        return len(data) > 0 and all(are_typed)
    return kind == "m"


def _positions(
    sheet: Sheet, column: str | None, count: str | None, ignored: set[int]
) -> dict[str, int]:
    """Find the column of times, and any that says how often each was seen or gives its unit."""
    free = {i: h for i, h in enumerate(sheet.headings) if h.text and i not in ignored}
    found = {"count": min(sheet.find_all([count]))} if count else {}
    counts = [i for i, heading in free.items() if _COUNT.fullmatch(heading.name)]
    units = [i for i, heading in free.items() if heading.name in ("unit", "units", "time_unit")]
    if column is None:
        notes = [i for i, heading in free.items() if FREE_TEXT.fullmatch(heading.name)]
        times = (set(free) - {*found.values(), *counts, *units, *notes}) or set(free)
        advice = 'Say which column holds the times, as in column = "duration"'
    else:
        times = sheet.find_all([column])
        advice = f"Several columns are headed {show(column)}. Rename all but one"
    if len(times) != 1:
        raise sheet.header_error(f"the header is {show_header(sheet.headings)}. {advice}.")
    found[_TIME] = position = times.pop()
    text = sheet.headings[position].text
    # With no name to look for, the last line of words above the numbers was taken for the header.
    is_spoilt_time = is_failed_formula(text) or _LIKE_A_TIME.search(text)
    if column is None and (is_spoilt_time or (sheet.titles and re.search(r"\d", text))):
        raise sheet.header_error(
            f"{show(text)} is not a number. If it is the header, give it as column."
        )
    is_distinct = sheet.column(position).is_unique  # as the times in a tally are
    for i, heading in free.items():
        may_count = i in counts or suggests_count(heading) or _JOBS.fullmatch(heading.name)
        if i == position or not (may_count or i in units or _STATION.fullmatch(heading.name)):
            continue
        cells, name = sheet.cells(i), show(heading.text)
        if i in units and any(map(seconds_in, cells.texts)):
            found["unit"] = i
        elif may_count and not count and cells.texts != ["1"] and any(map(is_value, cells.texts)):
            if i < position and cells.texts == [str(row + 1) for row in range(len(sheet))]:
                continue  # it numbers the rows
            doubt = sheet.header_error(
                f"the column {name} may say how often each time was seen. If it does, add "
                f"count = {name}. If not, add ignore = {name}."
            )
            if i in counts and (len(free) > 2 or not is_distinct or heading.name == "n"):
                raise doubt
            if i in counts:
                found["count"] = i
            elif is_distinct:
                warnings.warn(f"{doubt} Until then it is left unused.", stacklevel=1)
        elif _STATION.fullmatch(heading.name) and 1 < len(cells.texts) < len(sheet):
            warnings.warn(
                f"The times under {show(text)} are pooled, though the column {name} names several. "
                f"Give each station a column of its own, or add ignore = {name}.",
                stacklevel=1,
            )
    return found


def _times(
    table: Table, unit: str | None, time_unit: object, ignored: set[int], all_rows: bool
) -> list[float]:
    sheet, stated = table.sheet, unit or stated_unit(table, _TIME)
    times, is_clock = read_lengths(table, _TIME, stated)  # a column may be shorter than others
    if not is_clock:
        refuse_split_numbers(table, _TIME, ignored)
    if (times < 0).any():
        row = int((times < 0).argmax())
        raise sheet.error(row, f"a time must not be negative, but this is {times[row]:g}")
    is_given = ~np.isnan(times)
    if not is_given.any():
        raise ModelError(f"the column {show(table.heading(_TIME).text)} holds no times")
    counts = [table.counts("count")] if "count" in table else []
    if not all_rows:
        refuse_totals(sheet, np.nan_to_num(times), table.positions[_TIME], counts, strict=True)
    if is_clock:
        times = _converted(times, "seconds", time_unit, must=True)
    elif "unit" in table and not unit:
        cells = table.cells("unit")
        for code in np.unique(cells.codes[is_given]):
            rows = cells.codes == code
            times[rows] = _converted(
                times[rows], cells.texts[code], time_unit, must=len(cells.texts) > 1
            )
    elif stated:
        times = _converted(times, stated, time_unit, must=bool(unit))
    if counts and counts[0].sum(dtype=float) > MAX_TIMES:
        raise ModelError(f"the counts add up to more than the limit of {MAX_TIMES:,} times")
    return list(np.repeat(times[is_given], counts[0][is_given] if counts else 1).tolist())


def _converted(times: Floats, unit: str, time_unit: object, *, must: bool) -> Floats:
    """Convert times to the model's unit. If that cannot be done, refuse them only if it `must`."""
    wanted = "" if time_unit is None else str(time_unit).strip().casefold()
    given, length = seconds_in(unit), seconds_in(wanted)
    if unit.casefold() == wanted or (given and given == length):
        return times
    if not given:
        raise ModelError(f"the unit {show(unit)} is not second, minute, hour, day or week")
    # Nothing says how many hours a working day has.
    if length and not (re.match(WORKING, wanted) and max(length, given) > 3600):
        return times * given / length
    cause = (
        f"the times are in {unit}, but the model's time_unit is "
        f"{show(wanted) if wanted else 'not given'}. Give it as second, minute, hour, day or "
        "week, or write the times as plain numbers in its unit"
    )
    if must:
        raise ModelError(f"{cause}.")
    if wanted:
        warnings.warn(f"Observed times are not converted: {cause}.", stacklevel=1)
    return times
