"""Slots that repeat by the clock, each with its own demand and servers on duty."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._base.hours import (
    MINUTES,
    SECONDS,
    read_hours,
    show_hours,
    show_span,
    standard_unit,
    working_seconds,
)
from .keys import Check, Part, is_list, plain, read_name
from .room import UNLIMITED, read_room
from .routing import name_station, plain_spelling

MAX_SLOTS = 1008  # a week, in steps of ten minutes

_OTHERWISE = "otherwise"
_SHORTEST = 1e-9  # A slot is at least this share of the period.


@dataclass(frozen=True, repr=False)
class Schedule(Part):
    """Slots that repeat by the clock, as `Model.schedule`. Immutable.

    Attributes:
        lengths: How long each slot lasts.
        demand: What multiplies the arrival rates in each slot.
        servers: For each slot, the servers on duty at each station. None if all always are.
        names: What each slot is called, or None.
    """

    lengths: tuple[float, ...]
    demand: tuple[float, ...]
    servers: tuple[tuple[Any, ...], ...] | None = None
    names: tuple[str, ...] | None = None

    @property
    def period(self) -> float:
        """The time after which the slots repeat."""
        return math.fsum(self.lengths)

    @property
    def shares(self) -> tuple[float, ...]:
        """Each slot's share of the period."""
        period = self.period
        return tuple([length / period for length in self.lengths])

    @property
    def mean_demand(self) -> float:
        """The mean of `demand` over a period."""
        return math.fsum([s * d for s, d in zip(self.shares, self.demand, strict=True)])

    def source(self) -> dict[str, Any]:
        return {name: plain(value) for name, value in vars(self).items() if value is not None}


def read_schedule(key: str, given: object, time_unit: object = None) -> Schedule:
    if isinstance(given, Schedule):
        given = vars(given)
    example = "{lengths = [3, 7], demand = [2, 0.6]}"
    given = checks.table(
        key, given, example, (), ("lengths", "hours", "demand", "servers", "names")
    )
    table = {name: value for name, value in given.items() if value is not None}
    if ("lengths" in table) == ("hours" in table):
        raise ModelError(f"{key} needs either lengths or hours, and not both")
    for name, value in table.items():
        if is_list(value) and len(value) > MAX_SLOTS:
            raise ModelError(
                f"{key}.{name} has {len(value):,} entries, more than the limit of {MAX_SLOTS:,}"
            )
    first = "lengths" if "lengths" in table else "hours"
    entries = checks.listed(f"{key}.{first}", table[first], _CHECKS[first])
    parts: dict[str, Any] = {"demand": (1.0,) * len(entries)}
    for name in "demand", "servers", "names":
        if name in table:
            parts[name] = checks.listed(f"{key}.{name}", table[name], _CHECKS[name])
            if len(parts[name]) != len(entries):
                raise ModelError(
                    f"{key}.{name} and {key}.{first} must each have one entry a slot, but they "
                    f"have {len(parts[name])} and {len(entries)}"
                )
    if first == "lengths":
        return _checked(key, Schedule(entries, **parts))
    places, lengths, spans = _week(f"{key}.hours", entries, time_unit)
    parts = {name: tuple([values[k] for k in places]) for name, values in parts.items()}
    if "names" in parts:
        spans = [f"{span} {name}" for span, name in zip(spans, parts["names"], strict=True)]
    return read_schedule(key, parts | {"lengths": lengths, "names": spans})


def _hours(key: str, given: object) -> Any:
    """Return whether each minute of the week is among these hours, or None for all the others."""
    if isinstance(given, str) and given.strip().casefold() == _OTHERWISE:
        return None
    try:
        return read_hours(given).ravel()
    except ModelError:
        raise ModelError(
            f"{key} must be such as 'Mon-Fri 08:00-12:00, Sat 9-13', or {_OTHERWISE!r}, "
            f"not {checks.show(given)}"
        ) from None


