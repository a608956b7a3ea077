"""Save and load policies: as NPZ, or as a table with a row a state or with ranges."""

from __future__ import annotations

import itertools
import math
import numbers
import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import PathLike, check_version, file_name, reading
from .._base.resources import available_memory
from .._model.chain import Chain
from .._model.chain import read_policy as read_choices
from .._model.classes import customer_classes, slot_count
from .._model.features import has_phases
from .._model.labels import SlotNames, price_label, time_units, with_unit
from .._model.laws.base import Floats
from .._model.model import Model, require_model, stated_prices
from .._model.prices.counts import find_clash, find_gap
from .._model.prices.plans import (
    Plan,
    as_given,
    as_plan,
    by_class,
    map_plan,
    state_blocks,
    truncated_like,
)
from .._model.prices.plans import sees_phases as has_phase_axes
from .._model.prices.policy import CLOSED, as_policy, check_prices, closing_price
from .._model.prices.ranges import (
    ANY,
    FURTHER_ON,
    IN_LINE,
    QUOTED_TIME,
    SLOTS,
    WHEN,
    Row,
    column_label,
    columns_in_use,
    count_names,
    counts_in_states,
    prices_by_class,
    show_range,
    time_column,
    when_column,
    within,
)
from .._model.prices.rules import PriceRule, checked_policy, rows_of, rule_of_rows
from .._model.room import (
    UNLIMITED,
    truncated_for_ranges,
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
    require_memory,
    state_columns,
    to_index,
)
from .._store import read_chain_policy, read_policy, write_chain_policy, write_policy
from .chain_policies import read_options, write_options
from .tables import sheets, workbooks
from .tables.headers import Heading, ignoring, listed_headings, read_heading, show_header
from .tables.numbers import NO_VALUE, decimal_mark
from .tables.sheets import Sheet, open_table
from .tables.slips import refuse_split_numbers
from .tables.table_files import check_table_path, write_table, write_table_blocks
from .tables.tables import Table

# Version 2 has a column for the slots, or one for each class. Other tables are still version 1.
FORMAT_VERSION = 2
MAX_RANGES = 1000

_LIST_COLUMN = "list_version"  # it also tells a list of ranges from one with a row a state
_NO_PRICE = (*NO_VALUE, "full")
_NUMBER = r"(\d{1,15})(?:[.,]0+)?"
_BETWEEN = re.compile(rf"{_NUMBER}(?: ?(?:to|-|\u2013|\.\.) ?{_NUMBER})?")
_FROM = re.compile(rf"{_NUMBER} ?(?:or more|\+)")
_FROM_ZERO = "from 0"
_TIME_COLUMN = read_heading(QUOTED_TIME).name
_EVERY = ("any", "all", "*")
_MOST_ROWS = {".csv": sheets.MAX_ROWS, ".xlsx": workbooks.MAX_ROWS - 1}


def save_policy(path: PathLike, model: Model | Chain, policy: Any) -> None:
    """Write one price, an array or a `PriceRule` as a policy for the model: .npz, .csv or .xlsx.

    A policy over the phases too, from `solve(model, sees_phases=True)`, needs .npz.
    With classes or a schedule, or for a `Chain`, a policy has the form that `evaluate` takes.
    If the write fails, it raises OSError and any old file is left whole.
    """
    if isinstance(model, Chain):
        write = write_chain_policy if check_format(path, model) == ".npz" else write_options
        _require_room(model)
        write(path, model, read_choices(model, policy))
        return
    save_prices(path, require_model(model), policy)


