"""Read lengths of time, as numbers under a unit or as cells such as 1:30:00 and 90 min."""

from __future__ import annotations

import re

import numpy as np

from ..._model.laws.base import Floats
from .dates import NO_MOMENT, as_seconds
from .headers import Heading
from .tables import Table

# Each unit has its seconds, its name in pandas, the words that mean only it, and other words.
_UNITS = (
    (0.001, "ms", "ms|millisec|milliseconds", "millisecond|msec"),
    (1, "s", "secs?|seconds|sekunden|secondes|segundos|\u0441\u0435\u043a|秒", "s|second|sek"),
    (60, "min", "mins?|minutes?|minuten|minutos|minuti|мин|минуты?|分", "m|mn"),
    (3600, "h", "hrs?|hours?|stunden|heures|horas|часы", "h|std|ч"),
    (86_400, "days", "days|tage|jours|días|дни", "d|day"),
    (604_800, "W", "weeks|wochen", "wks?|week"),
)
_SURE = "|".join(unit[2] for unit in _UNITS)
_WORD = r"[^\W\d_]+"
_BEFORE_A_UNIT = "in|t|time|duration|service|elapsed|taken|spent|wait(?:ing|ed)?"
# pandas makes something of nearly any text, such as "1.5:", so it gets only those of this form.
_CLEAR = r"-?(?=\d)(?:\d+(?:\.\d+)? ?(?:ms|s|min|h|days|W),? ?\+?)*(?:\d+:\d+:\d\d(?:\.\d+)?)?"
WORKING = r"(?:working|work|business|open(?:ing)?) "


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit such as "min." or "working hours", if it is one."""
    word = re.sub(rf"^(?:in |{WORKING})|\.$", "", unit.strip().casefold())
    return next((each[0] for each in _UNITS if re.fullmatch("|".join(each[2:]), word)), None)


def stated_unit(table: Table, name: str) -> str:
    """Return the unit of time in a column's heading, its cells' format or a title, or else ""."""
    if unit := _unit_of(table.heading(name)):
        return unit
    labels = {label.strip('"') for label in table.sheet.units(table.positions[name]).values()}
    titles = " ".join([table.heading(name).text, *table.sheet.titles]).casefold()
    found = {*filter(seconds_in, labels)} or {*re.findall(rf"(?:\bin |[(\[])({_SURE})\b", titles)}
    return found.pop() if len(found) == 1 else ""


def _unit_of(heading: Heading) -> str:
    """A short word such as h may also name a station, so it counts only where a unit belongs."""
    in_brackets = re.split("/| per ", heading.unit)[0]
    if re.fullmatch(r"[hm]{1,2}:(?:mm|ss)(?::ss)?", in_brackets):
        return in_brackets[0]
    if seconds_in(in_brackets):
        return in_brackets
    words = re.findall(_WORD, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.text).casefold())
    text = re.sub(r" per \w+", " per", " ".join(words))  # "jobs per hour" are not hours
    found = (
        re.search(rf"\b({_SURE})(?: per)?$", text)
        or re.search(rf"\b(?:{_BEFORE_A_UNIT}) (\w+)(?: per)?$", text)
        or re.match(rf"(?=\w{{4}})({_SURE})\b", text)  # "Min time" is a minimum
    )
    return found[1] if found and seconds_in(found[1]) else ""


def read_lengths(table: Table, name: str, unit: str) -> tuple[Floats, bool]:
    """Read a column, and say whether it is now in seconds, since its cells showed their unit.

    `unit` says whether the 12 of 12:30 counts hours or minutes.
    """
    import pandas as pd

    if (column := table.column(name)).dtype.kind == "m":
        return as_seconds(column), True
    if column.dtype.kind != "O" or not column.astype(str).str.contains(r"[^\d.,]").any():
        return table.numbers(name, blanks=NO_MOMENT), False
    cells = table.cells(name)
    texts = pd.Series(cells.texts, dtype=object)
    plain = texts.str.casefold()
    two_parts = r"^(\d+:\d\d(?:\.\d+)?)$"
    for pattern, replacement in (
        (r"^pt|^p(\d+d)t?", r"\1"),  # pandas takes only two digits from ISO 8601's PT107M
        (r"(\d),(\d\d?)(?!\d)", r"\1.\2"),  # and it drops a decimal comma
        (rf"({_WORD})\.?", _in_pandas),
        (two_parts, {3600: r"\1:00", 60: r"0:\1"}.get(int(seconds_in(unit) or 0), r"\1")),
    ):
        plain = plain.str.replace(pattern, replacement, regex=True)
    is_clear = plain.str.fullmatch(_CLEAR).astype(bool)
    if not (is_clear | plain.str.match(r"\d+:\d")).any():
        return table.numbers(name, blanks=NO_MOMENT), False
    seconds = as_seconds(pd.to_timedelta(plain.where(is_clear), errors="coerce"))
    if (faulty := (np.isnan(seconds) & ~texts.str.lower().isin(NO_MOMENT)).to_numpy()).any():
        cause = "is not a duration such as 1:30:00 or 90 min, though other rows hold one"
        if re.match(two_parts, plain[faulty.argmax()]):
            cause = (
                'could be hours and minutes, or minutes and seconds. Add unit = "hour" or "minute".'
            )
        row = cells.first_row(int(faulty.argmax()))
        raise table.sheet.error(row, f"{table.shown(name, row)} {cause}")
    return seconds[cells.codes], True


def _in_pandas(word: re.Match[str]) -> str:
    length = seconds_in(word[1])
    return next((unit[1] for unit in _UNITS if unit[0] == length), word[0])
