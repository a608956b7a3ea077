"""The sweep table: which keys or parts of keys vary, and over which values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

from .._base import checks
from .._base.errors import ModelError
from .._data.demand.fit import fit_if_data
from .._model.identity import TIME_KEYS
from .._model.keys import GROUPS, Part, PriceInterval, is_list, plain, read_demand
from .._model.laws import Law, make_law
from .._model.laws.base import KEY as LAW
from .._model.laws.times import make_time_law
from .._model.model import KEYS, STATION_KEYS
from .._model.routing import find_station, matrix_from_names, plain_spelling, read_routing, series

# This maps each key that can stand in for a plain rate to that rate's key.
RATE_KEYS = {name: group[0] for group in GROUPS for name in group[1:]}

TABLE_KEYS = ("classes", "schedule", "promise")

_LISTED = {("classes", 0): "class", ("schedule", 1): "slot"}  # Other lists are of stations.
_NO_PARTS: dict[str, Any] = {}
_SPREADS = {"cv": "std", "std": "cv"}


class PartSetter:
    """Sets parts in the keys of a study's cases, and never changes a value that cases share.

    Asked twice for the same distribution of a time, it gives the same object. So a study can tell
    which ones it has made already, and need not read or fit them again.
    """

    def __init__(self) -> None:
        self._exponentials: dict[float, dict[str, Any]] = {}
        # Each entry keeps the objects whose ids are in its key alive.
        self._classes: dict[int, tuple[object, list[Any]]] = {}
        self._tables: dict[tuple[int, object, int], tuple[dict[str, Any], object, object]] = {}

    def set(self, keys: dict[str, Any], target: Target, value: object) -> None:
        keys[target.key] = self._with_part(self._whole(keys, target), target, 0, value)

    def _whole(self, keys: dict[str, Any], target: Target) -> Any:
        """Return the key's value so far as lists and tables, but leave distributions of times."""
        key = target.key
        whole = keys.get(key)
        if key in TIME_KEYS:
            if whole is None:
                whole = self._from_rates(keys, key)
            is_shared = KEYS[key].one_for_all and not is_list(whole)
            return [whole] * _stations(keys) if is_shared else whole
        if key == "classes":
            return self._with_laws(whole)
        if key == "schedule" and isinstance(whole, Mapping) and whole.get("demand") is None:
            slots: Any = whole.get("lengths", whole.get("hours"))
            return {**whole, "demand": [1] * len(slots)} if is_list(slots) else whole
        if key == "routing":
            if isinstance(whole, Mapping):
                names = KEYS["names"].read("names", keys["names"]) if "names" in keys else None
                return matrix_from_names(read_routing(key, whole), names)
            return series(_stations(keys)) if whole is None else whole
        if KEYS[key].per_station:
            if whole is not None:
                return whole
            if key == "service_rates" and keys.get("service_times") is not None:
                raise ModelError(
                    "the model has service_times: sweep a part of that, such as a mean"
                )
            if KEYS[key].required or KEYS[key].default is None:
                raise ModelError(f"the model is missing {key}")
            return KEYS[key].default_for(_stations(keys))
        if whole is None or isinstance(whole, Mapping):
            return whole or {}  # a table can be made of its swept parts alone
        return plain(make_law(fit_if_data(whole)) if key == LAW else whole)

    def _with_laws(self, classes: object) -> list[Any]:
        """Return the classes as tables, with any demand data fitted once for all cases."""
        if classes is None:
            raise ModelError("the model has no classes")
        if id(classes) not in self._classes:
            tables = [vars(x) if isinstance(x, Part) else x for x in _entries("classes", classes)]
            for k, table in enumerate(tables):
                law = table.get(LAW) if isinstance(table, Mapping) else None
                if isinstance(law, Mapping) and "data" in law:
                    tables[k] = {**table, LAW: read_demand(LAW, law)}
            self._classes[id(classes)] = classes, tables
        return self._classes[id(classes)][1]

    def _from_rates(self, keys: dict[str, Any], key: str) -> Any:
        """Remove the model's plain rates, and return the exponential distributions they mean."""
        name = RATE_KEYS[key]
        if keys.get(name) is None:
            return _NO_PARTS
        given, keys[name] = keys[name], None
        if KEYS[key].per_station:
            return list(checks.listed(name, given, self._exponential))
        return self._exponential(name, given)

    def _exponential(self, name: str, given: object) -> dict[str, Any]:
        rate = checks.positive(name, given)
        return self._exponentials.setdefault(
            rate, {"distribution": "exponential", "mean": 1 / rate}
        )

    def _with_part(self, whole: Any, target: Target, depth: int, value: object) -> Any:
        """Copy `whole`, which lies `depth` steps down the target's path, and set the part."""
        if depth == len(target.path):
            return value
        step, key = target.path[depth], target.key
        is_listed = KEYS[key].per_station or key == "classes"
        if isinstance(step, int) or (step == ALL and depth == 0 and is_listed):
            if whole is None:
                raise ModelError(f"{target} can be swept only if the model lists the other entries")
            entries = _entries(key, whole)
            if isinstance(step, int) and step >= len(entries):
                kind = _LISTED.get((key, depth), "station")
                place = f"regime {step}" if key == "arrival_regimes" else f"{kind} {step + 1}"
                raise ModelError(f"there is no {place}: {key} lists {len(entries)}")
            for i in [step] if isinstance(step, int) else range(len(entries)):
                entries[i] = self._with_part(entries[i], target, depth + 1, value)
            return entries
        if key in TIME_KEYS:
            identity = (id(whole), step, id(value))
            if identity not in self._tables:
                self._tables[identity] = _time_with(whole, target, step, value), whole, value
            return self._tables[identity][0]
        table = _table(plain(whole) if isinstance(whole, Law | PriceInterval) else whole, target)
        return {**table, step: self._with_part(table.get(step), target, depth + 1, value)}


