"""A policy as a few rows, each with a range for some of what an operator can count."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._laws.base import Floats
from .._model.labels import station_label
from .._model.model import Model
from .._model.states import Mask, can_sell, from_index, state_columns
from .closing import closing_price

IN_LINE, FURTHER_ON = "jobs_in_line", "jobs_further_on"  # the second leaves out station 1
ANY = (0, math.inf)


class Row(NamedTuple):
    """The price, or None for closed, while each named count is within its range, ends included."""

    ranges: dict[str, tuple[int, float]]
    price: float | None


def count_names(model: Model) -> list[str]:
    """What a row may have a range for, in the order of a table's columns."""
    (first, *others), blocked, further = state_columns(model)
    return [*further[::-1], first, *others, FURTHER_ON, IN_LINE, *blocked]


def counts_in_states(model: Model) -> dict[str, NDArray[np.integer]]:
    """Each of `count_names`, in an array that broadcasts to `model.shape`."""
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


def within(counts: dict[str, NDArray[Any]], ranges: dict[str, tuple[int, float]]) -> Mask:
    inside = np.ones((), np.bool_)
    for name, (low, high) in ranges.items():
        inside = inside & (counts[name] >= low) & (counts[name] <= high)
    return inside


def policy_of(model: Model, rows: Sequence[Row]) -> Floats:
    """An array like `Solution.policy`, for rows that do not overlap."""
    counts, policy = counts_in_states(model), np.full(model.shape, np.nan)
    for ranges, price in rows:
        quoted = closing_price(model) if price is None else price
        np.copyto(policy, quoted, where=within(counts, ranges))
    np.copyto(policy, np.nan, where=~can_sell(model))
    return policy


def columns_in_use(model: Model, rows: Sequence[Row]) -> list[str]:
    names = count_names(model)
    return [name for name in names if any(name in row.ranges for row in rows)] or [IN_LINE]


def column_label(model: Model, name: str) -> str:
    """Such as "jobs at quay"."""
    if name == FURTHER_ON:
        return f"jobs after {station_label(model, 0)}"
    kind, _, number = name.partition("_")
    if not number.isdecimal():
        return name.replace("_", " ")
    return f"{kind.replace('down', 'servers down')} at {station_label(model, int(number) - 1)}"


def show_range(low: int, high: float) -> str:
    """In words, since a spreadsheet would take 1-3 for a date."""
    if high == math.inf:
        return f"{low} or more" if low else "any"
    return str(low) if low == high else f"{low} to {high}"
