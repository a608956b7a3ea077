"""The servers on duty as a part of a design: an entry for each slot and station, slot by slot."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from ..._model import room
from ..._model.classes import schedule_of
from ..._model.keys import is_list
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.schedule import Schedule

ROSTER = "roster"


def entries_of(model: Model) -> tuple[Any, ...]:
    return tuple(itertools.chain(*schedule_of(model).servers or ()))


def by_slot(model: Model, entries: Sequence[Any]) -> list[Sequence[Any]]:
    return [entries[at : at + model.stations] for at in range(0, len(entries), model.stations)]


def with_entries(model: Model, entries: Sequence[Any]) -> Schedule:
    return replace(schedule_of(model), servers=tuple(map(tuple, by_slot(model, entries))))


def most_on_duty(model: Model) -> tuple[int, ...]:
    """Return each entry's limit. A delay's servers stay as they are, and count as none."""
    own = tuple([0 if count == room.UNLIMITED else count for count in model.servers])
    return own * len(schedule_of(model).lengths)


def read_costs(model: Model, name: str, given: object) -> Floats:
    """Return what a server on duty in each entry costs, per unit time over a whole period."""
    if model.schedule is None:
        raise ModelError(f"{name} needs a schedule, for whose slots it chooses the servers")

    def read(key: str, part: object) -> Any:
        return checks.listed(key, part, read) if is_list(part) else checks.non_negative(key, part)

    slots, stations = len(model.schedule.lengths), model.stations
    costs = np.array(read(name, given), object)
    if costs.shape not in ((), (stations,), (slots, stations)) or any(map(is_list, costs.flat)):
        raise ModelError(
            f"{name} must be one number, or one for each of the {stations} stations, or such a "
            f"list for each of the {slots} slots, not {checks.show(given)}"
        )
    return np.ravel(
        np.array(model.schedule.shares)[:, None] * costs.astype(float) * np.ones(stations)
    )


def transfers(model: Model) -> list[tuple[int, int]]:
    """Return the pairs of entries between which a server may move: in a slot, or to the next."""
    grid = np.arange(len(entries_of(model))).reshape(-1, model.stations)
    within = [pair for row in grid.tolist() for pair in itertools.permutations(row, 2)]
    onward = list(zip(grid.ravel().tolist(), np.roll(grid, 1, 0).ravel().tolist(), strict=True))
    return sorted({*within, *onward, *((b, a) for a, b in onward)} - {(a, a) for a, _ in onward})


def restaffed(model: Model, entries: Sequence[int]) -> Iterator[Floats]:
    """Yield rosters that change many entries at once. They may be outside the limits.

    One more server earns little where the other stations, or the other slots, hold the work back.
    So each slot gets each capacity that some station's servers can give, and each station gets a
    server more or fewer in all slots, or in those of one length and demand.
    """
    now = np.reshape(entries, (-1, model.stations)).astype(float)
    most = most_on_duty(model)[: model.stations]
    loads = room.unit_loads(model.replace(schedule=None)) * most  # of a single server
    for slot, row in enumerate(now):
        near = {
            (count + by) / load
            for count, load in zip(row, loads, strict=True)
            if load
            for by in (-1, 1)
        }
        for flow in 0, *sorted(near):
            changed = now.copy()
            changed[slot] = np.ceil(flow * loads - 1e-9)
            yield changed.ravel()
    schedule = schedule_of(model)
    kinds = np.unique([schedule.lengths, schedule.demand], axis=1, return_inverse=True)[1].ravel()
    groups = [kinds >= 0, *(kinds == kind for kind in set(kinds.tolist()))]
    steps = [*np.eye(model.stations), np.ones(model.stations)]
    for slots, step, sign in itertools.product(groups, steps, (1, -1)):
        yield (now + sign * np.outer(slots, step)).ravel()
