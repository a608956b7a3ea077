"""Finding a number that a comma has split into two cells, as when 1,100 is typed with no quotes.

The rest of such a row moves one cell to the right. That usually leaves it with more cells than the
header, and the CSV reader refuses it. It does not if the row's last cells were left out.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection, Iterable
from operator import itemgetter

import numpy as np

from ..._base.checks import show
from .numbers import read_amount
from .tables import Table
from .words import is_value, trim

_FIRST_HALF = re.compile(r"\D{0,4}([0-9]+)")
_THOUSANDS_GROUP = re.compile(r"[0-9]{3}(?:\.[0-9]+)?\D{0,4}")
_DECIMALS = re.compile(r"[0-9]{1,2}")
_FREE_TEXT = re.compile(
    r"(?:\w+_)?(?:notes?|notas?|comments?|remarks?|memo|description|reasons?|"
    r"(?:be|an)merkung(?:en)?|notiz(?:en)?|kommentare?|commentaires?|remarques?|comentarios?|"
    r"observaciones|opmerking(?:en)?|uwagi)"
)


def refuse_split_numbers(table: Table, name: str, ignored: Collection[int]) -> None:
    """Check one column. `ignored` holds the positions of those that the user has left out.

    A split pushes a number into the first unused column on the right, called `spare` here. That
    is refused if the column is meant for notes, if the second half is 000, or if the first halves
    are far smaller than the other rows' numbers. It is allowed if the user ignores the column.
    """
    sheet, position = table.sheet, table.positions[name]
    used = table.positions.values()
    spare = next((i for i in range(position, len(sheet.headings)) if i not in used), None)
    # A DataFrame, which has no delimiter, may have been read from such a file.
    if sheet.delimiter not in (",", "") or spare is None or spare in ignored:
        return
    for_notes = _FREE_TEXT.fullmatch(sheet.headings[spare].name) is not None
    if not _may_be_split(table, name, for_notes):
        return
    grouped: list[int] = []  # the first cells of what could be thousands
    others: list[float] = []
    first_grouped = first_decimal = None
    spare_has_gaps = round_thousand = False
    longest_spare = 0  # of the values that the other rows have in the spare column
    for row, cells in enumerate(sheet.rows()):
        text, following = trim(cells[position]), trim(cells[position + 1])
        pushed = is_value(trim(cells[spare]))
        spare_has_gaps |= not pushed
        head = _FIRST_HALF.fullmatch(text) if pushed else None
        if head and len(head[1]) <= 3 and _THOUSANDS_GROUP.fullmatch(following):
            grouped.append(int(head[1]))
            round_thousand |= following.startswith("000")
            first_grouped = first_grouped or (row, f"{text},{following}")
        elif amount := read_amount(text):
            others.append(amount.point or amount.comma or 0)
            longest_spare = max(longest_spare, len(trim(cells[spare])) if pushed else 0)
            if longest_spare >= 3 and not for_notes:
                return  # three digits are nothing unusual in that column
            if head and _DECIMALS.fullmatch(following):
                first_decimal = first_decimal or (row, f"{text},{following}")
    if for_notes:
        split = first_grouped or (first_decimal if spare_has_gaps else None)
    elif round_thousand or _differ_from_others(grouped, others, longest_spare):
        split = first_grouped
    else:
        split = None
    if split:
        heading = sheet.headings[spare].text
        raise sheet.error(
            split[0],
            f"{show(split[1])} may be one {name}, split by its comma. If so, put it in quotes or "
            f"drop the separator. If not, add --ignore {shlex.quote(heading)} (the option "
            "ignore in Python or a model file).",
        )


def _differ_from_others(grouped: list[int], others: list[float], longest_spare: int) -> bool:
    """Whether the rows that could be split differ from the others in both of their cells."""
    if not (grouped and others) or min(grouped) >= min(others):
        return False
    factor = 20 if longest_spare else 4
    return factor * float(np.median(grouped)) < min(float(np.median(others)), 1000)


def _may_be_split(table: Table, name: str, with_decimals: bool) -> bool:
    """Whether the column and the next have cells like a number's two halves. This is quick."""
    if not any(map(_FIRST_HALF.fullmatch, table.cells(name).texts)):
        return False
    position = table.positions[name] + 1
    neighbours = (other for other in table.positions if table.positions[other] == position)
    if neighbour := next(neighbours, None):
        texts: Iterable[str] = table.cells(neighbour).texts
    else:
        texts = map(itemgetter(position), table.sheet.rows())
    tail = (
        f"{_THOUSANDS_GROUP.pattern}|{_DECIMALS.pattern}"
        if with_decimals
        else _THOUSANDS_GROUP.pattern
    )
    return any(map(re.compile(tail).fullmatch, texts))
