"""What was seen of demand, tallied by price."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model.laws.base import Floats

# Sums of squares of prices stay well inside float64.
_LEAST_PRICE, _MOST_PRICE = 1e-100, 1e100


@dataclass(frozen=True, eq=False)
class Observations:
    """Distinct prices in rising order, and how often each was seen.

    `accepted` counts the quotes taken at each price. It is None for reservation prices.
    """

    prices: Floats
    counts: Floats
    accepted: Floats | None
    unused_columns: tuple[str, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()  # each used column's meaning, and its heading
    skipped: tuple[tuple[str, int], ...] = ()  # each answer that was left out, and how often


def first_bad_price(prices: Floats) -> tuple[int, str] | None:
    """The index of the first price that cannot be fitted, and what is wrong with it."""
    bad = ~((prices == 0) | ((prices >= _LEAST_PRICE) & (prices <= _MOST_PRICE)))
    if not bad.any():
        return None
    at = int(bad.argmax())
    rule = f"be 0, or from {_LEAST_PRICE:g} to {_MOST_PRICE:g}"
    if prices[at] < 0:
        rule = "not be negative"
    elif not np.isfinite(prices[at]):
        rule = "be a finite number"
    return at, f"must {rule}, but is {prices[at]:g}"


def tally(prices: Floats, counts: Any, accepted: Any) -> Observations:
    """Add up the rows that have the same price."""
    distinct, which = np.unique(prices + 0.0, return_inverse=True)
    totals = np.bincount(which, counts).astype(np.float64)
    seen = totals > 0
    taken = None if accepted is None else np.bincount(which, accepted).astype(np.float64)[seen]
    return Observations(distinct[seen], totals[seen], taken)
