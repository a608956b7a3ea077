"""The designs that a search may choose among, and the options that describe them.

A design is a row of whole numbers, with a block of them for each resource and an entry a station.
A roster has an entry for each slot and station.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.errors import ModelError
from ..._model import room
from ..._model.classes import schedule_of
from ..._model.features import is_saturated
from ..._model.keys import is_list
from ..._model.laws.base import Floats
from ..._model.laws.scaling import rescaled
from ..._model.laws.times import TimeLaw, at_rate
from ..._model.model import Model
from ..._model.routing import WAITING_RULES, find_station, name_station
from . import roster
from .roster import ROSTER

Row: TypeAlias = tuple[int, ...]
# Many designs, one in each column, in the order of their rows.
Listing: TypeAlias = NDArray[np.int32]

MAX_UNITS = 1_000_000  # of a resource
MAX_LISTED = 3_000_000


@dataclass(frozen=True)
class Resource:
    """Places, servers, servers on duty or steps of rate, to be shared among the stations."""

    key: str  # of the model, or ROSTER
    least: Row
    most: Row
    total: int | None
    costs: tuple[float, ...]  # of a unit, per unit time
    step: float = 1.0  # the key's value for a unit

    @property
    def reach(self) -> Row:
        """The most that each station can get, once the others have their least of the total."""
        spare = MAX_UNITS if self.total is None else self.total - sum(self.least)
        return tuple(map(min, self.most, (least + spare for least in self.least)))

    def value(self, units: int) -> float:
        """Return the key's value, in decimal arithmetic so that three steps of 0.1 are 0.3."""
        return units if self.step == 1 else float(Decimal(repr(self.step)) * units)


