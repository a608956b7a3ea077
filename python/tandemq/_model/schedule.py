"""Slots that repeat by the clock, each with its own demand and servers on duty."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._base import checks
from .._base.errors import ModelError
from .keys import Part, is_list, plain, read_name
from .room import UNLIMITED, read_room
from .routing import name_station, plain_spelling

MAX_SLOTS = 1008  # a week, in steps of ten minutes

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
    if not isinstance(given, Mapping):
        raise ModelError(
            f"{key} must be a table such as {{lengths = [3, 7], demand = [2, 0.6]}}, "
            f"not {checks.show(given)}"
        )
    checks.keys(key, given, ("lengths",), ("demand", "servers", "names"))
    table = {name: value for name, value in given.items() if value is not None}
    for name, value in table.items():
        if is_list(value) and len(value) > MAX_SLOTS:
            raise ModelError(
                f"{key}.{name} has {len(value):,} entries, more than the limit of {MAX_SLOTS:,}"
            )
    lengths = checks.listed(f"{key}.lengths", given["lengths"], checks.positive)
    parts: dict[str, Any] = {"demand": (1.0,) * len(lengths)}
    for name, check in ("demand", checks.non_negative), ("servers", _on_duty), ("names", read_name):
        if name in table:
            parts[name] = checks.listed(f"{key}.{name}", table[name], check)
            if len(parts[name]) != len(lengths):
                raise ModelError(
                    f"{key}.{name} and {key}.lengths must each have one entry a slot, but they "
                    f"have {len(parts[name])} and {len(lengths)}"
                )
    return _checked(key, Schedule(lengths, **parts))


def _on_duty(key: str, given: object) -> tuple[Any, ...]:
    if not is_list(given):
        raise ModelError(
            f"{key} must list the servers on duty at each station, as in servers = "
            f"[[2, 1], [1, 1]], or [[2], [1]] for one station, not {checks.show(given)}"
        )
    return checks.listed(key, given, read_room)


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
