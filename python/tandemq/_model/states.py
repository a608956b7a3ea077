"""Between array indices and what an operator sees: the jobs at each station, and those blocked.

Index x_j counts the jobs that have finished station j - 1 but not station j. Under communication
blocking those are the jobs at station j. Under blocking after service, b_j of the jobs at
station j have finished and wait to move, so with K_j the capacity

    x_j = b_{j-1} + jobs_j - b_j,    b_{j-1} = max(x_j + b_j - K_j, 0),    b_0 = b_J = 0,

and an index that would need b_j above the number of servers stands for no state.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.errors import ModelError
from .model import Model

Counts: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

_BLOCK = 1 << 15  # rows


def blocked_limits(model: Model) -> tuple[int, ...]:
    """The most jobs that can be blocked at each station."""
    if model.blocking == "communication":
        return (0,) * model.stations
    return (*model.servers[:-1], 0)


def from_index(model: Model, index: Sequence[Any]) -> tuple[list[Any], list[Any], Any]:
    """Jobs and blocked jobs by station, and whether the state exists. Arrays broadcast."""
    capacities, limits = model.capacities, (0, *blocked_limits(model))
    jobs: list[Any] = []
    blocked: list[Any] = []
    exists: Any = True
    waiting: Any = 0
    for j in reversed(range(model.stations)):
        present = index[j] + waiting
        jobs.insert(0, np.minimum(present, capacities[j]))
        blocked.insert(0, waiting)
        waiting = present - jobs[0]
        exists = exists & (waiting <= limits[j])
    return jobs, blocked, exists


def to_index(model: Model, jobs: Sequence[Any], blocked: Sequence[Any]) -> tuple[list[Any], Any]:
    """The index of states given by counts that are not negative, and whether each exists."""
    capacities, limits = model.capacities, blocked_limits(model)
    index = []
    exists: Any = True
    upstream: Any = 0
    for here, waiting, capacity, limit in zip(jobs, blocked, capacities, limits, strict=True):
        exists = exists & (here <= capacity) & (waiting <= here) & (waiting <= limit)
        exists = exists & ((upstream == 0) | (here == capacity))
        index.append(upstream + here - waiting)
        upstream = waiting
    return index, exists


def list_states(model: Model) -> Iterator[tuple[list[Counts], list[Counts]]]:
    """Jobs and blocked jobs by station for every state, sorted by them, a block at a time."""
    capacities, limits = model.capacities, blocked_limits(model)
    box = [capacity + 1 for capacity in capacities]
    size = math.prod(box)
    for start in range(0, size, _BLOCK):
        jobs: list[Any] = list(np.unravel_index(np.arange(start, min(start + _BLOCK, size)), box))
        blocked: list[Any] = []
        for j, limit in enumerate(limits):
            if not limit:
                blocked.append(np.zeros_like(jobs[0]))
                continue
            # Before a full station, a row becomes one for each number that can be blocked.
            ways = 1 + np.minimum(jobs[j], limit) * (jobs[j + 1] == capacities[j + 1])
            jobs, blocked = ([np.repeat(c, ways) for c in part] for part in (jobs, blocked))
            blocked.append(np.arange(ways.sum()) - np.repeat(np.cumsum(ways) - ways, ways))
        yield jobs, blocked


def state_columns(model: Model) -> tuple[list[str], list[str]]:
    """The names of a price list's columns of jobs, and of blocked jobs."""
    stations = range(1, model.stations + 1)
    blocking = stations[:-1] if model.blocking == "after_service" else ()
    return [f"jobs_{j}" for j in stations], [f"blocked_{j}" for j in blocking]


def price_list(model: Model, policy: NDArray[np.float64]) -> Iterator[dict[str, NDArray[Any]]]:
    """A policy as named columns with a row a state, a block of rows at a time."""
    jobs_names, blocked_names = state_columns(model)
    for jobs, blocked in list_states(model):
        index, _ = to_index(model, jobs, blocked)
        prices = np.where(jobs[0] < model.capacities[0], policy[tuple(index)], np.nan)
        columns = [*jobs, *blocked[: len(blocked_names)], prices]
        yield dict(zip([*jobs_names, *blocked_names, "price"], columns, strict=True))


def can_sell(model: Model) -> Mask:
    """For each index, whether it is a state in which station 1 has room."""
    shape = model.shape
    if model.blocking == "communication":
        mask = np.ones(shape, dtype=np.bool_)
        mask[-1] = False
        return mask
    # With x_1 = 0 the jobs at station 1 are the blocked ones, and each step in x_1 adds one.
    first, *rest = np.indices(shape, dtype=np.min_scalar_type(-2 * sum(shape)), sparse=True)
    jobs, _, exists = from_index(model, [0, *rest])
    return np.asarray(first < np.where(exists, model.capacities[0] - jobs[0], 0))


def locate(model: Model, jobs: ArrayLike, blocked: ArrayLike | None) -> tuple[int, ...]:
    """The index of one state that a user names."""
    stations = model.stations
    counts = checks.listed("jobs", jobs, checks.count)
    if len(counts) != stations:
        raise ModelError(f"jobs must have {stations} entries, one a station, not {len(counts)}")
    held = (0,) * stations if blocked is None else checks.listed("blocked", blocked, checks.count)
    if len(held) not in (stations - 1, stations):  # the last station never blocks
        raise ModelError(f"blocked must have {stations} entries, one a station, not {len(held)}")
    held = (*held, 0)[:stations]
    index, exists = to_index(model, counts, held)
    if not exists:
        raise ModelError(no_such_state(model, counts, held))
    return tuple(index)


def name_state(jobs: Sequence[Any], blocked: Sequence[Any]) -> str:
    name = f"jobs {[int(n) for n in jobs]}"
    return f"{name} with blocked {[int(n) for n in blocked]}" if any(blocked) else name


def name_entry(model: Model, flat_index: int) -> str:
    jobs, blocked, _ = from_index(model, np.unravel_index(flat_index, model.shape))
    return name_state(jobs, blocked)


def no_such_state(model: Model, jobs: Sequence[Any], blocked: Sequence[Any]) -> str:
    rule = f"its stations hold at most {list(model.capacities)}"
    if any(blocked) and model.blocking == "communication":
        rule += ", and none is blocked unless blocking is 'after_service'"
    elif any(blocked):
        rule += ", and a blocked job is one of those on a server, before a full station"
    return f"{name_state(jobs, blocked)} is not a state of this model: {rule}"
