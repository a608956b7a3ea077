"""Which column of a log is which: by its heading, or because the user has said so."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from ..._base.checks import show
from ..demand.columns import advice
from ..tables.headers import Heading, read_heading, show_header
from ..tables.sheets import Sheet

_ID = "(?:id|no|nr|number|ref|name)*"
_WHEN = "(?:date|time|datetime|timestamp|ts|at|on|utc|local|day|dt)*"


def _named(words: str) -> list[str]:
    return [f"{word}{_ID}" for word in words.split()]


def _timed(words: str) -> list[str]:
    return [f"(?:service|actual|date|time)?(?:{word}){_WHEN}" for word in words.split()]


# Patterns for each column's heading without its spaces. An earlier one overrules a later one.
VISITS = {
    "job": _named(
        "job case (?:work)?order ticket consignment container sample lot batch patient customer id"
    ),
    "station": _named(
        "station activity step stage node workstation workcent(?:er|re) operation process "
        "department"
    ),
    "start": _timed("start|started begin|began"),
    "end": _timed("end|ended finish|finished complete|completed|completion stop|stopped"),
    "arrived": _timed("arrived|arrival|arrive queued received entered"),
    "date": ["date", "day"],
}
QUOTES = {
    "quote_date": [
        *_timed("quoted|quote|enquiry|inquiry|request|requested created sent"),
        *("date", "datetime", "timestamp", "day", "time", "week", "month", r"\w+date"),
    ]
}
MOMENTS = ("start", "end", "arrived")
VISIT_COLUMNS = (*VISITS, *(f"{name}_date" for name in MOMENTS))


class Columns:
    """Finds the columns that `patterns` describes. `named` has the user's headings for some."""

    def __init__(self, patterns: Mapping[str, list[str]], named: Mapping[str, str]) -> None:
        self._named = named
        self._patterns = {name: each for name, each in patterns.items() if name not in named}

    def recognise(self, heading: Heading) -> str | None:
        for column, text in self._named.items():
            if heading.text and heading.name == read_heading(text).name:
                return column
        matches = (c for c, patterns in self._patterns.items() if _matches(heading, *patterns))
        return next(matches, None)

    def find(self, sheet: Sheet, required: Collection[str], ignored: set[int]) -> dict[str, int]:
        """The position of each column that the header has."""
        positions = {}
        for column, text in self._named.items():
            positions[column] = _only(sheet, column, sorted(sheet.find_all([text])))
        if len(set(positions.values())) < len(positions):
            raise sheet.header_error("one header is given for two columns")
        for column, patterns in self._patterns.items():
            taken = ignored.union(positions.values())
            free = [(i, h) for i, h in enumerate(sheet.headings) if i not in taken]
            matches = ([i for i, h in free if _matches(h, pattern)] for pattern in patterns)
            if found := next(filter(None, matches), None):
                dates = [i for i in found if "date" in sheet.headings[i].name]
                if column in MOMENTS and len(found) == 2 and len(dates) == 1:
                    found.remove(dates[0])
                    positions.setdefault(f"{column}_date", dates[0])
                positions[column] = _only(sheet, column, found)
        if missing := [column for column in required if column not in positions]:
            raise sheet.header_error(
                f"a log needs the columns {', '.join(required)}, but the header is "
                f"{show_header(sheet.headings)}. Name yours: add "
                f"{advice(dict.fromkeys(missing, 'HEADER'))} (the option columns in Python)."
            )
        return positions


def _matches(heading: Heading, *patterns: str) -> bool:
    name = re.sub(r"_in_(?:sec|min|hour|day)\w*$|_(?:s|sec|min|h|hr|hour|day)s?$", "", heading.name)
    return re.fullmatch("|".join(patterns), name.replace("_", "")) is not None


def _only(sheet: Sheet, column: str, positions: list[int]) -> int:
    if len(positions) > 1:
        first, second = (sheet.headings[position].text for position in positions[:2])
        choices = " or ".join(advice({column: text}) for text in (first, second))
        remedy = "Rename one." if first == second else f"Choose with {choices}."
        raise sheet.header_error(
            f"two columns are both {column}: {show(first)} and {show(second)}. {remedy}"
        )
    return positions[0]
