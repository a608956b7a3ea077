"""What is known of a key of `Model`, and how its value is read and written."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from .._base import checks
from .._base.errors import ModelError
from .alternatives import SATURATED
from .laws import Law, make_law
from .laws.times import TimeLaw, make_time_law
from .regimes import Regimes

Check: TypeAlias = Callable[[str, Any], Any]

_GUESSABLE = (
    *("arrival_rate", "service_rates", "buffers", "servers", "blocking", "holding_costs"),
    *("abandonment_rates", "drop_costs", "failure_rates", "repair_rates"),
)

REQUIRED: Any = type("Required", (), {"__repr__": lambda self: "<required>"})()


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

    def read(self, name: str, given: Any, time_unit: object = None) -> Any:
        """Return a user's value, as the model holds it."""
        check = self.check or self._choose
        if check is read_time:
            check = _in_unit(time_unit)
        if self.per_station and (not self.one_for_all or is_list(given)):
            return checks.listed(name, given, check)
        return check(name, given)

    def _choose(self, name: str, given: Any) -> str:
        return checks.choice(name, given, self.choices)


def is_list(given: object) -> bool:
    is_text = isinstance(given, str | bytes)
    return not is_text and (isinstance(given, Sequence) or bool(getattr(given, "ndim", 0)))


def key(check: Check | None = None, **traits: Any) -> Any:
    """Declare a field of `Model`. The arguments are those of `Key`."""
    return field(metadata={"key": Key(check, **traits)})


MAX_NOTES, MAX_NOTE = 100, 2000  # A model may have this many notes, each of this many characters.


@dataclass(frozen=True, slots=True)
class PriceInterval:
    """Any price from `low` to `high`, ends included. A `Model` takes it as its `prices`.

    Args:
        low: The lowest price that may be quoted, which is at least 0.
        high: The highest.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", checks.non_negative("prices.low", self.low))
        object.__setattr__(self, "high", checks.non_negative("prices.high", self.high))
        if self.low > self.high:
            raise ModelError(f"prices.low, {self.low:g}, is above prices.high, {self.high:g}")


def read_prices(name: str, given: object) -> tuple[float, ...] | PriceInterval:
    if isinstance(given, PriceInterval):
        return given
    if isinstance(given, Mapping):
        checks.keys(name, given, ("low", "high"))
        return PriceInterval(given["low"], given["high"])
    return checks.listed(name, given, checks.non_negative)


def read_arrival_rate(name: str, given: object) -> float | str:
    if not isinstance(given, str):
        return checks.positive(name, given)
    if given != SATURATED:
        hint = checks.suggestion(given, [SATURATED])
        raise ModelError(
            f"{name} must be a number or {SATURATED!r}, not {checks.show(given)}.{hint}"
        )
    return SATURATED


def read_notes(name: str, given: object) -> tuple[str, ...] | None:
    if isinstance(given, list | tuple) and not given:
        return None
    notes = checks.listed(name, [given] if isinstance(given, str) else given, _read_note)
    if len(notes) > MAX_NOTES:
        raise ModelError(f"{name} has more than the limit of {MAX_NOTES} entries")
    return notes


def _read_note(name: str, given: object) -> str:
    if not isinstance(given, str) or len(given) > MAX_NOTE:
        raise ModelError(
            f"{name} must be text of at most {MAX_NOTE:,} characters, not {checks.show(given)}"
        )
    return "".join(c if c.isprintable() else " " for c in given).strip()


class Guesses(tuple[tuple[str, Any], ...]):
    """Pairs of a key and another value that it may have."""

    __slots__ = ()


def read_guesses(name: str, given: object) -> Guesses | None:
    table = dict(given) if isinstance(given, Guesses) else given
    if not isinstance(table, Mapping):
        raise ModelError(
            f"{name} must be a table of keys with other values that they may have, such as "
            f"{{servers = [2, 3]}}, not {checks.show(given)}"
        )
    checks.keys(name, table, (), _GUESSABLE)

    def entry(name: str, value: Any) -> Any:
        return value if isinstance(value, str | int) else checks.number(name, value)

    pairs = [
        (key, checks.listed(f"{name}.{key}", value, entry) if is_list(value) else entry(key, value))
        for key, value in table.items()
    ]
    return Guesses(pairs) or None


def read_visits(name: str, given: object) -> tuple[int, ...]:
    return checks.listed(name, given, checks.count)


def read_law(_: str, given: object) -> Law:
    return make_law(given)


def plain(value: object) -> Any:
    """Return a key's value as a model file would hold it."""
    if isinstance(value, PriceInterval):
        return {"low": value.low, "high": value.high}
    if isinstance(value, Law | TimeLaw | Regimes):
        return value.source()
    if isinstance(value, Guesses):
        return {name: plain(other) for name, other in value}
    if isinstance(value, tuple):
        return [item if isinstance(item, float | int) else plain(item) for item in value]
    return value


def brief(value: object) -> str:
    """Return a value's repr, without a needless ".0" or the middle of a long list."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        if len(value) > 20:
            return f"{brief(value[:3])[:-1]}, ..., {brief(value[-1])}]"
        return f"[{', '.join(map(brief, value))}]"
    return repr(value).removesuffix(".0")


def read_demand(name: str, given: Any) -> Law:
    """Return the distribution of the reservation price, which is fitted if data is given."""
    is_plain = isinstance(given, Law) or (
        isinstance(given, Mapping)
        and "data" not in given
        and str(given.get("distribution")) != "isotonic"
    )
    if not is_plain:
        from .._data.demand.fit import fit_if_data

        given = fit_if_data(given)
    return read_law(name, given)


def _in_unit(time_unit: object) -> Check:
    return partial(read_time, time_unit=time_unit)


def read_time(name: str, given: Any, time_unit: object = None) -> TimeLaw:
    """Return the distribution of a time, whose observed values may be in a file or a frame."""
    if isinstance(given, Mapping) and not isinstance(given.get("data", ()), list | tuple):
        from .._data.observed_times import read_if_data

        given = read_if_data(name, given, time_unit)
    return make_time_law(name, given)
