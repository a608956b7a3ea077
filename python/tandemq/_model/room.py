"""Stations with unlimited room: their loads, and where the exact solver cuts their queues off.

A chain needs finitely many states, so each unlimited queue is truncated. The truncation is not a
key: two models that differ only in it are equal. A model starts with one that is estimated from its
loads, and each result's model has the one with which that result was computed.

A station with unlimited servers is a delay. Its room is unlimited too, and in the chain each job
that its truncation allows has a server.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from .._base import checks
from .._base.digits import show_figure, show_share
from .._base.errors import ModelError, TooLargeError
from .laws.base import Floats
from .routing import blocked_route, name_station

if TYPE_CHECKING:
    from .model import Model

P = TypeVar("P", float, Floats)

UNLIMITED = "unlimited"

_FIRST_TAIL = 1e-3  # the share of time that a queue may spend beyond its first truncation
_USUAL_LOAD = 0.9  # the most that the first truncation allows for, if the load is not known
_FULL_LOAD = 1 - 1e-9


class Truncation(NamedTuple):
    """Where the queues are cut off.

    Attributes:
        places: The waiting places that the chain has at each station, unlimited or not. At a delay
            they are the servers after the first.
        tails: The estimated share of time that each queue would spend beyond them.
        is_fixed: Whether a computation is under way with it. Then `replace` keeps it, and no
            function chooses another.
        overload: An entry rate that the line was seen not to carry.
    """

    places: tuple[int, ...]
    tails: tuple[float, ...] = ()
    is_fixed: bool = False
    overload: float = math.inf


class OverloadError(ModelError):
    """An unlimited queue would grow without end."""


class _DelayRoom(str):
    """The room at a delay, which reads "unlimited". It keeps the buffer that was given."""

    given: int | str


def given_room(room: Any) -> Any:
    return room.given if isinstance(room, _DelayRoom) else room


def with_delays(buffers: Sequence[Any], servers: Sequence[Any]) -> tuple[Any, ...]:
    """Return the buffers as they were given, but with unlimited room at each delay."""
    found = list(map(given_room, buffers))
    for j, count in enumerate(servers):
        if count == UNLIMITED:
            found[j] = _DelayRoom(UNLIMITED)
            found[j].given = given_room(buffers[j])
    return tuple(found)


def read_servers(name: str, given: object) -> int | str:
    return read_room(name, given) if isinstance(given, str) else checks.positive_count(name, given)


def read_room(name: str, given: object) -> int | str:
    if not isinstance(given := given_room(given), str):
        return checks.count(name, given)
    if given.strip().casefold() != UNLIMITED:
        hint = checks.suggestion(given, [UNLIMITED])
        raise ModelError(
            f"{name} must be a whole number or {UNLIMITED!r}, not {checks.show(given)}.{hint}"
        )
    return UNLIMITED


def unlimited_stations(model: Model) -> list[int]:
    return [j for j, room in enumerate(model.buffers) if room == UNLIMITED]


def places(model: Model) -> tuple[int, ...]:
    """Return the waiting places that the chain has at each station."""
    buffers: Any = model.buffers
    return truncation_of(model).places if UNLIMITED in buffers else buffers


def servers(model: Model) -> tuple[int, ...]:
    """Return the servers that the chain has at each station."""
    if UNLIMITED not in model.servers:
        return model.servers
    pairs = zip(model.servers, places(model), strict=True)
    return tuple([room + 1 if count == UNLIMITED else count for count, room in pairs])


def true_servers(model: Model) -> list[float]:
    return [math.inf if count == UNLIMITED else count for count in model.servers]


def mean_servers(model: Model) -> list[float]:
    """Return the mean servers on duty at each station."""
    found, schedule = true_servers(model), model.schedule
    if schedule is None or schedule.servers is None:
        return found
    shares = schedule.shares
    return [
        own if own == math.inf else math.fsum(map(operator.mul, shares, column))
        for own, column in zip(found, zip(*schedule.servers, strict=True), strict=True)
    ]


def first_servers(model: Model) -> tuple[int, ...]:
    """Return the servers that `places` leaves out."""
    if UNLIMITED not in model.servers:
        return model.servers
    return tuple([1 if count == UNLIMITED else count for count in model.servers])


def blocks_on_routes(model: Model) -> bool:
    """Return whether a job may be blocked on its way to a station other than the next."""
    is_possible = model.blocking == "after_service"
    return is_possible and blocked_route(model.routing, model.buffers) is not None


def why_no_chain(model: Model) -> str:
    """Return the reason why the model's states make no array, or "" if they do."""
    if model.blocking == "after_service" and (route := blocked_route(model.routing, model.buffers)):
        start, end = (name_station(model.names, j) for j in route)
        return (
            f"a job at {start} may be blocked on its way to {end}, but the exact solver's states "
            "let it wait only for the next station"
        )
    for j, count in enumerate(model.servers if UNLIMITED in model.servers else ()):
        if count == UNLIMITED and model.failure_rates[j]:
            return (
                f"{name_station(model.names, j)} has unlimited servers that fail, and the exact "
                "solver's states cannot count those that are down"
            )
    return ""


