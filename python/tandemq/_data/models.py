"""Model files."""

from __future__ import annotations

import os
from typing import Any

from .._base.errors import ModelError
from .._base.files import PathLike, check_version, file_name, reading
from .._model.alternatives import SATURATED
from .._model.model import KEYS, LABEL_KEYS, Model
from .._store import read_stored_model
from .documents import read_document

FORMAT_VERSION = 1


def load_model(path: PathLike) -> Model:
    """Read a model from a TOML or JSON file whose keys are those of `Model`.

    A policy saved as NPZ, or a checkpoint, gives the model that it was made for.

    Raises:
        ModelError: The file cannot be read or is not a valid model.
    """
    with reading(path):
        if (stored := read_stored_model(path)) is not None:
            return stored
        keys = read_model_keys(path)
        if "sweep" in keys:
            raise ModelError("it has a sweep table, so it is a study and not a single model")
        return Model(**keys)


def read_model_keys(path: PathLike) -> dict[str, Any]:
    """The keys of a model or study file, once its format version is checked and taken out."""
    keys = read_document(
        path,
        list_keys=("prices", "values", "arrival_rate", "data"),
        table_of_lists="sweep",
        text_keys=("names", "column", "sheet", *LABEL_KEYS),
    )
    check_version(keys.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return {key: as_meant(key, value, os.path.dirname(path)) for key, value in keys.items()}


def as_meant(key: str, value: Any, folder: str) -> Any:
    """A value with choices spelled in the standard way, and data paths joined to `folder`.

    `key` may be dotted, as reservation_price.data is.
    """
    name = key.partition(".")[0]
    if name not in KEYS or name in ("names", "routing"):  # a station may be called "data"
        return value
    if isinstance(value, str) and key == name:
        word = "_".join(value.lower().replace("-", " ").split())
        return word if KEYS[name].choices or word == SATURATED else value
    if KEYS[name].has_parts and isinstance(value, dict):
        return {part: as_meant(f"{key}.{part}", item, folder) for part, item in value.items()}
    if key == name and KEYS[name].one_for_all and isinstance(value, list):
        return [as_meant(key, item, folder) for item in value]
    return _data_path(value, folder) if key.endswith(".data") else value


def _data_path(name: object, folder: str) -> object:
    """The data file that a file in this folder names, on Windows or elsewhere."""
    if not isinstance(name, str) or not name.strip():
        return name
    return os.path.join(folder, os.path.expanduser(file_name(name).strip().replace("\\", "/")))