def save_prices(
    path: PathLike, model: Model, policy: Any, times: Callable[[], Floats | None] = lambda: None
) -> None:
    """Write a model's policy. `times` gives any quoted times, for a table with a row a state."""
    model = truncated_like(model, policy)
    plan = as_plan(model, policy, lambda own, part: _as_rule(own, part) or part)
    is_npz = Path(file_name(path)).suffix.lower() == ".npz"
    if not is_npz and (rows := _rows_of_rules(model, plan)):
        check_format(path, model, has_rows=True)
        write_ranges(path, model, rows, ())
        return
    check_format(path, model, sees_phases=has_phase_axes(model, policy))

    def checked(own: Model, part: Any) -> Any:
        if is_npz and isinstance(part, PriceRule):
            return part
        prices = as_policy(own, part, over_phases=is_over_phases(own, getattr(part, "shape", ())))
        require_memory(own, 4)
        prices = np.broadcast_to(prices, own.shape) if isinstance(prices, float) else prices
        _check_policy(own, prices)
        return prices

    if is_npz:
        write_policy(path, model, map_plan(model, plan, checked))
    else:
        _write_states(path, model, map_plan(model, plan, checked), times())


def _rows_of_rules(model: Model, plan: Plan[Any]) -> list[Row]:
    """Return the one list that the rules of all classes and slots make up, or [] if none does."""
    slots: dict[str, tuple[list[Row], list[int]]] = {}
    for slot, parts in enumerate(zip(*plan, strict=True)):
        lists = [rows_of(part) if isinstance(part, PriceRule) else () for part in parts]
        ranges = [row.ranges for row in lists[0]]
        if not ranges or any([row.ranges for row in own] != ranges for own in lists):
            return []
        rows = [
            Row(r, by_class(model, [own[k].price for own in lists])) for k, r in enumerate(ranges)
        ]
        slots.setdefault(repr(rows), (rows, []))[1].append(slot)
    return [
        Row(({SLOTS: tuple(when)} if len(slots) > 1 else {}) | ranges, price)
        for rows, when in slots.values()
        for ranges, price in rows
    ]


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
def load_policy(path: PathLike, model: Model, **options: Any) -> Any: ...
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
) -> Any:
    """Read a policy, as an array like `Solution.policy`, a `PriceRule`, or for a `Chain` a dict.

    It is a rule if one was saved as .npz, or if the file has ranges and the array would not fit.
    The file must be for a line with the model's states; its rates and prices may differ.
    A chain must have the same axes, decisions and options; its rates and rewards may differ.
    With classes it is a dictionary of those, and under a schedule it may have one for each slot.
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
        as_plan(truncated_like(model, policy), policy, _blank_unused)
        return policy


def _blank_unused(model: Model, policy: Floats | PriceRule) -> None:
    if not isinstance(policy, PriceRule):
        np.copyto(policy, np.nan, where=~_check_policy(model, policy))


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
    most = _MOST_ROWS.get(suffix, 0) // (slot_count(model) if isinstance(model, Model) else 1)
    if suffix != ".npz" and not has_rows and model.states > most:
        kind = "a CSV policy" if suffix == ".csv" else "a workbook"
        raise ModelError(f"{name}: {kind} holds at most {most:,} states. Use .npz.")
    return suffix


def _write_states(path: PathLike, model: Model, plan: Plan[Floats], times: Floats | None) -> None:
    when = SlotNames(model).labels if model.schedule else []
    names = [WHEN] * bool(when) + _columns(model)[:-1] + _price_columns(model)
    names += [] if times is None else [with_unit(QUOTED_TIME, time_units(model))]

    def blocks() -> Iterator[list[Any]]:
        for slot, counts, values in state_blocks(model, plan, times):
            size = values[0].size
            slots = [[when[slot]] * size] if when else []
            yield [*slots, *counts.values(), *values, np.full(size, _version(model))]

    write_table_blocks(path, [*names, "format_version"], blocks())


def _version(model: Model) -> int:
    return FORMAT_VERSION if model.classes or model.schedule else 1


def _price_columns(model: Model) -> list[str]:
    return [price_label(each.name) for each in model.classes] if model.classes else ["price"]


def _read_table(
    path: PathLike,
    model: Model,
    mark: str,
    ignore: Sequence[str],
    name: str | None,
    encoding: str | None,
) -> Any:
    """Read either kind of table. `mark` is the user's decimal mark, and `name` that of a sheet."""
    of_ranges = [*count_names(model), *_market_columns(model), _LIST_COLUMN]
    # A list may also be headed as `tandemq prices` prints it, as in "jobs at cut".
    printed = {
        _plain(column_label(each, count)): count
        for each in (model.replace(names=None), model)
        for count in count_names(model)
    }

    def standard(heading: Heading) -> Heading:
        text = _plain(heading.text)
        for name in sorted(_price_columns(model) if model.classes else (), key=len, reverse=True):
            who = re.escape(_plain(name).removeprefix("price for "))
            if found := re.fullmatch(rf"price (?:for )?{who}( ?[(\[].*)?", text):
                return Heading(heading.text, name, read_heading(f"price{found[1] or ''}").unit)
        if heading.name == "slot" and model.schedule:  # `Solution.price_list` has this column.
            return heading._replace(name=WHEN, unit=_FROM_ZERO)
        count = printed.get(text)
        return Heading(heading.text, count, "") if count else heading

    def recognise(heading: Heading) -> str | None:
        column = standard(heading).name
        return column if column in (*of_ranges, "format_version") else None

    with open_table(path, recognise, sheet=name, encoding=encoding) as sheet:
        ignored = sheet.find_all(ignore)
        sheet.headings = list(map(standard, sheet.headings))
        _refuse_other_market(sheet, model, ignored)
        if not _has_ranges(sheet, _columns(model)[:-1]):
            require_memory(model, _bytes_to_read(model))
            return _read_states(sheet, model, mark, ignored)
        _refuse_other_line(sheet, model, r"(jobs|blocked|down)_\d+|regime", ignored)
        table = Table(sheet, _positions(sheet, of_ranges, ignored), mark, has_words=True)
        _refuse_unused_ranges(table, model, ignored)
        return _read_ranges(table, model, ignored)


