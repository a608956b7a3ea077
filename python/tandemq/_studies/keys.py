"""The key under which a case is stored: the SHA-256 of its model and options, as JSON."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._laws.base import KEY as _LAW
from .._model.features import is_priced
from .._model.identity import TIME_KEYS, describe_law, describe_value, describe_values, former_law
from .._model.model import KEYS, LABEL_KEYS, Model, written_keys
from .store import stored_records

_LONG_VALUE = 2000  # characters
_OTHER_KEYS = tuple(name for name in KEYS if name not in (_LAW, *LABEL_KEYS))

_json = json.JSONEncoder(separators=(",", ":"), sort_keys=True).encode


class Describer:
    """Describes the cases of one study, which must keep its models alive meanwhile.

    Attributes:
        long_values: The JSON of each value too long to put in a description, by its file's name.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.long_values: dict[str, str] = {}
        self._settings = _json(settings)
        # Cases differ in few keys, and writing the others anew would take as long as a solve.
        self._entries: dict[tuple[object, ...], str] = {}
        self._former_entries: dict[tuple[object, ...], str] = {}

    def describe(self, model: Model) -> str:
        """The model and the options that bear on its result, as a JSON object."""
        identity = _law_identity(model)
        if identity not in self._entries:
            law = describe_law(model)
            self._entries[identity] = (
                _entry(_LAW, law, self.long_values) if is_priced(model) else ""
            )
        return self._with_law(model, self._entries[identity])

    def former_keys(self, models: Sequence[Model], folder: Path) -> dict[int, str]:
        """For each model whose result release 0.1.0 stored under another key, that key, by row."""
        rows: dict[str, list[int]] = {}
        for row, model in enumerate(models):
            identity = _law_identity(model)
            if identity not in self._former_entries:
                law = former_law(model)
                self._former_entries[identity] = _comparable_entry(law) if law else ""
            if entry := self._former_entries[identity]:
                rows.setdefault(self._with_law(model, entry), []).append(row)
        found: dict[int, str] = {}
        for record in stored_records(folder) if rows else ():
            if "result" in record:
                for row in rows.get(_comparable_description(record, folder), ()):
                    found.setdefault(row, record["key"])
        return found

    def _with_law(self, model: Model, law_entry: str) -> str:
        entries = []
        stations = model.stations
        for name in _OTHER_KEYS:
            if (value := getattr(model, name)) is None:
                continue
            # The type tells a derived value from a given one.
            identity = (name, _ids(value) if name in TIME_KEYS else value, type(value), stations)
            entry = self._entries.get(identity)
            if entry is None:
                written = name in written_keys(model)
                entry = _entry(name, describe_value(value), self.long_values) if written else ""
                self._entries[identity] = entry
            entries.append(entry)
        return _description([*filter(None, [*entries, law_entry])], self._settings)


def key_of(description: str) -> str:
    return hashlib.sha256(description.encode()).hexdigest()


def _ids(times: object) -> object:
    """Cases share their laws of times, whose ids are far quicker to compare than their data."""
    return tuple(map(id, times)) if isinstance(times, tuple) else id(times)


def _law_identity(model: Model) -> tuple[object, ...]:
    """Equal for models whose laws are described alike. A function is described at the prices."""
    return id(model.reservation_price), model.prices


def _description(entries: list[str], settings: str) -> str:
    return f'{{"model":{{{",".join(entries)}}},"options":{settings}}}'


def _entry(name: str, value: object, long_values: dict[str, str]) -> str:
    text = _json(value)
    if len(text) > _LONG_VALUE:
        file_name = f"{key_of(text)}.json"
        long_values[file_name] = text
        text = _json({"file": file_name})
    return f'"{name}":{text}'


def _comparable_entry(law: dict[str, Any]) -> str:
    """A law as release 0.1.0 described it, without the digits that depend on the machine."""
    is_values = law.keys() == {"acceptance"}
    return _entry(_LAW, describe_values(law["acceptance"]) if is_values else law, {})


def _comparable_description(record: dict[str, Any], folder: Path) -> str:
    model = dict(record["model"])
    law = model.pop(_LAW)
    if "file" in law:
        try:
            law = json.loads((folder / "cases" / Path(law["file"]).name).read_bytes())
        except (OSError, ValueError):
            return ""  # the law is not known, so the case is computed again
    entries = [f'"{name}":{_json(value)}' for name, value in model.items()]
    return _description([*entries, _comparable_entry(law)], _json(record["options"]))
