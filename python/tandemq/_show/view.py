"""A view says what is shown of one result, and renders that as text, as JSON or as HTML."""

from __future__ import annotations

import html
import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import chain, islice
from textwrap import fill
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from .._base.digits import TABLE_DIGITS, show_estimate, show_price
from .._base.writing import for_json
from .._model.labels import unit_of, with_unit
from .._model.model import Model

R = TypeVar("R", covariant=True)

_PROSE_WIDTH, _TABLE_WIDTH = 80, 100  # characters
_NARROWEST_HEADING = 10
_LONGEST_IN_FULL, _FIRST_ROWS = 200, 30  # A notebook shows only the first rows of a longer table.


class Table(NamedTuple):
    """Columns by name. A cell is text, or a value that `cell_text` writes.

    If there is a `model`, each heading gets the unit that the model has for that name.
    """

    columns: Mapping[str, Any]
    model: Model | None = None

    @property
    def headings(self) -> list[str]:
        units = (unit_of(self.model, name) if self.model else "" for name in self.columns)
        return list(map(with_unit, map(_label, self.columns), units))

    @property
    def rows(self) -> Iterator[list[str]]:
        for row in zip(*self.columns.values(), strict=True):
            yield [cell_text(*pair, missing="-") for pair in zip(row, self.columns, strict=True)]


class Values(NamedTuple):
    """Values by name, one to a line, each with the unit that `model` has for it.

    A name that ends in "_bounds" holds a lower and an upper bound.
    """

    values: Mapping[str, Any]
    model: Model | None = None

    @property
    def rows(self) -> Iterator[list[str]]:
        for name, value in self.values.items():
            text = _bounds_text(*value) if name.endswith("_bounds") else cell_text(value, name)
            unit = unit_of(self.model, name) if self.model and text[-1:].isdigit() else ""
            yield [name if " for " in name else name.replace("_", " "), f"{text} {unit}".rstrip()]


class Listing(NamedTuple):
    """A table of up to millions of rows, printed as they come, for which Rich would take hours."""

    headings: Sequence[str]
    widths: Sequence[int]
    rows: Iterable[Sequence[str]]


def listing(columns: Mapping[str, Sequence[object]]) -> Listing:
    """Lay out columns of any length as Rich lays out a `Table`."""
    texts = [[name, *map(str, cells)] for name, cells in columns.items()]
    widths = [max(map(len, column)) for column in texts]
    texts[0] = [text.ljust(widths[0]) for text in texts[0]]
    rows = zip(*texts, strict=True)
    return Listing(list(map(str.rjust, next(rows), widths)), widths, rows)


Part: TypeAlias = Table | Values | Listing | str  # A string is a paragraph, which may be empty.


@dataclass(frozen=True)
class View(Generic[R]):
    """Each kind of result has a subclass. A method computes only what its own form needs."""

    result: R

    def cautions(self) -> Sequence[str]:
        """Return the reasons to doubt the result, which come before all else."""
        return getattr(self.result, "cautions", None) or ()

    def parts(self) -> Iterable[Part]:
        """Return what people read, in order, with only the digits that are known."""
        return [Table(self.columns(), getattr(self.result, "model", None))]

    def columns(self) -> Mapping[str, Any]:
        """Return the main table at full precision, for `to_pandas`."""
        raise NotImplementedError

    def fields(self) -> dict[str, Any]:
        """Return the keys of `--json`, at full precision."""
        return dict(self.columns())

    def show(self, as_json: bool = False) -> None:
        """Print the cautions on standard error, and then the rest on standard output."""
        warn(cautions := tuple(filter(None, self.cautions())))
        if as_json:
            print_json(self.fields() | {"cautions": cautions})
        else:
            print_parts(self.parts())

    def html(self) -> str:
        """Return the cautions and the parts for a notebook, with all text escaped."""
        cautions = (f"<p><b>Warning:</b> {html.escape(c)}</p>" for c in self.cautions() if c)
        body = "".join(chain(cautions, map(_html, filter(None, self.parts()))))
        # A notebook would set whatever stands between two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def attributes(result: object, names: str | Iterable[str]) -> dict[str, Any]:
    """Return these attributes by name. A string holds names with spaces between them."""
    return {n: getattr(result, n) for n in (names.split() if isinstance(names, str) else names)}


