"""Finding a row that sums or averages other rows, and would pass for one of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice, product
from typing import Any, NamedTuple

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
    r"respondents|responses|sample size|\u03c3|∑|"
    r"(?:\w+ )?(?:source|notes?|year|version|page|updated|exported)"
)
# These could be a customer's name, so the numbers must bear them out.
_WEAK_LABEL = re.compile(r"\b(?:(?:sub)?totals?|sum|summe|ergebnis)\b|^(?:all|m[eé]dia|s[ou]ma)$")
_TOLERANCE = 1e-3  # a sheet shows rounded numbers, but sums exact ones
_EXACT = 1e-9
# A few round numbers often add up to another by chance. For each number of terms, this is the
# least multiple of their greatest common divisor at which a sum is taken to be no accident.
_LEAST_STEPS = {2: 40, 3: 20, 4: 10}
_SAMPLE = 100  # rows: enough to show what each column holds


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
    if strict and (found := _find_label(sheet, values)):
        raise _refusal(sheet, found[0], f"{show(found[1])} seems to mark a summary of other rows")
    if values.size < 3:
        return
    matches = _find_matches(values, counts)
    if strict:
        _refuse_unlikely_sums(sheet, values, len(counts), matches)
    # Any other match could be chance, unless the row also looks unlike the others.
    suspects = set(matches.sums[:_SAMPLE])
    if matches.first_is_sum:
        suspects.add(0)
    last = values.size - 1
    if strict and (matches.last_sums_counts or matches.last_is_mean or values[-1] == last):
        suspects.add(last)
    if suspects:
        _refuse_odd_rows(sheet, values, position, suspects)


class _Matches(NamedTuple):
    """The rows whose numbers are those that a summary of the others would have."""

    sums: list[int]  # every column holds the sum of the rows above
    first_is_sum: bool  # of the rows below
    last_sums_counts: bool
    last_is_mean: bool


def _find_matches(values: NDArray[np.float64], counts: Sequence[NDArray[Any]]) -> _Matches:
    sums = [_are_sums(column) for column in (values, *counts)]
    return _Matches(
        sums=np.flatnonzero(np.logical_and.reduce(sums)).tolist(),
        first_is_sum=all(_near(c[0], c[1:].sum(dtype=float)) for c in (values, *counts)),
        last_sums_counts=bool(counts) and all(column[-1] for column in sums[1:]),
        last_is_mean=_near(values[-1], values[:-1].mean()),
    )


def _refuse_unlikely_sums(
    sheet: Sheet, values: NDArray[np.float64], count_columns: int, matches: _Matches
) -> None:
    last = values.size - 1
    for row in (row for row in matches.sums if row >= last - 3):
        # A few smaller numbers, such as the average, may follow an exact sum of a longer list.
        above, below = values[:row], values[row + 1 :]
        is_exact = row > 3 and _near(values[row], above.sum(), _EXACT)
        ends_table = row == last or (is_exact and below.max() < values[row])
        if ends_table and (count_columns or _is_unlikely(above)):
            raise _refusal(sheet, row, f"{values[row]:g} is the sum of the rows above")
    if last < 3:
        return
    if matches.last_sums_counts and (matches.last_is_mean or count_columns > 1):
        raise _refusal(sheet, last, "its counts are the sums of those above")
    # A list in falling order may well start with about the sum of the rest, but not exactly.
    rest = values[1:]
    if matches.first_is_sum and _near(values[0], rest.sum(), _EXACT) and _is_unlikely(rest):
        raise _refusal(sheet, 0, f"{values[0]:g} is the sum of the rows below")


def _refuse_odd_rows(
    sheet: Sheet, values: NDArray[np.float64], position: int, suspects: set[int]
) -> None:
    rows = enumerate(islice(sheet.rows(), max(*suspects, _SAMPLE) + 1))
    sample = {row: cells for row, cells in rows if row < _SAMPLE or row in suspects}
    kinds = {row: list(map(_kind, cells)) for row, cells in sample.items()}
    for row, column in product(sorted(suspects), range(len(sheet.headings))):
        if _stands_out(row, column, kinds, values, position):
            cause = f"the row {show_row(sample[row])} seems to sum up other rows"
            raise _refusal(sheet, row, cause)


def _refusal(sheet: Sheet, row: int, cause: str) -> ModelError:
    return sheet.error(
        row,
        f"{cause}. Delete the row. If it is data, add --all-rows (the option all_rows in Python "
        "or a model file).",
    )


def _find_label(sheet: Sheet, values: NDArray[np.float64]) -> tuple[int, str] | None:
    """The first row with a label that is enough by itself, and that label."""
    last = values.size - 1
    if sheet.may_hold(_LABEL):
        matches = re.compile(_LABEL).fullmatch
        for row, cells in enumerate(sheet.rows()):
            for cell in cells:
                if matches(cell.strip().lower()):
                    return row, cell.strip()
    label = next((text for cell in sheet.last_row() if (text := trim(cell))), "")
    above = values[:-1]
    statistics = {"n": last, "min": above.min(initial=np.inf), "max": above.max(initial=-1)}
    is_statistic = statistics.get(label.lower().rstrip(".")) == values[-1]
    return (last, label) if is_statistic or _LAST_LABEL.fullmatch(label.lower()) else None


def _near(value: Any, total: Any, tolerance: float = _TOLERANCE) -> Any:
    return (total > 0) & (np.abs(value - total) <= tolerance * total)


def _are_sums(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each row holds the sum of all those above, two at least. The first subtotal does."""
    return np.concatenate([[False, False], _near(values[2:], values.cumsum(dtype=float)[1:-1])])


def _is_unlikely(terms: NDArray[Any]) -> bool:
    """Whether another row would hardly equal these rows' sum by chance, as 60 may 10 + 20 + 30."""
    if terms.size not in _LEAST_STEPS:
        return True
    cents = np.round(100 * np.minimum(terms, 1e12)).astype(np.int64)
    return bool(cents.sum() >= _LEAST_STEPS[terms.size] * np.gcd.reduce(cents))


def _stands_out(
    row: int, column: int, kinds: dict[int, list[str]], values: NDArray[np.float64], position: int
) -> bool:
    """Whether a cell is a total's label, or is the one gap or the one text in its column.

    Text counts only on the left of the numbers, where labels go: on the right it is often a note.
    """
    kind = kinds[row][column]
    alike = [other for other in kinds if other != row and kinds[other][column] == kind]
    if kind == "label":
        return len(alike) < len(kinds) / 2
    if kind != "empty" and column > position:
        return False
    if not alike:
        return True
    # It may have company below: the next subtotal, or a last row with the average.
    following = alike[0]
    is_subtotal = following > row + 2 and _near(
        values[following], values[row + 1 : following].sum()
    )
    return bool(is_subtotal or row + 1 == following == values.size - 1)


def _kind(cell: str) -> str:
    text = trim(cell).lower()
    if not text.strip("-"):
        return "empty"
    if read_amount(text):
        return "number"
    return "label" if _WEAK_LABEL.search(text) or _LAST_LABEL.fullmatch(text) else "text"
