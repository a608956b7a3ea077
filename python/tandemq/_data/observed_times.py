"""Observed times, from a column of a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._base.files import require_regular_file
from .tables.headers import Heading, find_columns, listed_headings, show_header
from .tables.numbers import NO_VALUE, decimal_mark, is_failed_formula
from .tables.sheets import Sheet, is_frame, is_table, open_table
from .tables.slips import refuse_split_numbers, refuse_totals
from .tables.tables import Table

_OPTIONS = ("column", "ignore", "decimal", "all_rows", "sheet")
_TIME = "time"  # what messages call a cell
_LIKE_A_TIME = re.compile(r"(?i)\d[.,:]\d|^[^a-z]*\d|^.?inf(?:inity)?$")


def read_if_data(key: str, given: Any) -> Any:
    """A law of a time, with the times themselves in place of a reference to them."""
    if not isinstance(given, Mapping):
        return given
    data: Any = given.get("data")
    if not is_table(data):
        return given
    checks.keys(f"{key} (from data)", given, ("data",), ("phases", *_OPTIONS))
    column, all_rows = given.get("column"), given.get("all_rows", False)
    if not (column is None or (isinstance(column, str) and column.strip())):
        raise ModelError(f"{key}.column must be a header, in quotes, not {checks.show(column)}")
    all_rows = checks.flag(f"{key}.all_rows", all_rows)
    ignore = listed_headings(f"{key}.ignore", given.get("ignore"))

    def recognise(heading: Heading) -> str | None:
        return _TIME if column and find_columns([heading], column) else None

    try:
        mark, bare = decimal_mark(given.get("decimal")), "" if column else _TIME
        if not is_frame(data):
            require_regular_file(data)
        with open_table(
            data, recognise, sheet=given.get("sheet"), bare_column=bare, mark=mark
        ) as sheet:
            times = _times(sheet, column, ignore, mark, all_rows)
    except ModelError as error:
        raise ModelError(f"{key}.data: {error}") from None
    return {name: item for name, item in given.items() if name not in _OPTIONS} | {"data": times}


def _times(
    sheet: Sheet, column: str | None, ignore: tuple[str, ...], mark: str, all_rows: bool
) -> list[float]:
    ignored = sheet.find_all(ignore)
    position = _position(sheet, column, ignored)
    table = Table(sheet, {_TIME: position}, mark)
    cells = table.cells(_TIME)
    for code, text in enumerate(cells.texts):
        if ":" in text and text[0].isdigit():
            raise sheet.error(
                cells.first_row(code),
                f"{checks.show(text)} is written as a clock shows it. Give each duration as a "
                "plain number, in the unit of time that the model's rates use.",
            )
    # The stations' columns in one table may differ in length.
    times = table.numbers(_TIME, blanks=NO_VALUE)
    refuse_split_numbers(table, _TIME, ignored)
    if (times < 0).any():
        row = int((times < 0).argmax())
        raise sheet.error(row, f"a time must not be negative, but this is {times[row]:g}")
    is_given = ~np.isnan(times)
    if not is_given.any():
        raise ModelError(f"the column {checks.show(table.heading(_TIME).text)} holds no times")
    if not all_rows:
        refuse_totals(sheet, np.where(is_given, times, 0.0), position, [], strict=True)
    return list(times[is_given].tolist())


def _position(sheet: Sheet, column: str | None, ignored: set[int]) -> int:
    if column is None:
        found = {i for i, heading in enumerate(sheet.headings) if heading.text} - ignored
        advice = 'Say which column holds the times, as in column = "duration"'
    else:
        found = sheet.find_all([column])
        advice = f"Several columns are headed {checks.show(column)}. Rename all but one"
    if len(found) != 1:
        raise sheet.header_error(f"the header is {show_header(sheet.headings)}. {advice}.")
    position = found.pop()
    text = sheet.headings[position].text
    # With no name to look for, the last line of words above the numbers was taken for the header.
    is_spoilt_time = is_failed_formula(text) or _LIKE_A_TIME.search(text)
    if column is None and (is_spoilt_time or (sheet.titles and re.search(r"\d", text))):
        raise sheet.header_error(
            f"{checks.show(text)} is not a number. If it is the header, give it as column."
        )
    return position
