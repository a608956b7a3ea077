"""The commands that write what comes with the package: `example` and `paper`."""

import json
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from .._base.errors import ModelError
from .._base.writing import atomic_write, check_writable
from .._show.style import FORMATS
from .._show.view import print_json
from .options import Json, Threads


def example(
    out: Annotated[Path | None, typer.Option(help="Write it to a new file instead.")] = None,
    as_json: Json = False,
) -> None:
    """Print a model file to start from."""
    text = files("tandemq").joinpath("example.toml").read_text(encoding="utf-8")
    if as_json or (out is not None and out.suffix.lower() == ".json"):
        text = json.dumps(tomllib.loads(text)) + "\n"
    if out is None:
        print(text, end="", flush=True)
        return
    check_writable(out)
    if out.exists():
        raise ModelError(f"{out}: the file exists already, and was left as it is")
    with atomic_write(out) as file:
        file.write(text.encode())


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    kind: Annotated[
        str, typer.Option("--format", help=f"The figures' format: {', '.join(FORMATS)}.")
    ] = "png",
    tables: Annotated[str, typer.Option(help="The data's format: csv, xlsx.")] = "csv",
    as_json: Json = False,
    threads: Threads = None,
) -> None:
    """Compute the figures and the table of Suk and Wang's paper, with their data."""
    from .._show.paper import write_paper

    written = []
    for paths in write_paper(out, kind, threads, tables):
        written += [str(path) for path in paths]
        if not as_json:
            print(*paths, flush=True)
    if as_json:
        print_json({"files": written})
