"""Study files: a model file with a sweep table."""

from __future__ import annotations

import os
from typing import Any

from .._base import checks
from .._base.errors import ModelError
from .._files.models import as_meant, read_model_keys
from .._formats.text import PathLike, reading
from .study import Study


def load_study(path: PathLike) -> Study:
    """Read a study from a TOML or JSON file, and check each of its cases.

    Raises:
        ModelError: The file cannot be read or is not a valid study.
    """
    with reading(path):
        keys = read_model_keys(path)
        if "sweep" not in keys:
            near = [key for key in keys if checks.suggestion(key, ["sweep"])]
            hint = f" (it has {checks.show(near[0])})" if near else ""
            raise ModelError(f"it has no sweep table{hint}, so it is not a study")
        table = keys.pop("sweep")
        return Study(keys, _as_meant("", table, os.path.dirname(path)))


def _as_meant(name: str, value: Any, folder: str) -> Any:
    """Give each swept value the reading that it would have in a model file."""
    if isinstance(value, list):
        return [_as_meant(name, item, folder) for item in value]
    if isinstance(value, dict):
        prefix = "" if name in ("", "together") else f"{name}."
        return {key: _as_meant(prefix + key, item, folder) for key, item in value.items()}
    return as_meant(name, value, folder)
