"""Between array indices and what an operator sees: jobs, blocked jobs, down servers and regime.

Index x_j counts the jobs that have finished station j - 1 but not station j. Those are the jobs at
station j, except under blocking after service. There b_j of the jobs at station j have finished
and wait to move, so with K_j the capacity

    x_j = b_{j-1} + jobs_j - b_j,    b_{j-1} = max(x_j + b_j - K_j, 0),    b_0 = b_J = 0,

and an index that would need b_j above the number of servers stands for no state. In a saturated
line station 1 is always full, and x_1 is always 0.

The further axes count the down servers at each station that fails, and then give the regime. A
down server holds a job that it has started, so an index with more of them stands for no state.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.errors import ModelError
from .._base.resources import available_memory, format_bytes
from .features import is_saturated, phase_counts
from .model import Model
from .routing import WAITING_RULES, name_station

Counts: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

NO_LIST_OVER_PHASES = (
    "this policy depends on the phases of times, which nobody can see, so it has no price list. "
    "Save it as .npz, or solve without sees_phases."
)

_BLOCK = 1 << 15  # rows


def blocked_limits(model: Model) -> tuple[int, ...]:
    """The most jobs that can be blocked at each station."""
    if model.blocking != "after_service":
        return (0,) * model.stations
    return (*model.servers[:-1], 0)


def failing_stations(model: Model) -> list[int]:
    """The index of each station that has an axis for its down servers."""
    return [j for j, rate in enumerate(model.failure_rates) if rate]


def has_corners(model: Model) -> bool:
    """Whether some index of `model.shape` stands for no state."""
    failing, stations = failing_stations(model), model.stations
    if not is_saturated(model):
        return bool(failing) or (model.blocking == "after_service" and stations > 1)
    if model.blocking == "after_service" and stations > 2:
        return True
    # Station 1 has started a job on every server, unless the next station can hold it up.
    return bool(failing) and (failing != [0] or (model.blocking in WAITING_RULES and stations > 1))


def is_over_phases(model: Model, shape: tuple[int, ...]) -> bool:
    """Whether a shape is the model's, followed by an axis for each time that has phases."""
    seen = model.shape
    if len(shape) <= len(seen) or shape[: len(seen)] != seen:
        return False
    phases = [count for count in phase_counts(model) if count > 1]
    return len(shape) == len(seen) + len(phases) and min(shape) > 0


def started_jobs(model: Model, jobs: Sequence[Any], blocked: Sequence[Any], j: int) -> Any:
    """The jobs at station j whose service has started and not finished. Arrays broadcast."""
    on_servers = np.minimum(jobs[j], model.servers[j])
    if model.blocking == "communication" and j + 1 < model.stations:
        return np.minimum(on_servers, model.capacities[j + 1] - jobs[j + 1])
    return on_servers - blocked[j]


def from_index(model: Model, index: Sequence[Any]) -> tuple[list[Any], list[Any], Any]:
    """Jobs and blocked jobs by station, and whether the state exists. Arrays broadcast.

    The index may stop after the stations' axes, and then no server is down.
    """
    capacities, limits = model.capacities, (0, *blocked_limits(model))
    jobs: list[Any] = []
    blocked: list[Any] = []
    exists: Any = True
    waiting: Any = 0
    for j in reversed(range(model.stations)):
        is_always_full = j == 0 and is_saturated(model)
        present = index[j] + (capacities[0] if is_always_full else waiting)
        jobs.insert(0, np.minimum(present, capacities[j]))
        blocked.insert(0, waiting)
        waiting = present - jobs[0]
        exists = exists & (waiting <= limits[j])
    return jobs, blocked, exists & _allows(model, jobs, blocked, index[model.stations :])


def to_index(
    model: Model, jobs: Sequence[Any], blocked: Sequence[Any], further: Sequence[Any] = ()
) -> tuple[list[Any], Any]:
    """The index of states given by counts that are not negative, and whether each exists.

    `further` has the place on each axis after the stations'. The index ends with it.
    """
    capacities, limits = model.capacities, blocked_limits(model)
    index = []
    exists: Any = True
    upstream: Any = 0
    for here, waiting, capacity, limit in zip(jobs, blocked, capacities, limits, strict=True):
        exists = exists & (here <= capacity) & (waiting <= here) & (waiting <= limit)
        exists = exists & ((upstream == 0) | (here == capacity))
        index.append(upstream + here - waiting)
        upstream = waiting
    if is_saturated(model):
        exists = exists & (jobs[0] == capacities[0])
        index[0] = 0 * index[0]
    return [*index, *further], exists & _allows(model, jobs, blocked, further)


