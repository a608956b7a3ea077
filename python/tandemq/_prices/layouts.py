"""Rows of ranges as people read them: as a grid if that fits on a page, or else as a list."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.digits import show_price
from .._model.labels import with_unit
from .._model.model import Model
from .._model.states import can_sell
from .closing import CLOSED
from .ranges import ANY, Row, column_label, columns_in_use, counts_in_states, show_range, within

_WIDEST_GRID, _LONGEST_GRID, _MOST_CELLS = 9, 30, 5000


class Shown(NamedTuple):
    above: str  # says how to read a grid, and is empty for a list
    columns: dict[str, list[str]]
    labels: int = 0  # how many of a grid's columns hold ranges, and not prices


def show_rows(model: Model, rows: Sequence[Row]) -> Shown:
    names = columns_in_use(model, rows)
    quoted = [CLOSED if row.price is None else show_price(row.price) for row in rows]
    starts = {name: _starts(rows, name) for name in names}
    if len(names) > 1 and math.prod(map(len, starts.values())) <= _MOST_CELLS:
        cells = _cells(model, rows, quoted, starts)
        narrow = [name for name in reversed(names) if len(starts[name]) <= _WIDEST_GRID]
        grids = [_grid(model, cells, starts, across) for across in narrow]
        if grids and _length(grid := min(grids, key=_length)) <= max(_LONGEST_GRID, len(rows)):
            return grid
    columns = {
        column_label(model, name): [show_range(*row.ranges.get(name, ANY)) for row in rows]
        for name in names
    }
    return Shown("", columns | {with_unit("price", model.currency): quoted})


def _starts(rows: Sequence[Row], name: str) -> list[int]:
    """The first value of each band of a count within which no row begins or ends."""
    ranges = [row.ranges.get(name, ANY) for row in rows]
    ends = {end for low, high in ranges for end in (low, high + 1) if end < math.inf}
    return sorted({0, *map(int, ends)})


def _cells(
    model: Model, rows: Sequence[Row], quoted: list[str], starts: dict[str, list[int]]
) -> NDArray[Any]:
    """The price for each combination of bands, or "" if no customer can enter there."""
    counts, selling = counts_in_states(model), can_sell(model)
    places = tuple(
        np.searchsorted(each, np.broadcast_to(counts[name], model.shape)[selling], "right") - 1
        for name, each in starts.items()
    )
    cells = np.full(list(map(len, starts.values())), "", object)
    occurs = np.zeros(cells.shape, np.bool_)
    occurs[places] = True
    corners = dict(zip(starts, np.meshgrid(*starts.values(), indexing="ij"), strict=True))
    for row, price in zip(rows, quoted, strict=True):
        cells[occurs & within(corners, row.ranges)] = price
    return cells


def _grid(model: Model, cells: NDArray[Any], starts: dict[str, list[int]], across: str) -> Shown:
    """A column for each band of one count, and a line for each combination of the others."""
    down = [name for name in starts if name != across]
    cells = np.moveaxis(cells, list(starts).index(across), -1)
    bands = {
        name: [(int(low), high - 1) for low, high in pairwise([*each, math.inf])]
        for name, each in starts.items()
    }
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