def _bytes_to_read(model: Model) -> int:
    parts = slot_count(model) * len(_price_columns(model))
    return 32 * (len(model.shape) + 1) + 16 * (parts - 1)


def _market_columns(model: Model) -> list[str]:
    return [WHEN] * bool(model.schedule) + [*_price_columns(model), _TIME_COLUMN]


def _refuse_other_market(sheet: Sheet, model: Model, ignored: set[int]) -> None:
    """Refuse a column for a class that the model lacks, and slots that it does not have."""
    headings = {k: heading for k, heading in enumerate(sheet.headings) if k not in ignored}
    names = [heading.name for heading in headings.values()]
    versions = (sheet.cells(k).texts for k, h in headings.items() if h.name.endswith("_version"))
    for heading in headings.values():
        if heading.name.startswith("price_for_") and (model.classes or "price" not in names):
            known = [each.name for each in model.classes or ()]
            cause = f"is for no class of the model, which has {show(known) if known else 'none'}"
        elif heading.name == WHEN and not model.schedule and any("2" in v for v in versions):
            cause = "names slots, but the model has no schedule"
        else:
            continue
        raise sheet.header_error(f"the column {show(heading.text)} {cause}")


def _read_plan(
    table: Table,
    model: Model,
    prices_of: Callable[[Model, str], Floats],
    make: Callable[[Model, Floats, NDArray[np.intp]], Any],
) -> Any:
    """Read each class's column with `prices_of`, and `make` a policy from the rows of each slot."""
    in_slots = np.ones((slot_count(model), 1), np.bool_)
    codes = np.zeros(len(table), np.intp)
    if WHEN in table:
        cells, names = table.cells(WHEN), SlotNames(model)
        if table.heading(WHEN).unit == _FROM_ZERO and table.has_numbers(WHEN):
            names.labels, names.minutes = list(map(str, range(slot_count(model)))), None
        codes, in_slots = cells.codes, np.zeros((len(in_slots), len(cells.texts)), np.bool_)
        for code, text in enumerate(cells.texts):
            try:
                in_slots[names.read(text.removeprefix("'")), code] = True
            except ModelError as error:
                raise table.sheet.error(cells.first_row(code), f"{WHEN}: {error}") from None
        if not (is_listed := in_slots.any(axis=1)).all():
            raise ModelError(f"no row is for {names.show(np.flatnonzero(~is_listed).tolist())}")
    kinds, which = np.unique(in_slots, axis=0, return_inverse=True)
    plan = []
    for column, (_, own, _) in zip(_price_columns(model), customer_classes(model), strict=True):
        only = np.full(len(table), stated_prices(own)[0], np.float64)
        prices = prices_of(own, column) if column in table else only
        parts = [(prices, np.flatnonzero(kind[codes])) for kind in kinds]
        plan.append(tuple([parts[k] for k in which.ravel()]))
    return as_given(model, map_plan(model, tuple(plan), lambda own, part: make(own, *part)))


