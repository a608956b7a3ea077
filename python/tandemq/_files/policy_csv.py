"""A policy as a price list: a row a state, in the operator's terms."""

from __future__ import annotations

import re

import numpy as np

from .._base.errors import ModelError
from .._formats.tables import Table
from .._formats.text import PathLike, check_version
from .._formats.writing import write_csv_blocks
from .._laws.base import Floats
from .._model.model import Model
from .._model.states import can_sell, name_entry, no_such_state, price_list, state_columns, to_index

FORMAT_VERSION = 1

_NO_PRICE = ("", "full", "nan", "na", "n/a", "#n/a", "null", "none", "-")


def write(path: PathLike, model: Model, policy: Floats) -> None:
    jobs_names, blocked_names = state_columns(model)
    blocks = (
        [*block.values(), np.full(block["price"].size, FORMAT_VERSION)]
        for block in price_list(model, policy)
    )
    write_csv_blocks(path, [*jobs_names, *blocked_names, "price", "format_version"], blocks)


def read(path: PathLike, model: Model) -> Floats:
    jobs_names, blocked_names = state_columns(model)
    names = [*jobs_names, *blocked_names, "price"]
    table = Table(path, [*names, "format_version"])
    if "format_version" in table:
        versions = table.counts("format_version")
        try:
            check_version(versions.max(), FORMAT_VERSION)
        except ModelError as error:
            raise table.error(int(versions.argmax()), str(error)) from None
    table.require(*names)
    for name in table.header:
        if re.fullmatch(r"(jobs|blocked)_\d+", name) and name not in names:
            raise ModelError(
                f"line {table.header_line}: the column {name} is for another line: this model "
                f"has {model.stations} stations and {model.blocking} blocking"
            )

    entries = _entries(table, model)
    prices = table.numbers("price", blanks=_NO_PRICE)
    selling = can_sell(model).reshape(-1)
    bad = selling[entries] & ~(prices >= 0)
    if bad.any():
        row = int(bad.argmax())
        fault = "is negative" if prices[row] < 0 else "is missing, though station 1 has room"
        raise table.error(row, f"the price for {name_entry(model, entries[row])} {fault}")

    policy = np.full(model.states, np.nan)
    policy[entries] = prices
    # A state that is listed again with another price has lost one of the two.
    lost = selling[entries] & (policy[entries] != prices)
    if lost.any():
        entry = entries[lost.argmax()]
        rows = np.flatnonzero(entries == entry)
        other = int(rows[prices[rows] != prices[rows[0]]][0])
        first = table.line(int(rows[0]))
        raise table.error(other, f"{name_entry(model, entry)} has another price on line {first}")
    missing = selling & np.isnan(policy)
    if missing.any():
        raise ModelError(
            f"there is no row for {name_entry(model, int(missing.argmax()))} "
            f"(states without a row: {np.count_nonzero(missing):,})"
        )
    return policy.reshape(model.shape)


def _entries(table: Table, model: Model) -> np.typing.NDArray[np.intp]:
    """Each row's place in the flattened policy."""
    jobs_names, blocked_names = state_columns(model)
    jobs = [table.counts(name) for name in jobs_names]
    blocked = [table.counts(name) for name in blocked_names]
    blocked += [np.broadcast_to(np.int64(0), len(table))] * (len(jobs) - len(blocked))
    index, exists = to_index(model, jobs, blocked)
    if not exists.all():
        row = int(exists.argmin())
        state = [column[row] for column in jobs], [column[row] for column in blocked]
        raise table.error(row, no_such_state(model, *state))
    return np.asarray(np.ravel_multi_index(index, model.shape))