class Space:
    """The allowed designs. Its resources come in the order rates, servers, roster, buffers.

    At a new rate a time has its Coxian form, or with `keeps_shapes` its true shape.
    """

    def __init__(
        self, model: Model, resources: Sequence[Resource], *, keeps_shapes: bool = False
    ) -> None:
        self.model, self.resources = model, resources
        self._at_rate = rescaled if keeps_shapes else at_rate
        ends = itertools.accumulate([len(r.least) for r in resources], initial=0)
        places = itertools.starmap(slice, itertools.pairwise(ends))
        self.blocks = {r.key: block for r, block in zip(resources, places, strict=True)}
        self.least = np.concatenate([r.least for r in resources])
        self.most = np.concatenate([r.reach for r in resources])
        self.costs: Floats = np.concatenate([r.costs for r in resources])
        self._laws: dict[tuple[int, float], TimeLaw] = {}
        # Unlimited room and unlimited servers stay so in every design.
        self._unlimited = {key: _unlimited(model, key) for key in OPTIONS}
        self._delays = np.isinf(room.true_servers(model))[:, None]

    def model_of(self, row: Row) -> Model:
        changes: dict[str, Any] = {
            r.key: list(map(r.value, row[self.blocks[r.key]])) for r in self.resources
        }
        for key, sizes in changes.items():
            for j in self._unlimited[key]:
                sizes[j] = room.UNLIMITED
        if ROSTER in changes:
            changes["schedule"] = roster.with_entries(self.model, changes.pop(ROSTER))
        if self.model.service_times is not None and "service_rates" in changes:
            rates = enumerate(changes.pop("service_rates"))
            changes["service_times"] = list(itertools.starmap(self._law, rates))
        return self.model.replace(**changes)

    def values(self, key: str, listing: Listing) -> Floats:
        """Return a key's values, a row a station and a column a design, or one if none varies."""
        found = np.array(sizes_of(self.model, key), float)[:, None]
        for resource in self.resources:
            if resource.key == key:
                found = listing[self.blocks[key]] * float(resource.step)
        found[self._unlimited[key]] = math.inf
        return found

    def on_duty(self, listing: Listing) -> Floats:
        """Return the mean servers on duty, in the same form."""
        schedule = schedule_of(self.model)
        if ROSTER in self.blocks:
            entries = listing[self.blocks[ROSTER]].reshape(
                -1, self.model.stations, listing.shape[1]
            )
            return np.where(self._delays, math.inf, np.tensordot(schedule.shares, entries, 1))
        if "servers" in self.blocks:
            return self.values("servers", listing)
        return np.array(room.mean_servers(self.model))[:, None]

    def is_staffed(self, row: Row) -> bool:
        """Return whether each station has a server on duty at some time, as a model's must."""
        return ROSTER not in self.blocks or bool(self.on_duty(np.array(row)[:, None]).all())

    def cost(self, row: Row) -> float:
        return float(self.costs @ row)

    def allows(self, row: Row) -> bool:
        totals = (r.total in (None, sum(row[self.blocks[r.key]])) for r in self.resources)
        is_within = (self.least <= row).all() and (self.most >= row).all()
        return bool(all(totals) and is_within and self.is_staffed(row))

    def other_starts(self, row: Row) -> list[Row]:
        """Return the allowed ones of some designs that may be far better than this one.

        They are the model as it was given, this design with no places to spare, and this design
        with its servers or rates in proportion to the work that each station gets. A roster
        has everybody on duty.
        """
        rows = [read_row(self, self.model)]
        for resource in self.resources:
            block = self.blocks[resource.key]
            units: Sequence[int] = resource.least
            if resource.key == ROSTER:
                units = resource.most
            elif (
                resource.key != "buffers"
                and (work := room.unit_loads(self.model_of(row)) * row[block]).any()
            ):
                units = _share_out(resource, sum(row[block]), work).tolist()
            rows.append((*row[: block.start], *units, *row[block.stop :]))
        return list(filter(self.allows, rows))

    def relieved(self, row: Row) -> Row | None:
        """Return the neighbour that lowers the highest loads most, or None if none does."""

        def loads(row: Row) -> list[float]:
            return sorted(room.unit_loads(self.model_of(row)).round(12).tolist(), reverse=True)

        best = min((row, *self.neighbours(row, 1)), key=loads)
        return None if best == row else best

    def distance(self, row: Row) -> float:
        """Return how far a design is from the model as it was given."""
        given = np.concatenate(
            [np.divide(sizes_of(self.model, r.key), r.step) for r in self.resources]
        )
        return float(np.abs(given - row).sum())

    def start(self) -> Row:
        """Return a design that evens out the capacities. Sizes with no total stay as given."""
        weights = {
            "service_rates": 1 / np.array(room.first_servers(self.model)),
            "servers": 1 / np.array(self.model.service_rates),
            "buffers": np.ones(self.model.stations),
        }
        if "service_rates" in self.blocks and "servers" in self.blocks:
            weights = dict.fromkeys(weights, weights["buffers"])
        blocks = [
            np.clip(sizes_of(self.model, r.key), r.least, r.most)
            if r.total is None
            else _share_out(r, r.total, weights[r.key])
            for r in self.resources
        ]
        row = np.concatenate(blocks)
        if not self.is_staffed(tuple(row)):  # The limits have taken a station's only shifts.
            row[self.blocks[ROSTER]] = self.most[self.blocks[ROSTER]]
        return tuple(row.tolist())

    def neighbours(self, row: Row, step: int, *, all_moves: bool = True) -> Iterator[Row]:
        """Yield the designs that move `step` units between stations, or buy or give up as many.

        Without `all_moves`, units that can be bought are not moved.
        """
        for resource in self.resources:
            block = self.blocks[resource.key]
            places = range(block.start, block.stop)
            moves: list[dict[int, int]] = []
            if resource.total is None:
                moves += [{place: sign * step} for place in places for sign in (-1, 1)]
            if resource.total is not None or all_moves:
                pairs: Iterable[tuple[int, ...]] = itertools.permutations(range(len(places)), 2)
                pairs = roster.transfers(self.model) if resource.key == ROSTER else pairs
                moves += [{places[a]: -step, places[b]: step} for a, b in pairs]
            for move in moves:
                if all(self.least[k] <= row[k] + by <= self.most[k] for k, by in move.items()):
                    moved = tuple([entry + move.get(k, 0) for k, entry in enumerate(row)])
                    if self.is_staffed(moved):
                        yield moved

    def restaffed(self, row: Row) -> Iterator[Row]:
        """Yield designs with more or fewer servers and even capacities, if servers can be bought.

        On a balanced line one more server earns little, though one more at each station may pay.
        """
        for resource in self.resources:
            if resource.key == "servers" and resource.total is None:
                block, reach = self.blocks["servers"], 2 * self.model.stations
                weights, now = 1 / np.array(self.model_of(row).service_rates), sum(row[block])
                least, most = sum(resource.least), sum(resource.most)
                for total in range(max(now - reach, least), min(now + reach, most) + 1):
                    servers = _share_out(resource, total, weights).tolist()
                    yield (*row[: block.start], *servers, *row[block.stop :])
            elif resource.key == ROSTER:
                block = self.blocks[ROSTER]
                for entries in roster.restaffed(self.model_of(row), row[block]):
                    allowed = np.clip(entries, resource.least, resource.most).astype(int).tolist()
                    if self.is_staffed(
                        found := (*row[: block.start], *allowed, *row[block.stop :])
                    ):
                        yield found

    def count(self) -> int | None:
        """Return the number of designs, if each resource has a total."""
        count = 1
        for resource in self.resources:
            if resource.total is None:
                return None
            # ways[n] shares n units among the stations so far, beyond the least that each must get.
            ways = np.zeros(resource.total - sum(resource.least) + 1, object)
            ways[0] = 1
            for least, most in zip(resource.least, resource.most, strict=True):
                ways, reach = ways.cumsum(), most - least + 1
                ways[reach:] = ways[reach:] - ways[:-reach]
            count *= int(ways[-1])
        return count

    def listing(self, ceiling: Callable[[Listing], Floats], threshold: float) -> Listing | None:
        """List all designs but some that are under the threshold, or return None if too many.

        `ceiling` bounds the gain, and must not fall as a design grows.
        """
        listing = np.zeros((0, 1), np.int32)
        for resource in self.resources:
            done, size = listing.shape
            rest = np.broadcast_to(self.most[done:, None], (self.most.size - done, size))
            least_cost = self.costs[:done] @ listing + self.costs[done:] @ self.least[done:]
            # What a design that begins so can spend, beyond the least of all that is to come.
            spare = ceiling(np.vstack((listing, rest), dtype=np.int32)) - least_cost - threshold
            listing, spare = listing.compress(spare >= 0, axis=1), spare[spare >= 0]
            used = np.zeros(listing.shape[1], np.int64)
            for j, cost in enumerate(resource.costs):
                low = np.full(used.size, resource.least[j])
                high = np.full(used.size, resource.most[j])
                if resource.total is not None:
                    low = np.maximum(low, resource.total - used - sum(resource.most[j + 1 :]))
                    high = np.minimum(high, resource.total - used - sum(resource.least[j + 1 :]))
                if cost:
                    affordable = np.minimum(spare, cost * MAX_UNITS) / cost + 1e-6
                    affordable = np.floor(affordable) + resource.least[j]
                    high = np.clip(affordable, -1, high).astype(np.int64)
                counts = np.maximum(high - low + 1, 0)
                if counts.sum() > MAX_LISTED:
                    return None
                units = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts - low, counts)
                listing = np.vstack((np.repeat(listing, counts, axis=1), units), dtype=np.int32)
                used = np.repeat(used, counts) + units
                spare = np.repeat(spare, counts) - cost * (units - resource.least[j])
        return listing

    def _law(self, j: int, rate: float) -> TimeLaw:
        if (j, rate) not in self._laws:
            assert self.model.service_times is not None
            self._laws[j, rate] = self._at_rate(self.model.service_times[j], rate)
        return self._laws[j, rate]