def _allows(
    model: Model, jobs: Sequence[Any], blocked: Sequence[Any], further: Sequence[Any]
) -> Any:
    """Whether these places on the further axes can go with these jobs."""
    allowed: Any = True
    if len(further):
        failing = failing_stations(model)
        for j, down in zip(failing, further, strict=False):
            allowed = allowed & (down <= started_jobs(model, jobs, blocked, j))
        if model.arrival_regimes is not None:
            allowed = allowed & (further[len(failing)] < len(model.arrival_regimes.rates))
    return allowed


def list_states(model: Model) -> Iterator[tuple[list[Counts], list[Counts], list[Counts]]]:
    """Every state's jobs, blocked jobs and further places, sorted by them, a block at a time."""
    capacities, limits, stations = model.capacities, blocked_limits(model), model.stations
    box = [capacity + 1 for capacity in capacities]
    size = math.prod(box)
    first = size - size // box[0] if is_saturated(model) else 0
    step = max(_BLOCK // math.prod(model.shape[stations:]), 1)
    for start in range(first, size, step):
        # The jobs at each station, then the blocked jobs at each, then the further places.
        columns: list[Any] = list(np.unravel_index(np.arange(start, min(start + step, size)), box))
        for j, limit in enumerate(limits):
            if limit:
                is_held_up = columns[j + 1] == capacities[j + 1]
                columns = _branch(columns, 1 + np.minimum(columns[j], limit) * is_held_up)
            else:
                columns.append(np.zeros_like(columns[0]))
        for j in failing_stations(model):
            columns = _branch(columns, 1 + started_jobs(model, columns, columns[stations:], j))
        if model.arrival_regimes is not None:
            columns = _branch(columns, np.full(columns[0].size, len(model.arrival_regimes.rates)))
        yield columns[:stations], columns[stations : 2 * stations], columns[2 * stations :]


def _branch(columns: list[Counts], ways: Counts) -> list[Counts]:
    """Each row repeated in its number of ways, and a new column that counts them from 0."""
    counter = np.arange(ways.sum()) - np.repeat(np.cumsum(ways) - ways, ways)
    return [*(np.repeat(column, ways) for column in columns), counter]


def state_columns(model: Model) -> tuple[list[str], list[str], list[str]]:
    """The names of a price list's columns of jobs, of blocked jobs, and of the further axes."""
    axes, stations = list(model.axes), model.stations
    blocking = range(1, stations) if model.blocking == "after_service" else ()
    return axes[:stations], [f"blocked_{j}" for j in blocking], axes[stations:]


def price_list(model: Model, policy: NDArray[np.float64]) -> Iterator[dict[str, NDArray[Any]]]:
    """A policy as named columns with a row a state, a block of rows at a time."""
    if policy.ndim > len(model.shape):
        raise ModelError(NO_LIST_OVER_PHASES)
    jobs_names, blocked_names, further_names = state_columns(model)
    names = [*jobs_names, *blocked_names, *further_names, "price"]
    for jobs, blocked, further in list_states(model):
        index, _ = to_index(model, jobs, blocked, further)
        prices = np.where(jobs[0] < model.capacities[0], policy[tuple(index)], np.nan)
        columns = [*jobs, *blocked[: len(blocked_names)], *further, prices]
        yield dict(zip(names, columns, strict=True))


def can_sell(model: Model) -> Mask:
    """For each index of `model.shape`, whether it is a state in which a customer can enter."""
    mask = _has_room(model)
    if model.arrival_regimes is not None:
        mask &= np.greater(model.arrival_regimes.rates, 0)
    return mask


def _has_room(model: Model) -> Mask:
    shape = model.shape
    if is_saturated(model):
        return np.zeros(shape, dtype=np.bool_)
    if not has_corners(model):
        mask = np.ones(shape, dtype=np.bool_)
        mask[-1] = False
        return mask
    # With x_1 = 0 the jobs at station 1 are the blocked ones, and each step in x_1 adds one. So the
    # states that sell are a range of x_1, and no array but the result need span all the states.
    first, *rest = np.indices(shape, dtype=np.min_scalar_type(-2 * sum(shape)), sparse=True)
    fullest = model.capacities[0]
    jobs, blocked, exists = from_index(model, [0, *rest[: model.stations - 1]])
    further = rest[model.stations - 1 :]
    exists = exists & _allows(model, [fullest, *jobs[1:]], blocked, further)
    mask = np.empty(shape, dtype=np.bool_)
    np.less(first, np.where(exists, fullest - jobs[0], 0), out=mask)
    if model.failure_rates[0]:
        mask &= first >= further[0]
    return mask


def locate(
    model: Model,
    jobs: ArrayLike,
    blocked: ArrayLike | None = None,
    *,
    down: ArrayLike | None = None,
    regime: int | None = None,
) -> tuple[int, ...]:
    """The index of one state that a user names. `down` has one entry a station."""
    stations = model.stations
    counts = _by_station("jobs", jobs, (stations,))
    held = idle = (0,) * stations
    if blocked is not None:  # the last station never blocks, so it may be left out
        held = (*_by_station("blocked", blocked, (stations, stations - 1)), 0)[:stations]
    if down is not None:
        idle = _by_station("down", down, (stations,))
    for j, count in enumerate(idle):
        if count and not model.failure_rates[j]:
            raise ModelError(
                f"down[{j}] is {count}, but {name_station(model.names, j)} never fails"
            )
    further = [idle[j] for j in failing_stations(model)]
    if model.arrival_regimes is not None:
        last = len(model.arrival_regimes.rates) - 1
        if regime is None:
            raise ModelError(f"the model has arrival_regimes, so give the regime, from 0 to {last}")
        further.append(checks.count("regime", regime))
        if further[-1] > last:
            raise ModelError(f"regime is {regime}, but the regimes are numbered from 0 to {last}")
    elif regime is not None:
        raise ModelError("a regime is given, but the model has no arrival_regimes")
    index, exists = to_index(model, counts, held, further)
    if not exists:
        raise ModelError(no_such_state(model, counts, held, further))
    return tuple(index)


def _by_station(key: str, given: object, lengths: tuple[int, ...]) -> tuple[int, ...]:
    counts = checks.listed(key, given, checks.count)
    if len(counts) not in lengths:
        raise ModelError(f"{key} must have {lengths[0]} entries, one a station, not {len(counts)}")
    return counts


def name_state(
    model: Model, jobs: Sequence[Any], blocked: Sequence[Any], further: Sequence[Any] = ()
) -> str:
    at = dict(zip(failing_stations(model), further, strict=False))
    counts = {"blocked": blocked, "down": [at.get(j, 0) for j in range(model.stations)]}
    extras = [f"{word} {[int(n) for n in each]}" for word, each in counts.items() if any(each)]
    name = f"jobs {[int(n) for n in jobs]}"
    if extras:
        name += f" with {' and '.join(extras)}"
    return f"{name} in regime {further[-1]}" if len(further) > len(at) else name


def name_entry(model: Model, flat_index: int) -> str:
    index = np.unravel_index(flat_index, model.shape)
    jobs, blocked, _ = from_index(model, index)
    return name_state(model, jobs, blocked, index[model.stations :])


def no_such_state(
    model: Model, jobs: Sequence[Any], blocked: Sequence[Any], further: Sequence[Any] = ()
) -> str:
    regimes = model.arrival_regimes
    if not to_index(model, jobs, blocked)[1]:
        rule = f"its stations hold at most {list(model.capacities)}"
        if is_saturated(model):
            rule += ", and station 1 is always full"
        if any(blocked) and model.blocking != "after_service":
            rule += ", and none is blocked unless blocking is 'after_service'"
        elif any(blocked):
            rule += ", and a blocked job is one of those on a server, before a full station"
    elif regimes is not None and further[-1] >= len(regimes.rates):
        rule = f"its regimes are numbered from 0 to {len(regimes.rates) - 1}"
    else:
        started = [int(started_jobs(model, jobs, blocked, j)) for j in range(model.stations)]
        rule = f"a server fails only while it works, and the services under way are {started}"
    return f"{name_state(model, jobs, blocked, further)} is not a state of this model: {rule}"


# Asking the system takes as long as a small solve. Below this size it is not asked.
SMALL_BYTES = 16 * 2**20


def require_memory(model: Model, bytes_a_state: int) -> None:
    """Refuse work outside the core that would not fit."""
    needed = model.states * bytes_a_state
    if needed > SMALL_BYTES and needed > available_memory():
        raise out_of_memory(model)


def out_of_memory(model: Model) -> ModelError:
    at_hand = format_bytes(available_memory())
    return ModelError(f"{describe_size(model)}, too many for the {at_hand} of memory available")


def log10_states(model: Model) -> float:
    """The logarithm of the number of states, which itself may be too long to multiply out."""
    return sum(map(math.log10, model.shape))


def describe_size(model: Model) -> str:
    digits = log10_states(model)
    count = f"{model.states:,}" if digits < 18 else f"about 1e{digits:.0f}"
    return f"buffers {checks.show(list(model.buffers))} give {count} states"