def require_chain(model: Model) -> None:
    if reason := why_no_chain(model):
        raise TooLargeError(f"{reason}.")


def truncation_of(model: Model) -> Truncation:
    values = vars(model)
    if "_truncation" not in values:
        values["_truncation"] = Truncation(estimated_places(model))
    found: Truncation = values["_truncation"]
    return found


def truncated(model: Model, **changes: Any) -> Model:
    """Return the model with these fields of its `Truncation` changed."""
    if UNLIMITED not in model.buffers:
        return model
    copy = object.__new__(type(model))
    vars(copy).update(vars(model), _truncation=truncation_of(model)._replace(**changes))
    return copy


def needs_truncation(model: Model) -> bool:
    """Return whether the model has unlimited room, and no truncation is in use for it."""
    return UNLIMITED in model.buffers and not truncation_of(model).is_fixed


def least_places(model: Model, j: int) -> int:
    """Return the fewest places with which `last_position` is past the servers of station j."""
    return margin(model, j, places(model)) + 2


def last_position(model: Model, j: int) -> int:
    """Return the position on station j's axis whose prices hold for all longer queues."""
    return model.capacities[j] - margin(model, j, places(model))


def margin(model: Model, j: int, cut: Sequence[int]) -> int:
    """Return how many positions at the end of an axis may lack a price or a state.

    `cut` has the places of the stations before j. A delay's blocked jobs have no margin, since
    `within_policy` counts them with its other jobs.
    """
    holds = model.blocking == "after_service" and j + 1 < model.stations
    own = model.servers[j] if holds and model.servers[j] != UNLIMITED else 0
    if j == 0:
        return own + 1
    before: int = cut[j - 1] + 1 if model.servers[j - 1] == UNLIMITED else model.servers[j - 1]
    return int(own + (before if model.blocking == "communication" else 0))


def truncated_like(model: Model, policy: Any) -> Model:
    """Return the model with the truncation for which a policy's array was made, or a rule needs."""
    if not needs_truncation(model):
        return model
    from .prices.rules import PriceRule, truncated_for

    if isinstance(policy, PriceRule):
        return truncated_for(model, policy)
    array = policy if isinstance(policy, np.ndarray) else np.array(policy, object)
    return truncated_to_shape(model, array.shape)


def truncated_to_shape(model: Model, shape: Sequence[int]) -> Model:
    if len(shape) < model.stations:
        return model
    for j in unlimited_stations(model):  # A delay's truncation may lengthen the next axis.
        jobs = list(model.capacities)
        jobs[j] += shape[j] - model.shape[j]
        model = truncated_to_hold(model, jobs)
    return model


