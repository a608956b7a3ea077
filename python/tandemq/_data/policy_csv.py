"""A policy as a price list: a row a state, in the operator's terms, as CSV or a workbook."""

from __future__ import annotations

import itertools
import re
import shlex
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import PathLike, check_version
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.ranges import count_names
from .._model.states import can_sell, name_entry, no_such_state, price_list, state_columns, to_index
from . import policy_ranges
from .tables.headers import Heading, show_header
from .tables.numbers import NO_VALUE
from .tables.sheets import Sheet, open_table
from .tables.table_files import write_table_blocks
from .tables.tables import Table

FORMAT_VERSION = 1

_NO_PRICE = (*NO_VALUE, "full")


def write(path: PathLike, model: Model, policy: Floats) -> None:
    blocks = (
        [*block.values(), np.full(block["price"].size, FORMAT_VERSION)]
        for block in price_list(model, policy)
    )
    write_table_blocks(path, [*_columns(model), "format_version"], blocks)


def read(
    path: PathLike, model: Model, mark: str, ignore: Sequence[str], sheet_name: str | None
) -> Floats:
    """`mark` is the decimal mark if the user has given it, and `ignore` holds headings."""
    of_ranges = [*count_names(model), "price", policy_ranges.VERSION]

    def recognise(heading: Heading) -> str | None:
        return heading.name if heading.name in (*of_ranges, "format_version") else None

    with open_table(path, recognise, sheet=sheet_name) as sheet:
        ignored = sheet.find_all(ignore)
        if not policy_ranges.has_ranges(sheet, _columns(model)[:-1]):
            return _read_states(sheet, model, mark, ignored)
        _refuse_other_line(sheet, model, r"(jobs|blocked|down)_\d+|regime", ignored)
        table = Table(sheet, _positions(sheet, of_ranges, ignored), mark)
        return policy_ranges.read(table, model, ignored)


def _read_states(sheet: Sheet, model: Model, mark: str, ignored: set[int]) -> Floats:
    required = _columns(model)
    table = Table(sheet, _positions(sheet, [*required, "format_version"], ignored), mark)
    # A later version may have other columns, so the version is checked first.
    if "format_version" in table:
        _check_versions(table)
    if missing := [name for name in required if name not in table]:
        raise sheet.header_error(
            f"the header lacks {', '.join(missing)}. It is {show_header(sheet.headings)}."
        )
    _refuse_other_line(sheet, model, r"(jobs|blocked)_\d+", ignored)
    entries = _entries(table, model)
    if "format_version" in table:
        _refuse_cut_file(sheet, table)
    prices = policy_ranges.read_prices(table, model, ignored, _NO_PRICE)
    return _policy(sheet, model, entries, prices)


def _refuse_other_line(sheet: Sheet, model: Model, pattern: str, ignored: set[int]) -> None:
    for position, (_, name, _) in enumerate(sheet.headings):
        if re.fullmatch(pattern, name) and name not in _columns(model) and position not in ignored:
            raise sheet.header_error(
                f"the column {name} is for another line: this model has {model.stations} "
                f"stations and {model.blocking} blocking, and its axes are {', '.join(model.axes)}"
            )


def _columns(model: Model) -> list[str]:
    return [*itertools.chain(*state_columns(model)), "price"]


def _positions(sheet: Sheet, known: Sequence[str], ignored: set[int]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, (text, name, _) in enumerate(sheet.headings):
        if name in known and position not in ignored:
            if name in positions:
                both = sheet.headings[positions[name]].text, text
                raise sheet.header_error(
                    f"two columns are both {name}: {show(both[0])} and {show(both[1])}. Rename "
                    f"one, or leave it out, as with --ignore {shlex.quote(max(both, key=len))} "
                    "(the option ignore in Python)."
                )
            positions[name] = position
    return positions


def _refuse_cut_file(sheet: Sheet, table: Table) -> None:
    """A file cut within its last price has lost the version that all its other rows have."""
    if sheet.ends_within_row():
        versions = table.counts("format_version", blank=0)
        if versions[:-1].all() and not versions[-1]:
            cause = "the file seems to be cut short in this row. If it is not, complete the row."
            raise sheet.error(len(table) - 1, cause)


def _check_versions(table: Table) -> None:
    versions = table.counts("format_version", blank=FORMAT_VERSION)
    row = int(versions.argmax() if versions.all() else versions.argmin())
    try:
        check_version(versions[row], FORMAT_VERSION)
    except ModelError as error:
        cause = str(error).rstrip(".")
        if table.sheet.may_split:
            cause += ". Or is a comma splitting the price? Then put the price in quotes."
        raise table.sheet.error(row, cause) from None


def _policy(sheet: Sheet, model: Model, entries: NDArray[np.intp], prices: Floats) -> Floats:
    """The rows' prices, each in its state's place. Every state with room must have just one."""
    selling = can_sell(model).reshape(-1)
    bad = selling[entries] & ~(prices >= 0)
    if bad.any():
        row = int(bad.argmax())
        fault = "is negative" if prices[row] < 0 else "is missing, though station 1 has room"
        raise sheet.error(row, f"the price for {name_entry(model, entries[row])} {fault}")

    policy = np.full(model.states, np.nan)
    policy[entries] = prices
    # A state that is listed again with another price has lost one of the two.
    lost = selling[entries] & (policy[entries] != prices)
    if lost.any():
        entry = entries[lost.argmax()]
        rows = np.flatnonzero(entries == entry)
        other = int(rows[prices[rows] != prices[rows[0]]][0])
        first = sheet.place(int(rows[0]))
        cause = f"{name_entry(model, entry)} has another price on {first}"
        raise sheet.error(other, cause + _other_axes(sheet, model))
    missing = selling & np.isnan(policy)
    if missing.any():
        raise ModelError(
            f"there is no row for {name_entry(model, int(missing.argmax()))} "
            f"(states without a row: {np.count_nonzero(missing):,})"
        )
    return policy.reshape(model.shape)


def _other_axes(sheet: Sheet, model: Model) -> str:
    """A sentence on columns that tell states apart on another line, if they are not notes."""
    names = [name for _, name, _ in sheet.headings if re.fullmatch(r"down_\d+|regime", name)]
    if other := [name for name in names if name not in model.axes]:
        return (
            f". The list seems to be for another line: it has {', '.join(other)}, "
            f"but this model's axes are {', '.join(model.axes)}"
        )
    return ""


def _entries(table: Table, model: Model) -> NDArray[np.intp]:
    """Each row's place in the flattened policy."""
    jobs, blocked, further = (list(map(table.counts, names)) for names in state_columns(model))
    blocked += [np.broadcast_to(np.int64(0), len(table))] * (len(jobs) - len(blocked))
    index, exists = to_index(model, jobs, blocked, further)
    if not exists.all():
        row = int(exists.argmin())
        state = ([column[row] for column in part] for part in (jobs, blocked, further))
        raise table.sheet.error(row, no_such_state(model, *state))
    return np.asarray(np.ravel_multi_index(index, model.shape))
