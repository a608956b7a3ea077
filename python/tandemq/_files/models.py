"""Model files."""

from __future__ import annotations

import os
from typing import Any

from .._errors import ModelError
from .._model import Model
from .documents import read_document
from .text import PathLike, check_version, reading

FORMAT_VERSION = 1


def load_model(path: PathLike) -> Model:
    """Read a model from a TOML or JSON file whose keys are those of `Model`.

    Raises:
        ModelError: The file cannot be read or is not a valid model.
    """
    with reading(path):
        keys = read_model_keys(path)
        if "sweep" in keys:
            raise ModelError("it has a sweep table, so it is a study and not a single model")
        return Model(**keys)


def read_model_keys(path: PathLike) -> dict[str, Any]:
    """The keys of a model or study file, once its format version is checked and taken out."""
    keys = read_document(path)
    check_version(keys.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    if isinstance(keys.get("blocking"), str):
        keys["blocking"] = "_".join(keys["blocking"].lower().replace("-", " ").split())
    _anchor_data(keys.get("reservation_price"), os.path.dirname(path))
    return keys


def _anchor_data(law: object, folder: str) -> None:
    if isinstance(law, dict) and "data" in law:
        law["data"] = data_path(law["data"], folder)


def data_path(name: object, folder: str) -> object:
    """The data file that a file in this folder names, on Windows or elsewhere."""
    if not isinstance(name, str) or not name.strip():
        return name
    return os.path.join(folder, os.path.expanduser(name.strip().replace("\\", "/")))