def values_of(model: Model, key: str) -> Sequence[Any]:
    return roster.entries_of(model) if key == ROSTER else getattr(model, key)


def sizes_of(model: Model, key: str) -> list[float]:
    """Return a key's values. What is unlimited counts as 0, since nothing is bought for it."""
    return [0 if value == room.UNLIMITED else value for value in values_of(model, key)]


def read_row(space: Space, model: Model) -> Row:
    return tuple(round(size / r.step) for r in space.resources for size in sizes_of(model, r.key))


def show_sizes(model: Model, key: str) -> str:
    """Return a key's values with commas between them, and semicolons between a roster's slots."""
    sizes = [v if isinstance(v, str) else f"{v:.10g}" for v in values_of(model, key)]
    return "; ".join(map(", ".join, roster.by_slot(model, sizes)))


def describe(model: Model, keys: Iterable[str]) -> list[str]:
    """Return words such as "servers [1, 2]" for each key."""
    return [f"{key.replace('_', ' ')} [{show_sizes(model, key)}]" for key in keys]


def span(listing: Listing, prefix: Row) -> slice:
    """Return where a listing has the designs whose rows begin with these entries."""
    start, stop = 0, listing.shape[1]
    for entries, entry in zip(listing, prefix, strict=False):
        first, end = entries[start:stop].searchsorted(np.array([entry, entry + 1], np.int32))
        start, stop = start + first, start + end
    return slice(start, stop)


