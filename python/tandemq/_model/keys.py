"""The keys of `Model`: how each is read and written, and which stand in for each other.

A model always has an arrival rate, service rates, prices and a reservation price. Where the user
gave another key in place of one, its value is derived, and is marked as such by its type. So a
program may copy every field of a model into a new one, while a user who gives both is refused.
"""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self, TypeAlias

from .._base import checks
from .._base.errors import ModelError
from .laws import Law, make_law
from .laws.times import TimeLaw, make_time_law
from .regimes import Regimes
from .room import given_room
from .routing import plain_spelling

SATURATED = "saturated"

# A model takes one key of each group. The first can be derived from any of the others.
GROUPS = (
    ("arrival_rate", "interarrival_times", "arrival_regimes"),
    ("service_rates", "service_times"),
)
_RIVALS = {name: [other for other in group if other != name] for group in GROUPS for name in group}
_STAND_INS = frozenset(["classes", *(name for group in GROUPS for name in group[1:])])
_PRICE_KEYS = ("prices", "reservation_price")
_CLASS_KEYS = (*_PRICE_KEYS, "job_cost", "delay_cost")  # With classes, each has its own.


class Part:
    """A base class for a key's value that a file holds as a table."""

    def source(self) -> dict[str, Any]:
        """Return the table from which this value can be rebuilt."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.source())


class Derived:
    """A base class that marks a value as derived. Pickled alone, the value loses the mark."""

    __slots__ = ()

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _Rate(Derived, float):
    def __reduce__(self) -> tuple[Any, ...]:
        return float, (float(self),)


class _Numbers(Derived, tuple[float, ...]):
    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)


class _Everyone(Derived, Law):
    def __reduce__(self) -> tuple[Any, ...]:
        return Law, (self.source(),)


@functools.cache
def everyone() -> Law:
    """Return the reservation price of customers who accept any price."""
    return _Everyone({"distribution": "discrete", "values": [sys.float_info.max]})


def is_given(value: object) -> bool:
    return value is not None and not isinstance(value, Derived)


def need_deriving(changes: dict[str, Any], values: dict[str, Any]) -> bool:
    """Return whether these changes touch alternative keys or derived values.

    Most changes in a study do not, and can skip `choose`, `require_keys` and `derive`.
    """
    if values["classes"] is not None:
        return True
    for name, value in changes.items():
        if value is None or name in _STAND_INS or isinstance(value, (str, Derived)):
            return True
        if isinstance(values[name], Derived):
            return True
    return False


def choose(given: dict[str, Any]) -> dict[str, Any]:
    """Return the keys to set, with None for each that an alternative key replaces."""
    chosen = given.copy()
    for name, value in given.items():
        if value is None:
            continue
        if name in _RIVALS:
            for rival in _RIVALS[name]:
                if given.get(rival) is None:
                    chosen.setdefault(rival, None)
                elif isinstance(value, Derived):
                    chosen[name] = None
                elif not isinstance(given[rival], Derived):
                    raise ModelError(
                        f"the model has both {name} and {rival}, but takes only one of them"
                    )
        elif name in _PRICE_KEYS and isinstance(value, Derived):
            chosen[name] = None
    return chosen


def settle_classes(values: dict[str, Any], given: dict[str, Any]) -> None:
    """Drop the keys that classes replace, or the classes if those keys were given anew."""
    classes = values["classes"]
    if classes is None:
        return
    owned = (*_CLASS_KEYS, *(() if classes[0].share else GROUPS[0]))
    clashes = [name for name in owned if is_given(given.get(name)) and values[name]]
    if "classes" not in given and set(_PRICE_KEYS) <= set(clashes):
        values["classes"] = None
        return
    if clashes:
        advice = f"give each class its own {clashes[0]}"
        if clashes[0] in GROUPS[0]:
            advice = f"leave out {clashes[0]}, or give each class a share in place of its rate"
        raise ModelError(f"the model has both classes and {clashes[0]}: {advice}")
    values.update(dict.fromkeys(owned), job_cost=0.0, delay_cost=0.0)
    if not classes[0].share:
        values["arrival_rate"] = _Rate(sum([each.arrival_rate for each in classes]))


def require_keys(values: dict[str, Any]) -> None:
    """Refuse a model that has None for a key that it needs, and for all that could replace it."""
    missing = []
    for group in GROUPS:
        if values[group[0]] is None and all(values[name] is None for name in group):
            missing.append(f"{group[0]} (or {' or '.join(group[1:])})")
    if values["buffers"] is None:
        missing.append("buffers")
    has_prices, has_law = is_given(values["prices"]), is_given(values["reservation_price"])
    if (has_prices or has_law or values["classes"]) and values["arrival_rate"] == SATURATED:
        extra = "classes" if values["classes"] else "prices and reservation_price"
        raise ModelError(
            "a line whose arrival_rate is 'saturated' always has work, and quotes no price to "
            f"anyone: leave out {extra}"
        )
    if has_prices != has_law:
        absent, present = reversed(_PRICE_KEYS) if has_prices else _PRICE_KEYS
        missing.append(f"{absent} (or, for a line without prices, leave out {present} too)")
    if missing:
        raise ModelError(f"the model is missing {', '.join(missing)}")


def derive(values: dict[str, Any]) -> None:
    """Fill in the values that follow from other keys, and unmark any whose source has gone."""
    rates, times = values["service_rates"], values["service_times"]
    if times is not None:
        values["service_rates"] = _Numbers(rates or [1 / law.mean for law in times])
    elif isinstance(rates, _Numbers):
        values["service_rates"] = tuple(rates)

    rate, classes = values["arrival_rate"], values["classes"]
    if (between := values["interarrival_times"]) is not None:
        values["arrival_rate"] = _Rate(rate or 1 / between.mean)
    elif (regimes := values["arrival_regimes"]) is not None:
        values["arrival_rate"] = _Rate(rate or regimes.mean_rate)
    elif classes and not classes[0].share:
        values["arrival_rate"] = _Rate(rate)
    elif isinstance(rate, _Rate):
        values["arrival_rate"] = float(rate)

    if classes:
        values["prices"] = _Numbers(sorted({a for each in classes for a in ends(each.prices)}))
    elif not is_given(values["prices"]):
        values["prices"] = _Numbers([1.0])
    if values["reservation_price"] is None:
        values["reservation_price"] = everyone()


Check: TypeAlias = Callable[..., Any]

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
        takes_unit: The check also takes the model's `time_unit`.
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
    takes_unit: bool = False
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
        check: Check = self.check or self._choose
        if self.takes_unit:
            check = partial(check, time_unit=time_unit)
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


def ends(prices: tuple[float, ...] | PriceInterval) -> tuple[float, ...]:
    """Return a menu, or an interval's two ends."""
    return (prices.low, prices.high) if isinstance(prices, PriceInterval) else prices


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


