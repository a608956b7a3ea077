"""A policy as a few rows of ranges, and those rows laid out for people to read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.digits import show_figure, show_price
from ..classes import customer_classes, slot_count
from ..labels import SlotNames, price_label, spell_label, station_label, time_units, with_unit
from ..model import Model
from ..states import Mask, can_sell, from_index, state_columns
from .counts import ANY as ANY
from .counts import FURTHER_ON as FURTHER_ON
from .counts import IN_LINE as IN_LINE
from .counts import most_counts, state_in
from .plans import by_class, split_policy
from .policy import CLOSED, closing_price

SLOTS = "slots"
WHEN, QUOTED_TIME = "when", "time to quote"  # These head the columns of slots and of times.


class Row(NamedTuple):
    """A row of a price list, which applies while each named count is within its range.

    A range includes its ends. A price of None means that the line is closed. With classes, the
    price is a dictionary by class. Under a schedule, "slots" may list the row's slots.
    """

    ranges: dict[str, Any]
    price: Any


def count_names(model: Model) -> list[str]:
    """Return the counts for which a row may have a range, in the order of a table's columns."""
    (first, *others), blocked, further = state_columns(model)
    return [*further[::-1], first, *others, FURTHER_ON, IN_LINE, *blocked]


def counts_in_states(model: Model) -> dict[str, NDArray[np.integer]]:
    """Return each count's value in every state, as an array that broadcasts to `model.shape`."""
    kind = np.min_scalar_type(-2 * (sum(model.shape) + model.capacities[0]))
    index = np.indices(model.shape, dtype=kind, sparse=True)
    jobs, blocked, _ = from_index(model, index)
    counts = {IN_LINE: sum(jobs), FURTHER_ON: sum(jobs[1:])}
    for names, values in zip(
        state_columns(model), (jobs, blocked, index[model.stations :]), strict=True
    ):
        counts.update(zip(names, values, strict=False))
    return {name: np.asarray(counts[name]) for name in count_names(model)}


def jobs_in_line(model: Model) -> NDArray[np.integer]:
    return counts_in_states(model)[IN_LINE]


def within(counts: dict[str, NDArray[Any]], ranges: dict[str, Any]) -> Mask:
    inside = np.ones((), np.bool_)
    for name, ends in ranges.items():
        count = counts[name]
        inside = inside & (
            np.isin(count, ends) if name == SLOTS else (count >= ends[0]) & (count <= ends[1])
        )
    return inside


def counts_in_cells(model: Model) -> dict[str, NDArray[np.integer]]:
    """Do the same for the axes of a policy, of which the first is the slot under a schedule."""
    counts = counts_in_states(model)
    if model.schedule is None:
        return counts
    slots = np.arange(slot_count(model)).reshape(-1, *[1] * len(model.axes))
    return {SLOTS: slots} | counts


def policy_of(model: Model, rows: Sequence[Row]) -> Any:
    """Return the policy, like `Solution.policy`, that rows without overlaps describe."""
    counts, policies = counts_in_cells(model), []
    for name, own, _ in customer_classes(model):
        policy = np.full((slot_count(model),) * (SLOTS in counts) + model.shape, np.nan)
        for ranges, price in rows:
            price = price[name] if isinstance(price, dict) else price
            quoted = closing_price(own) if price is None else price
            np.copyto(policy, quoted, where=within(counts, ranges))
        np.copyto(policy, np.nan, where=~can_sell(model))
        policies.append(policy)
    return by_class(model, policies)


def columns_in_use(model: Model, rows: Sequence[Row]) -> list[str]:
    names = count_names(model)
    used = [name for name in names if any(name in row.ranges for row in rows)]
    return used if any(row.ranges for row in rows) else [IN_LINE]