def _lacks(table: Table, model: Model) -> list[str]:
    """Return the missing columns of prices. A class that has only one price needs none."""
    pairs = zip(_price_columns(model), customer_classes(model), strict=True)
    absent = [(column, each) for column, each in pairs if column not in table]
    has_any = len(absent) < len(_price_columns(model))
    return [c for c, each in absent if not has_any or len(set(stated_prices(each.model))) > 1]


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("_", " ").casefold().split())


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


def _read_states(sheet: Sheet, model: Model, mark: str, ignored: set[int]) -> Any:
    required = _columns(model)[:-1]
    positions = _positions(sheet, [*required, *_market_columns(model), "format_version"], ignored)
    table = Table(sheet, positions, mark)
    # A later version may have other columns, so the version is checked first.
    if "format_version" in table:
        _check_versions(table, _version(model))
    if missing := [name for name in required if name not in table] + _lacks(table, model):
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
    return _read_plan(
        table,
        model,
        lambda own, column: _read_prices(table, column, own, ignored, _NO_PRICE),
        lambda own, prices, rows: _policy(sheet, own, rows, entries[rows], prices[rows]),
    )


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


def _check_versions(table: Table, newest: int) -> None:
    versions = table.counts("format_version", blank=1)
    row = int(versions.argmax() if versions.all() else versions.argmin())
    try:
        check_version(versions[row], newest)
    except ModelError as error:
        cause = str(error).rstrip(".")
        if table.sheet.may_split:
            cause += ". Or is a comma splitting the price? Then put the price in quotes."
        raise table.sheet.error(row, cause) from None


def _policy(
    sheet: Sheet, model: Model, places: NDArray[np.intp], entries: NDArray[np.intp], prices: Floats
) -> Floats:
    """Put the price of each row at these `places` in its state. Each with room needs just one."""
    selling = can_sell(model).reshape(-1)
    bad = selling[entries] & ~(prices >= 0)
    if bad.any():
        row = int(bad.argmax())
        fault = "is negative" if prices[row] < 0 else "is missing, though station 1 has room"
        raise sheet.error(places[row], f"the price for {name_entry(model, entries[row])} {fault}")

    policy = np.full(model.states, np.nan)
    policy[entries] = prices
    # A state that is listed again with another price has lost one of the two.
    lost = selling[entries] & (policy[entries] != prices)
    if lost.any():
        entry = entries[lost.argmax()]
        rows = np.flatnonzero(entries == entry)
        other = int(places[rows[prices[rows] != prices[rows[0]]][0]])
        first = sheet.place(int(places[rows[0]]))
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


def write_ranges(
    path: PathLike,
    model: Model,
    rows: Sequence[Row],
    titles: Sequence[str],
    times: Sequence[tuple[float, float]] | None = None,
) -> None:
    check_table_path(path)
    columns: dict[str, list[Any]] = when_column(model, rows)
    version = FORMAT_VERSION if columns or model.classes else 1
    for name in columns_in_use(model, rows):
        number = name.rpartition("_")[2]
        station = model.names[int(number) - 1] if model.names and number.isdecimal() else None
        cells = (show_range(*row.ranges.get(name, ANY)) for row in rows)
        columns[with_unit(name.replace("_", " "), station)] = [
            int(cell) if cell.isdecimal() else cell for cell in cells
        ]
    for who, prices in prices_by_class(model, rows).items():
        columns[with_unit(price_label(who), model.currency)] = [
            CLOSED if price is None else int(price) if price % 1 == 0 else price for price in prices
        ]
    columns |= time_column(model, times)
    write_table(path, columns | {_LIST_COLUMN: [version] * len(rows)}, titles)


