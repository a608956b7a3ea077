"""Arguments and options that several commands take."""

import functools
import inspect
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias

import typer

import tandemq as tq

from .._base.checks import show
from .._base.errors import ModelError
from .._model.features import is_priced
from .._pricing.exact.engine import DEFAULT_TOL, METHODS, SIMULATION
from .._show.style import check_plot

ModelFile: TypeAlias = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model file, TOML or JSON.", show_default=False)
]
Json: TypeAlias = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Tol: TypeAlias = Annotated[
    float, typer.Option(help="How far apart the bounds may end, as a share of the gain.")
]
Method: TypeAlias = Annotated[str, typer.Option(help=f"One of {', '.join(METHODS)}.")]
EitherTol: TypeAlias = Annotated[
    float | None,
    typer.Option(
        help="The width of the bounds, or half that of an interval, as a share of the gain.",
        show_default="1e-9, or 1e-3 if simulated",
    ),
]
EitherMethod: TypeAlias = Annotated[
    str, typer.Option(help=f"One of {', '.join(METHODS)}, or {SIMULATION} for a line of any size.")
]
Seed: TypeAlias = Annotated[
    int | None, typer.Option(help="Repeats a simulation.", show_default="fresh")
]
TimeLimit: TypeAlias = Annotated[
    float | None, typer.Option(help="Seconds after which a simulation gives the best so far.")
]
DiscountRate: TypeAlias = Annotated[
    float | None,
    typer.Option(help="Find each state's value, discounted at this rate, in place of the gain."),
]
Threads: TypeAlias = Annotated[
    int | None, typer.Option(help="Threads to use.", show_default="the cores at hand")
]
Thresholds: TypeAlias = Annotated[
    bool,
    typer.Option(
        "--thresholds", help="Add the best price with a cut-off, and the best two prices."
    ),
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


def _checked_plot(path: Path | None) -> Path | None:
    if path is not None:
        check_plot(path)
    return path


Plot: TypeAlias = Annotated[
    Path | None,
    typer.Option(help="Draw the result, in a .png, .svg or .pdf file.", callback=_checked_plot),
]


class Solving(NamedTuple):
    """The options of an exact solve."""

    tol: Tol = DEFAULT_TOL
    method: Method = "auto"
    threads: Threads = None


class Answering(NamedTuple):
    """The options of an answer that may be exact or simulated."""

    tol: EitherTol = None
    method: EitherMethod = "auto"
    threads: Threads = None
    seed: Seed = None
    time_limit: TimeLimit = None


class Prices(NamedTuple):
    """The options that give one price, or a policy's file and the way to read it."""

    price: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[CLASS=]PRICE",
            help="One price for every state. With classes, repeat it for each, as spot=700. "
            "Under a schedule it may list a price for each slot, as 900,700.",
        ),
    ] = None
    policy: Annotated[
        Path | None, typer.Option(help="A saved policy or price list: .npz, .csv or .xlsx.")
    ] = None
    decimal: Decimal = None
    ignore: Ignore = None
    sheet: Sheet = None
    encoding: Encoding = None

    def read(self, model: tq.Model) -> Any:
        reading = self._asdict()
        price, path = read_prices("--price", reading.pop("price"), model), reading.pop("policy")
        if price is not None and path is not None:
            raise ModelError("give either --price or --policy, and not both")
        if path is not None:
            return tq.load_policy(path, model, **reading)
        if price is None and is_priced(model):
            raise ModelError("give either --price or --policy, since this model has prices")
        return 1.0 if price is None else price


def read_prices(option: str, texts: list[str] | None, model: tq.Model) -> Any:
    """Read one price or one for each slot, or with classes a dictionary of those by name."""
    found: dict[str, Any] = {}
    for text in texts or ():
        name, _, value = map(str.strip, text.rpartition("="))
        if model.classes and not name:
            example = shlex.quote(f"{model.classes[-1].name}={value}")
            raise ModelError(
                f"the model has classes, so give {option} for each, as in {option} {example}"
            )
        if name and not model.classes:
            raise ModelError(f"{option} names the class {show(name)}, but the model has no classes")
        if name and name in found:
            raise ModelError(f"{option} has the class {show(name)} twice")
        found[name] = (numbers if model.schedule else number)(option, value)
    return found.get("", found or None)


_GROUPS = (Solving, Answering, Prices)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a group of options as one parameter, where Typer sees each field."""
    own = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in own.items() if p.annotation in _GROUPS}
    flat: dict[str, inspect.Parameter] = {}
    for name, parameter in own.items():
        flat |= inspect.signature(groups[name]).parameters if name in groups else {name: parameter}

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(*map(given.pop, group._fields))
        command(**given)

    by_name = [p.replace(kind=p.KEYWORD_ONLY) for p in flat.values()]
    vars(run)["__signature__"] = inspect.Signature(by_name)
    run.__annotations__ = {name: p.annotation for name, p in flat.items()}
    return run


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
