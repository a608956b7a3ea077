"""A table's header: finding it under any titles, and finding a column by its heading."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from ..._base.checks import show
from ..._base.errors import ModelError
from .numbers import is_currency, read_amount
from .words import is_value, read_answer, trim

MAX_TITLE_LINES = 100
MAX_COLUMNS = 16_384
ONE_COLUMN = "\0"  # a delimiter that no decoded text holds
DELIMITERS = ",;\t|"

_MAX_SEARCHED = 1_000_000  # characters
_MAX_HEADING_LINES = 4


class Heading(NamedTuple):
    """One cell of a header. "Quoted Price (EUR)" has the name quoted_price and the unit "eur"."""

    text: str
    name: str
    unit: str


Recogniser: TypeAlias = Callable[[Heading], str | None]
"""Says which of the wanted columns a heading names, if any."""


class Header(NamedTuple):
    """The row of headings, and how the file is laid out."""

    headings: list[Heading]
    line: int  # on which it ends, counting from 1
    delimiter: str
    cells: int  # the empty ones at its end too
    titles: tuple[str, ...] = ()  # the lines above it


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
    """Whether a heading's unit is a currency."""
    return any(is_currency(word) or is_currency(word.upper()) for word in heading.unit.split())


def find_columns(headings: Sequence[Heading], wanted: str) -> list[int]:
    """The positions of the headings that are most like one that a user has typed.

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
    """The headings in a user's option, which holds one, a list of them, or None."""
    texts: Any = () if option is None else [option] if isinstance(option, str) else option
    if isinstance(texts, Mapping) or not isinstance(texts, Collection):
        texts = [None]
    if not all(isinstance(text, str) and text.strip() for text in texts):
        raise ModelError(f"{key} must be a header or a list of headers, not {show(option)}")
    return tuple(texts)


def show_header(headings: Sequence[Heading]) -> str:
    shown = ", ".join(show(heading.text) for heading in headings[:20])
    return f"[{shown}{', ...' if headings[20:] else ''}]"


def find_header(text: str, recognise: Recogniser, delimiters: str) -> Header:
    """The line that names most of the wanted columns. Any lines above it are titles.

    If no line names one, it is the line that looks like a header, so that the caller can show it.
    """
    lines = text[:_MAX_SEARCHED].split("\n")[: MAX_TITLE_LINES + 1]
    header = _best_named(lines, recognise, delimiters) or _above_numbers(lines, delimiters)
    if header is None:
        raise ModelError(
            f"no header in the first {MAX_TITLE_LINES + 1} lines names the columns. "
            f"The file begins {show(text[:200].strip().splitlines()[:1])[1:-1]}."
        )
    wanted = [i for i, heading in enumerate(header.headings) if recognise(heading)]
    for number, line in enumerate(lines[: header.line - 1] if wanted else (), 1):
        cells = _split(line, header.delimiter)
        numbers = sum(read_amount(cell) is not None for cell in cells)
        if len(cells) == len(header.headings) and (
            2 * numbers > len(cells) or (len(wanted) > 1 and _is_data([cells[i] for i in wanted]))
        ):
            raise ModelError(f"line {number}: this looks like data, but is above the header")
    # A heading may take several lines, so the titles end where the row before the header does.
    rows = _candidates(lines[: header.line], delimiters)
    ends = [number for number, _ in rows if number < header.line]
    titles = (line.strip(f'{DELIMITERS}" ') for line in lines[: max(ends, default=0)])
    return _with_units_above(header, lines)._replace(titles=tuple(filter(None, titles)))


def implied_header(text: str, heading: str, mark: str) -> Header | None:
    """A header for a file that is one number a line, or None if it does not start with a number."""
    lines = text[:_MAX_SEARCHED].split("\n")[: MAX_TITLE_LINES + 1]
    filled = [(n, trim(line)) for n, line in enumerate(lines, 1) if trim(line).strip('"')]
    if not filled:
        return None
    number, first = filled[0]
    # A spreadsheet may end every line with an empty cell.
    ends = (d for d in DELIMITERS if all(line.endswith(d) for _, line in filled))
    delimiter = next(ends, ONE_COLUMN)
    if not read_amount(first.rstrip(delimiter).strip('"')):
        return None
    # A line with no comma shows that the file has only one column.
    has_commas = all("," in line and line[0] != '"' for _, line in filled)
    if has_commas and not mark and delimiter == ONE_COLUMN:
        raise ModelError(
            f"line {number}: {show(first)} could be one number or two. Add a header that names "
            'the columns, or give decimal = "comma".'
        )
    return Header([read_heading(heading)], 0, delimiter, 1)


