"""The table of a study, and the index from which it can be made again without the study."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from .._base.errors import ModelError
from .._base.files import PathLike, check_version, file_name, reading
from .._base.tabular import Tabular
from .._base.writing import Written, atomic_write, csv_cells, retry_if_stale, write_csv_blocks
from .._data.tables import table_files
from .chains import GAIN_COLUMNS, VALUE_COLUMNS
from .store import Outcome, Store
from .study import Cell, Study
from .work import MAIN_COLUMNS, POLICIES, RULES, main_cells

FORMAT_VERSION = 1
_CHAIN_INDEX_VERSION = 2  # An index of models is still version 1, so that earlier releases read it.
TABLE, PARTIAL_TABLE, INDEX = "results.csv", "partial.csv", "index.json"
# The swept columns end at the first of these: that of a study of models, or of chains.
FIRST_COLUMNS = (MAIN_COLUMNS[0], "states")
_TAKEN = {*FIRST_COLUMNS, *GAIN_COLUMNS, *VALUE_COLUMNS, "method", "seconds", "memory", "fitted"}
_TAKEN |= {"status", "error", "format_version"}


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Tabular):
    """A row for each case of a study, in the study's order.

    Attributes:
        folder: Where the cases are stored.
        columns: The columns of results.csv by name, with None for an empty cell.
        seconds: The time that each case took, or None.
        computed: How many cases this call ran, rather than found in the folder.
    """

    folder: Path
    columns: dict[str, list[Any]]
    seconds: list[float | None]
    computed: int

    @property
    def done(self) -> int:
        """The number of cases that have a result."""
        return self.columns["status"].count("done")

    @property
    def failed(self) -> int:
        """The number of cases that failed. The column "error" has the cause of each."""
        return self.columns["status"].count("failed")

    @property
    def pending(self) -> int:
        """The number of cases that no run has ended yet."""
        return self.columns["status"].count("pending")

    def __len__(self) -> int:
        return len(self.seconds)

    def save(self, path: PathLike) -> None:
        """Write the columns to a .csv or an .xlsx file."""
        table_files.check_table_path(path)
        table_files.write_table(path, self.columns)

    def __repr__(self) -> str:
        return (
            f"StudyResults({str(self.folder)!r}, done={self.done}, failed={self.failed}, "
            f"pending={self.pending})"
        )


class Index(NamedTuple):
    """Each row's key in the store, its swept values, and the units that all rows share.

    A study of chains also names the `columns` of its results.
    """

    keys: list[str]
    swept: dict[str, list[Cell]]
    units: dict[str, str]
    columns: list[str]


def chain_columns(study: Study) -> list[str]:
    """Return the columns of the results of a study of chains, or none for one of models."""
    kinds = (GAIN_COLUMNS if call.discount is None else VALUE_COLUMNS for call in study._calls)
    found = [name for kind in sorted(set(kinds)) for name in kind]
    return ["states", *found, "method"] if found else []


def swept_columns(swept: Mapping[str, list[Cell]]) -> dict[str, list[Any]]:
    """Return the swept values by heading. A function's argument may have the name of a result."""
    return {f"swept.{k}" if k in _TAKEN else k: list(cells) for k, cells in swept.items()}


def load_results(folder: PathLike) -> StudyResults:
    """Gather what is stored for the study last run in a folder, finished or not. Writes nothing.

    Raises:
        ModelError: The folder holds no study.
    """
    path = Path(file_name(folder))
    index = read_index(path)
    return tabulate(path, index, Store(path, set(index.keys)).outcomes, 0)


@retry_if_stale
def read_index(folder: Path) -> Index:
    path = folder / INDEX
    if not path.is_file():
        raise ModelError(f"{folder}: no study has been run in this folder: it has no {INDEX}")
    with reading(path):
        try:
            document = json.loads(path.read_bytes())
            check_version(document["format_version"], _CHAIN_INDEX_VERSION)
            units, columns = dict(document.get("units", {})), document.get("columns", ())
            index = Index(document["keys"], document["swept"], units, list(map(str, columns)))
            sizes = {len(column) for column in index.swept.values()}
            if sizes == {len(index.keys)} and set(map(type, index.keys)) == {str}:
                return index
        except ModelError:
            raise
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
            pass
        raise ModelError("the file is damaged. Run the study again, which loses no finished case.")


