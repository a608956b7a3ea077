"""What is known of a key of `Model`. The table itself is that class's list of fields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from .._base import checks

Check: TypeAlias = Callable[[str, Any], Any]

REQUIRED: Any = type("Required", (), {"__repr__": lambda self: "<required>"})()

_readers: dict[str, Check] = {}


@dataclass(frozen=True)
class Key:
    """One key of a model.

    Attributes:
        check: Takes the key's name and a user's value. Returns the value as the model holds it,
            which must be hashable, or raises a ModelError.
        choices: In place of a check, the words that the value may be.
        default: The value if the key is left out or is None. A key with no default is given, or
            else derived from the keys that stand in for it.
        per_station: The value lists one entry a station. The check and the default are an entry's,
            but a default of None is the whole key's.
        one_for_all: One entry may be given in place of the list.
        has_parts: The value can be a table, whose parts a study may sweep.
        always_written: Stored descriptions hold the key even at its default. This is for the keys
            of release 0.1.0 alone: on a new key it would change every stored fingerprint.
        is_label: The key only says what to call things. Fingerprints and studies' keys leave it
            out, so that adding it to a model loses no stored work.
    """

    check: Check | None = None
    choices: tuple[str, ...] = ()
    default: Any = REQUIRED
    per_station: bool = False
    one_for_all: bool = False
    has_parts: bool = False
    always_written: bool = False
    is_label: bool = False

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    def default_for(self, stations: int) -> Any:
        is_listed = self.per_station and self.default is not None
        return (self.default,) * stations if is_listed else self.default

    def read(self, name: str, given: Any) -> Any:
        """A user's value, as the model holds it."""
        check = self.check or self._choose
        if name in _readers:
            check = partial(_read_and_check, _readers[name], check)
        if self.per_station and (not self.one_for_all or is_list(given)):
            return checks.listed(name, given, check)
        return check(name, given)

    def _choose(self, name: str, given: Any) -> str:
        return checks.choice(name, given, self.choices)


def _read_and_check(reader: Check, check: Check, name: str, given: Any) -> Any:
    return check(name, reader(name, given))


def is_list(given: object) -> bool:
    is_text = isinstance(given, str | bytes)
    return not is_text and (isinstance(given, Sequence) or bool(getattr(given, "ndim", 0)))


def key(check: Check | None = None, **traits: Any) -> Any:
    """A field of `Model`. The arguments are those of `Key`."""
    return field(metadata={"key": Key(check, **traits)})


def register_reader(name: str, reader: Check) -> None:
    """Pass each value of this key through `reader`, which replaces a reference to data.

    It takes the value's name and the value, which is one station's if the key has one a station.
    The model knows nothing of files or fits. The package's `__init__` joins the two with this.
    """
    _readers[name] = reader