def _time_with(law: Any, target: Target, parameter: str, value: object) -> dict[str, Any]:
    """Return the table of a time's distribution, with one parameter set."""
    given = law if isinstance(law, Mapping) else make_time_law(target.key, law).source()
    table = dict(_table(given, target))
    if parameter in _SPREADS:
        table.pop(_SPREADS[parameter], None)
        if table.get("distribution") == "exponential" and "mean" in table:
            del table["distribution"]  # its spread is fixed, so only its mean can stay
    return table | {parameter: value}


def _table(whole: object, target: Target) -> Mapping[str, Any]:
    if not isinstance(whole, Mapping):
        raise ModelError(f"{target} can be swept only if {target.key} is a table")
    return whole


def _stations(keys: Mapping[str, Any]) -> int:
    for name in ("service_rates", "buffers"):
        if keys.get(name) is not None:
            return len(_entries(name, keys[name]))
    raise ModelError("the model is missing buffers")


def _entries(key: str, values: object) -> list[Any]:
    if type(values) in (list, tuple):
        return list(values)  # type: ignore[call-overload,no-any-return]
    return list(checks.listed(key, values, lambda _, value: value))


ALL = "all"

# These keys can be followed by more than one part, up to this many.
_DEEP_KEYS = {"service_times": 2, "routing": 2, "arrival_regimes": 3, "classes": 3, "schedule": 3}


class Names(NamedTuple):
    """The names by which a sweep may call the base model's stations and classes."""

    stations: Sequence[str]
    classes: Sequence[str]


class Target(NamedTuple):
    """A model key, or one part of it.

    Attributes:
        key: The model's key.
        path: The way to the part. Each step is a list's index from 0, ALL, or a table's key.
        name: The target as the table of results names it.
    """

    key: str
    path: tuple[int | str, ...]
    name: str

    def __str__(self) -> str:
        return self.name


def most_parts(key: str) -> int:
    if key not in KEYS:
        return 0
    return _DEEP_KEYS.get(key, int(KEYS[key].per_station or KEYS[key].has_parts))