def _week(
    key: str, hours: Sequence[Any], time_unit: object
) -> tuple[list[int], list[float], list[str]]:
    """Cut the week into slots. Return each one's place among the hours, its length and its name."""
    words = str(time_unit).casefold().split()
    is_working = words[:1] == ["working"]
    if not (unit := standard_unit(" ".join(words[is_working:]))):
        raise ModelError(
            f"{key} needs the model's time_unit to be one of {', '.join(SECONDS)}, or such as "
            f"'working hour' if the clock stops outside these hours, not {checks.show(time_unit)}"
        )
    owners = np.full(7 * MINUTES, -1)
    for k in sorted(range(len(hours)), key=lambda k: hours[k] is None):
        own = owners < 0 if hours[k] is None else hours[k]
        if (both := own & (owners >= 0)).any():
            raise ModelError(
                f"{key}[{owners[both.argmax()]}] and {key}[{k}] both have "
                f"{show_hours((own & (owners == owners[both.argmax()])).reshape(7, -1))}"
            )
        if not own.any():
            raise ModelError(f"{key}[{k}] is {_OTHERWISE!r}, but the others leave no hours over")
        owners[own] = k
    is_open = (owners >= 0).reshape(7, -1)
    if not (is_working or is_open.all()):
        raise ModelError(
            f"{key} leaves out {show_hours(~is_open)}. Add {_OTHERWISE!r} for those hours, with "
            f"its own demand and servers, or stop the clock with time_unit = 'working {unit}'."
        )
    starts = np.flatnonzero(owners != np.roll(owners, 1)).tolist() or [0]
    ends = [*starts[1:], starts[0] + owners.size]
    spans = [(a, b) for a, b in zip(starts, ends, strict=True) if owners[a] >= 0]
    seconds = working_seconds(is_open)[unit]
    lengths = [60 * (b - a) / seconds for a, b in spans]
    return [owners[a] for a, _ in spans], lengths, [show_span(a, b) for a, b in spans]


def _on_duty(key: str, given: object) -> tuple[Any, ...]:
    if not is_list(given):
        raise ModelError(
            f"{key} must list the servers on duty at each station, as in servers = "
            f"[[2, 1], [1, 1]], or [[2], [1]] for one station, not {checks.show(given)}"
        )
    return checks.listed(key, given, read_room)


_CHECKS: dict[str, Check] = {
    "lengths": checks.positive,
    "hours": _hours,
    "demand": checks.non_negative,
    "servers": _on_duty,
    "names": read_name,
}


def _checked(key: str, schedule: Schedule) -> Schedule:
    checks.number(f"the sum of {key}.lengths", sum(schedule.lengths))
    if min(schedule.shares) < _SHORTEST:
        raise ModelError(f"{key}.lengths must each be at least {_SHORTEST:g} of their sum")
    if not schedule.mean_demand:
        raise ModelError(f"{key}.demand is 0 in every slot, so nobody ever arrives")
    if schedule.names and len(set(map(plain_spelling, schedule.names))) < len(schedule.names):
        raise ModelError(f"{key}.names has a name twice, but each slot needs its own")
    return schedule


def check_roster(schedule: Schedule, servers: Sequence[Any], names: Sequence[str] | None) -> None:
    """Refuse servers on duty that the stations do not have, or a station that is never staffed."""
    for slot, row in enumerate(schedule.servers or ()):
        if len(row) != len(servers):
            raise ModelError(
                f"schedule.servers[{slot}] must have one entry a station, which is "
                f"{len(servers)}, but has {len(row)}"
            )
        for j, (on_duty, own) in enumerate(zip(row, servers, strict=True)):
            where = f"schedule.servers[{slot}][{j}] is {on_duty}, but {name_station(names, j)} has"
            if own == UNLIMITED:
                if on_duty not in (0, UNLIMITED):
                    raise ModelError(f"{where} unlimited servers, so it must be 0 or {UNLIMITED!r}")
            elif on_duty == UNLIMITED or on_duty > own:
                raise ModelError(f"{where} only {own}. Raise servers[{j}] to the most on duty.")
    for j, column in enumerate(zip(*schedule.servers or (), strict=True)):
        if not any(column):
            raise ModelError(
                f"schedule.servers puts no server on duty at {name_station(names, j)} in any slot"
            )
