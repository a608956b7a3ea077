"""Arguments and options that several commands take."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, TypeAlias

import typer

from .._base.checks import show
from .._base.errors import ModelError
from .._pricing.exact.engine import METHODS

ModelFile: TypeAlias = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model file, TOML or JSON.", show_default=False)
]
Json: TypeAlias = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Tol: TypeAlias = Annotated[
    float, typer.Option(help="How far apart the bounds may end, as a share of the gain.")
]
Method: TypeAlias = Annotated[str, typer.Option(help=f"One of {', '.join(METHODS)}.")]
Threads: TypeAlias = Annotated[
    int | None, typer.Option(help="Threads to use.", show_default="the cores at hand")
]
Thresholds: TypeAlias = Annotated[
    bool,
    typer.Option(
        "--thresholds", help="Add the best price with a cut-off, and the best two prices."
    ),
]
Price: TypeAlias = Annotated[float | None, typer.Option(help="One price for every state.")]
PolicyFile: TypeAlias = Annotated[
    Path | None, typer.Option("--policy", help="A saved policy or price list: .npz, .csv or .xlsx.")
]
Decimal: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="point|comma", help="The table's decimal mark.", show_default="inferred"),
]
Ignore: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(metavar="HEADER", help="A column of the table to leave out. Repeat it for more."),
]
Sheet: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A workbook's sheet.", show_default="the one that fits"),
]
Encoding: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A CSV file's encoding.", show_default="detected"),
]
Answer: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEXT=yes|no|skip",
        help="What an answer to a quote means, as 'Closed Won=yes'. Repeat it for more.",
    ),
]
SkipPending: TypeAlias = Annotated[
    bool, typer.Option("--skip-pending", help="Leave out quotes that are neither yes nor no.")
]
Step: TypeAlias = Annotated[
    float | None, typer.Option(help="Round each price to a multiple of this.")
]
Rows: TypeAlias = Annotated[int, typer.Option(help="The most rows of the price list.")]
Plot: TypeAlias = Annotated[
    Path | None, typer.Option(help="Draw the result, in a .png, .svg or .pdf file.")
]


def named_columns(pairs: list[str] | None) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs or ():
        name, equals, header = pair.partition("=")
        if not equals or name.strip() in columns:
            raise ModelError(f"--column takes NAME=HEADER, once for each name, not {pair!r}")
        columns[name.strip()] = header
    return columns


def named_answers(pairs: list[str] | None) -> dict[str, str]:
    answers: dict[str, str] = {}
    for pair in pairs or ():
        text, equals, meaning = pair.rpartition("=")
        if not equals or answers.setdefault(text.strip(), meaning) != meaning:
            raise ModelError(f"--answer takes TEXT=yes, no or skip, once for each, not {pair!r}")
    return answers


def number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ModelError(f"{option} has {show(text)}, which is not a number") from None


def numbers(option: str, text: str | None) -> float | list[float] | None:
    """Read one number, or several with commas between them."""
    if text is None:
        return None
    found = [number(option, part) for part in text.split(",")]
    return found if len(found) > 1 else found[0]
