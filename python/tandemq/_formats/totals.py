"""Finding a row that sums or averages other rows, and would pass for one of them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import show
from .._base.errors import ModelError
from .numbers import read_amount
from .sheets import Sheet, show_row
from .words import trim

# These labels are enough in any row.
_LABEL = r"(?:grand |sub-? ?)?totals?:?|(?:sum|summe|average|mean|median):?"
# These are enough in the last row.
_LAST_LABEL = re.compile(
    r".+:|(?:gesamt|end|zwischen)(?:summe|ergebnis|betrag)|(?:ins)?gesamt|mittelwert|durchschnitt|"
    r"(?:sous-)?total g[ée]n[ée]ral|somme|moyenne|totale|somma|promedio|totaal|gemiddelde|totalt|"
    r"summa|i alt|yhteensä|razem|celkem|összesen|toplam|итого|всего|среднее|合計|合计|总计|總計|"
    r"小計|平均|합계|avg\.?|overall|minimum|maximum|st(?:andar)?d\.? ?dev(?:iation)?|count|"
    r"respondents|responses|sample size|source|\u03c3|∑"
)
# These could be a customer's name, so the numbers must bear them out.
_WEAK_LABEL = re.compile(r"\b(?:(?:sub)?totals?|sum|summe|ergebnis)\b|^(?:all|m[eé]dia|s[ou]ma|n)$")
_TOLERANCE = 1e-3  # a sheet shows rounded numbers, but sums exact ones
_MAX_CANDIDATES = 100


def refuse_totals(
    sheet: Sheet,
    values: NDArray[np.float64],
    position: int,
    counts: Sequence[NDArray[Any]],
    *,
    strict: bool,
) -> None:
    """Refuse a table with a row of totals, labelled or not.

    Args:
        sheet: The rows.
        values: The main column's numbers, none negative.
        position: That column's place in the sheet.
        counts: The numbers of any other columns that a row of totals would sum.
        strict: Whether a label alone, or an unlikely sum alone, is enough. It need not be if the
            table has a column that a row of totals would hardly fill, such as one of yes and no.
    """
    last = values.size - 1
    if strict and (found := _find_label(sheet, last)):
        raise _refusal(sheet, found[0], f"{show(found[1])} seems to mark a summary of other rows")
    if last < 2:
        return
    sums = _sums_of_rows_above(values)
    counts_add_up = bool(counts) and all(_near(c[-1], c[:-1].sum(dtype=float)) for c in counts)
    is_mean = bool(_near(values[-1], values[:-1].mean()))
    heads_the_rest = bool(_near(values[0], values[1:].sum()))
    if strict and last in sums and (counts_add_up or _is_unlikely(values[:-1])):
        raise _refusal(sheet, last, f"{values[-1]:g} is the sum of the rows above")
    if strict and counts_add_up and last > 2 and (is_mean or len(counts) > 1):
        raise _refusal(sheet, last, "its counts are the sums of those above")
    # A list in falling order may well begin with about the sum of the rest, so this one is exact.
    if strict and _near(values[0], values[1:].sum(), 1e-9) and _is_unlikely(values[1:]):
        raise _refusal(sheet, 0, f"{values[0]:g} is the sum of the rows below")

    # Each of these could be chance, unless the row also looks unlike the others.
    candidates = set(sums[:_MAX_CANDIDATES])
    if counts_add_up or is_mean or values[-1] == last:  # the last is a count of the rows
        candidates.add(last)
    for row, cells in _odd_rows(sheet, position, candidates, heads_the_rest):
        raise _refusal(sheet, row, f"the row {show_row(cells)} seems to sum up other rows")


def _refusal(sheet: Sheet, row: int, cause: str) -> ModelError:
    return sheet.error(
        row,
        f"{cause}. Delete the row. If it is data, add --all-rows (the option all_rows in Python "
        "or a model file).",
    )


def _find_label(sheet: Sheet, last: int) -> tuple[int, str] | None:
    if sheet.may_hold(_LABEL):
        matches = re.compile(_LABEL).fullmatch
        for row, cells in enumerate(sheet.rows()):
            for cell in cells:
                if matches(cell.strip().lower()):
                    return row, cell.strip()
    label = next((text for cell in sheet.last_row() if (text := trim(cell))), "")
    return (last, label) if _LAST_LABEL.fullmatch(label.lower()) else None


def _near(value: Any, total: Any, tolerance: float = _TOLERANCE) -> Any:
    return (total > 0) & (np.abs(value - total) <= tolerance * total)


def _sums_of_rows_above(values: NDArray[np.float64]) -> list[int]:
    """The rows that hold the sum of all those above, two at least. The first subtotal does."""
    rows: list[int] = (np.flatnonzero(_near(values[2:], values.cumsum()[1:-1])) + 2).tolist()
    return rows


def _is_unlikely(terms: NDArray[Any]) -> bool:
    """Whether another row would hardly equal these rows' sum by chance, as 60 may 10 + 20 + 30."""
    if terms.size not in (3, 4):
        return terms.size > 4
    cents = np.round(100 * np.minimum(terms, 1e12)).astype(np.int64)
    return bool(cents.sum() >= 10 * np.gcd.reduce(cents))


def _odd_rows(
    sheet: Sheet, position: int, candidates: set[int], first_too: bool
) -> Iterator[tuple[int, list[str]]]:
    """Those of the candidates, and perhaps the first row, that look unlike the rows they sum."""
    if not (candidates or first_too):
        return
    rows = sheet.rows()
    if first_too:
        first, *below = islice(sheet.rows(), 20)
        if _is_odd(first, [set(map(_kind, cells)) for cells in zip(*below, strict=True)], position):
            yield 0, first
    kinds: list[set[str]] = [set() for _ in sheet.headings]
    for row, cells in enumerate(islice(rows, max(candidates, default=-1) + 1)):
        if row in candidates and _is_odd(cells, kinds, position):
            yield row, cells
        if row < 100:  # enough to show what the columns hold
            for seen, cell in zip(kinds, cells, strict=True):
                seen.add(_kind(cell))


def _is_odd(cells: list[str], kinds: list[set[str]], position: int) -> bool:
    """Whether a row has a total's label, lacks what the others have, or has text on the left."""
    for column, (cell, seen) in enumerate(zip(cells, kinds, strict=True)):
        kind = _kind(cell)
        if kind not in seen and (kind in ("empty", "label") or column < position):
            return True
    return False


def _kind(cell: str) -> str:
    text = trim(cell).lower()
    if not text.strip("-"):
        return "empty"
    if read_amount(text):
        return "number"
    return "label" if _WEAK_LABEL.search(text) or _LAST_LABEL.fullmatch(text) else "text"
