"""What was seen of demand, from a file or from arrays, tallied by price."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._formats.tables import Table, column_name
from .._formats.text import PathLike
from .._laws.base import Floats

COLUMNS = ("price", "accepted", "reservation_price", "count", "quotes", "currency")

_OTHER_HEADERS = {
    "price": ("prices", "quoted_price", "price_quoted"),
    "accepted": ("accept", "is_accepted", "booked", "bought", "purchased", "won"),
    "reservation_price": ("reservation_prices", "willingness_to_pay", "wtp"),
    "count": ("counts", "frequency"),
}
_SUMMARY = r"(?:grand |sub-? ?)?totals?:?|(?:sum|summe|average|mean|median):?"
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


def from_arrays(prices: object, accepted: object) -> Observations:
    values = _vector("data", prices, "fiu", "prices")
    if fault := _first_bad_price(values):
        raise ModelError(f"data[{fault[0]}] {fault[1]}")
    if accepted is None:
        return _tally(values, np.ones(values.size), None)
    answers = _vector("accepted", accepted, "bfiu", "True and False, or 1 and 0")
    if answers.size != values.size:
        raise ModelError(f"accepted has {answers.size} entries, but data has {values.size} prices")
    if (bad := (answers != 0) & (answers != 1)).any():
        at = bad.argmax()
        raise ModelError(f"accepted[{at}] must be True, False, 1 or 0, not {answers[at]:g}")
    return _tally(values, np.ones(values.size), answers)


def from_file(path: PathLike, columns: object) -> Observations:
    """Use it inside `reading`. `columns` gives the file's own header for any of `COLUMNS`."""
    own = _own_headers(columns)
    table = Table(path, _headers(own))
    for name, header in own.items():
        if name not in table:
            raise ModelError(f"line {table.header_line}: no column is headed {header!r}")
    used = _columns_to_use(table)
    prices = table.numbers(used[0])
    if fault := _first_bad_price(prices):
        raise table.error(fault[0], f"{used[0]} {fault[1]}")
    _refuse_mixed_currencies(table)
    if used[0] == "reservation_price" or "quotes" in used:  # a log's summary lacks a yes or no
        _refuse_summaries(table)
    if used == ["reservation_price"]:
        _refuse_sum(table, prices)
    counts = table.counts(used[-1]) if used[-1] in ("count", "quotes") else np.ones(len(table))
    accepted: Any = None
    if "quotes" in used:
        accepted = table.counts("accepted")
        if (excess := accepted > counts).any():
            row = int(excess.argmax())
            raise table.error(row, f"{accepted[row]} were accepted of only {counts[row]} quotes")
    elif "accepted" in used:
        accepted = counts * table.flags("accepted")
    if not counts.any():
        raise ModelError(f"{used[-1]} is 0 in every row")
    unused = tuple(name for name in table.header if name and name not in (*used, "currency"))
    return _tally(prices, counts, accepted, unused)


def _own_headers(columns: object) -> dict[str, str]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise ModelError(
            f"columns must be a table such as {{price = 'Rate'}}, not {checks.show(columns)}"
        )
    checks.keys("columns", columns, (), COLUMNS)
    for name, header in columns.items():
        if not (isinstance(header, str) and column_name(header)):
            raise ModelError(f"columns.{name} must be a header, not {checks.show(header)}")
    if len(set(map(column_name, columns.values()))) < len(columns):
        raise ModelError("columns gives one header for two columns")
    return dict(columns)


def _headers(own: Mapping[str, str]) -> dict[str, str]:
    """Each header to look for, and its column. Naming one kind of data rules out the other."""
    skipped = set(own)
    if "reservation_price" in own:
        skipped |= {"price", "accepted", "quotes"}
    elif own.keys() & {"price", "accepted"}:
        skipped.add("reservation_price")
    usual = {
        spelling: name
        for name in COLUMNS
        if name not in skipped
        for header in (name, *_OTHER_HEADERS.get(name, ()))
        for spelling in (header, header.replace("_", ""))
    }
    displaced = {name: f"other_{name}" for name in own}
    return usual | displaced | {column_name(header): name for name, header in own.items()}


def _columns_to_use(table: Table) -> list[str]:
    """The prices' column first, and that of the counts, if there is one, last."""
    place = f"line {table.header_line}"
    is_log = "price" in table and "accepted" in table
    if is_log and "reservation_price" in table:
        raise ModelError(
            f"{place}: there are both quotes and reservation prices. "
            "Choose by naming the column of price or of reservation_price."
        )
    if not (is_log or "reservation_price" in table):
        # Quoted prices taken for reservation prices would give a plausible, wrong curve.
        raise ModelError(
            f"{place}: a quote log needs the columns price and accepted, and a list of reservation "
            f"prices the column reservation_price, but the header is {checks.show(table.header)}. "
            "Change the header, or name your columns."
        )
    tallies = [name for name in (("count", "quotes") if is_log else ("count",)) if name in table]
    if len(tallies) > 1:
        raise ModelError(f"{place}: count and quotes both say how many a row stands for. Keep one.")
    return [*(("price", "accepted") if is_log else ("reservation_price",)), *tallies]


def _refuse_mixed_currencies(table: Table) -> None:
    first = ""
    for row, text in enumerate(table.texts("currency") if "currency" in table else ()):
        first = first or text
        if text and text.upper() != first.upper():
            shown = checks.show(text), checks.show(first)
            raise table.error(row, f"currency is {shown[0]}, but {shown[1]} above. Use only one.")


def _refuse_summaries(table: Table) -> None:
    if found := table.find(_SUMMARY):
        row, label = found
        raise table.error(
            row, f"{label!r} seems to mark a summary of other rows. Delete the row, or that word."
        )


def _refuse_sum(table: Table, prices: Floats) -> None:
    """A column's total often has no label. Among a few round prices, a match may be chance."""
    if prices.size > 5 and prices[-1] > 0 and np.isclose(prices[-1], prices[:-1].sum(), 1e-9, 0):
        raise table.error(
            prices.size - 1,
            f"{prices[-1]:g} is the sum of the rows above. Delete it, or move it up if it is data.",
        )


def _vector(key: str, values: Any, kinds: str, content: str) -> Floats:
    if np.ma.is_masked(values):
        raise ModelError(f"{key} has masked entries: leave them out")
    try:
        array = np.asarray(values)
        if array.dtype == object:  # as from a pandas column that once had gaps
            array = np.array(array.tolist())
    except ValueError:
        array = np.asarray(None)
    if array.ndim != 1 or not array.size or array.dtype.kind not in kinds:
        raise ModelError(f"{key} must be a list of {content}, not {checks.show(values)}")
    return array.astype(np.float64)


def _first_bad_price(prices: Floats) -> tuple[int, str] | None:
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


def _tally(
    prices: Floats, counts: Any, accepted: Any, unused: tuple[str, ...] = ()
) -> Observations:
    distinct, which = np.unique(prices + 0.0, return_inverse=True)
    totals = np.bincount(which, counts).astype(np.float64)
    seen = totals > 0
    taken = None if accepted is None else np.bincount(which, accepted).astype(np.float64)[seen]
    return Observations(distinct[seen], totals[seen], taken, unused)
