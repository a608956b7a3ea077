"""The counts that a price may depend on, and ranges of them, with no array over the states.

"jobs_3", "blocked_3" and "down_3" are the counts of station 3, and "jobs_2_to_5" is a sum over
stations. The others are "regime", "jobs_in_line" and "jobs_further_on". A box is a range for each
of some counts.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TypeAlias

from ..._base import checks
from ..._base.errors import ModelError
from .. import room
from ..model import Model
from ..states import failing_stations, name_state

Box: TypeAlias = dict[str, tuple[int, float]]

# These name the jobs in the whole line, and those after station 1.
IN_LINE, FURTHER_ON = "jobs_in_line", "jobs_further_on"
ANY = (0, math.inf)

_KINDS = ("jobs", "blocked", "down")
_COUNT = re.compile(rf"({'|'.join(_KINDS)})_([0-9]{{1,9}})(?:_to_([0-9]{{1,9}}))?")
_MOST_BOXES = 100_000


def span_of(name: str, stations: int) -> tuple[int, int]:
    """Return the slice of a state whose sum is the count of this name.

    A state lists each station's jobs, then their blocked jobs, their down servers, and the regime.
    """
    whole = {IN_LINE: (0, stations), FURTHER_ON: (1, stations)}
    whole["regime"] = 3 * stations, 3 * stations + 1
    if name in whole:
        return whole[name]
    if found := _COUNT.fullmatch(name):
        first, last = int(found[2]), int(found[3] or found[2])
        if 1 <= first <= last <= stations:
            start = _KINDS.index(found[1]) * stations
            return start + first - 1, start + last
    raise ModelError(f"{checks.show(name)} is not a count of a line of {stations} stations")


def most_counts(model: Model) -> list[float]:
    """Return the most that each entry of a state can be, in the order of `span_of`."""
    unlimited = room.unlimited_stations(model)
    jobs = [math.inf if j in unlimited else most for j, most in enumerate(model.capacities)]
    servers = room.true_servers(model)
    holds = model.blocking == "after_service"
    blocked = [c if holds and room.may_be_refused(model, j) else 0 for j, c in enumerate(servers)]
    down = [c if rate else 0 for c, rate in zip(servers, model.failure_rates, strict=True)]
    regimes = model.arrival_regimes
    return [*jobs, *blocked, *down, len(regimes.rates) - 1 if regimes else 0]


def find_clash(
    model: Model, rows: Sequence[tuple[Box, float | None]]
) -> tuple[int, int, str] | None:
    """Return two rows that give one state different prices, and the name of that state."""
    most = most_counts(model)
    for (i, (one, price)), (k, (other, other_price)) in combinations(enumerate(rows), 2):
        both = _common(one, other) if price != other_price else None
        if both is not None and (state := state_in(model, most, both)):
            return i, k, state
    return None


def find_gap(model: Model, rows: Sequence[tuple[Box, float | None]]) -> str | None:
    """Return the name of a state that no row covers."""
    most = most_counts(model)
    pending: list[tuple[Box, list[Box]]] = [({}, [ranges for ranges, _ in rows])]
    for _ in range(_MOST_BOXES):
        if not pending:
            return None
        box, covers = pending.pop()
        if state := state_in(model, most, box):
            if not (covers := [cover for cover in covers if _common(box, cover) is not None]):
                return state
            pending += [(part, covers[1:]) for part in _outside(box, covers[0])]
    raise ModelError("the rows overlap in too many ways to check that each state has a price")


def _common(one: Box, other: Box) -> Box | None:
    both = dict(one)
    for name, (low, high) in other.items():
        own_low, own_high = one.get(name, ANY)
        if own_low > high or low > own_high:
            return None
        both[name] = max(low, own_low), min(high, own_high)
    return both


def _outside(box: Box, cover: Box) -> Iterator[Box]:
    """Yield boxes that make up what a cover leaves of a box that it meets."""
    for name, (low, high) in cover.items():
        own_low, own_high = box.get(name, ANY)
        if own_low < low:
            yield box | {name: (own_low, low - 1)}
        if high < own_high:
            yield box | {name: (int(high) + 1, own_high)}
        box = box | {name: (max(low, own_low), min(high, own_high))}


def _destinations(model: Model, j: int) -> list[int]:
    """Return the stations for which a job at station j may be blocked."""
    ends = [k for k, chance in enumerate(model.routing[j]) if chance] if model.routing else [j + 1]
    return [k for k in ends if k != j and model.buffers[k] != room.UNLIMITED]


def state_in(model: Model, most: list[float], box: Box) -> str | None:
    """Name a state of the box in which a customer can enter, if there is one."""
    stations, regimes = model.stations, model.arrival_regimes
    lows, highs = [0.0] * len(most), [most[0] - 1, *most[1:]]
    for name in box.keys() - {IN_LINE, FURTHER_ON}:
        at = span_of(name, stations)[0]
        lows[at], highs[at] = box[name][0], min(box[name][1], highs[at])
    blocked, down = lows[stations : 2 * stations], lows[2 * stations : -1]
    for j in range(stations):
        if blocked[j] + down[j] > max(most[stations + j], most[2 * stations + j]):
            return None
        lows[j] = max(lows[j], blocked[j] + down[j])
        if blocked[j] and len(ends := _destinations(model, j)) == 1:
            lows[ends[0]] = max(lows[ends[0]], most[ends[0]])
        if j + 1 < stations and model.blocking == "communication":
            highs[j + 1] = min(highs[j + 1], most[j + 1] - down[j])
    while regimes and lows[-1] <= highs[-1] and not regimes.rates[int(lows[-1])]:
        lows[-1] += 1
    if math.inf in lows or any(low > high for low, high in zip(lows, highs, strict=True)):
        return None

    (least_on, most_on), (least, whole) = box.get(FURTHER_ON, ANY), box.get(IN_LINE, ANY)
    further = max(least_on, sum(lows[1:stations]), least - highs[0])
    if further > min(most_on, sum(highs[1:stations]), whole - lows[0]):
        return None
    jobs, spare = [max(lows[0], least - further)], further - sum(lows[1:stations])
    for low, high in zip(lows[1:stations], highs[1:], strict=False):
        jobs.append(min(low + spare, high))
        spare -= jobs[-1] - low
    places = [down[j] for j in failing_stations(model)] + [int(lows[-1])] * bool(regimes)
    return name_state(model, jobs, blocked, places)
