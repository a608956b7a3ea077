"""A short price list as a table: a range in each cell, as CSV or a workbook."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import PathLike, check_version
from .._model.labels import with_unit
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.policy import CLOSED, closing_price
from .._model.prices.ranges import (
    ANY,
    FURTHER_ON,
    IN_LINE,
    Row,
    columns_in_use,
    counts_in_states,
    show_range,
    within,
)
from .._model.states import can_sell, name_entry
from .tables.headers import read_heading
from .tables.sheets import Sheet
from .tables.slips import refuse_split_numbers
from .tables.table_files import check_table_path, write_table
from .tables.tables import Table

FORMAT_VERSION = 1
VERSION = "list_version"  # the column, which also tells such a list from one with a row a state
MAX_ROWS = 1000

_NUMBER = r"(\d{1,15})(?:[.,]0+)?"
_BETWEEN = re.compile(rf"{_NUMBER}(?: ?(?:to|-|\u2013|\.\.) ?{_NUMBER})?")
_FROM = re.compile(rf"{_NUMBER} ?(?:or more|\+)")
_EVERY = ("any", "all", "*")


def write(path: PathLike, model: Model, rows: Sequence[Row], titles: Sequence[str]) -> None:
    check_table_path(path)
    columns: dict[str, list[object]] = {}
    for name in columns_in_use(model, rows):
        number = name.rpartition("_")[2]
        station = model.names[int(number) - 1] if model.names and number.isdecimal() else None
        cells = (show_range(*row.ranges.get(name, ANY)) for row in rows)
        columns[with_unit(name.replace("_", " "), station)] = [
            int(cell) if cell.isdecimal() else cell for cell in cells
        ]
    columns[with_unit("price", model.currency)] = [
        CLOSED if row.price is None else int(row.price) if row.price.is_integer() else row.price
        for row in rows
    ]
    write_table(path, columns | {VERSION: [FORMAT_VERSION] * len(rows)}, titles)


def has_ranges(sheet: Sheet, state_columns: Collection[str]) -> bool:
    names = [heading.name for heading in sheet.headings]
    if VERSION in names:
        return True
    # A list with a row a state has every column of the state, and may have any others.
    wanted = (
        state_columns if set(state_columns) <= set(names) else (*state_columns, IN_LINE, FURTHER_ON)
    )
    texts = (sheet.cells(i).texts[:MAX_ROWS] for i, name in enumerate(names) if name in wanted)
    cells = (cell for each in texts for cell in each)
    return any((ends := _range(cell)) and ends[0] < ends[1] for cell in cells)


def read(table: Table, model: Model, ignored: Collection[int]) -> Floats:
    """Every state in which a customer can enter must have one price. A missing column means any."""
    sheet = table.sheet
    if VERSION in table:
        check_version(table.counts(VERSION, blank=FORMAT_VERSION).max(), FORMAT_VERSION)
    if "price" not in table:
        raise sheet.header_error("the header lacks price")
    if len(table) > MAX_ROWS:
        raise ModelError(f"a list with ranges has more than the limit of {MAX_ROWS:,} rows")
    counts, selling = counts_in_states(model), can_sell(model)
    ranges = {name: _ranges(table, model, name) for name in counts if name in table}
    prices = read_prices(table, model, ignored, ())
    owner = np.full(model.shape, -1, np.int16)
    for row, price in enumerate(prices):
        if price < 0:
            raise sheet.error(row, "the price is negative")
        inside = selling & within(counts, {name: each[row] for name, each in ranges.items()})
        if (clash := inside & (owner >= 0) & (prices[owner] != price)).any():
            state = int(clash.argmax())
            other = sheet.place(int(owner.flat[state]))
            raise sheet.error(row, f"{name_entry(model, state)} has another price on {other}")
        owner[inside] = row
    if (missing := selling & (owner < 0)).any():
        raise ModelError(
            f"no row covers {name_entry(model, int(missing.argmax()))} "
            f"(states without a row: {np.count_nonzero(missing):,})"
        )
    return np.where(selling, prices[owner], np.nan)


def read_prices(
    table: Table, model: Model, ignored: Collection[int], blanks: Collection[str]
) -> Floats:
    """The column of prices, in which "closed" is one that nobody accepts."""
    prices, cells = table.numbers("price", blanks=(*blanks, CLOSED)), table.cells("price")
    refuse_split_numbers(table, "price", ignored)
    if closed := [code for code, text in enumerate(cells.texts) if text.lower() == CLOSED]:
        prices[np.isin(cells.codes, closed)] = closing_price(model)
    return prices


def _ranges(table: Table, model: Model, name: str) -> list[tuple[int, float]]:
    _refuse_other_station(table, model, name)
    cells, found = table.cells(name), []
    for code, text in enumerate(cells.texts):
        if not (ends := _range(text)) or ends[0] > ends[1]:
            cause = f"{show(text)} is not a range such as 3, 0 to 2, 4 or more, or any"
            raise table.sheet.error(cells.first_row(code), f"{name} {cause}")
        found.append(ends)
    return [found[code] for code in cells.codes]


def _refuse_other_station(table: Table, model: Model, name: str) -> None:
    heading, number = table.heading(name), name.rpartition("_")[2]
    units = [read_heading(with_unit("jobs", station)).unit for station in model.names or ()]
    if number.isdecimal() and heading.unit in units and heading.unit != units[int(number) - 1]:
        raise table.sheet.header_error(
            f"the column {show(heading.text)} is for another line: in this model, that is station "
            f"{units.index(heading.unit) + 1}"
        )


def _range(cell: str) -> tuple[int, float] | None:
    text = " ".join(cell.lower().removeprefix("'").split())
    if found := _BETWEEN.fullmatch(text):
        return int(found[1]), int(found[2] or found[1])
    if found := _FROM.fullmatch(text):
        return int(found[1]), math.inf
    return ANY if text in _EVERY else None
