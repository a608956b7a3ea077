"""Find what would pass for data: a row that sums other rows, or a number split by a comma."""

from __future__ import annotations

import re
import shlex
import warnings
from collections.abc import Collection, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.errors import ModelError
from .numbers import is_value, read_amount, trim
from .sheets import Sheet, show_row
from .tables import Table

IN_ANY_ROW = r"(?:grand |sub-? ?)?totals?:?|(?:sum|summe|average|mean|median):?"
"""A cell that marks a summary wherever it stands."""

IN_LAST_ROW = re.compile(
    r".+:|(?:gesamt|end|zwischen)(?:summe|ergebnis|betrag)|(?:ins)?gesamt|mittelwert|durchschnitt|"
    r"(?:sous-)?total g[ée]n[ée]ral|somme|moyenne|totale|somma|promedio|totaal|gemiddelde|totalt|"
    r"summa|i alt|yhteensä|razem|celkem|összesen|toplam|итого|всего|среднее|合計|合计|总计|總計|"
    r"小計|平均|합계|avg\.?|overall|minimum|maximum|st(?:andar)?d\.? ?dev(?:iation)?|count|"
    r"respondents|responses|sample size|\u03c3|∑|(?:median|average|avg\.?) (?:wtp|price|value)|"
    r"(?:\w+ )?(?:source|notes?|year|version|page|updated|exported)"
)
"""A first cell that marks a summary or a footnote if its row is the last."""

_WORDS = """
    totals? subtotals? sum summe ergebnis gesamt totale totaal totalt totalen summa välisumma
    loppusumma ogółem łącznie razem celkem součet spolu összeg végösszeg ukupno skupaj kokku kopā
    viso jumlah tổng kabuuan jumla toplam σύνολο итог итого сумма всього разом усього общо укупно
    المجموع الإجمالي مجموع جمع סה.כ סך कुल योग รวม 总和 总额 小计 总数 総計 計 총계 총합 소계
    average avg mean mittel schnitt ø moyenne gemiddeld medel gennemsnit
    gjennomsnitt keskiarvo średnia průměr átlag ortalama rata-rata 平均值 평균
"""
IF_NUMBERS_AGREE = re.compile(
    rf"(?<!\w)(?:{'|'.join(_WORDS.split())})(?!\w)|^(?:all|m[eé]dia|s[ou]ma|รวม.+)$"
)
"""Words that could be in a customer's name, so the row must also hold a sum or an average."""

_TOLERANCE = 1e-3  # a sheet shows rounded numbers, but sums exact ones
_EXACT = 1e-9
# A few round numbers often add up to another by chance. For each number of terms, a sum is taken
# to be no accident if it is at least this many times their greatest common divisor.
_LEAST_STEPS = {2: 40, 3: 20, 4: 10}
_SAMPLE = 100  # rows: enough to show what each column holds
_LONGEST_GROUP = 10_000  # rows under one subtotal
_NUMBERED = re.compile(r"[a-z]|(\D*[^\W\d]\D*)\d+")  # a name such as B or Customer 12

_FIRST_HALF = re.compile(r"\D{0,4}([0-9]+)")
_THOUSANDS_GROUP = re.compile(r"[0-9]{3}(?:\.[0-9]+)?\D{0,4}")
_DECIMALS = re.compile(r"[0-9]{1,2}")
FREE_TEXT = re.compile(
    r"(?:\w+_)?(?:notes?|notas?|comments?|remarks?|memo|description|reasons?|"
    r"(?:be|an)merkung(?:en)?|notiz(?:en)?|kommentare?|commentaires?|remarques?|comentarios?|"
    r"observaciones|opmerking(?:en)?|uwagi)"
)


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
    matches, doubt = _find_matches(values, counts), None
    if strict and (total := _find_unlikely_sum(values, counts, matches)):
        row, cause = total
        if not _has_numbered_names(_sample(sheet, {row}), position):
            doubt = _refusal(sheet, row, cause)
            if values.size > 3 or any(_is_unlikely(column[:2]) for column in (values, *counts)):
                raise doubt
    # Any other match could be chance, unless the row also looks unlike the others.
    candidates = set(matches.sums[:_SAMPLE])
    if matches.first_is_sum:
        candidates.add(0)
    last = values.size - 1
    summarises = matches.last_sums_counts or matches.last_is_mean or values[-1] == last
    if strict and (summarises or (not counts and _ends_in_partial_sum(values))):
        candidates.add(last)
    is_set_apart = np.diff(sheet.lines[-3:], 2)[0] > 0
    if strict and (last in matches.sums or matches.last_is_mean) and is_set_apart:
        raise _refusal(sheet, last, "this row is set apart, and seems to sum up those above")
    if candidates:
        _refuse_unlike_rows(sheet, values, position, candidates)
    if doubt:  # every column adds up, but two rows of round numbers may do so by chance
        warnings.warn(f"{doubt} Until then it is read as data.", stacklevel=1)


