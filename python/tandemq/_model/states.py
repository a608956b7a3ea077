"""Translate between array indices and the jobs, blocked jobs, down servers and regime of a state.

Index x_j counts the jobs that have finished station j - 1 but not station j. So if b_j of the jobs
at station j have finished and are blocked,

    x_j = b_{j-1} + jobs_j - b_j.

In a saturated line station 1 is always full, and x_1 is always 0. The further axes count the down
servers at each station that fails, and then give the regime.

The blocking rules decide which jobs are blocked at an index, and whether it is a state at all. This
module asks the core, which compiles its chains from the same code (model/occupancy.hpp).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base import checks
from .._base.errors import ModelError
from .._base.resources import available_memory, format_bytes
from . import room
from .features import is_saturated, phase_counts
from .model import Model
from .routing import name_station

Counts: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

NO_LIST_OVER_PHASES = (
    "this policy depends on the phases of times, which nobody can see, so it has no price list. "
    "Save it as .npz, or solve without sees_phases."
)

_BLOCK = 1 << 15  # rows


def blocked_limits(model: Model) -> tuple[int, ...]:
    """Return the most jobs that can be blocked at each station.

    In an array they are counted on the next station's axis, beyond its capacity.
    """
    if model.blocking != "after_service":
        return (0,) * model.stations
    if room.blocks_on_routes(model):
        return tuple([c * room.may_be_refused(model, j) for j, c in enumerate(room.servers(model))])
    pairs = zip(model.shape[1:], model.capacities[1:], strict=False)
    return (*[extent - 1 - capacity for extent, capacity in pairs], 0)


def failing_stations(model: Model) -> list[int]:
    """Return the index of each station that has an axis for its down servers."""
    return [j for j, rate in enumerate(model.failure_rates) if rate]


def is_over_phases(model: Model, shape: tuple[int, ...]) -> bool:
    """Return whether a shape is the model's, followed by an axis for each time that has phases."""
    seen = model.shape
    if len(shape) <= len(seen) or shape[: len(seen)] != seen:
        return False
    phases = [count for count in phase_counts(model) if count > 1]
    return len(shape) == len(seen) + len(phases) and min(shape) > 0


class _Occupancy(NamedTuple):
    """What the stations hold at an index. Each entry is a number or an array."""

    jobs: list[Any]
    blocked: list[Any]
    started: list[Any]  # the jobs whose service has started and not ended
    room: Any  # the free places at station 1
    fits: Any  # positive unless jobs would have to be blocked before station 1


def _occupancy(model: Model, index: Sequence[Any]) -> _Occupancy:
    room.require_chain(model)
    counts = list(index[: model.stations])
    return _Occupancy(
        *_core.occupancy(
            room.servers(model), model.capacities, model.blocking, is_saturated(model), counts
        )
    )


def _exists(model: Model, held: _Occupancy, further: Sequence[Any]) -> Any:
    """Return whether each index is a state. A down server must hold a job that it has started."""
    down = dict(zip(failing_stations(model), further, strict=False))
    exists = held.fits > 0
    for j in reversed(range(model.stations)):  # later stations span fewer axes
        exists = exists & (held.started[j] >= down.get(j, 0))
    return exists


def from_index(model: Model, index: Sequence[Any]) -> tuple[list[Any], list[Any], Any]:
    """Return the jobs and the blocked jobs by station, and whether the state exists.

    Arrays broadcast. The index may stop after the stations' axes, and then no server is down.
    """
    held = _occupancy(model, index)
    first = np.minimum(held.jobs[0], model.capacities[0])  # where the index is no state, too
    return [first, *held.jobs[1:]], held.blocked, _exists(model, held, index[model.stations :])


def to_index(
    model: Model, jobs: Sequence[Any], blocked: Sequence[Any], further: Sequence[Any] = ()
) -> tuple[list[Any], Any]:
    """Return the index of states given by counts that are not negative, and whether each exists.

    `further` has the place on each axis after the stations'. The index ends with it. A state
    exists if its index is within the model's shape, and leads back to the same counts.
    """
    index = [*_job_axes(model, jobs, blocked), *further]
    held = _occupancy(model, index)
    exists = _exists(model, held, further)
    for place, extent in zip(index, model.shape, strict=False):
        exists = exists & (place >= 0) & (place < extent)
    for given, found in zip([*jobs, *blocked], held.jobs + held.blocked, strict=True):
        exists = exists & (given == found)
    return index, exists


