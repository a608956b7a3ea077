"""Arguments and options that several commands take."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, TypeAlias

import numpy as np
import typer

from .._base.checks import show
from .._base.errors import ModelError
from .._data.policies import load_policy
from .._model.features import is_priced
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.cautions import few_accept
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


def chosen_policy(
    model: Model,
    price: float | None,
    policy_file: Path | None,
    decimal: str | None,
    ignore: list[str] | None,
    sheet: str | None,
) -> float | Floats:
    if policy_file is None and price is not None:
        return price
    if policy_file is not None and price is None:
        return load_policy(policy_file, model, decimal=decimal, ignore=ignore, sheet=sheet)
    if policy_file is not None:
        raise ModelError("give either --price or --policy, and not both")
    if is_priced(model):
        raise ModelError("give either --price or --policy, since this model has prices")
    return 1.0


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
    """One, or several with commas between them."""
    if text is None:
        return None
    found = [number(option, part) for part in text.split(",")]
    return found if len(found) > 1 else found[0]


def doubts_about(model: Model, policy: float | Floats) -> list[str]:
    """A warning if almost nobody accepts even the policy's lowest price."""
    lowest = float(np.fmin.reduce(policy, axis=None))
    return [few_accept(model, lowest)] if is_priced(model) and lowest >= 0 else []


def pays_one(model: Model, policy: float | Floats) -> bool:
    """Whether the revenue only counts jobs. A line without prices may still be given a price."""
    return not is_priced(model) and bool(np.all((policy == 1) | np.isnan(policy)))
