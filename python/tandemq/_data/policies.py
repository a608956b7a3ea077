"""Save and load policies: as NPZ, or as a table with a row a state or with ranges."""

from __future__ import annotations

import itertools
import math
import numbers
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import PathLike, check_version, file_name, reading
from .._base.resources import available_memory
from .._model.chain import Chain
from .._model.chain import read_policy as read_choices
from .._model.features import has_phases
from .._model.labels import with_unit
from .._model.laws.base import Floats
from .._model.model import Model, require_model
from .._model.prices.counts import find_clash, find_gap
from .._model.prices.policy import CLOSED, as_policy, check_prices, closing_price
from .._model.prices.ranges import (
    ANY,
    FURTHER_ON,
    IN_LINE,
    Row,
    column_label,
    columns_in_use,
    count_names,
    counts_in_states,
    show_range,
    within,
)
from .._model.prices.rules import PriceRule, checked_policy, rows_of, rule_of_rows
from .._model.room import (
    UNLIMITED,
    truncated_for_ranges,
    truncated_like,
    truncated_to_hold,
    why_no_chain,
)
from .._model.states import (
    NO_LIST_OVER_PHASES,
    Mask,
    can_sell,
    fits_memory,
    is_over_phases,
    name_entry,
    no_such_state,
    price_list,
    require_memory,
    state_columns,
    to_index,
)
from .._store import read_chain_policy, read_policy, write_chain_policy, write_policy, write_rule
from .chain_policies import read_options, write_options
from .tables import sheets, workbooks
from .tables.headers import Heading, ignoring, listed_headings, read_heading, show_header
from .tables.numbers import NO_VALUE, decimal_mark
from .tables.sheets import Sheet, open_table
from .tables.slips import refuse_split_numbers
from .tables.table_files import check_table_path, write_table, write_table_blocks
from .tables.tables import Table

FORMAT_VERSION = LIST_VERSION = 1
MAX_RANGES = 1000

_LIST_COLUMN = "list_version"  # it also tells a list of ranges from one with a row a state
_NO_PRICE = (*NO_VALUE, "full")
_NUMBER = r"(\d{1,15})(?:[.,]0+)?"
_BETWEEN = re.compile(rf"{_NUMBER}(?: ?(?:to|-|\u2013|\.\.) ?{_NUMBER})?")
_FROM = re.compile(rf"{_NUMBER} ?(?:or more|\+)")
_EVERY = ("any", "all", "*")
_MOST_ROWS = {".csv": sheets.MAX_ROWS, ".xlsx": workbooks.MAX_ROWS - 1}


def save_policy(
    path: PathLike, model: Model | Chain, policy: ArrayLike | PriceRule | Mapping[str, ArrayLike]
) -> None:
    """Write one price, an array or a `PriceRule` as a policy for the model: .npz, .csv or .xlsx.

    A policy over the phases too, from `solve(model, sees_phases=True)`, needs .npz.
    That of a `Chain` is a dict, as `evaluate` takes it.
    If the write fails, it raises OSError and any old file is left whole.
    """
    if isinstance(model, Chain):
        write = write_chain_policy if check_format(path, model) == ".npz" else write_options
        _require_room(model)
        write(path, model, read_choices(model, policy))
        return
    if isinstance(policy, Mapping):
        raise ModelError("a dict is the policy of a Chain, and a model's holds prices")
    model = truncated_like(require_model(model), policy)
    if (rule := _as_rule(model, policy)) is not None:
        if Path(file_name(path)).suffix.lower() == ".npz":
            write_rule(path, model, rule)
            return
        if rows := rows_of(rule):
            check_format(path, model, has_rows=True)
            write_ranges(path, model, rows, ())
            return
    over_phases = is_over_phases(model, getattr(policy, "shape", ()))
    suffix = check_format(path, model, sees_phases=over_phases)
    prices = as_policy(model, policy, over_phases=over_phases)
    require_memory(model, 4)
    if isinstance(prices, float):
        prices = np.broadcast_to(prices, model.shape)
    _check_policy(model, prices)
    (write_policy if suffix == ".npz" else _write_states)(path, model, prices)


