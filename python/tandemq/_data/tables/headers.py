"""Find a table's header under any titles, and find a column by its heading."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from ..._base.checks import show
from ..._base.errors import ModelError
from .numbers import is_currency, is_datum, is_value, read_amount, read_answer, trim

HEAD_ROWS = 101  # the header must be among so many first rows
MAX_COLUMNS = 16_384


class Heading(NamedTuple):
    """One cell of a header. "Quoted Price (EUR)" has the name quoted_price and the unit "eur"."""

    text: str
    name: str
    unit: str


Recogniser: TypeAlias = Callable[[Heading], str | None]
"""Says which of the wanted columns a heading names, if any."""


class Header(NamedTuple):
    """The row of headings, and what stands above it."""

    headings: list[Heading]
    rows: int  # how many rows the titles and the header take up
    titles: tuple[str, ...] = ()


def read_heading(cell: str) -> Heading:
    """A unit is what stands in brackets, a sign such as % or $, or a currency's code at the end."""
    text = " ".join(trim(cell).split())
    name, *brackets = re.split(r"[(\[]", text.casefold(), maxsplit=1)
    words = re.findall(r"[^\W\d_]+|\d+", name)
    units = [sign for sign in re.findall(r"[^\w\s\\]", name) if sign in "%‰" or is_currency(sign)]
    if len(words) > 1 and (is_currency(words[-1]) or is_currency(words[-1].upper())):
        units.append(words[-1])
        del words[-2 if words[-2] == "in" else -1 :]
    units += [part.strip(" )]") for part in brackets]
    return Heading(text, "_".join(words), " ".join(units))


def is_money(heading: Heading) -> bool:
    """Say whether a heading's unit is a currency."""
    return any(is_currency(word) or is_currency(word.upper()) for word in heading.unit.split())


def find_columns(headings: Sequence[Heading], wanted: str) -> list[int]:
    """Return the positions of the headings that are most like one that a user has typed.

    An exact match comes first, then one in another case, then one of the same name and unit.
    Last comes one of the same name alone, unless the two units contradict each other.
    """
    typed = read_heading(wanted)
    tests: list[Callable[[Heading], bool]] = [
        lambda h: h.text == typed.text,
        lambda h: h.text.casefold() == typed.text.casefold(),
        lambda h: bool(h.name) and (h.name, h.unit) == (typed.name, typed.unit),
        lambda h: (
            bool(h.name)
            and h.name == typed.name
            and (not h.unit or not typed.unit or (is_money(h) and is_money(typed)))
        ),
    ]
    for test in tests:
        if found := [position for position, heading in enumerate(headings) if test(heading)]:
            return found
    return []


def listed_headings(key: str, option: object) -> tuple[str, ...]:
    """Return the headings in a user's option, which holds one, a list of them, or None."""
    texts: Any = () if option is None else [option] if isinstance(option, str) else option
    if isinstance(texts, Mapping) or not isinstance(texts, Collection):
        texts = [None]
    if not all(isinstance(text, str) and text.strip() for text in texts):
        raise ModelError(f"{key} must be a header or a list of headers, not {show(option)}")
    return tuple(texts)


def show_header(headings: Sequence[Heading]) -> str:
    shown = ", ".join(show(heading.text) for heading in headings[:20])
    return f"[{shown}{', ...' if headings[20:] else ''}]"


def advice(columns: Mapping[str, str]) -> str:
    """Write the options that name these columns, as they are typed."""
    return " ".join(f"--column {shlex.quote(f'{name}={text}')}" for name, text in columns.items())


def ignoring(heading: Heading) -> str:
    return f"--ignore {shlex.quote(heading.text)}"


def find_header(
    head: Sequence[Sequence[str]], recognise: Recogniser, bare_column: str, where: str
) -> Header:
    """Find the row that names most of the wanted columns. Any rows above it are titles.

    If no row names one, it is the row that looks like a header, so that the caller can show it.
    With `bare_column`, a lone column of values needs no header, and gets that heading.
    """
    rows = [_without_empty_end(row) for row in head]
    first = next(filter(None, rows), [])
    if bare_column and first and not any(first[:-1]) and is_datum(first[-1]):
        return Header([read_heading(text) for text in (*first[:-1], bare_column)], 0)
    at = _best_named(rows, recognise)
    for is_data in is_datum, lambda cell: cell[:1].isdigit():
        at = _above(rows, is_data) if at is None else at
    if at is None:
        raise ModelError(
            f"no header in the first {HEAD_ROWS} lines names the columns. "
            f"The file begins {show(', '.join(first)[:200])}."
        )
    headings = list(map(read_heading, rows[at]))
    wanted = [i for i, heading in enumerate(headings) if recognise(heading)]
    for number, cells in enumerate(rows[:at] if wanted else (), 1):
        if len(cells) == len(headings) and (
            2 * sum(read_amount(cell) is not None for cell in cells) > len(cells)
            or (len(wanted) > 1 and _is_data([cells[i] for i in wanted]))
        ):
            raise ModelError(f"{where} {number}: this looks like data, but is above the header")
    # A header of two rows may have a column's percent sign in the upper one.
    for position, cell in enumerate(rows[at - 1][: len(headings)] if at else ()):
        if re.fullmatch(r"(?i)[(\[]?(?:in )?(?:%|per ?cent(?:age)?)[)\]]?", cell):
            headings[position] = read_heading(f"{headings[position].text} (%)")
    titles = (", ".join(filter(None, cells)) for cells in rows[:at] if cells)
    return Header(headings, at + 1, tuple(titles))


def _without_empty_end(row: Sequence[str]) -> list[str]:
    cells = list(map(trim, row))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: Sequence[str]) -> bool:
    """Say whether all these cells hold numbers and answers, and one at least a number."""
    return all(map(is_value, cells)) and any(map(read_amount, cells))


def _best_named(rows: list[list[str]], recognise: Recogniser) -> int | None:
    best, found, widest = 0, None, 0
    for at, cells in enumerate(rows):
        named = {text: column for text in cells if (column := recognise(read_heading(text)))}
        score, has_number = len(set(named.values())), any(map(read_amount, cells))
        if has_number:
            # A row of data may hold a column's name, as "950,Accepted" does.
            under_header = widest >= len(cells) and (found is not None or score < 2)
            if under_header or all(read_answer(text) is not None for text in named):
                score = 0
        # Of two rows that name one column, the upper is a title.
        if score > best or (score == best == 1 and not has_number):
            best, found = score, at
        elif has_number and found is not None and (len(rows[found]) > 1 or len(cells) == 1):
            break  # later rows are data, even if they look like another header
        widest = max(widest, len(cells))
    return found


def _above(rows: list[list[str]], is_data: Callable[[str], bool]) -> int | None:
    """Find the widest row of words that has a row with data just under it."""
    filled = [(at, any(map(is_data, cells))) for at, cells in enumerate(rows) if cells]
    found = (at for (at, own), (_, below) in pairwise(filled) if below and not own)
    return max(found, key=lambda at: len(rows[at]), default=None)
