"""Tally observations of demand by price, and read them from lists."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.errors import ModelError
from ..._model.laws.base import Floats
from ..tables.numbers import (
    AmbiguousNumberError,
    NumberError,
    read_amount,
    read_answer,
    read_numbers,
    trim,
)
from ..tables.sheets import FrameSheet, is_series, text_levels
from ..tables.slips import may_label_summary, refuse_totals
from .columns import is_tally_of_prices, reversed_legend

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
    """Return the index of the first price that cannot be fitted, and what is wrong with it."""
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


def from_lists(prices: object, accepted: object, mark: str, all_rows: bool) -> Observations:
    """Text is read as in a file, with the decimal `mark` if it is given."""
    if getattr(prices, "name", None) == "count":  # as pandas names the result of value_counts()
        raise ModelError("data is a column of counts, not of prices. Give data.to_frame().")
    if is_series(prices) and is_tally_of_prices(prices):
        raise ModelError(
            "data has prices in its index, and seems to count customers. If it does, give their "
            "numbers as data.to_frame('count'). If it holds prices, give data.to_numpy()."
        )
    values = _prices(prices, mark)
    if fault := first_bad_price(values):
        raise ModelError(f"data[{fault[0]}] {fault[1]}")
    answers = None if accepted is None else _answers(accepted)
    if answers is not None and answers.size != values.size:
        raise ModelError(f"accepted has {answers.size} entries, but data has {values.size} prices")
    if is_series(prices) and is_series(accepted):
        _refuse_other_order(prices, accepted)
    if is_series(prices) and not all_rows:
        _refuse_labelled_totals(prices, values, strict=accepted is None)
    given = {"reservation_price" if accepted is None else "price": prices, "accepted": accepted}
    names = ((column, getattr(series, "name", None)) for column, series in given.items())
    columns = tuple((column, name) for column, name in names if isinstance(name, str))
    return replace(tally(values, np.ones(values.size), answers), columns=columns)


def from_tallies(table: Mapping[str, Any]) -> Observations:
    """Read the lists that a model file may hold in place of a data file's name."""
    names = ("price", "quotes", "accepted")
    checks.keys("the table", table, names)
    columns = [checks.listed(name, table[name], checks.non_negative) for name in names]
    if len(set(map(len, columns))) > 1:
        raise ModelError("price, quotes and accepted must be lists of one length")
    prices, quotes, accepted = map(np.array, columns)
    if fault := first_bad_price(prices):
        raise ModelError(f"price[{fault[0]}] {fault[1]}")
    if not 0 < quotes.sum() < checks.MAX_COUNT or (accepted > quotes).any():
        raise ModelError("there must be some quotes, and at each price no fewer than were accepted")
    return tally(prices, quotes, accepted)


def _refuse_other_order(prices: Any, accepted: Any) -> None:
    """Refuse two pandas columns whose labels would pair the rows otherwise than their order does.

    A new column numbers its rows from 0. That says nothing about a selection from a larger table.
    """
    if prices.index.equals(accepted.index):
        return
    first, second = prices.index.tolist(), accepted.index.tolist()
    is_new = set(first) != set(second) and list(range(len(first))) in (first, second)
    if is_new or set(first).isdisjoint(second):
        return
    for one, other in zip(first, second, strict=True):
        if len({one, other}) > 1:
            raise ModelError(
                f"data and accepted have different indexes: the price in row {checks.show(one)} "
                f"would be paired with the answer in row {checks.show(other)}. To pair them by "
                "label, give accepted.loc[data.index]. To pair them by position, give "
                "accepted.to_numpy()."
            )


def _refuse_labelled_totals(prices: Any, values: Floats, *, strict: bool) -> None:
    """Search a pandas column for totals as a table is searched, if its index suggests one."""
    levels = (prices.index.unique(level).tolist() for level in text_levels(prices.index))
    if any(may_label_summary(str(label)) for labels in levels for label in labels):
        sheet = FrameSheet(prices.to_frame())
        refuse_totals(sheet, values, len(sheet.headings) - 1, [], strict=strict)


def _prices(prices: object, mark: str) -> Floats:
    array = _vector("data", prices, "fiuU", "prices")
    if array.dtype.kind != "U":
        return array.astype(np.float64)
    texts, first, which = np.unique(array, return_index=True, return_inverse=True)
    try:
        values = read_numbers(list(map(trim, texts.tolist())), mark=mark, usual_mark=".")
    except NumberError as error:
        ambiguous = isinstance(error, AmbiguousNumberError)
        advice = ". Give decimal='point' or decimal='comma'." if ambiguous else ""
        raise ModelError(f"data[{first[error.index]}] {error}{advice}") from None
    return np.array(values)[which]


def _answers(accepted: object) -> Floats:
    array = _vector("accepted", accepted, "bfiuU", "yes and no, True and False, or 1 and 0")
    legend = reversed_legend(str(getattr(accepted, "name", "")))
    if legend and any(read_amount(trim(str(value))) for value in np.unique(array)):
        raise ModelError(f"accepted: {legend}")
    if array.dtype.kind == "U":
        texts, which = np.unique(array, return_inverse=True)
        answers = np.array([read_answer(trim(text)) for text in texts.tolist()], np.float64)[which]
    else:
        answers = array.astype(np.float64)
    if (bad := (answers != 0) & (answers != 1)).any():
        at = bad.argmax()
        raise ModelError(
            f"accepted[{at}] must be yes, no, True, False, 1 or 0, not {checks.show(array[at])}"
        )
    return answers


def _vector(key: str, values: Any, kinds: str, content: str) -> NDArray[Any]:
    """Return an array of one dimension, whose type is of one of these NumPy kinds."""
    if np.ma.is_masked(values):
        raise ModelError(f"{key} has masked entries: leave them out")
    try:
        array = np.asarray(values)
        if array.dtype == object:  # as from a pandas column of text, or one that once had gaps
            array = np.array(array.tolist())
        if array.dtype == object and "b" in kinds:  # as text, a missing answer is named by its row
            array = array.astype(str)
    except ValueError:
        array = np.asarray(None)
    if array.ndim != 1 or not array.size or array.dtype.kind not in kinds:
        raise ModelError(f"{key} must be a list of {content}, not {checks.show(values)}")
    return array
