"""The sweep table: which keys vary, and over which values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

from .._base import checks
from .._base.errors import ModelError
from .._model.model import KEYS, STATION_KEYS, TABLE_KEYS

MAX_CASES = 1_000_000

_RANGE_KEYS = ("from", "to", "step", "count", "spacing")
_RANGE = "a range such as { from = 1, to = 5, step = 2 }"


class Target(NamedTuple):
    """A model key, or one part of it: a station's number, "all" or a parameter's name."""

    key: str
    part: str = ""

    def __str__(self) -> str:
        return f"{self.key}.{self.part}" if self.part else self.key


# One side of the grid. Each of its points sets the same targets.
Axis: TypeAlias = list[dict[Target, Any]]


def read_axes(table: object) -> list[Axis]:
    if not isinstance(table, Mapping) or not table:
        raise ModelError(
            f"sweep must be a table of model keys and their values, not {checks.show(table)}"
        )
    axes = []
    size = 1
    for name, values in _flatten(table):
        if name == "together":
            axes.append(_linked(values))
        else:
            target = _target(name)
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


def _flatten(table: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads `buffers.1 = ...` as a table within a table."""
    for name, value in table.items():
        has_parts = name in STATION_KEYS + TABLE_KEYS and isinstance(value, Mapping)
        if has_parts and value and not any(key in value for key in _RANGE_KEYS):
            yield from ((f"{name}.{part}", item) for part, item in value.items())
        else:
            yield str(name), value


def _target(name: str) -> Target:
    key, dot, part = name.partition(".")
    if "[" in key:
        raise ModelError(f"sweep.{name}: name a station by its number from 1, as in buffers.1")
    checks.keys("sweep", {key: None}, (), (*KEYS, "together"))
    if not dot:
        return Target(key)
    if key in STATION_KEYS:
        if part != "all" and not (part.isdecimal() and len(part) < 10 and int(part) > 0):
            raise ModelError(f"sweep.{name}: after {key} comes a station's number from 1, or all")
        return Target(key, part if part == "all" else str(int(part)))
    if key not in TABLE_KEYS or not part:
        raise ModelError(f"sweep.{name}: {key} has no part {part!r}")
    return Target(key, part)


def _values(name: str, given: object) -> tuple[Any, ...]:
    if isinstance(given, Mapping):
        return _range(name, given)
    if isinstance(given, str) or not hasattr(given, "__len__"):
        raise ModelError(f"{name} must be a list of values or {_RANGE}, not {checks.show(given)}")
    return checks.listed(name, given, lambda _, value: value)


def _range(name: str, table: Mapping[str, Any]) -> tuple[float, ...]:
    """In decimal arithmetic, so that steps of 0.1 give 0.3 as a user would type it."""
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


def _linked(given: object) -> Axis:
    axis = []
    for number, table in enumerate(checks.listed("sweep.together", given, lambda _, x: x), 1):
        if not isinstance(table, Mapping) or not table:
            raise ModelError(f"sweep.together must list tables of keys, not {checks.show(table)}")
        point = []
        for name, value in table.items():
            # Here a table is a whole value, unless its key holds one entry a station.
            parts = _flatten({name: value}) if name in STATION_KEYS else [(str(name), value)]
            point += [(_target(dotted), item) for dotted, item in parts]
        _refuse_overlaps([target for target, _ in point])
        axis.append(dict(point))
        if axis[-1].keys() != axis[0].keys():
            raise ModelError(f"sweep.together: table {number} has other keys than table 1")
    return axis


def _refuse_overlaps(targets: list[Target]) -> None:
    seen = set()
    for target in targets:
        if target in seen:
            raise ModelError(f"sweep sets {target} twice")
        seen.add(target)
