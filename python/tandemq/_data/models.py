"""Read model and study files, in TOML or JSON."""

from __future__ import annotations

import json
import os
import re
import sys
import tomllib
from collections.abc import Iterable
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import PathLike, check_version, decode, file_name, read_bytes, reading
from .._model.customers import CustomerClass
from .._model.keys import SATURATED, mend_stored_names
from .._model.model import KEYS, Model
from .._model.routing import plain_spelling
from .._store import read_stored_model
from .tables.numbers import AmbiguousNumberError, NumberError, read_amount, read_numbers

FORMAT_VERSION = 1
MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32

_TOO_DEEP = f"lists or tables are nested deeper than the limit of {MAX_DEPTH}"
# tomllib's time and memory grow with the square of a dotted key's length.
_DEEP_KEY = rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}"""
_LIST_OF_NUMBERS = r'"?\s*+[=:]\s*+\[([-+\d.,\s]*+)\]'  # what follows its key
_PATH_ADVICE = (
    "A backslash between double quotes starts an escape, so write a path with forward slashes, "
    'as in "C:/data/file.csv", or double each backslash.'
)
_TYPOGRAPHY = str.maketrans("\u00a0\u201c\u201d\u201e\u2018\u2019\u2212", ' """\'\'-')
# These lists, and all those of a sweep, may have any length. In a list of fixed length, a number
# that a comma has split shows as one entry too many.
_OPEN_LISTS = "prices|values|arrival_rate|data"
# Under these keys, at any depth, a number in quotes stays text.
_TEXT_KEYS = "names?|hours|column|count|sheet|encoding|time_unit|currency|notes|cautions"
# These parts of a table have the names of a model's keys.
_OWN_KEYS = (
    *("reservation_price.prices", "schedule.servers", "schedule.names"),
    *(f"classes.{field.name}" for field in fields(CustomerClass)),
)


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
    """Return the keys of a model or study file, and check and take out its format version."""
    keys = read_document(path)
    if "format_version" in keys:  # as in the files that `fit` writes
        keys = mend_stored_names(keys)
    check_version(keys.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    if "chain" in keys:  # The other keys are then a function's, whatever their names.
        return keys
    if stray := _stray_key(keys):
        raise ModelError(
            f"{stray[1]} is a key of the model, but stands under [{stray[0]}]. In TOML a table's "
            f"header takes in all the lines below it, so move it above [{stray[0]}]."
        )
    return {key: as_meant(key, value, os.path.dirname(path)) for key, value in keys.items()}


def _stray_key(keys: dict[str, Any]) -> tuple[str, str] | None:
    """Find a key of the model within one of its tables. Return the table's name and the key."""
    tables = [(name, keys[name]) for name in KEYS if name in keys and name != "guesses"]
    stations = plain_spelling(repr(keys.get("names")))  # a station may be called "notes"
    for path, table in tables:
        if isinstance(table, list):
            tables += [(path, item) for item in table if isinstance(item, dict)]
        for name, value in table.items() if isinstance(table, dict) else ():
            is_own = f"{path}.{name}".endswith(_OWN_KEYS) or name in stations
            if name in KEYS and not is_own and not path.endswith((".answers", ".columns")):
                return path, name
            tables.append((f"{path}.{name}", value))
    return None


def as_meant(key: str, value: Any, folder: str) -> Any:
    """Spell a value's choices in the standard way, and join its data paths to `folder`.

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
    if key == name and (KEYS[name].one_for_all or key == "classes") and isinstance(value, list):
        return [as_meant(key, item, folder) for item in value]
    return _data_path(value, folder) if key.endswith(".data") else value


def _data_path(name: object, folder: str) -> object:
    """Return the data file that a file in this folder names, on Windows or elsewhere."""
    if not isinstance(name, str) or not name.strip():
        return name
    return os.path.join(folder, os.path.expanduser(file_name(name).strip().replace("\\", "/")))


class _AmbiguityError(ModelError):
    """A fault in the parsed values, which have no line numbers. `pattern` finds its line."""

    def __init__(self, cause: str, pattern: str) -> None:
        super().__init__(cause)
        self.pattern = pattern


def read_document(path: PathLike) -> dict[str, Any]:
    """Return a file's top table, with keys in snake case and numbers in quotes read as numbers."""
    text = decode(read_bytes(path, MAX_BYTES))
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        try:
            document = _parse(text, is_json)
        except ModelError:  # a word processor may have put in its own quotes and spaces
            document = _parse(text := text.translate(_TYPOGRAPHY), is_json)
        if not isinstance(document, dict):
            raise ModelError(f"the file must hold keys and their values, not {show(document)}")
        _refuse_split_numbers(text if is_json else re.sub(r"#.*", "", text))
        return dict(_normalise(document, "", 0))
    except _AmbiguityError as error:
        places = [found.start() for found in re.finditer(error.pattern, text)]
        line = text.count("\n", 0, places[-1]) + 1 if places else None
        raise ModelError(f"line {line}: {error}" if line else str(error)) from None


def _parse(text: str, is_json: bool) -> Any:
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_unique)
        if re.search(_DEEP_KEY, text):
            raise ModelError(_TOO_DEEP)
        return tomllib.loads(text)
    except RecursionError:
        raise ModelError(_TOO_DEEP) from None
    except ModelError:
        raise
    except ValueError as error:
        raise _syntax_error(text, "JSON" if is_json else "TOML", str(error)) from None


