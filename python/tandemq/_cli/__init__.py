"""The `tandemq` command. Each subcommand parses its options, calls the package and shows a view."""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Annotated

import typer

from .._base.errors import ConvergenceError, ExtrapolationWarning, ModelError
from .._version import __version__
from .options import with_groups

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

# Each command has a module and a function, and an example that ends its help.
_COMMANDS = {
    "fit": ("fit:fit", "visits.xlsx --quotes quotes.xlsx --out model.toml"),
    "report": ("report:run", "model.toml --current-price 600 --out report.html"),
    "prices": ("pricing:prices", "model.toml --step 25 --out prices.xlsx"),
    "solve": ("pricing:solve", "model.toml --out policy.npz --plot policy.png"),
    "compare": ("pricing:compare", "model.toml --thresholds"),
    "rate": ("pricing:rate", "model.toml --buffers 10:50:10 --target 1e-6"),
    "evaluate": ("measures:evaluate", "model.toml --policy prices.xlsx"),
    "sensitivity": ("measures:sensitivity", "model.toml --plot bottleneck.png"),
    "design": ("design:run", "model.toml --total-buffers 12"),
    "theorem": ("pricing:theorem", "model.toml --price 400"),
    "demand": ("fit:demand", "quotes.xlsx --distribution best --plot demand.png"),
    "simulate": ("measures:simulate", "model.toml --price 400 --seed 1"),
    "sweep": ("sweep:run", "study.toml --out results --measures"),
    "merge": ("sweep:merge", "results --table results.xlsx"),
    "paper": ("samples:paper", "--out paper"),
    "example": ("samples:example", "--out model.toml"),
}


def _example(*commands: str) -> str:
    """Return the examples for a help text. The backspace keeps Click from filling the lines."""
    return "\b\nExample:" + "".join(f"\n  tandemq {name} {_COMMANDS[name][1]}" for name in commands)


def make_app(names: Iterable[str] = _COMMANDS) -> typer.Typer:
    """Return the application with these commands. Only their modules are imported."""
    app = typer.Typer(
        callback=_options,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Typer's boxed help would show each flag as if it took a value.
        epilog=_example("fit", "report"),
        context_settings={"max_content_width": 100},
    )
    for name in names:
        command = resolve_name(f"{__name__}.{_COMMANDS[name][0]}")
        app.command(name, epilog=_example(name))(with_groups(command))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tandemq {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Optimal prices for a line of queues, with bounds that prove them."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    out = sys.stdout
    if isinstance(out, io.TextIOWrapper) and (out.errors == "strict" or out.encoding == "ascii"):
        out.reconfigure(errors="backslashreplace")  # The terminal may have no euro sign.
    try:
        app = make_app(_COMMANDS.keys() & arguments[:1] or _COMMANDS)
        with _plain_warnings():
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


@contextmanager
def _plain_warnings() -> Iterator[None]:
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


def _fail(message: str, status: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status