def column_label(model: Model, name: str) -> str:
    """Return the heading for a count, such as "jobs at quay"."""
    if name == FURTHER_ON:
        return f"jobs after {station_label(model, 0)}"
    kind, _, number = name.partition("_")
    if not number.isdecimal():
        return name.replace("_", " ")
    return f"{kind.replace('down', 'servers down')} at {station_label(model, int(number) - 1)}"


def show_range(low: int, high: float) -> str:
    """Write a range in words, since a spreadsheet would take 1-3 for a date."""
    if high == math.inf:
        return f"{low} or more" if low else "any"
    return str(low) if low == high else f"{low} to {high}"


_WIDEST_GRID, _LONGEST_GRID, _MOST_CELLS = 9, 30, 5000


class Shown(NamedTuple):
    above: str  # the caption, which says how to read a grid and is empty for a list
    columns: dict[str, list[str]]
    labels: int = 0  # how many of a grid's columns hold ranges, and not prices


def show_rows(
    model: Model,
    rows: Sequence[Row],
    *,
    names_spells: bool = False,
    times: Sequence[tuple[float, float]] | None = None,
) -> Shown:
    """Lay the rows out, with the range of the quoted `times` in each if there are any.

    With `names_spells`, regimes are named by their pace and not by number.
    """
    if model.classes or times or any(SLOTS in row.ranges for row in rows):
        shown = _listed(model, rows, times)
    else:
        shown = _laid_out(model, rows, across=not names_spells)
    if not (names_spells and model.arrival_regimes and "regime" in shown.columns):
        return shown
    last = len(model.arrival_regimes.rates) - 1
    words = {"any": "any"}
    for low, high in combinations_with_replacement(range(last + 1), 2):
        spells = " or ".join(spell_label(model, regime) for regime in range(low, high + 1))
        words[show_range(low, high)] = spells
        if low and high == last:
            words[show_range(low, math.inf)] = spells
    columns = dict(shown.columns)
    return shown._replace(
        columns={
            "spell" if "when" in columns else "when": [words[c] for c in columns.pop("regime")]
        }
        | columns
    )


def _laid_out(model: Model, rows: Sequence[Row], *, across: bool) -> Shown:
    """`across` says whether a grid may have a column for each regime."""
    names = columns_in_use(model, rows)
    quoted = [CLOSED if row.price is None else show_price(row.price) for row in rows]
    starts = {name: _starts(rows, name) for name in names}
    if len(names) > 1 and math.prod(map(len, starts.values())) <= _MOST_CELLS:
        cells = _cells(model, rows, quoted, starts)
        narrow = [name for name in reversed(names) if len(starts[name]) <= _WIDEST_GRID]
        grids = [_grid(model, cells, starts, n) for n in narrow if across or n != "regime"]
        if grids and _length(grid := min(grids, key=_length)) <= max(_LONGEST_GRID, len(rows)):
            return grid
    return _listed(model, rows)


def _listed(
    model: Model, rows: Sequence[Row], times: Sequence[tuple[float, float]] | None = None
) -> Shown:
    """Lay out a line for each row, with a column for each class."""
    columns = when_column(model, rows)
    for name in columns_in_use(model, rows):
        ranges = (row.ranges.get(name, ANY) for row in rows)
        columns[column_label(model, name)] = [show_range(*ends) for ends in ranges]
    for who, prices in prices_by_class(model, rows).items():
        label = with_unit(price_label(who), model.currency)
        columns[label] = [CLOSED if price is None else show_price(price) for price in prices]
    return Shown("", columns | time_column(model, times))


def prices_by_class(model: Model, rows: Sequence[Row]) -> dict[str | None, list[float | None]]:
    """Return each class's price in each row. A model without classes has the one key None."""
    return {
        name: [price[name] if isinstance(price, dict) else price for _, price in rows]
        for name, *_ in customer_classes(model)
    }


def when_column(model: Model, rows: Sequence[Row]) -> dict[str, list[str]]:
    """Return the column that names each row's slots, unless every row holds at all times."""
    if not any(SLOTS in row.ranges for row in rows):
        return {}
    names = SlotNames(model)
    return {WHEN: [names.show(row.ranges.get(SLOTS, ())) for row in rows]}