def _share_out(resource: Resource, total: int, weights: Floats) -> NDArray[np.int64]:
    """Share out the total, as nearly in proportion to the weights as the limits allow."""

    def shares(level: float) -> NDArray[np.int64]:
        return np.clip(level * weights, resource.least, resource.most).astype(np.int64)

    weights = np.maximum(weights / weights.max(), 1 / MAX_UNITS)
    low, high = 0.0, total / weights.min()
    while high - low > 0.5:
        middle = (low + high) / 2
        low, high = (middle, high) if shares(middle).sum() <= total else (low, middle)
    units = shares(low)
    for _ in range(total - units.sum()):
        units[np.where(units < resource.most, (units + 1) / weights, math.inf).argmin()] += 1
    return units


# This maps each key that a search can choose to the options for its total and its cost.
OPTIONS: dict[str, tuple[Any, Any]] = {
    "service_rates": ("total_rate", None),
    "servers": ("total_servers", "server_cost"),
    ROSTER: (None, "duty_cost"),
    "buffers": ("total_buffers", "buffer_cost"),
}
_ROUNDING = 1e-9  # a rate that is this share away from a multiple of the step counts as one


def read_space(model: Model, given: Mapping[str, Any]) -> Space:
    """Return the space that the options of `design` allow. One that was left out is None."""
    if (given["total_rate"] is None) != (given["rate_step"] is None):
        raise ModelError("total_rate is shared out in steps of rate_step: give both, or neither")
    if given["total_buffers"] is not None or given["buffer_cost"] is not None:
        model = _with_limited_room(model)
    resources = {
        key: _roster(model, given[cost]) if key == ROSTER else _resource(model, key, given)
        for key, (total, cost) in OPTIONS.items()
        if any(given[name] is not None for name in (total, cost) if name)
    }
    if not resources:
        raise ModelError(
            "there is nothing to choose: give total_buffers, total_servers or total_rate to share "
            "out, or buffer_cost, server_cost or duty_cost"
        )
    if (
        "servers" in resources
        and model.schedule
        and (model.schedule.servers or ROSTER in resources)
    ):
        raise ModelError(
            "total_servers and server_cost choose servers that are always on duty, so they go with "
            "neither schedule.servers nor duty_cost. To choose the servers of each slot, give "
            "duty_cost alone, and a model with the most servers that each station could have."
        )
    limits = {} if given["limits"] is None else given["limits"]
    if not isinstance(limits, Mapping):
        raise ModelError(
            "limits must be a dictionary such as {'buffers.1': 4, 'servers.all': (1, 3)}, "
            f"not {checks.show(limits)}"
        )
    for name, limit in limits.items():
        key, stations = _read_name(model, name, resources)
        resources[key] = _limited(model, resources[key], stations, f"limits[{name!r}]", limit)
    for resource in resources.values():
        _check_choice(model, resource)
    return Space(model, list(resources.values()))


