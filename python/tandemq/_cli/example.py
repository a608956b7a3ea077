"""`tandemq example`."""

import json
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from .._base.errors import ModelError
from .._base.writing import atomic_write, check_writable
from .options import Json


def run(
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