def time_column(model: Model, times: Sequence[tuple[float, float]] | None) -> dict[str, list[str]]:
    """Return the column with the range of each row's quoted times, if there are any."""
    spans = (dict.fromkeys(show_figure(end, 2) for end in ends if end >= 0) for ends in times or ())
    cells = [" to ".join(ends) or "-" for ends in spans]
    return {with_unit(QUOTED_TIME, time_units(model)): cells} if cells else {}


def clock_rows(model: Model, prices: Any) -> list[Row]:
    """Return prices by the clock as a list, with a row for the slots that share their prices."""
    slots: dict[tuple[float, ...], list[int]] = {}
    for slot, column in enumerate(zip(*split_policy(model, prices), strict=True)):
        slots.setdefault(column, []).append(slot)
    ranges: list[Any] = [{SLOTS: tuple(own)} if len(slots) > 1 else {} for own in slots.values()]
    return [Row(each, by_class(model, column)) for each, column in zip(ranges, slots, strict=True)]


def _starts(rows: Sequence[Row], name: str) -> list[int]:
    """Split a count into bands within which no row begins or ends, and return their starts."""
    ranges = [row.ranges.get(name, ANY) for row in rows]
    ends = {end for low, high in ranges for end in (low, high + 1) if end < math.inf}
    return sorted({0, *map(int, ends)})


def _bands(starts: list[int]) -> list[tuple[int, float]]:
    return [(int(low), high - 1) for low, high in pairwise([*starts, math.inf])]


def _cells(
    model: Model, rows: Sequence[Row], quoted: list[str], starts: dict[str, list[int]]
) -> NDArray[Any]:
    """Return the price for each combination of bands, or "" where no customer can enter."""
    most, boxes = most_counts(model), product(*map(_bands, starts.values()))
    found = [state_in(model, most, dict(zip(starts, box, strict=True))) for box in boxes]
    cells = np.full(list(map(len, starts.values())), "", object)
    occurs = np.reshape(list(map(bool, found)), cells.shape)
    corners = dict(zip(starts, np.meshgrid(*starts.values(), indexing="ij"), strict=True))
    for row, price in zip(rows, quoted, strict=True):
        cells[occurs & within(corners, row.ranges)] = price
    return cells


def _grid(model: Model, cells: NDArray[Any], starts: dict[str, list[int]], across: str) -> Shown:
    """Lay out a grid with a column for each band of `across`, and lines for the other counts."""
    down = [name for name in starts if name != across]
    cells = np.moveaxis(cells, list(starts).index(across), -1)
    bands = {name: _bands(each) for name, each in starts.items()}
    lines: list[tuple[list[tuple[int, float]], NDArray[Any]]] = []
    for place in np.ndindex(cells.shape[:-1]):
        ranges, prices = [bands[name][k] for name, k in zip(down, place, strict=True)], cells[place]
        if not any(prices):
            continue
        if lines and lines[-1][0][:-1] == ranges[:-1]:
            before, above = lines[-1]
            if ((above == prices) | (above == "") | (prices == "")).all():
                ranges[-1] = before[-1][0], ranges[-1][1]
                prices = np.where(prices == "", lines.pop()[1], prices)
        lines.append((ranges, prices))
    columns = {
        column_label(model, name): [show_range(*ranges[k]) for ranges, _ in lines]
        for k, name in enumerate(down)
    }
    for k, band in enumerate(bands[across]):
        columns[show_range(*band)] = [prices[k] for _, prices in lines]
    unit = f" in {model.currency}" if model.currency else ""
    return Shown(
        f"Prices{unit}, with a column for the {column_label(model, across)}:", columns, len(down)
    )


def _length(grid: Shown) -> int:
    return len(next(iter(grid.columns.values())))
