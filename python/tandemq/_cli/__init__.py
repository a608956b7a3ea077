"""The `tandemq` command. Each subcommand is the function `run` in a module of its name."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from .._base.errors import ConvergenceError, ModelError
from .._version import __version__
from . import (
    compare,
    demand,
    design,
    evaluate,
    example,
    fit,
    paper,
    prices,
    rate,
    report,
    sensitivity,
    simulate,
    solve,
    sweep,
    theorem,
)
from .output import plain_warnings

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

# Each command, with the example that ends its help.
_COMMANDS: dict[str, tuple[Callable[..., None], str]] = {
    "fit": (fit.run, "visits.xlsx --quotes quotes.xlsx --out model.toml"),
    "report": (report.run, "model.toml --current-price 600 --out report.html"),
    "prices": (prices.run, "model.toml --step 25 --out prices.xlsx"),
    "solve": (solve.run, "model.toml --out policy.npz --plot policy.png"),
    "compare": (compare.run, "model.toml --thresholds"),
    "rate": (rate.run, "model.toml --buffers 10:50:10 --target 1e-6"),
    "evaluate": (evaluate.run, "model.toml --policy prices.xlsx"),
    "sensitivity": (sensitivity.run, "model.toml --plot bottleneck.png"),
    "design": (design.run, "model.toml --total-buffers 12"),
    "theorem": (theorem.run, "model.toml --price 400"),
    "demand": (demand.run, "quotes.xlsx --distribution best --plot demand.png"),
    "simulate": (simulate.run, "model.toml --price 400 --seed 1"),
    "sweep": (sweep.run, "study.toml --out results --measures"),
    "merge": (sweep.merge, "results --table results.xlsx"),
    "paper": (paper.run, "--out paper"),
    "example": (example.run, "--out model.toml"),
}


def _example(*commands: str) -> str:
    """The first line keeps the others from being filled as a paragraph."""
    return "\b\nExample:" + "".join(f"\n  tandemq {name} {_COMMANDS[name][1]}" for name in commands)


# Typer's boxed help would show each flag as if it took a value.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog=_example("fit", "report"),
    context_settings={"max_content_width": 100},
)
for _name, (_run, _) in _COMMANDS.items():
    app.command(_name, epilog=_example(_name))(_run)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tandemq {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Optimal prices for a line of queues, with bounds that prove them."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        with plain_warnings():
            app(arguments, prog_name="tandemq")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    except KeyboardInterrupt:
        return INTERRUPTED
    except ModelError as error:
        return _fail(str(error), BAD_INPUT)
    except ConvergenceError as error:
        return _fail(str(error), FAILED)
    except MemoryError:
        return _fail("out of memory", FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", FAILED)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status
