"""Finding a column that counts customers under a heading of its own, so that it is not dropped."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._base.checks import show
from ..._base.errors import ModelError
from ..tables.headers import Heading, read_heading
from ..tables.numbers import is_failed_formula, read_amount
from ..tables.sheets import Cells
from ..tables.tables import Table
from .columns import IN_PYTHON, advice, ignoring, says_share, usual_column

_ONE = r"(?:customer|client|person|respondent|response|buyer|quote|observation)"
_PEOPLE = rf"(?:{_ONE}s|people|[ei]nquiries|obs)"
_PERSON = rf"(?:{_ONE}|{_PEOPLE})"
_NUMBER_OF = r"(?:number|num|no|nr|n|count|total)_?(?:of_?)?"
# These three match the names of headings, from the surest to the least sure.
_COUNT = re.compile(rf"{_NUMBER_OF}{_PEOPLE}|count_of_{_PERSON}|{_PERSON}_?count")
_LIKELY_COUNT = re.compile(
    r"n|cnt|freq|tally|occurrences|anzahl|häufigkeit|effectifs?|frecuencia|aantal|antal|"
    rf"(?:sum_of_)?counts?(?:_\w+)?|(?:(?:sum|share|percent|percentage)_)?(?:of_)?{_PEOPLE}"
    r"|anzahl_(?:der_)?kunden"
)
_POSSIBLE_COUNT = re.compile(
    rf"0|size|number|num|total|qty|quantity|len|(?:number|no)_of_\w+|\w+_count|{_PEOPLE}_\d+"
)
_POSSIBLE_SHARE = re.compile(r"weights?|proportion|share|percent(?:age)?|pct|probability|prob")

COUNTING_UNIT = re.compile(
    r"|n|#|no\.?|abs\.?|absolute|total|count|number|(?:19|20)\d\d|(?:(?:number|no\.?|#) of )?"
    r"(?:customers?|clients?|people|persons|respondents|responses|quotes|enquiries|inquiries)"
)
"""The units with which a heading such as "Count (customers)" still counts customers."""

_CUSTOMER = re.compile(r"(?:customer|client|respondent)(?:_id|_name)?")
_IDENTIFIER = re.compile(r"(?:\w+_)?(?:id|name|date)")


def find_count(table: Table, ignored: Collection[int]) -> None:
    """Use, refuse or warn of each unused column that looks like a count.

    A heading such as "Number of customers" is used. One such as "n" is refused. One such as "size"
    has other common meanings, so it gets a warning if the rows could be a frequency table's.
    """
    headings = table.sheet.headings
    taken = {*ignored, *table.positions.values()}
    suspects = [i for i, heading in enumerate(headings) if i not in taken and _suggests(heading)]
    columns = {
        i: cells
        for i, cells in zip(suspects, map(table.sheet.cells, suspects), strict=True)
        if _may_count(cells) or ("count" not in table and _COUNT.fullmatch(headings[i].name))
    }
    for position in columns:
        if _COUNT.fullmatch(headings[position].name):
            if "count" not in table:
                table.positions["count"] = position
            elif _texts(columns[position]) != _texts(table.cells("count")):
                both = table.heading("count"), headings[position]
                options = " or ".join(advice({"count": heading.text}) for heading in both)
                raise table.sheet.header_error(
                    f"{show(both[0].text)} and {show(both[1].text)} could both count customers. "
                    f"Choose with {options}. {IN_PYTHON}"
                )
    if "count" in table:
        return
    for position, cells in columns.items():
        if _is_in_doubt(table, position, cells, columns):
            refusal = _refusal(table, headings[position], cells)
            if _is_likely(headings[position]):
                raise refusal
            warnings.warn(f"{refusal} Until then it is left unused.", stacklevel=1)


def why_single_customers(table: Table) -> str:
    """Why the column in use as a count may describe one customer, or "" if nothing suggests it."""
    name = table.heading("count").name
    if name == "frequency" or _COUNT.fullmatch(name):
        others = _other_columns(table, ())
        names_customers = any(
            _CUSTOMER.fullmatch(table.sheet.headings[i].name) and len(cells.texts) == len(table)
            for i, cells in others.items()
        )
        if names_customers or (name == "frequency" and _rows_repeat(table, others)):
            return "each row seems to be one customer"
    return ""


def is_tally_of_prices(series: Any) -> bool:
    """Whether a pandas column is indexed by price and counts, as `groupby("WTP").size()` does."""
    levels = {usual_column(read_heading(str(name))) for name in series.index.names}
    counts = series.name is None or _suggests(read_heading(str(series.name)))
    return counts and bool(levels & {"price", "reservation_price"})


def _is_likely(heading: Heading) -> bool:
    return any(words.fullmatch(heading.name) for words in (_COUNT, _LIKELY_COUNT))


def _suggests(heading: Heading) -> bool:
    if _is_likely(heading) or heading.text in ("#", "%"):
        return True
    return any(words.fullmatch(heading.name) for words in (_POSSIBLE_COUNT, _POSSIBLE_SHARE)) and (
        heading.unit == "%" or COUNTING_UNIT.fullmatch(heading.unit) is not None
    )


def _number(text: str) -> float | None:
    amount = read_amount(text.strip("% "))
    if amount is None or amount.currency:
        return None
    return amount.comma if amount.point is None else amount.point


def _may_count(cells: Cells) -> bool:
    """Whether a column holds numbers, or formulas that have failed to give them."""
    return any(_number(text) is not None or is_failed_formula(text) for text in cells.texts)


def _texts(cells: Cells) -> list[str]:
    return [cells.texts[code] for code in cells.codes]


def _is_in_doubt(table: Table, position: int, cells: Cells, suspects: Collection[int]) -> bool:
    numbers = np.array(list(map(_number, cells.texts)), np.float64)[cells.codes]
    if (numbers == 1).all():  # as a count, it would change nothing
        return False
    is_likely = _is_likely(table.sheet.headings[position])
    steps = np.diff(numbers)
    numbers_rows = (numbers[0] in (0, 1) and (steps == 1).all()) if is_likely else (steps > 0).all()
    if numbers_rows and position < min(table.positions.values()):
        return False
    if is_likely:
        return True
    others = _other_columns(table, suspects)
    names_rows = any(
        len(other.texts) == len(table)
        and any(words.fullmatch(table.sheet.headings[i].name) for words in (_CUSTOMER, _IDENTIFIER))
        for i, other in others.items()
    )
    return not names_rows and not _rows_repeat(table, others)


def _other_columns(table: Table, left_out: Collection[int]) -> dict[int, Cells]:
    taken = {*left_out, *table.positions.values()}
    others = [i for i, h in enumerate(table.sheet.headings) if h.text and i not in taken]
    return {i: table.sheet.cells(i) for i in others}


def _rows_repeat(table: Table, others: dict[int, Cells]) -> bool:
    """Whether the rows repeat, as those of a frequency table do not.

    A frequency table has one row for each price and answer, or one in each group, such as a
    region. A column that differs in every row, such as a quote's number, makes no groups.
    """
    keys = [table.cells(name).codes for name in table.positions if name != "count"]
    keys += [cells.codes for cells in others.values() if len(cells.texts) < len(table)]
    return bool(np.unique(keys, axis=1).shape[1] < len(table))


def _refusal(table: Table, heading: Heading, cells: Cells) -> ModelError:
    if says_share(heading) or any(0 < (_number(text) or 0) < 1 for text in cells.texts):
        doubt = "may hold shares of the customers. If it does, put their numbers in a column count"
    else:
        doubt = f"may count customers. If it does, add {advice({'count': heading.text})}"
    return table.sheet.header_error(
        f"the column {show(heading.text)} {doubt}. If each row is one customer, add "
        f"{ignoring(heading)}. {IN_PYTHON}"
    )