def read_target(name: str, known: Names | None) -> Target:
    """Read a swept key such as buffers.1, or with no names, a function's argument."""
    if known is None:
        return Target(name, (), name)
    (key, *parts), names = name.split("."), known.stations
    if "[" in name:
        raise ModelError(f"sweep.{name}: name a station by its number from 1, as in buffers.1")
    checks.keys("sweep", {key: None}, (), (*KEYS, "together"))
    if not parts:
        return Target(key, (), key)
    no_such_part = ModelError(f"sweep.{name}: {key} has no part {'.'.join(parts)!r}")
    if len(parts) > most_parts(key):
        raise no_such_part
    path: list[int | str]
    if KEYS[key].one_for_all and len(parts) == 1 and not is_station(parts[0], names):
        path = [ALL, *parts]
    elif KEYS[key].per_station:
        path = [ALL if parts[0] == ALL else _station(name, parts[0], names), *parts[1:]]
    elif key == "routing":
        path = [_station(name, part, names) for part in parts]
    elif key == "classes":
        if len(parts) == 1:
            raise ModelError(f"sweep.{name}: name a part of the class, as in {name}.arrival_rate")
        path = [_class(name, parts[0], known.classes), *parts[1:]]
    elif key == "schedule":
        if parts[1:] and not (_is_number(parts[1]) and int(parts[1])):
            raise ModelError(f"sweep.{name}: after {key}.{parts[0]} comes a slot's number from 1")
        slot = [int(part) - 1 for part in parts[1:2]]
        path = [parts[0], *slot, *(_station(name, part, names) for part in parts[2:])]
    elif all(map(_is_number, parts[1:])):  # a regime has the number from 0 that price lists show
        path = [parts[0], *map(int, parts[1:])]
    else:
        raise no_such_part
    if "" in path:
        raise no_such_part
    return Target(
        key,
        tuple(path),
        ".".join([key, *(p.lstrip("0") or "0" if _is_number(p) else p for p in parts)]),
    )


def _class(name: str, part: str, names: Sequence[str]) -> int | str:
    """Return the index of the class that a part of the key `name` names or numbers, or ALL."""
    if _is_name(part, names):
        return list(map(plain_spelling, names)).index(plain_spelling(part))
    if part != ALL and not (_is_number(part) and int(part)):
        raise ModelError(
            f"sweep.{name}: after classes comes a class's name, its number from 1, or all."
            f"{checks.suggestion(part, names)}"
        )
    return ALL if part == ALL else int(part) - 1


def is_station(part: str, names: Sequence[str]) -> bool:
    return part == ALL or _is_number(part) or _is_name(part, names)


def _station(name: str, part: str, names: Sequence[str]) -> int:
    """Return the index of the station that a part of the key `name` numbers or names."""
    is_number = _is_number(part) and int(part) > 0
    if names and (_is_name(part, names) or not is_number):
        index = find_station(f"sweep.{name}", part, names)
        if is_number and index + 1 != int(part) <= len(names):
            raise ModelError(
                f"sweep.{name}: {part} is the number of one station and the name of another"
            )
        return index
    if not is_number:
        key = name.partition(".")[0]
        others = ", or all" if KEYS[key].per_station else ""
        raise ModelError(f"sweep.{name}: after {key} comes a station's number from 1{others}")
    return int(part) - 1


def _is_number(part: str) -> bool:
    return part.isdecimal() and len(part) < 10


def _is_name(part: str, names: Sequence[str]) -> bool:
    return plain_spelling(part) in map(plain_spelling, names)


MAX_CASES = 1_000_000

_RANGE_KEYS = ("from", "to", "step", "count", "spacing")
_RANGE = "a range such as { from = 1, to = 5, step = 2 }"


# An axis is one side of the grid. Each of its points sets the same targets.
Axis: TypeAlias = list[dict[Target, Any]]


def read_axes(table: object, names: Names | None) -> list[Axis]:
    """Read a sweep table. `names` is None if the keys are a function's."""
    if not isinstance(table, Mapping) or not table:
        keys = "arguments" if names is None else "model keys"
        raise ModelError(
            f"sweep must be a table of {keys} and their values, not {checks.show(table)}"
        )
    axes = []
    size = 1
    for name, values in table.items() if names is None else _flatten(table):
        if name == "together":
            axes.append(_linked(values, names))
        elif names is None:
            target = read_target(str(name), names)
            axes.append([{target: value} for value in _arguments(f"sweep.{name}", values)])
        else:
            target = read_target(name, names)
            if name in STATION_KEYS and isinstance(values, Mapping):
                raise ModelError(
                    f"{name} has one entry a station: sweep {name}.1 or {name}.all over a range"
                )
            axes.append([{target: value} for value in _values(f"sweep.{name}", values)])
        size *= len(axes[-1])
        if size > MAX_CASES:
            raise ModelError(f"sweep has more than the limit of {MAX_CASES:,} cases")
    _refuse_overlaps([target for axis in axes for target in axis[0]])
    return axes