def _with_limited_room(model: Model) -> Model:
    """Limit each unlimited buffer, but for those that take jobs which could not wait for room."""
    if room.UNLIMITED not in model.buffers:
        return model
    buffers: list[int | str] = list(room.places(model))
    for j, row in enumerate(model.routing or () if model.blocking in WAITING_RULES else ()):
        for k in np.flatnonzero(row):
            buffers[k] = buffers[k] if k in (j, j + 1) else model.buffers[k]
    if set(buffers) == {room.UNLIMITED}:
        raise ModelError(
            f"there are no buffers to choose: under blocking {model.blocking!r} a job can wait "
            "only for the next station, so these routes need unlimited room everywhere"
        )
    return model.replace(buffers=buffers)


def _unlimited(model: Model, key: str) -> list[int]:
    return [j for j, size in enumerate(values_of(model, key)) if size == room.UNLIMITED]


def _left_out(model: Model, key: str) -> list[int]:
    """Return the stations that get none of a resource: those with no limit, or a saturated one."""
    return _unlimited(model, key) + ([0] if key == "buffers" and is_saturated(model) else [])


def _roster(model: Model, given: object) -> Resource:
    costs, most = roster.read_costs(model, "duty_cost", given), roster.most_on_duty(model)
    if math.isinf(sum(costs.tolist()) * MAX_UNITS):
        raise ModelError("duty_cost overflows float64: use larger units")
    return Resource(ROSTER, (0,) * len(most), most, None, tuple(costs.tolist()))


def _resource(model: Model, key: str, given: Mapping[str, Any]) -> Resource:
    total_name, cost_name = OPTIONS[key]
    count, total, step = model.stations, given[total_name], 1.0
    if key == "service_rates":
        step = checks.positive("rate_step", given["rate_step"])
        steps = min(checks.positive(total_name, total) / step, 2.0 * MAX_UNITS)
        if not math.isclose(steps, round(steps), rel_tol=_ROUNDING):
            raise ModelError(f"total_rate, {total}, must be a multiple of rate_step, {step:g}")
        total = round(steps)
    elif total is not None:
        total = checks.count(total_name, total)
    if total is not None and total > MAX_UNITS:
        unit = " steps of rate_step" if key == "service_rates" else ""
        raise ModelError(f"{total_name} must be at most {MAX_UNITS:,}{unit}")
    costs = (0.0,) * count
    if cost_name and is_list(cost := given[cost_name]):
        costs = checks.listed(cost_name, cost, checks.non_negative)
        if len(costs) != count:
            raise ModelError(
                f"{cost_name} must be one number, or have one for each of the {count} stations, "
                f"but has {len(costs)}"
            )
    elif cost_name and cost is not None:
        costs = (checks.non_negative(cost_name, cost),) * count
    if math.isinf(sum(costs) * MAX_UNITS):
        raise ModelError(f"{cost_name} overflows float64: use larger units")
    least, most = [int(key != "buffers")] * count, [MAX_UNITS] * count
    for j in _left_out(model, key):
        least[j] = most[j] = 0
    return Resource(key, tuple(least), tuple(most), total, costs, step)


def _read_name(model: Model, name: object, chosen: Mapping[str, Resource]) -> tuple[str, list[int]]:
    """Return the key and the entries of a limit such as "buffers.2" or "roster.1.all"."""
    key, _, part = name.partition(".") if isinstance(name, str) else ("", "", "")
    if key not in OPTIONS or not part:
        raise ModelError(
            f"limits has {checks.show(name)}, but a limit is on buffers, servers, roster or "
            "service_rates, with a station's number or name, or all, as in 'buffers.all'"
        )
    if key not in chosen:
        needed = " or ".join(filter(None, OPTIONS[key]))
        raise ModelError(f"limits has {name!r}, but {key} stay as they are without {needed}")
    if key != ROSTER:
        return key, _read_stations(model, name, key, part)
    slot, _, part = part.partition(".")
    count = len(schedule_of(model).lengths)
    slots = [k for k in range(count) if slot in ("all", str(k + 1))]
    if not slots or not part:
        raise ModelError(
            f"limits has {checks.show(name)}, but a limit on the roster needs a slot from 1 to "
            f"{count} and then a station, either of which may be all, as in 'roster.all.1'"
        )
    stations = _read_stations(model, name, "servers", part)
    return key, [k * model.stations + j for k in slots for j in stations]


