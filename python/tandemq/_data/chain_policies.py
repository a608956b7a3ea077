"""A chain's policy as a table with a row for each state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import PathLike, check_version
from .._model.chain import Chain
from .._model.chain_labels import headings, loosely, option_labels, state_rows
from .tables.headers import Heading, show_header
from .tables.numbers import read_amount
from .tables.sheets import Sheet, open_table
from .tables.table_files import write_table_blocks
from .tables.tables import Table

FORMAT_VERSION = 1

_VERSION = "format_version"


def write_options(path: PathLike, chain: Chain, policy: Mapping[str, Any]) -> None:
    blocks = (
        [column.tolist() if column.dtype == object else column for column in block]
        for block in state_rows(chain, policy, FORMAT_VERSION)
    )
    write_table_blocks(path, headings(chain, _VERSION), blocks)


def read_options(
    path: PathLike, chain: Chain, mark: str, ignore: Sequence[str], **source: Any
) -> dict[str, NDArray[np.int32]]:
    """Read a table that gives each decision one option in every state."""
    names = headings(chain, _VERSION)
    known = {loosely(name): name for name in names}

    def recognise(heading: Heading) -> str | None:
        return known.get(loosely(heading.text))

    with open_table(path, recognise, **source) as sheet:
        columns = dict(enumerate(map(recognise, sheet.headings)))
        table = Table(sheet, _positions(sheet, columns, names, ignore), mark, has_words=True)
        if _VERSION in table:
            check_version(table.counts(_VERSION, blank=FORMAT_VERSION).max(), FORMAT_VERSION)
        if sheet.ends_within_row():
            raise sheet.error(len(table) - 1, "the file seems to be cut short in this row")
        entries, rows = _entries(table, chain, names)
        policy = {}
        for name, column in zip(chain.decisions, names[len(chain.axes) : -1], strict=True):
            chosen = _chosen(table, column, option_labels(chain.decisions[name]), mark)
            if (clash := chosen != chosen[rows[entries]]).any():
                row = int(clash.argmax())
                first = sheet.place(int(rows[entries[row]]))
                raise sheet.error(row, f"this state has another option of {show(name)} on {first}")
            policy[name] = chosen[rows].reshape(chain.shape)
        return policy


def _positions(
    sheet: Sheet, columns: Mapping[int, str | None], names: Sequence[str], ignore: Sequence[str]
) -> dict[str, int]:
    ignored = sheet.find_all(ignore)
    used = {at: name for at, name in columns.items() if at not in ignored}
    if missing := [name for name in names[:-1] if name not in used.values()]:
        raise sheet.header_error(
            f"the header lacks {show(missing)}, so the policy seems to be for another chain. "
            f"It is {show_header(sheet.headings)}."
        )
    positions: dict[str, int] = {}
    for at, name in used.items():
        # The version is written last, so what follows it is someone's notes and not a decision.
        if name is None and _VERSION not in positions and (text := sheet.headings[at].text):
            raise sheet.header_error(
                f"the column {show(text)} is no axis or decision of this chain. If the policy is "
                f"not for another chain, leave it out with ignore={text!r}."
            )
        if name is not None and positions.setdefault(name, at) != at:
            raise sheet.header_error(f"two columns are both {show(name)}. Rename one.")
    return positions


def _entries(
    table: Table, chain: Chain, names: Sequence[str]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each row's place in the flattened policy, and the first row for each place."""
    index = [table.counts(name) for name in names[: len(chain.axes)]]
    for name, places, size in zip(names, index, chain.shape, strict=False):
        if places.max() >= size:
            cause = f"is past this chain's last, {size - 1}, so the policy is for another chain"
            raise table.refusal(name, int((places >= size).argmax()), cause)
    entries = np.asarray(np.ravel_multi_index(index, chain.shape))
    listed, rows = np.unique(entries, return_index=True)
    if listed.size < chain.states:
        first = np.unravel_index(np.count_nonzero(listed == np.arange(listed.size)), chain.shape)
        raise ModelError(
            f"there is no row for the state {tuple(map(int, first))} "
            f"(states without a row: {chain.states - listed.size:,}). Is it for another chain?"
        )
    return entries, rows


def _chosen(table: Table, name: str, labels: Sequence[str], mark: str) -> NDArray[np.int32]:
    """Return each row's option. A spreadsheet may respell a label that is a number, as a price."""
    by_text = {loosely(label): k for k, label in enumerate(labels)}
    by_value: dict[float | None, set[int]] = {}
    for k, amount in enumerate(map(read_amount, labels)):
        if amount and amount.point is not None:
            by_value.setdefault(amount.point, set()).add(k)
    cells, found = table.cells(name), []
    for code, (text, amount) in enumerate(zip(cells.texts, cells.amounts, strict=True)):
        readings = {".": amount.point, ",": amount.comma} if amount else {}
        fits = {k for m, x in readings.items() if mark in ("", m) for k in by_value.get(x, ())}
        if loosely(text) in by_text:
            fits = {by_text[loosely(text)]}
        if len(fits) != 1:
            cause = "could be several" if fits else "is none"
            cause = f"{show(text)} {cause} of this chain's options, {show(list(labels))}"
            raise table.cell_error(name, cells.first_row(code), cause)
        found.append(fits.pop())
    return np.array(found, np.int32)[cells.codes]