def truncated_to_hold(model: Model, jobs: Sequence[int]) -> Model:
    """Return the model with each unlimited queue cut off at this number of jobs."""
    if UNLIMITED not in model.buffers:
        return model
    found = list(places(model))
    for j in unlimited_stations(model):
        found[j] = max(int(jobs[j]) - first_servers(model)[j], margin(model, j, found) + 2)
    return (
        model if tuple(found) == places(model) else truncated(model, places=tuple(found), tails=())
    )


def truncated_for_ranges(model: Model, ranges: Iterable[tuple[str, tuple[int, float]]]) -> Model:
    """Return the model with queues so long that a price list changes no more beyond them.

    Each item is the name of a count, such as "jobs_2" or "jobs_in_line", and a range of it.
    """
    ranges = list(ranges)
    for j in unlimited_stations(model):
        names = f"jobs_{j + 1}", f"blocked_{j + 1}", "jobs_in_line", "jobs_further_on"
        last = max([low for name, (low, _) in ranges if name in names], default=0)
        jobs = list(model.capacities)
        jobs[j] = max(jobs[j], last + margin(model, j, places(model)))
        model = truncated_to_hold(model, jobs)
    return model


def extended(policy: P, model: Model, other: Model) -> P:
    """Return a policy of `model` for `other`, which is the same line with another truncation."""
    if isinstance(policy, float):
        return policy
    if model.blocking == "after_service" and UNLIMITED in model.servers[:-1]:
        from .states import nearest_entries

        return policy if other.shape == model.shape else policy[nearest_entries(model, other)]
    for j in unlimited_stations(model):
        if other.shape[j] != model.shape[j]:
            positions = np.minimum(np.arange(other.shape[j]), last_position(model, j))
            policy = policy.take(positions, axis=j)
    return policy


def within_policy(model: Model, jobs: Any, blocked: Any) -> tuple[Any, Any]:
    """Return a user's jobs and blocked jobs, with no queue longer than a policy's axis."""
    if UNLIMITED not in model.buffers:
        return jobs, blocked
    counts = list(checks.listed("jobs", jobs, checks.count))
    held = [] if blocked is None else list(checks.listed("blocked", blocked, checks.count))
    for j in unlimited_stations(model):
        if j < len(counts):
            if j < len(held) and model.servers[j] == UNLIMITED and held[j] <= counts[j]:
                held[j] = min(held[j], last_position(model, j))
            counts[j] = min(counts[j], last_position(model, j))
    return counts, held or None


def visits(model: Model) -> Floats:
    """Return the mean number of services that a job gets at each station, if none is lost."""
    if model.routing is None:
        return np.ones(model.stations)
    identity = np.eye(model.stations)
    return np.linalg.solve(identity - np.transpose(model.routing), identity[0]).astype(np.float64)


def unit_loads(model: Model) -> Floats:
    """Return the load of each station if one job enters per unit time, and none is lost.

    Repairs go on while servers are off duty, so with both this is a lower bound.
    """
    service = visits(model) / model.service_rates / mean_servers(model)
    return np.asarray(np.maximum(service, _unit_work(model) / true_servers(model)))


def _unit_work(model: Model) -> Floats:
    """Return the mean time for which a job keeps a server at each station, unless it is blocked."""
    failures = np.array(model.failure_rates)
    repairs = np.where(failures > 0, model.repair_rates, 1)
    return np.asarray(visits(model) * (1 + failures / repairs) / model.service_rates)


def keeps_every_job(model: Model) -> bool:
    """Return whether all who accept the price enter, and follow their routes to the end."""
    waits = model.blocking in ("communication", "after_service")
    return (
        model.buffers[0] == UNLIMITED
        and (waits or set(model.buffers) == {UNLIMITED})
        and not any(model.abandonment_rates)
    )


def overload_rate(model: Model) -> float:
    """Return an entry rate at or above which some queue grows without end, or infinity.

    Blocking can make a lower rate too much as well. Only a solve shows that.
    """
    if UNLIMITED not in model.buffers:
        return math.inf
    load = unit_loads(model).max() if keeps_every_job(model) else 0
    known = _FULL_LOAD / load if load else math.inf
    return min(float(known), truncation_of(model).overload)