def _read_stations(model: Model, name: object, key: str, part: str) -> list[int]:
    numbers = [str(j + 1) for j in range(model.stations)]
    if part == "all":
        fixed = _left_out(model, key)
        return [j for j in range(model.stations) if j not in fixed]
    if part in numbers:
        j = numbers.index(part)
        if part in (model.names or ()) and model.names and model.names[j] != part:
            raise ModelError(
                f"limits has {name!r}: that is one station's number and another's name"
            )
    elif model.names and (part in model.names or not part.isdecimal()):
        j = find_station("limits", part, model.names)
    else:
        raise ModelError(
            f"limits has {checks.show(name)}, but the stations have the numbers 1 to "
            f"{model.stations}"
        )
    return [j]


def _limited(
    model: Model, resource: Resource, entries: list[int], name: str, limit: Any
) -> Resource:
    """Return the resource with a further limit: one value, or the least and the most."""
    ends = list(limit) if is_list(limit) and not isinstance(limit, range) else [limit, limit]
    if len(ends) != 2 or limit is None or isinstance(limit, range):
        raise ModelError(
            f"{name} must be one value, or the least and the most, with None for no limit, "
            f"not {checks.show(limit)}"
        )
    check = checks.non_negative if resource.key == "service_rates" else checks.count
    if isinstance(ends[1], float) and ends[1] == math.inf:
        ends[1] = None
    low, high = (
        unlimited if end is None else min(check(name, end) / resource.step, 2.0 * MAX_UNITS)
        for end, unlimited in zip(ends, (0, MAX_UNITS), strict=True)
    )
    least, most = list(resource.least), list(resource.most)
    for k in entries:
        least[k] = max(least[k], math.ceil(low * (1 - _ROUNDING)))
        most[k] = min(most[k], math.floor(high * (1 + _ROUNDING)))
        if least[k] > most[k]:
            j = k % model.stations
            rule = {
                "service_rates": f"a rate is a positive multiple of rate_step, {resource.step:g}",
                "servers": "each station has a server at least",
                ROSTER: f"that station has servers = {model.servers[j]}",
                "buffers": "a saturated station keeps its buffer of 0"
                if is_saturated(model)
                else "",
            }[resource.key]
            if resource.key == "buffers" and model.buffers[j] == room.UNLIMITED:
                rule = "its routes need unlimited room there"
            if resource.key != "service_rates" and model.servers[j] == room.UNLIMITED:
                rule = "a delay keeps its unlimited servers and room"
            raise ModelError(
                f"{name} is {checks.show(limit)}, which leaves no value for "
                f"{name_station(model.names, j)}. All limits must hold at once{rule and ', and '}"
                f"{rule}."
            )
    return replace(resource, least=tuple(least), most=tuple(most))


def _check_choice(model: Model, resource: Resource) -> None:
    total_name, cost_name = OPTIONS[resource.key]
    if resource.key == ROSTER:
        for j, column in enumerate(zip(*roster.by_slot(model, resource.most), strict=True)):
            if not any(column) and model.servers[j] != room.UNLIMITED:
                raise ModelError(
                    f"the limits leave {name_station(model.names, j)} no server on duty"
                )
    if resource.total is None:
        for j, (cost, most) in enumerate(zip(resource.costs, resource.most, strict=True)):
            if cost == 0 and most == MAX_UNITS:
                raise ModelError(
                    f"{cost_name} is 0 at {name_station(model.names, j)}, so nothing bounds its "
                    f"{resource.key}: give a positive cost, a limit or {total_name}"
                )
        is_unbounded = set(resource.most) <= {0, MAX_UNITS}
        if resource.key == "servers" and is_saturated(model) and is_unbounded:
            raise ModelError(
                "a saturated line has work for any number of servers, so server_cost alone does "
                "not bound them: give total_servers, or a limit on the servers of some station"
            )
        return
    least, most = sum(resource.least), sum(resource.most)
    if not least <= resource.total <= most:
        need, units = ("need at least", least) if resource.total < least else ("take at most", most)
        raise ModelError(
            f"{total_name} is {resource.value(resource.total):g}, but the stations {need} "
            f"{resource.value(units):g}"
        )