def _flatten(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield dotted keys and their values, since TOML reads `buffers.1` as nested tables."""
    for part, value in table.items():
        name = f"{prefix}{part}"
        has_parts = name.count(".") < most_parts(name.partition(".")[0])
        if (
            has_parts
            and isinstance(value, Mapping)
            and value
            and value.keys().isdisjoint(_RANGE_KEYS)
        ):
            yield from _flatten(value, f"{name}.")
        else:
            yield name, value


def _values(name: str, given: object) -> tuple[Any, ...]:
    if isinstance(given, Mapping):
        return _range(name, given)
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise ModelError(f"{name} must be a list of values or {_RANGE}, not {checks.show(given)}")
    return checks.listed(name, given, lambda _, value: value)


def _arguments(name: str, given: object) -> tuple[Any, ...]:
    """Return a function's values. A range written in whole numbers gives ints, as a shape needs."""
    values = _values(name, given)
    is_whole = isinstance(given, Mapping) and not any(isinstance(x, float) for x in given.values())
    return tuple(map(int, values)) if is_whole and all(x % 1 == 0 for x in values) else values


def _range(name: str, table: Mapping[str, Any]) -> tuple[float, ...]:
    """List a range in decimal arithmetic, so that steps of 0.1 give 0.3 as a user types it."""
    checks.keys(f"the range {name}", table, _RANGE_KEYS[:2], _RANGE_KEYS[2:])
    first, last = (_decimal(f"{name}.{end}", table[end]) for end in ("from", "to"))
    spacing = checks.choice(f"{name}.spacing", table.get("spacing", "even"), ("even", "log"))
    if "count" in table:
        if "step" in table:
            raise ModelError(f"the range {name} takes either step or count, and not both")
        count = checks.count(f"{name}.count", table["count"], 2)
        span, steps = last - first, count - 1
    else:
        step = _decimal(f"{name}.step", table.get("step", 1))
        if not step or (last - first) * step < 0:
            raise ModelError(f"the range {name} never gets from {first} to {last} by {step}")
        count, span, steps = int((last - first) / step) + 1, step, 1
    if count > MAX_CASES:
        raise ModelError(f"the range {name} has more than the limit of {MAX_CASES:,} values")
    if spacing == "even":
        return tuple([float(first + i * span / steps) for i in range(count)])
    if "count" not in table or min(first, last) <= 0:
        raise ModelError(f"the range {name} needs a count and positive ends for log spacing")
    ratio = (last / first) ** (Decimal(1) / steps)
    return tuple([float(first * ratio**i) for i in range(count)])


def _decimal(name: str, value: object) -> Decimal:
    return Decimal(repr(checks.number(name, value)).removesuffix(".0"))


def _linked(given: object, names: Names | None) -> Axis:
    axis = []
    for number, table in enumerate(checks.listed("sweep.together", given, lambda _, x: x), 1):
        if not isinstance(table, Mapping) or not table:
            raise ModelError(f"sweep.together must list tables of keys, not {checks.show(table)}")
        point = [
            (read_target(dotted, names), item)
            for name, value in table.items()
            for dotted, item in _linked_parts(str(name), value, names.stations if names else None)
        ]
        _refuse_overlaps([target for target, _ in point])
        axis.append(dict(point))
        if axis[-1].keys() != axis[0].keys():
            raise ModelError(f"sweep.together: table {number} has other keys than table 1")
    return axis


def _linked_parts(name: str, value: Any, names: Sequence[str] | None) -> list[tuple[str, Any]]:
    """In `together` a table is a whole value, unless its keys name stations."""
    if names is None or name not in STATION_KEYS or not isinstance(value, Mapping) or not value:
        return [(name, value)]
    if KEYS[name].one_for_all and not all(is_station(str(part), names) for part in value):
        return [(name, value)]
    return [(f"{name}.{part}", item) for part, item in value.items()]


def _refuse_overlaps(targets: list[Target]) -> None:
    seen = set()
    for target in targets:
        if (target.key, target.path) in seen:
            raise ModelError(f"sweep sets {target} twice")
        seen.add((target.key, target.path))