def _job_axes(model: Model, jobs: Sequence[Any], blocked: Sequence[Any]) -> list[Any]:
    """Return x_j for each station, by the formula in the module's docstring."""
    index = [before + n - b for before, n, b in zip([0, *blocked], jobs, blocked, strict=False)]
    if is_saturated(model):
        index[0] = 0 * index[0]
    return index


def nearest_entries(model: Model, other: Model) -> tuple[Any, ...]:
    """Return the index in the model's policy whose price holds at each index of another truncation.

    A delay's blocked jobs count towards the last position on its axis.
    """
    index = np.indices(other.shape, sparse=True)
    jobs, blocked, _ = from_index(other, index)
    for j in room.unlimited_stations(model):
        last = room.last_position(model, j)
        if j:  # Only the truncation blocks a job before an unlimited station.
            jobs[j] = jobs[j] + blocked[j - 1]
            jobs[j - 1], blocked[j - 1] = jobs[j - 1] - blocked[j - 1], 0
        if model.servers[j] == room.UNLIMITED:
            jobs[j], blocked[j] = np.minimum(jobs[j], last), np.minimum(blocked[j], last)
        else:
            jobs[j] = np.minimum(jobs[j], last + blocked[j])
    found = [*_job_axes(model, jobs, blocked), *index[model.stations :]]
    return tuple([np.clip(each, 0, n - 1) for each, n in zip(found, model.shape, strict=True)])