def plain(value: object) -> Any:
    """Return a key's value as a model file would hold it."""
    if isinstance(value, PriceInterval):
        return {"low": value.low, "high": value.high}
    if isinstance(value, Law | TimeLaw | Regimes | Part):
        return value.source()
    if isinstance(value, Guesses):
        return {name: plain(other) for name, other in value}
    if isinstance(value, tuple):
        return [item if isinstance(item, float | int) else plain(item) for item in value]
    return given_room(value)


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
    return make_law(given)


def read_time(name: str, given: Any, time_unit: object = None) -> TimeLaw:
    """Return the distribution of a time, whose observed values may be in a file or a frame."""
    data = given.get("data", ()) if isinstance(given, Mapping) else ()
    if not isinstance(data, list | tuple) or (data and not isinstance(data[0], int | float)):
        from .._data.observed_times import read_if_data

        given = read_if_data(name, given, time_unit)
    return make_time_law(name, given)


_MAX_NAME = 100  # characters
_KEYS_WITH_NAMES = ("names", "routing", "time_unit", "currency")
# Releases up to 0.4.0 allowed these in a name: the further control codes, the codes that reorder
# or annotate the text after them, and Unicode's noncharacters, which XML cannot hold. Joiners and
# marks of direction are not among them, since Persian, Hindi, Hebrew and emoji need those.
_HIDDEN = r"\x7f-\x9f\u202a-\u202e\u2066-\u206f\ufdd0-\ufdef\ufff9-\ufffb" + "".join(
    chr(plane + 0xFFFE) + chr(plane + 0xFFFF) for plane in range(0, 0x110000, 0x10000)
)


def read_name(key: str, given: object) -> str:
    if not (isinstance(given, str) and given.strip()):
        raise ModelError(f"{key} must be a name in quotes, not {checks.show(given)}")
    name = " ".join(given.split())
    # A name that Python can print needs no search, and so no pattern is compiled for most.
    is_unsafe = not name.isprintable() and re.search(rf"[\0-\x1f\ud800-\udfff{_HIDDEN}]", name)
    if len(name) > _MAX_NAME or is_unsafe:
        raise ModelError(
            f"{key} must be at most {_MAX_NAME} printable characters, not {checks.show(given)}"
        )
    return name


def mend_stored_names(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a stored model's keys, with U+FFFD for each character that a name may not hold.

    Only those that a release could have stored are replaced, so that its models still open.
    """

    def mended(value: Any) -> Any:
        if isinstance(value, str) and not value.isprintable():
            return re.sub(f"[{_HIDDEN}]", "\ufffd", " ".join(value.split()))
        if isinstance(value, dict):
            return {mended(name): mended(part) for name, part in value.items()}
        return type(value)(map(mended, value)) if type(value) in (list, tuple) else value

    return keys | {key: mended(keys[key]) for key in _KEYS_WITH_NAMES if key in keys}


def refuse_repeated_names(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if plain_spelling(name) in seen:
            raise ModelError(
                f"names has {checks.show(name)} twice, whatever its case and spacing, but each "
                "station needs its own"
            )
        seen.add(plain_spelling(name))