def as_columns(rows: Sequence[Mapping[str, Any]], blank: Any = math.nan) -> dict[str, list[Any]]:
    """Turn rows into columns, with `blank` where a row lacks a column."""
    return {name: [row.get(name, blank) for row in rows] for name in dict.fromkeys(chain(*rows))}


def cell_text(value: Any, name: str = "", missing: str = "undefined") -> str:
    """Write a value for people. One whose name ends in "price" keeps the digits it was given."""
    if isinstance(value, str):
        return value
    value = for_json(value)
    if isinstance(value, dict):
        return ", ".join(f"{cell_text(own, name, missing)} for {k}" for k, own in value.items())
    if isinstance(value, list):
        return ", ".join(map(cell_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        is_price = name.endswith("price")
        return show_price(value, "") if is_price else show_estimate(value, 0, TABLE_DIGITS)
    return missing if value is None else str(value)


def _label(name: str) -> str:
    """Return a column's label. A name with a space is one already, and may name a station."""
    return name if " " in name else name.replace("_", " ")


def _bounds_text(lower: float, upper: float) -> str:
    """Write two bounds, rounded outwards so that what is printed is still true."""
    return " to ".join(
        f"{Context(13, rounding).create_decimal(bound):g}" if math.isfinite(bound) else "unbounded"
        for bound, rounding in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING))
    )


def print_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps(for_json(fields), allow_nan=False), flush=True)


def warn(cautions: Iterable[str]) -> None:
    for caution in filter(None, cautions):
        print(f"warning: {caution}", file=sys.stderr, flush=True)


def print_parts(parts: Iterable[Part]) -> None:
    """Print each part as soon as it is known, with an empty line between them."""
    for count, part in enumerate(filter(None, parts)):
        if count:
            print()
        if isinstance(part, str):
            print(fill(part, _PROSE_WIDTH, break_long_words=False, break_on_hyphens=False))
        elif isinstance(part, Listing):
            print("  ".join(part.headings))
            lines = ("  ".join(map(str.rjust, row, part.widths)) + "\n" for row in part.rows)
            sys.stdout.writelines(lines)
        else:
            print(_drawn(part))
        sys.stdout.flush()


def _drawn(part: Table | Values) -> str:
    from rich import console, table

    rows = list(part.rows)
    grid = table.Table(box=None, pad_edge=False, show_header=isinstance(part, Table))
    if isinstance(part, Table):
        for j, heading in enumerate(_fitted(part.headings, rows)):
            grid.add_column(heading, justify="right" if j else "left")
    else:
        grid.add_column(style="bold", no_wrap=True)
        grid.add_column(max_width=_PROSE_WIDTH - 20)
    for row in rows:
        grid.add_row(*row)
    # Rich would cut or fold numbers to fit a narrow terminal, and pads each line with spaces.
    wide = console.Console(markup=False, highlight=False, emoji=False, width=10_000, height=1)
    with wide.capture() as captured:
        wide.print(grid)
    return "\n".join(map(str.rstrip, captured.get().splitlines()))


def _fitted(headings: list[str], rows: list[list[str]]) -> list[str]:
    """Fold the headings of a table that would otherwise be too wide."""
    widths = [max((len(row[j]) for row in rows), default=0) for j in range(len(headings))]
    if sum(max(len(h), w) + 2 for h, w in zip(headings, widths, strict=True)) <= _TABLE_WIDTH:
        return headings
    return [
        "\n".join(
            fill(line, max(width, _NARROWEST_HEADING), break_long_words=False)
            for line in heading.replace(" (", "\n(", 1).splitlines()
        )
        for heading, width in zip(headings, widths, strict=True)
    ]


def _html(part: Part) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        texts = (html.escape(cell.strip()).replace("\n", "<br>") for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>"

    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    rows, more = list(islice(part.rows, _LONGEST_IN_FULL + 1)), ""
    if len(rows) > (_FIRST_ROWS if isinstance(part, Listing) else _LONGEST_IN_FULL):
        rows, more = rows[:_FIRST_ROWS], _html(f"These are the first {_FIRST_ROWS} rows.")
    head = "" if isinstance(part, Values) else f"<thead>{line('th', part.headings)}</thead>"
    return f"<table>{head}<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>{more}"