def _require_room(chain: Chain) -> None:
    if 12 * len(chain.decisions) * chain.states > available_memory():
        raise ModelError(f"a policy over {chain.states:,} states is too large for the memory")


def _as_rule(model: Model, policy: object) -> PriceRule | None:
    """Return a checked rule, also for one price on a line that is too large for an array."""
    if not isinstance(policy, PriceRule) and (
        not isinstance(policy, numbers.Real) or fits_memory(model, 12)
    ):
        return None
    quoted = checked_policy(model, policy)
    if isinstance(quoted, float):
        return rule_of_rows(model, [Row({}, quoted)])
    return quoted if isinstance(quoted, PriceRule) else None


@overload
def load_policy(path: PathLike, model: Model, **options: Any) -> Floats | PriceRule: ...
@overload
def load_policy(path: PathLike, model: Chain, **options: Any) -> dict[str, NDArray[np.int32]]: ...
def load_policy(  # type: ignore[misc]
    path: PathLike,
    model: Model | Chain,
    *,
    decimal: str | None = None,
    ignore: str | Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Floats | PriceRule | dict[str, NDArray[np.int32]]:
    """Read a policy, as an array like `Solution.policy`, a `PriceRule`, or for a `Chain` a dict.

    It is a rule if one was saved as .npz, or if the file has ranges and the array would not fit.
    The file must be for a line with the model's states; its rates and prices may differ.
    A chain must have the same axes, decisions and options; its rates and rewards may differ.
    A CSV file or a workbook has a row a state, or ranges as `PriceList.save` writes them. For
    those, `decimal` may give the decimal mark, "point" or "comma", `ignore` the headers of columns
    to leave out, `sheet` the name of a workbook's sheet, and `encoding` that of a CSV file.

    Raises:
        ModelError: The file cannot be read, or does not give a price for each state.
    """
    mark, ignored = decimal_mark(decimal), listed_headings("ignore", ignore)
    is_npz = Path(file_name(path)).suffix.lower() == ".npz"
    if isinstance(model, Chain):
        if not is_npz:
            return read_options(path, model, mark, ignored, sheet=sheet, encoding=encoding)
        with reading(path):
            _require_room(model)
            return read_chain_policy(path, model)
    require_model(model)
    policy = None if is_npz else _read_table(path, model, mark, ignored, sheet, encoding)
    with reading(path):
        policy = read_policy(path, model) if policy is None else policy
        if isinstance(policy, PriceRule):
            return policy
        np.copyto(policy, np.nan, where=~_check_policy(truncated_like(model, policy), policy))
        return policy


def _check_policy(model: Model, policy: Floats) -> Mask:
    """Check prices as `check_prices` does, in a policy that may be over the phases too.

    Only the solver knows which phases go with a state. So this asks for some price in each state
    that sells, and for no bad one.
    """
    phases = tuple(range(len(model.shape), policy.ndim))
    if not phases:
        return check_prices(model, policy)
    require_memory(model, 12)
    check_prices(model, np.fmin.reduce(policy, axis=phases))
    return np.expand_dims(check_prices(model, np.fmax.reduce(policy, axis=phases)), phases)


def check_format(
    path: PathLike, model: Model | Chain, *, sees_phases: bool = False, has_rows: bool = False
) -> str:
    """Return the suffix of a file that can hold the model's policy, or else its short list."""
    name = file_name(path)
    suffix = Path(name).suffix.lower()
    if suffix not in (".npz", *_MOST_ROWS):
        raise ModelError(f"{name}: a policy file's name must end in .npz or .csv, or in .xlsx")
    if suffix != ".npz" and isinstance(model, Model):
        if sees_phases and has_phases(model):
            raise ModelError(f"{name}: {NO_LIST_OVER_PHASES}")
        if not has_rows and why_no_chain(model):
            raise ModelError(f"{name}: the states of this line make no table. Use .npz.")
    if suffix != ".npz" and not has_rows and model.states > (most := _MOST_ROWS[suffix]):
        kind = "a CSV policy" if suffix == ".csv" else "a workbook"
        raise ModelError(f"{name}: {kind} holds at most {most:,} states. Use .npz.")
    return suffix


def _write_states(path: PathLike, model: Model, policy: Floats) -> None:
    blocks = (
        [*block.values(), np.full(block["price"].size, FORMAT_VERSION)]
        for block in price_list(model, policy)
    )
    write_table_blocks(path, [*_columns(model), "format_version"], blocks)


def _read_table(
    path: PathLike,
    model: Model,
    mark: str,
    ignore: Sequence[str],
    name: str | None,
    encoding: str | None,
) -> Floats | PriceRule:
    """Read either kind of table. `mark` is the user's decimal mark, and `name` that of a sheet."""
    of_ranges = [*count_names(model), "price", _LIST_COLUMN]
    # A list may also be headed as `tandemq prices` prints it, as in "jobs at cut".
    printed = {
        _plain(column_label(each, count)): count
        for each in (model.replace(names=None), model)
        for count in count_names(model)
    }

    def standard(heading: Heading) -> Heading:
        count = printed.get(_plain(heading.text))
        return Heading(heading.text, count, "") if count else heading

    def recognise(heading: Heading) -> str | None:
        column = standard(heading).name
        return column if column in (*of_ranges, "format_version") else None

    with open_table(path, recognise, sheet=name, encoding=encoding) as sheet:
        ignored = sheet.find_all(ignore)
        sheet.headings = list(map(standard, sheet.headings))
        if not _has_ranges(sheet, _columns(model)[:-1]):
            require_memory(model, _bytes_to_read(model))
            return _read_states(sheet, model, mark, ignored)
        _refuse_other_line(sheet, model, r"(jobs|blocked|down)_\d+|regime", ignored)
        table = Table(sheet, _positions(sheet, of_ranges, ignored), mark, has_words=True)
        _refuse_unused_ranges(table, model, ignored)
        return _read_ranges(table, model, ignored)


def _bytes_to_read(model: Model) -> int:
    return 32 * (len(model.shape) + 1)


def _plain(text: str) -> str:
    return " ".join(text.replace("_", " ").casefold().split())


def _refuse_unused_ranges(table: Table, model: Model, ignored: set[int]) -> None:
    """Refuse an unknown column of ranges, whose rows would otherwise apply to any count."""
    sheet = table.sheet
    for position, heading in enumerate(sheet.headings):
        if position in ignored or position in table.positions.values():
            continue
        ranges = [_range(text) for text in sheet.cells(position).texts if text]
        is_named_so = re.match(r"(?:jobs|blocked|servers_down)_(?:at|after)_", heading.name)
        if ranges and all(ranges) and (is_named_so or any(e and e[1] == math.inf for e in ranges)):
            known = [column_label(model, name) for name in count_names(model)]
            raise sheet.header_error(
                f"the column {show(heading.text)} holds ranges, but is none of {show(known)}. "
                f"Rename it, or add {ignoring(heading)} (the option ignore in "
                "Python)."
            )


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
    if UNLIMITED in model.buffers:
        model = truncated_to_hold(model, [table.counts(n).max() for n in state_columns(model)[0]])
        require_memory(model, 24)
    entries = _entries(table, model)
    if "format_version" in table:
        _refuse_cut_file(sheet, table)
    prices = _read_prices(table, model, ignored, _NO_PRICE)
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
    """Put each row's price in its state's place. Every state with room must have just one."""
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
    """Write a sentence on any columns that tell states apart on another line."""
    names = [name for _, name, _ in sheet.headings if re.fullmatch(r"down_\d+|regime", name)]
    if other := [name for name in names if name not in model.axes]:
        return (
            f". The list seems to be for another line: it has {', '.join(other)}, "
            f"but this model's axes are {', '.join(model.axes)}"
        )
    return ""


def _entries(table: Table, model: Model) -> NDArray[np.intp]:
    """Return each row's place in the flattened policy."""
    jobs, blocked, further = (list(map(table.counts, names)) for names in state_columns(model))
    blocked += [np.broadcast_to(np.int64(0), len(table))] * (len(jobs) - len(blocked))
    index, exists = to_index(model, jobs, blocked, further)
    if not exists.all():
        row = int(exists.argmin())
        state = ([column[row] for column in part] for part in (jobs, blocked, further))
        raise table.sheet.error(row, no_such_state(model, *state))
    return np.asarray(np.ravel_multi_index(index, model.shape))


def write_ranges(path: PathLike, model: Model, rows: Sequence[Row], titles: Sequence[str]) -> None:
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
    write_table(path, columns | {_LIST_COLUMN: [LIST_VERSION] * len(rows)}, titles)


def _has_ranges(sheet: Sheet, state_columns: Collection[str]) -> bool:
    names = [heading.name for heading in sheet.headings]
    if _LIST_COLUMN in names:
        return True
    # A list with a row a state has every column of the state, and may have any others.
    wanted = (
        state_columns if set(state_columns) <= set(names) else (*state_columns, IN_LINE, FURTHER_ON)
    )
    texts = (sheet.cells(i).texts[:MAX_RANGES] for i, name in enumerate(names) if name in wanted)
    cells = (cell for each in texts for cell in each)
    return any((ends := _range(cell)) and ends[0] < ends[1] for cell in cells)


def _read_ranges(table: Table, model: Model, ignored: Collection[int]) -> Floats | PriceRule:
    """Every state in which a customer can enter must have one price. A missing column means any."""
    sheet = table.sheet
    if _LIST_COLUMN in table:
        check_version(table.counts(_LIST_COLUMN, blank=LIST_VERSION).max(), LIST_VERSION)
    if "price" not in table:
        raise sheet.header_error("the header lacks price")
    if len(table) > MAX_RANGES:
        raise ModelError(f"a list with ranges has more than the limit of {MAX_RANGES:,} rows")
    ranges = {name: _ranges(table, model, name) for name in count_names(model) if name in table}
    cut = truncated_for_ranges(model, ((n, ends) for n in ranges for ends in ranges[n]))
    if not (fits_memory(model, _bytes_to_read(model)) and fits_memory(cut, 24)):
        return _read_rule(table, model, ranges, ignored)
    model = cut
    counts, selling = counts_in_states(model), can_sell(model)
    prices = _read_prices(table, model, ignored, ())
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


def _read_rule(
    table: Table, model: Model, ranges: dict[str, list[tuple[int, float]]], ignored: Collection[int]
) -> PriceRule:
    sheet, rows = table.sheet, []
    for row, price in enumerate(_read_prices(table, None, ignored, ())):
        if price < 0:
            raise sheet.error(row, "the price is negative")
        own = {name: each[row] for name, each in ranges.items() if each[row] != ANY}
        rows.append(Row(own, None if price == math.inf else price))
    if clash := find_clash(model, rows):
        first, row, state = clash
        raise sheet.error(row, f"{state} has another price on {sheet.place(first)}")
    if gap := find_gap(model, rows):
        raise ModelError(f"no row covers {gap}")
    return rule_of_rows(model, rows)


def _read_prices(
    table: Table, model: Model | None, ignored: Collection[int], blanks: Collection[str]
) -> Floats:
    """Read the prices, where "closed" is one that nobody accepts, or infinity without a model."""
    prices, cells = table.numbers("price", blanks=(*blanks, CLOSED)), table.cells("price")
    refuse_split_numbers(table, "price", ignored)
    if closed := [code for code, text in enumerate(cells.texts) if text.lower() == CLOSED]:
        prices[np.isin(cells.codes, closed)] = closing_price(model) if model else math.inf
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