def may_label_summary(cell: str) -> bool:
    """Say whether `refuse_totals` could take this text for the label of a total or a statistic."""
    text = trim(cell).lower()
    return bool(re.fullmatch(rf"{IN_ANY_ROW}|(?:n|min|max)\.?", text)) or _kind(text) == "label"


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


def _ends_in_partial_sum(values: NDArray[np.float64]) -> bool:
    """Say whether the last value sums most of those above, as when rows were added later."""
    sums = values[:-1].cumsum()[max(2, values.size // 2 - 1) :]
    return bool(_near(values[-1], sums).any())


def _find_unlikely_sum(
    values: NDArray[np.float64], counts: Sequence[NDArray[Any]], matches: _Matches
) -> tuple[int, str] | None:
    """Return a row that would hardly hold its numbers by chance, and what they are."""
    last = values.size - 1
    for row in (row for row in matches.sums if row >= last - 3):
        # A few smaller numbers, such as the average, may follow an exact sum of a longer list.
        above, below = values[:row], values[row + 1 :]
        is_exact = row > 3 and _near(values[row], above.sum(), _EXACT)
        ends_table = row == last or (is_exact and below.max() < values[row])
        if ends_table and (counts or _is_unlikely(above)):
            return row, f"{values[row]:g} is the sum of the rows above"
    if last < 3:
        return None
    if matches.sums and _starts_subtotals(values, first := matches.sums[0]):
        return first, f"{values[first]:g} is the sum of the rows above, and more subtotals follow"
    if matches.last_sums_counts:
        weighted = float(values[:-1] @ counts[0][:-1])
        averages = matches.last_is_mean or _near(values[-1] * counts[0][-1], weighted)
        if averages or _near(values[-1], weighted) or len(counts) > 1:
            return last, "its counts are the sums of those above"
    # A list in falling order may well start with about the sum of the rest, but not exactly.
    rest = values[1:]
    if matches.first_is_sum and _near(values[0], rest.sum(), _EXACT) and _is_unlikely(rest):
        return 0, f"{values[0]:g} is the sum of the rows below"
    return None


def _starts_subtotals(values: NDArray[np.float64], first: int) -> bool:
    """Say whether all rows fall into groups that each end in their sum, but for a grand total."""
    running = values.cumsum()
    ends = [first]
    while ends[-1] + 3 < values.size and len(ends) < _SAMPLE:
        start = ends[-1] + 1
        window = slice(start + 2, start + _LONGEST_GROUP)
        group_sums = running[window] - values[window] - running[ends[-1]]
        found = np.flatnonzero(_near(values[window], group_sums, _EXACT))
        if not found.size:
            return False
        ends.append(window.start + int(found[0]))
    if len(ends) < 2:
        return False
    if ends[-1] == values.size - 2:
        return bool(_near(values[-1], values[ends].sum()))
    return ends[-1] == values.size - 1 and _is_unlikely(values[:first])


def _sample(sheet: Sheet, wanted: set[int]) -> dict[int, list[str]]:
    """Return the first rows and the wanted ones, by their numbers."""
    return {row: sheet.row(row) for row in sorted({*range(min(_SAMPLE, len(sheet))), *wanted})}


def _has_numbered_names(sample: dict[int, list[str]], position: int) -> bool:
    """Say whether one column names all rows alike, as A to E do. A total has another name."""
    for names in islice(zip(*sample.values(), strict=True), position):
        kind, *other_kinds = set(map(_kind, names))
        if kind.startswith("numbered") and not other_kinds and len(set(names)) == len(names):
            return True
    return False


def _refuse_unlike_rows(
    sheet: Sheet, values: NDArray[np.float64], position: int, candidates: set[int]
) -> None:
    sample = _sample(sheet, candidates)
    kinds = {row: list(map(_kind, cells)) for row, cells in sample.items()}
    for row, column in product(sorted(candidates), range(len(sheet.headings))):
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
    """Return the first row with a label that is enough by itself, and that label."""
    last = values.size - 1
    columns = (sheet.column(position) for position in range(len(sheet.headings)))
    texts = (column.dropna().astype(str) for column in columns if column.dtype.kind == "O")
    labels = (
        each[each.str.lower().str.fullmatch(f"(?:{IN_ANY_ROW})").astype(bool)] for each in texts
    )
    if found := [(int(each.index[0]), each.iloc[0]) for each in labels if each.size]:
        return min(found)
    label = next(filter(None, sheet.row(last)), "")
    above = values[:-1]
    statistics = {"n": last, "min": above.min(initial=np.inf), "max": above.max(initial=-1)}
    is_statistic = statistics.get(label.lower().rstrip(".")) == values[-1]
    return (last, label) if is_statistic or IN_LAST_ROW.fullmatch(label.lower()) else None


def _near(value: Any, total: Any, tolerance: float = _TOLERANCE) -> Any:
    return (total > 0) & (np.abs(value - total) <= tolerance * total)


def _are_sums(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Say whether each row holds the sum of two or more above it, as the first subtotal does."""
    return np.concatenate([[False, False], _near(values[2:], values.cumsum(dtype=float)[1:-1])])


def _is_unlikely(terms: NDArray[Any]) -> bool:
    """Say whether a row would hardly equal these rows' sum by chance, as 60 may 10 + 20 + 30."""
    if terms.size not in _LEAST_STEPS:
        return True
    cents = np.round(100 * np.minimum(terms, 1e12)).astype(np.int64)
    return bool(cents.sum() >= _LEAST_STEPS[terms.size] * np.gcd.reduce(cents))


def _stands_out(
    row: int, column: int, kinds: dict[int, list[str]], values: NDArray[np.float64], position: int
) -> bool:
    """Say whether a cell is a total's label, or the only cell of its kind in its column.

    Text counts only on the left of the numbers, where labels go: on the right it is often a note.
    """
    kind = kinds[row][column]
    alike = [other for other in kinds if other != row and kinds[other][column] == kind]
    if kind == "label":
        return len(alike) < len(kinds) / 2
    if kind.startswith("numbered") or (kind != "empty" and column > position):
        return False
    if not alike:
        return True
    # A like cell below may belong to the next subtotal, or to a last row with the average.
    following = alike[0]
    is_subtotal = following > row + 2 and _near(
        values[following], values[row + 1 : following].sum()
    )
    return bool(is_subtotal or row + 1 == following == values.size - 1)


def _kind(cell: str) -> str:
    """Call a cell empty, number, label or text, or "numbered" and the name before its number."""
    text = trim(cell).lower()
    if not text.strip("-"):
        return "empty"
    if read_amount(text):
        return "number"
    if IF_NUMBERS_AGREE.search(text) or IN_LAST_ROW.fullmatch(text):
        return "label"
    numbered = _NUMBERED.fullmatch(text)
    return f"numbered {numbered[1] or ''}" if numbered else "text"


def refuse_split_numbers(table: Table, name: str, ignored: Collection[int]) -> None:
    """Refuse a number that a comma has split into two cells, as 1,100 is if it has no quotes.

    The rest of such a row moves to the right, and pushes a value into the first unused column,
    called `spare` here. That is refused if the column is meant for notes, if the second half is
    000, or if the first halves are far smaller than the other rows' numbers. It is allowed if the
    spare column's position is among those that the user has `ignored`.
    """
    sheet, position = table.sheet, table.positions[name]
    unused = (i for i in range(position, len(sheet.headings)) if i not in table.positions.values())
    if not sheet.may_split or (spare := next(unused, None)) is None:
        return
    own, following, rest = map(sheet.cells, (position, position + 1, spare))
    heads = own.each(lambda t: (m := _FIRST_HALF.fullmatch(t)) and m[1], float)
    grouped = (heads < 1000) & following.each(_THOUSANDS_GROUP.fullmatch)
    decimal = (heads >= 0) & following.each(_DECIMALS.fullmatch)
    if not (grouped.any() or decimal.any()):
        return
    pushed = rest.each(is_value)
    grouped, decimal = grouped & pushed, decimal & pushed
    split = grouped | decimal
    if split.any() and (split := split & sheet.spills()).any():
        raise sheet.too_many_cells(int(split.argmax()))
    if spare not in ignored:
        numbers = [a and (a.point or a.comma or 0) for a in own.amounts]
        others = np.where(grouped, np.nan, np.array(numbers, float)[own.codes])
        longest = rest.each(len, int)[pushed & ~np.isnan(others)].max(initial=0)
        if FREE_TEXT.fullmatch(sheet.headings[spare].name):
            split = grouped if grouped.any() or pushed.all() else decimal
        elif longest < 3 and (  # otherwise three digits are nothing unusual in that column
            following.each(lambda text: text.startswith("000"))[grouped].any()
            or _far_smaller(heads[grouped], others[~np.isnan(others)], 20 if longest else 4)
        ):
            split = grouped
    if split.any():
        row = int(split.argmax())
        text = ",".join(cells.texts[cells.codes[row]] for cells in (own, following))
        raise sheet.error(
            row,
            f"{show(text)} may be one {name}, split by its comma. If so, put it in quotes or "
            "drop the separator. If not, add --ignore "
            f"{shlex.quote(sheet.headings[spare].text)} (the option ignore in Python or a model "
            "file).",
        )


def _far_smaller(heads: NDArray[Any], others: NDArray[Any], factor: int) -> bool:
    if not (heads.size and others.size) or heads.min() >= others.min():
        return False
    return bool(factor * np.median(heads) < min(float(np.median(others)), 1000))
