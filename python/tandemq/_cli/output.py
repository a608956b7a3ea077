"""Results on standard output, as a table or as strict JSON."""

from __future__ import annotations

import itertools
import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from textwrap import fill
from typing import Any

import numpy as np

from .._base.digits import TABLE_DIGITS, show_estimate, show_price
from .._base.errors import ExtrapolationWarning
from .._model.labels import column_labels, unit_of, with_unit
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.policy import CLOSED, is_closed
from .._model.states import price_list

_NOTE_WIDTH = 80


def attributes(result: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def renamed(fields: Mapping[str, Any], word: str, new_word: str) -> dict[str, Any]:
    return {name.replace(word, new_word): value for name, value in fields.items()}


def report(fields: Mapping[str, Any], as_json: bool, model: Model | None = None) -> None:
    """Print named values. A name that ends in "_bounds" holds a lower and an upper bound.

    In a table, each value is followed by its unit, if the `model` names it.
    """
    plain = _plain(fields)
    if as_json:
        print(json.dumps(plain, allow_nan=False), flush=True)
        return
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold", overflow="fold")
    table.add_column(overflow="fold")
    for name, value in plain.items():
        text = _bounds(*value) if name.endswith("_bounds") else _text(value, name)
        unit = unit_of(model, name.rstrip()) if model and text[-1:].isdigit() else ""
        table.add_row(name.replace("_", " "), f"{text} {unit}".rstrip())
    Console(markup=False, highlight=False, emoji=False).print(table)


def print_columns(
    header: Sequence[str], rows: Iterable[Sequence[str | float]], model: Model | None = None
) -> None:
    """Print a short table, with the first column set to the left and the others to the right."""
    from rich.console import Console
    from rich.table import Column, Table

    first, *others = (with_unit(name, unit_of(model, name) if model else "") for name in header)
    table = Table(
        first, *(Column(name, justify="right") for name in others), box=None, pad_edge=False
    )
    for row in rows:
        table.add_row(*map(_text, row, header))
    # Rich would cut or fold numbers to fit a narrow terminal, and pads each line with spaces.
    console = Console(markup=False, highlight=False, emoji=False, width=10_000, height=1)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(map(str.rstrip, captured.get().splitlines())), flush=True)


def print_lead(text: str) -> None:
    """Print a paragraph above a table, if there is one."""
    if text:
        print(f"{_filled(text)}\n", flush=True)


def warn(cautions: Iterable[str]) -> None:
    for caution in filter(None, cautions):
        print(f"warning: {caution}", file=sys.stderr, flush=True)


def print_notes(notes: Iterable[str]) -> None:
    """Print each as a paragraph."""
    for note in filter(None, notes):
        print(f"\n{_filled(note)}", flush=True)


def _filled(text: str) -> str:
    return fill(text, _NOTE_WIDTH, break_long_words=False, break_on_hyphens=False)


def show_price_list(model: Model, policy: Floats) -> None:
    """Print columns as they come: a Rich table would hold every row and measure it twice.

    A state with room at station 1 and no price is in a regime in which nobody comes.
    """
    from rich.cells import cell_len

    header = [*column_labels(model), with_unit("price", model.currency).rjust(12)]
    widths = list(map(cell_len, header))
    print(f"\n{'  '.join(header)}")
    for block in price_list(model, policy):
        prices, lines = np.unique(block["price"][~np.isnan(block["price"])]), []
        quotes = {price: _text(price, "price") for price in prices.tolist()}
        quotes |= dict.fromkeys(prices[is_closed(model, prices)].tolist(), CLOSED)
        for *counts, price in zip(*(column.tolist() for column in block.values()), strict=True):
            no_sale = "full" if counts[0] == model.capacities[0] else "no arrivals"
            lines.append(_aligned([*map(str, counts), quotes.get(price, no_sale)], widths))
        print("\n".join(lines), flush=True)


def print_listing(columns: Mapping[str, Sequence[object]]) -> None:
    """Print a table of up to a million rows, which would take Rich many minutes."""
    first, *others = (max(len(name), *(len(str(c)) for c in columns[name])) for name in columns)
    for row in itertools.chain([list(columns)], zip(*columns.values(), strict=True)):
        name, *cells = map(str, row)
        print(f"{name.ljust(first)}  {_aligned(cells, others)}")


def _aligned(cells: list[str], widths: list[int]) -> str:
    return "  ".join(map(str.rjust, cells, widths))


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as a line on standard error with no source code."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ExtrapolationWarning)
        warnings.showwarning = show
        yield


def _plain(value: Any) -> Any:
    """In JSON's types, which have no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _text(value: Any, name: str = "") -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        is_price = name.endswith("price")
        return show_price(value, "") if is_price else show_estimate(value, 0, TABLE_DIGITS)
    return "undefined" if value is None else str(value)


def _bounds(lower: float | None, upper: float | None) -> str:
    """Rounded outwards, so that what is printed is still true."""
    return " to ".join(
        "unbounded" if bound is None else f"{Context(13, rounding).create_decimal(bound):g}"
        for bound, rounding in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING))
    )