def list_states(model: Model) -> Iterator[tuple[list[Counts], list[Counts], list[Counts]]]:
    """Yield every state's jobs, blocked jobs and further places, in order, a block at a time."""
    capacities, limits, stations = model.capacities, blocked_limits(model), model.stations
    box = [capacity + 1 for capacity in capacities]
    size = math.prod(box)
    first = size - size // box[0] if is_saturated(model) else 0
    step = max(_BLOCK // math.prod(model.shape[stations:]), 1)
    for start in range(first, size, step):
        # The columns hold each station's jobs, then its blocked jobs, then the further places.
        columns: list[Any] = list(np.unravel_index(np.arange(start, min(start + step, size)), box))
        for j, limit in enumerate(limits):
            if limit:
                is_held_up = columns[j + 1] == capacities[j + 1]
                columns = _branch(columns, 1 + np.minimum(columns[j], limit) * is_held_up)
            else:
                columns.append(np.zeros_like(columns[0]))
        for j in failing_stations(model):
            index = _job_axes(model, columns[:stations], columns[stations : 2 * stations])
            started = _occupancy(model, index).started[j]
            columns = _branch(columns, 1 + np.broadcast_to(started, columns[0].shape))
        if model.arrival_regimes is not None:
            columns = _branch(columns, np.full(columns[0].size, len(model.arrival_regimes.rates)))
        yield columns[:stations], columns[stations : 2 * stations], columns[2 * stations :]


def _branch(columns: list[Counts], ways: Counts) -> list[Counts]:
    """Repeat each row its number of ways, and add a column that counts the copies from 0."""
    counter = np.arange(ways.sum()) - np.repeat(np.cumsum(ways) - ways, ways)
    return [*(np.repeat(column, ways) for column in columns), counter]


def state_columns(model: Model) -> tuple[list[str], list[str], list[str]]:
    """Name a price list's columns of jobs, of blocked jobs, and of the further axes."""
    axes, stations = list(model.axes), model.stations
    limits = blocked_limits(model)
    blocking = range(1, stations + bool(limits[-1])) if any(limits) else ()
    return axes[:stations], [f"blocked_{j}" for j in blocking], axes[stations:]


def price_list(model: Model, policy: NDArray[np.float64]) -> Iterator[dict[str, NDArray[Any]]]:
    """Yield a policy as named columns with a row a state, a block of rows at a time."""
    if policy.ndim > len(model.shape):
        raise ModelError(NO_LIST_OVER_PHASES)
    jobs_names, blocked_names, further_names = state_columns(model)
    names = [*jobs_names, *blocked_names, *further_names, "price"]
    for jobs, blocked, further in list_states(model):
        index = (*_job_axes(model, jobs, blocked), *further)
        prices = np.where(jobs[0] < model.capacities[0], policy[index], np.nan)
        columns = [*jobs, *blocked[: len(blocked_names)], *further, prices]
        yield dict(zip(names, columns, strict=True))


def can_sell(model: Model) -> Mask:
    """Return whether each index of `model.shape` is a state in which a customer can enter."""
    mask = _has_room(model)
    if model.arrival_regimes is not None:
        mask &= np.greater(model.arrival_regimes.rates, 0)
    return mask


def _has_room(model: Model) -> Mask:
    shape = model.shape
    if is_saturated(model):
        return np.zeros(shape, dtype=np.bool_)
    if not any(blocked_limits(model)) and not any(model.failure_rates):  # each index is a state
        mask = np.ones(shape, dtype=np.bool_)
        mask[-1] = False
        return mask
    index = np.indices(shape, dtype=np.min_scalar_type(-2 * sum(shape)), sparse=True)
    held = _occupancy(model, index)
    mask = np.empty(shape, dtype=np.bool_)
    np.logical_and(held.room > 0, _exists(model, held, index[model.stations :]), out=mask)
    return mask


def locate(
    model: Model,
    jobs: ArrayLike,
    blocked: ArrayLike | None = None,
    *,
    down: ArrayLike | None = None,
    regime: int | None = None,
) -> tuple[int, ...]:
    """Return the index of one state that a user names. `down` has one entry a station."""
    counts, held, _, further = _read_counts(model, jobs, blocked, down, regime)
    index, exists = to_index(model, counts, held, further)
    if not exists:
        raise ModelError(no_such_state(model, counts, held, further))
    return tuple(index)


def read_state(
    model: Model, jobs: ArrayLike, blocked: ArrayLike | None, down: ArrayLike | None, regime: Any
) -> tuple[Sequence[int], Sequence[int], Sequence[int], int]:
    """Check a state that a user names, and return its jobs, blocked jobs, down servers and regime.

    An unlimited queue may have any length.
    """
    counts, held, idle, further = _read_counts(model, jobs, blocked, down, regime)
    if not room.why_no_chain(model):
        locate(model, *room.within_policy(model, counts, held), down=idle, regime=regime)
    else:
        _check_counts(model, counts, held, idle, name_state(model, counts, held, further))
    return counts, held, idle, further[-1] if model.arrival_regimes else 0


def _check_counts(
    model: Model, jobs: Sequence[int], blocked: Sequence[int], down: Sequence[int], name: str
) -> None:
    """Refuse counts that some station cannot hold, on a line whose states make no array."""
    stations = zip(room.true_servers(model), model.buffers, blocked_limits(model), strict=True)
    for j, (servers, places, most_blocked) in enumerate(stations):
        if places != room.UNLIMITED and jobs[j] > servers + places:
            cause = f"holds at most {servers + places}"
        elif blocked[j] and not most_blocked:
            cause = "is never blocked"
        elif blocked[j] + down[j] > min(jobs[j], servers):
            cause = "has more servers blocked or down than hold a job"
        else:
            continue
        station = name_station(model.names, j)
        raise ModelError(f"{name} is not a state of this model: {station} {cause}")


def _read_counts(
    model: Model, jobs: ArrayLike, blocked: ArrayLike | None, down: ArrayLike | None, regime: Any
) -> tuple[Sequence[int], Sequence[int], Sequence[int], list[int]]:
    """Return the jobs, blocked jobs and down servers by station, and the further axes' places."""
    stations = model.stations
    counts = _by_station("jobs", jobs, (stations,))
    held = idle = (0,) * stations
    if blocked is not None:  # the last station of a series never blocks, so it may be left out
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
    return counts, held, idle, further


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
        started = [int(n) for n in _occupancy(model, _job_axes(model, jobs, blocked)).started]
        rule = f"a server fails only while it works, and the services under way are {started}"
    return f"{name_state(model, jobs, blocked, further)} is not a state of this model: {rule}"


# Asking the system takes as long as a small solve. Below this size it is not asked.
SMALL_BYTES = 16 * 2**20


def require_memory(model: Model, bytes_a_state: int) -> None:
    """Refuse work outside the core that would not fit."""
    if not fits_memory(model, bytes_a_state):
        room.require_chain(model)
        raise out_of_memory(model)


def fits_memory(model: Model, bytes_a_state: int) -> bool:
    needed = model.states * bytes_a_state
    return (needed <= SMALL_BYTES or needed <= available_memory()) and not room.why_no_chain(model)


def out_of_memory(model: Model) -> ModelError:
    at_hand = format_bytes(available_memory())
    return ModelError(f"{describe_size(model)}, too many for the {at_hand} of memory available")


def log10_states(model: Model) -> float:
    """Return the logarithm of the number of states, which may be too large to multiply out."""
    return sum(map(math.log10, model.shape))


def describe_size(model: Model) -> str:
    digits = log10_states(model)
    count = f"{model.states:,}" if digits < 18 else f"about 1e{digits:.0f}"
    return f"buffers {checks.show(list(model.buffers))} give {count} states"