@retry_if_stale
def write_index(folder: Path, index: Index) -> None:
    """Make this the folder's study, and remove the tables of another."""
    parts = {name: part for name, part in index._asdict().items() if part}
    version = _CHAIN_INDEX_VERSION if index.columns else FORMAT_VERSION
    data = json.dumps({"format_version": version, **parts}).encode()
    path = folder / INDEX
    if path.is_file():
        if path.read_bytes() == data:
            return
        for name in (TABLE, PARTIAL_TABLE):
            (folder / name).unlink(missing_ok=True)
    with atomic_write(path) as file:
        file.write(data)


@retry_if_stale
def write_table(results: StudyResults, written: Sequence[str | None] = ()) -> Path:
    """Write the table, as results.csv if no case is pending and otherwise as partial.csv.

    `written` has the main columns of each row for which a worker has written them.
    """
    names, columns = list(results.columns), list(results.columns.values())
    if MAIN_COLUMNS[0] in names:
        start = names.index(MAIN_COLUMNS[0])
        main = slice(start, start + len(MAIN_COLUMNS))
        rows = zip_longest(written, zip(*columns[main], strict=True))
        columns[main] = [Written(text or csv_cells(values) for text, values in rows)]
    path = results.folder / (PARTIAL_TABLE if results.pending else TABLE)
    write_csv_blocks(path, names, [columns])
    if not results.pending:
        (results.folder / PARTIAL_TABLE).unlink(missing_ok=True)
    return path


def tabulate(
    folder: Path, index: Index, outcomes: Mapping[str, Outcome], computed: int
) -> StudyResults:
    ended = [outcomes.get(key, {}) for key in index.keys]
    rows = [outcome.get("result", {}) for outcome in ended]
    columns, seconds = swept_columns(index.swept), [outcome.get("seconds") for outcome in ended]
    if index.columns:
        columns |= {name: [row.get(name) for row in rows] for name in index.columns}
        columns["seconds"] = list(seconds)
    else:
        empty = [None] * len(MAIN_COLUMNS)
        main = zip(*[main_cells(row) if row else empty for row in rows], strict=True)
        columns.update(zip(MAIN_COLUMNS, map(list, main), strict=True))
    if any("informed_gain" in row for row in rows):
        columns["informed_gain"] = [
            row.get("informed_gain", row.get("dynamic_gain")) for row in rows
        ]
    if any("dynamic_cost" in row for row in rows):
        for policy in POLICIES:
            costs = [row.get(f"{policy}_cost", 0.0) if row else None for row in rows]
            pairs = zip(columns[f"{policy}_gain"], costs, strict=True)
            columns[f"{policy}_revenue"] = [None if c is None else g + c for g, c in pairs]
            columns[f"{policy}_cost"] = costs
    for name in ("static_proved", "fitted"):
        if any(name in row for row in rows):
            columns[name] = [row.get(name) for row in rows]
    if any("cutoff" in row for row in rows):
        for rule, parts in RULES.items():
            for part in parts:
                columns[f"{rule}_{part}"] = [row[rule][part] if row else None for row in rows]
    measures = [row.get("measures", {}) for row in rows]
    for name in dict.fromkeys(name for cells in measures for name in cells):
        columns[name] = [cells.get(name) for cells in measures]
    columns |= {name: [unit] * len(rows) for name, unit in index.units.items()}
    columns["status"] = [
        "done" if "result" in outcome else "failed" if outcome else "pending" for outcome in ended
    ]
    columns["error"] = [outcome.get("error") for outcome in ended]
    columns["format_version"] = [FORMAT_VERSION] * len(ended)
    return StudyResults(folder, columns, seconds, computed)