def _has_ranges(sheet: Sheet, state_columns: Collection[str]) -> bool:
    names = [heading.name for heading in sheet.headings]
    if _LIST_COLUMN in names or (WHEN in names and not set(state_columns) & set(names)):
        return True
    # A list with a row a state has every column of the state, and may have any others.
    wanted = (
        state_columns if set(state_columns) <= set(names) else (*state_columns, IN_LINE, FURTHER_ON)
    )
    texts = (sheet.cells(i).texts[:MAX_RANGES] for i, name in enumerate(names) if name in wanted)
    cells = (cell for each in texts for cell in each)
    return any((ends := _range(cell)) and ends[0] < ends[1] for cell in cells)


def _read_ranges(table: Table, model: Model, ignored: Collection[int]) -> Any:
    """Every state in which a customer can enter must have one price. A missing column means any."""
    sheet = table.sheet
    if _LIST_COLUMN in table:
        check_version(table.counts(_LIST_COLUMN, blank=1).max(), _version(model))
    if missing := _lacks(table, model):
        raise sheet.header_error(f"the header lacks {', '.join(missing)}")
    if len(table) > MAX_RANGES:
        raise ModelError(f"a list with ranges has more than the limit of {MAX_RANGES:,} rows")
    ranges = {name: _ranges(table, model, name) for name in count_names(model) if name in table}
    cut = truncated_for_ranges(model, ((n, ends) for n in ranges for ends in ranges[n]))
    is_array = fits_memory(model, _bytes_to_read(model)) and fits_memory(cut, 24)

    def prices_of(own: Model, column: str) -> Floats:
        prices = _read_prices(table, column, own if is_array else None, ignored, ())
        if (prices < 0).any():
            raise sheet.error(int((prices < 0).argmax()), "the price is negative")
        return prices

    def make(own: Model, prices: Floats, places: NDArray[np.intp]) -> Floats | PriceRule:
        rows = {
            k: Row({name: each[k] for name, each in ranges.items() if each[k] != ANY}, prices[k])
            for k in places.tolist()
        }
        return _as_states(sheet, own, rows, prices) if is_array else _read_rule(sheet, own, rows)

    return _read_plan(table, cut if is_array else model, prices_of, make)


def _as_states(sheet: Sheet, model: Model, rows: dict[int, Row], prices: Floats) -> Floats:
    counts, selling = counts_in_states(model), can_sell(model)
    owner = np.full(model.shape, -1, np.int16)
    for row, (ranges, price) in rows.items():
        inside = selling & within(counts, ranges)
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


def _read_rule(sheet: Sheet, model: Model, given: dict[int, Row]) -> PriceRule:
    rows = [Row(ranges, None if price == math.inf else price) for ranges, price in given.values()]
    if clash := find_clash(model, rows):
        first, row = (list(given)[k] for k in clash[:2])
        raise sheet.error(row, f"{clash[2]} has another price on {sheet.place(first)}")
    if gap := find_gap(model, rows):
        raise ModelError(f"no row covers {gap}")
    return rule_of_rows(model, rows)


def _read_prices(
    table: Table, name: str, model: Model | None, ignored: Collection[int], blanks: Collection[str]
) -> Floats:
    """Read the prices, where "closed" is one that nobody accepts, or infinity without a model."""
    prices, cells = table.numbers(name, blanks=(*blanks, CLOSED)), table.cells(name)
    refuse_split_numbers(table, name, ignored)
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
