"""Observed times, from a column of a table, in the model's unit of time."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import require_regular_file
from .._model.laws.base import Floats
from .tables.headers import Heading, find_columns, listed_headings, show_header
from .tables.numbers import NO_VALUE, decimal_mark, is_failed_formula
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
# The seconds in each unit, and the words for it. Those of the second kind have other meanings too.
_UNITS = {
    0.001: ("ms|milliseconds", "millisecond|msec"),
    1: ("secs?|seconds|sekunden|secondes|segundos", "s|second|sek"),
    60: ("mins?|minutes?|minuten|minutos|minuti", "mn"),
    3600: ("hrs?|hours?|stunden|heures|horas", "h|std"),
    86_400: ("days|tage|jours|días", "d|day"),
    604_800: ("weeks|wochen", "wks?|week"),
}
_WORKING = r"(?:working|work|business|open(?:ing)?) "


def read_if_data(key: str, given: Mapping[str, Any], time_unit: object) -> Mapping[str, Any]:
    """Return a time's distribution with the times themselves in place of a reference to them."""
    data: Any = given.get("data")
    try:
        if getattr(getattr(data, "dtype", None), "kind", "") == "m":
            seconds = np.asarray(data) / np.timedelta64(1, "s")
            return {**given, "data": _converted(seconds, "seconds", time_unit, must=True)}
    except ModelError as error:
        raise ModelError(f"{key}.data: {error}") from None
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

    try:
        mark, bare = decimal_mark(given.get("decimal")), "" if column else _TIME
        if not is_frame(data):
            require_regular_file(data)
        source = {name: given.get(name) for name in ("sheet", "encoding")}
        with open_table(data, recognise, **source, bare_column=bare, mark=mark) as sheet:
            ignored = sheet.find_all(ignore)
            table = Table(sheet, _positions(sheet, column, given.get("count"), ignored), mark)
            times = _times(table, given.get("unit"), time_unit, ignored, all_rows)
    except ModelError as error:
        raise ModelError(f"{key}.data: {error}") from None
    return {name: item for name, item in given.items() if name not in _OPTIONS} | {"data": times}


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
    for i, heading in free.items():
        if i == position or not (i in counts or i in units or _STATION.fullmatch(heading.name)):
            continue
        cells, name = sheet.cells(i), show(heading.text)
        if i in units and any(map(_seconds_in, cells.texts)):
            found["unit"] = i
        elif i in counts and not count and cells.texts != ["1"] and any(cells.amounts):
            if i < position and cells.texts == [str(row + 1) for row in range(len(sheet))]:
                continue  # it numbers the rows
            is_tally = len(free) == 2 and len(sheet.cells(position).texts) == len(sheet)
            if not is_tally or heading.name == "n":
                raise sheet.header_error(
                    f"the column {name} may say how often each time was seen. If it does, add "
                    f"count = {name}. If not, add ignore = {name}."
                )
            found["count"] = i
        elif i not in counts + units and 1 < len(cells.texts) < len(sheet):
            warnings.warn(
                f"The times under {show(text)} are pooled, though the column {name} names several. "
                f"Give each station a column of its own, or add ignore = {name}.",
                stacklevel=1,
            )
    return found


def _times(
    table: Table, unit: str | None, time_unit: object, ignored: set[int], all_rows: bool
) -> list[float]:
    sheet, stated = table.sheet, unit or _stated_unit(table)
    is_clock = table.column(_TIME).dtype.kind == "m" or any(
        re.match(r"\d.*:", text) or _with_unit(text) is not None
        for text in table.cells(_TIME).texts
    )
    # The stations' columns in one table may differ in length.
    times = _clock_seconds(table, stated) if is_clock else table.numbers(_TIME, blanks=NO_VALUE)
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


def _seconds_in(unit: str) -> float | None:
    word = re.sub(rf"^(?:in |{_WORKING})|\.$", "", unit.strip().casefold())
    return next((s for s, words in _UNITS.items() if re.fullmatch("|".join(words), word)), None)


def _with_unit(text: str) -> float | None:
    """Return the seconds in a duration such as "11.8 min"."""
    found = re.fullmatch(r"(\d{1,15}(?:\.\d+|,\d\d?)?) ?(\D+)", text)
    length = _seconds_in(found[2]) if found else None
    return float(found[1].replace(",", ".")) * length if found and length else None


def _stated_unit(table: Table) -> str:
    """Return the unit of time that the column's heading or a title states, or ""."""
    heading = table.heading(_TIME)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.text).casefold())
    sure = "|".join(words[0] for words in _UNITS.values())
    if re.fullmatch(r"[hm]{1,2}:(?:mm|ss)(?::ss)?", heading.unit) or _seconds_in(heading.unit):
        return heading.unit
    # A short word such as h may also name a station, and "per hour" heads no times.
    if "per" not in words and (
        re.fullmatch(sure, "".join(words[-1:]))
        or (words[-2:-1] in (["time"], ["duration"], ["in"]) and _seconds_in(words[-1]))
    ):
        return str(words[-1])
    titles = " ".join([heading.text, *table.sheet.titles]).casefold()
    found = {m[1] for m in re.finditer(rf"(?:\bin |[(\[])({sure})\b", titles)}
    return found.pop() if len(found) == 1 else ""


def _clock_seconds(table: Table, unit: str) -> Floats:
    """Read durations that have a type, or are written as 1:30:00 or 90 min, as seconds."""
    import pandas as pd

    if (column := table.column(_TIME)).dtype.kind == "m":
        return np.array(column.dt.total_seconds(), np.float64)
    cells, seconds = table.cells(_TIME), []
    # The unit says what the first of two parts counts.
    first = {"h": 3600, "m": 60}.get(unit[0]) if ":" in unit else _seconds_in(unit)
    for code, text in enumerate(cells.texts):
        whole, cause = (
            text,
            "is not a duration such as 1:30:00 or 90 min, though other rows hold one",
        )
        if re.fullmatch(r"\d+:\d\d(?:\.\d+)?", text):
            whole = {3600: f"{text}:00", 60: f"0:{text}"}.get(int(first or 0), "")
            cause = (
                'could be hours and minutes, or minutes and seconds. Add unit = "hour" or "minute".'
            )
        value = _with_unit(text)
        if value is None and whole.count(":") == 2:
            value = pd.to_timedelta(whole, errors="coerce").total_seconds()
        if (value is None or value != value) and text.lower() not in NO_VALUE:
            raise table.sheet.error(cells.first_row(code), f"{show(text)} {cause}")
        seconds.append(value)
    return np.array(seconds, np.float64)[cells.codes]


def _converted(times: Floats, unit: str, time_unit: object, *, must: bool) -> Floats:
    """Convert times to the model's unit. If that cannot be done, refuse them only if it `must`."""
    wanted = "" if time_unit is None else str(time_unit).strip().casefold()
    given, length = _seconds_in(unit), _seconds_in(wanted)
    if unit.casefold() == wanted or (given and given == length):
        return times
    if not given:
        raise ModelError(f"the unit {show(unit)} is not second, minute, hour, day or week")
    # Nothing says how many hours a working day has.
    if length and not (re.match(_WORKING, wanted) and max(length, given) > 3600):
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