def _syntax_error(text: str, language: str, message: str) -> ModelError:
    place = re.search(r"(?: \(at|:) line (\d+),? column \d+.*", message)
    if place is None:
        return ModelError(f"not valid {language}: {message}")
    line = text.split("\n")[int(place[1]) - 1].strip()
    hint = ""
    if line.startswith("```"):
        hint = " Delete the lines of backquotes around the text."
    elif re.search(r'"[^"]*\\', line) and re.search(r"(?i)escape|hex value", message):
        hint = f" {_PATH_ADVICE}"
    elif language == "JSON" and line.startswith(("//", "/*", "#")):
        hint = " JSON has no comments."
    elif language == "JSON" and re.search(r"^[}\]]|,\s*+[}\]]", line):
        hint = " JSON allows no comma after the last entry."
    elif re.search(r"\d,\d|[$£€¥]", line):
        hint = " A number with a comma or a currency sign must be in quotes."
    cause = message[: place.start()]
    return ModelError(f"line {place[1]}: not valid {language}: {cause}, in {show(line)}.{hint}")


def _refuse_split_numbers(text: str) -> None:
    """`[350,5, 400]` and `[950, 1,250]` parse, as three numbers out of order."""
    lists = list(re.finditer(rf"(?i)\b({_OPEN_LISTS}){_LIST_OF_NUMBERS}", text))
    if table := re.search(r"(?i)\bsweep\b", text):
        lists += re.compile(rf"(?<![\w.])([\w.]++){_LIST_OF_NUMBERS}").finditer(text, table.end())
    for found in lists:
        key, body = found.groups()
        pair = re.search(r"(?<![\d.,])(\d{1,3}(?:\.\d{3})?|\d{4,15}),(\d{1,3})(?=,?\s|,?$)", body)
        if pair is None or not re.search(r",\s+\d", body):
            continue
        steps = list(pairwise(map(float, re.findall(r"\d+(?:\.\d+)?", body))))
        if not (all(a < b for a, b in steps) or all(a > b for a, b in steps)):
            line = text.count("\n", 0, found.start(2) + pair.start()) + 1
            raise ModelError(
                f"line {line}: in {key}, {pair[0]} could be one number or two. If it is one, write "
                "it with no comma. If it is two, put a space after the comma."
            )


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    for key, value in pairs:
        if key in table:
            spelling = re.escape(key[:100]).replace("_", "[_ ]")
            raise _AmbiguityError(
                f"the key {show(key)} is given twice", rf"(?i)\b{spelling}[ \"']*+[=:]"
            )
        table[key] = value
    return table


def _normalised_key(key: str) -> str:
    # A lone letter keeps its case: SciPy's hypergeom has both n and N.
    return re.sub(r"[A-Za-z]{2,}", lambda word: word[0].lower(), "_".join(key.split()))


def _normalise(value: Any, key: str, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise ModelError(_TOO_DEEP)
    if isinstance(value, dict):
        table = _unique((_normalised_key(name), item) for name, item in value.items())
        prefix = f"{key}." if key else ""
        return {name: _normalise(item, prefix + name, depth + 1) for name, item in table.items()}
    items = value if isinstance(value, list) else [value]
    if re.fullmatch(_TEXT_KEYS, key.rpartition(".")[2]) and all(isinstance(x, str) for x in items):
        return value
    items = [_normalise(x, key, depth + 1) if isinstance(x, dict | list) else x for x in items]
    return _unquote(items, key) if isinstance(value, list) else _unquote(items, key)[0]


def _refuse_escaped_path(text: str, key: str) -> None:
    r"""The path "data\new.csv" parses, with a line break in place of its backslash and n."""
    if re.search(r"[\b\t\n\f\r]", text.rstrip()) and re.search(r"\.[A-Za-z]{3,4}$", text):
        raise ModelError(f"{key} is {show(text)}, with a control character. {_PATH_ADVICE}")


def _unquote(items: list[Any], key: str) -> list[Any]:
    for item in items:
        if isinstance(item, str):
            _refuse_escaped_path(item, key)
        elif isinstance(item, int) and abs(item) > sys.float_info.max:
            # In hexadecimal, it may have more digits than Python will print in a message.
            raise ModelError(f"{key} must be a finite number that fits in float64")
    quoted = [i for i, item in enumerate(items) if isinstance(item, str) and read_amount(item)]
    try:
        numbers = read_numbers([items[i] for i in quoted], usual_mark=".")
    except NumberError as error:
        place = f"[\"']{re.escape(items[quoted[error.index]])}[\"']"
        advice = ". Write it with no quotes and no thousands separator."
        cause = f"{key} {error}{advice if isinstance(error, AmbiguousNumberError) else ''}"
        raise _AmbiguityError(cause, place) from None
    for i, number in zip(quoted, numbers, strict=True):
        items[i] = number
    return items
