"""`tandemq paper`."""

from pathlib import Path
from typing import Annotated

import typer

from .._show.paper import write_paper
from .._show.style import FORMATS
from .options import Json, Threads
from .output import report


def run(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    kind: Annotated[
        str, typer.Option("--format", help=f"The figures' format: {', '.join(FORMATS)}.")
    ] = "png",
    tables: Annotated[str, typer.Option(help="The data's format: csv, xlsx.")] = "csv",
    as_json: Json = False,
    threads: Threads = None,
) -> None:
    """Compute the figures and the table of Suk and Wang's paper, with their data."""
    files = []
    for paths in write_paper(out, kind, threads, tables):
        files += [str(path) for path in paths]
        if not as_json:
            print(*paths, flush=True)
    if as_json:
        report({"files": files}, as_json)