def is_seen_to_overload(model: Model) -> bool:
    """Return whether a solve has shown blocking to overload the line at one of its prices."""
    return UNLIMITED in model.buffers and truncation_of(model).overload < math.inf


def refuse_overload(model: Model, rate: float, when: str = "") -> None:
    """Refuse an entry rate that a station cannot carry. `when` says at which price it comes."""
    if rate >= overload_rate(model):
        raise overload_error(model, int(unit_loads(model).argmax()), rate, when)


def overload_error(model: Model, j: int, rate: float = math.nan, when: str = "") -> OverloadError:
    load = rate * unit_loads(model)[j] if keeps_every_job(model) else math.nan
    cause = "jobs come faster than it can pass them on"
    if load >= _FULL_LOAD:
        cause = (
            f"{show_figure(rate, 3)} jobs enter per {model.time_unit or 'unit time'}, which is "
            f"{show_share(load)} of what it can serve"
        )
    return OverloadError(
        f"{name_station(model.names, j)} cannot carry its load{when}: {cause}. With unlimited room "
        "the queue grows without end. Add capacity, allow higher prices, or limit the buffers."
    )


def waits_for_free(model: Model) -> bool:
    """Return whether a queue can grow for ever at no cost, so that only a price can limit it."""
    queues = [j for j in unlimited_stations(model) if _may_queue(model, j)]
    free = [j for j in queues if not (model.holding_costs[j] or model.abandonment_rates[j])]
    is_promised = model.promise is not None and model.promise.kind != "loss_probability"
    minded = [each.delay_cost for each in model.classes or (model,)]
    if not free or is_promised or any(minded):
        return False
    return len(free) == len(queues) or unit_loads(model).argmax() in free


def _may_queue(model: Model, j: int) -> bool:
    """Return whether jobs may pile up at a station. At a delay, only a full station holds them."""
    if model.servers[j] != UNLIMITED:
        return True
    return model.blocking != "drop" and may_be_refused(model, j)


def may_be_refused(model: Model, j: int) -> bool:
    """Return whether some route leads from station j to another that can be full."""
    if model.routing is None:
        return j + 1 < model.stations and model.buffers[j + 1] != UNLIMITED
    routes = enumerate(zip(model.routing[j], model.buffers, strict=True))
    return any(chance and k != j and room != UNLIMITED for k, (chance, room) in routes)


def estimated_places(model: Model, rate: float | None = None) -> tuple[int, ...]:
    """Estimate each queue's tail from its load and its variability, as in heavy traffic.

    Without an entry rate, take that of the price which would earn the most if there were no queue.
    """
    from .features import is_priced, mean_arrival_rate
    from .model import probe_prices

    is_known = keeps_every_job(model) and (rate is not None or not is_priced(model))
    if rate is None:
        prices = probe_prices(model)
        shares = model.reservation_price(prices)
        rate = mean_arrival_rate(model) * shares[(prices * shares).argmax()]
    loads = unit_loads(model)
    most = 0.999 if is_known and rate * loads.max() < 1 else _USUAL_LOAD
    most = most / loads.max() if loads.any() else math.inf
    rate = most if isinstance(model.arrival_rate, str) else min(rate, most)
    loads = loads * rate
    found: list[int] = []
    for j, room in enumerate(model.buffers):
        if isinstance(room, str):
            cv = min(model.service_times[j].cv, 2) if model.service_times else 1
            load, room = loads[j], 0
            if model.servers[j] == UNLIMITED:  # Its jobs are Poisson, but for those held up.
                mean = min(rate * _unit_work(model)[j], 1e15)
                room = math.ceil(mean + 4 * math.sqrt(mean))
                load = loads[j:].max() if _may_queue(model, j) else 0
            decay = math.log(max(load, 1e-3)) * 2 / (1 + cv**2)
            room = max(room + math.ceil(math.log(_FIRST_TAIL) / decay), 2) + margin(model, j, found)
        found.append(room)
    return tuple(found)