def _with_units_above(header: Header, lines: list[str]) -> Header:
    """A header of two rows may have a column's percent sign in the upper one."""
    above = _split(lines[header.line - 2], header.delimiter) if header.line > 1 else []
    headings = header.headings.copy()
    for position, cell in enumerate(above[: len(headings)]):
        if re.fullmatch(r"(?i)[(\[]?(?:in )?(?:%|per ?cent(?:age)?)[)\]]?", cell):
            headings[position] = read_heading(f"{headings[position].text} (%)")
    return header._replace(headings=headings)


def _is_data(cells: Sequence[str]) -> bool:
    """Whether all these cells hold numbers and answers, and one at least a number."""
    return all(map(is_value, cells)) and any(map(read_amount, cells))


def _best_named(lines: list[str], recognise: Recogniser, delimiters: str) -> Header | None:
    best, found = 0, None
    widest = 0  # of the lines above
    for number, candidates in _candidates(lines, delimiters):
        for candidate in candidates:
            named = {h.text: column for h in candidate.headings if (column := recognise(h))}
            score = len(set(named.values()))
            if _has_number(candidate):
                # A row of data may hold a column's name, as "950,Accepted" does.
                under_header = widest >= len(candidate.headings) and (found or score < 2)
                if under_header or all(read_answer(text) is not None for text in named):
                    continue
            elif score == best == 1 and found and found.line < number:
                found = candidate  # the line above was a title, named as the one column is
            if score > best:
                best, found = score, candidate
        widest = max(widest, *(len(candidate.headings) for candidate in candidates))
        # Once numbers follow a header, later lines are data even if they look like another.
        line = lines[number - 1]
        if (
            found
            and number > found.line
            and any(map(read_amount, _split(line, found.delimiter)))
            and (len(found.headings) > 1 or not any(d in line for d in DELIMITERS[1:]))
        ):
            break
    return found


def _above_numbers(lines: list[str], delimiters: str) -> Header | None:
    """The widest line of words that has a line with numbers just under it."""
    found = []
    words = None
    for number, candidates in _candidates(lines, delimiters):
        widest = max(candidates, key=lambda candidate: len(candidate.headings))
        if words and any(map(read_amount, _split(lines[number - 1], words.delimiter))):
            found.append(words)
            words = None
        elif widest.headings:
            words = None if _has_number(widest) else widest
    return max(found, key=lambda header: len(header.headings), default=None)


def _candidates(lines: list[str], delimiters: str) -> Iterator[tuple[int, list[Header]]]:
    """Each line's number, and the line as a header under each delimiter that it holds."""
    number = 0
    while number < len(lines):
        line = lines[number]
        number += 1
        # A heading in quotes may go on over several lines.
        if line.count('"') % 2 and re.search(rf'(?:^|[{DELIMITERS}])"[^"]*$', line):
            rest = lines[number : number + _MAX_HEADING_LINES - 1]
            closing = next((i for i, part in enumerate(rest, 1) if part.count('"') % 2), 0)
            if closing and re.match(rf'[^"]*"(?:[{DELIMITERS}]|$)', rest[closing - 1]):
                line = " ".join([line, *rest[:closing]])
                number += closing
        outside_units = re.sub(r"\([^()]*+\)", "", line)
        candidates = []
        for delimiter in [d for d in delimiters if d in outside_units] or [ONE_COLUMN]:
            cells = _split(line, delimiter)
            if len(cells) > MAX_COLUMNS:
                raise too_many_columns(number)
            headings = list(map(read_heading, cells))
            candidates.append(Header(headings, number, delimiter, line.count(delimiter) + 1))
        yield number, candidates


def too_many_columns(line: int) -> ModelError:
    return ModelError(f"line {line}: more than the limit of {MAX_COLUMNS:,} columns")


def _has_number(header: Header) -> bool:
    return any(read_amount(heading.text) for heading in header.headings)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return list(map(trim, cells))
