"""A model and a policy, as the compiled simulator takes them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._model.features import is_saturated, mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.menu import entry_rates
from ..._model.prices.policy import extra_bytes, prices_and_rates
from ..._model.prices.rules import Packed, Policy, PriceFunction, PriceRule, ask, packed
from ..._model.room import UNLIMITED, last_position
from ..._model.routing import exit_chance
from ..._model.states import require_memory
from ..._simulator import Line
from .times import Draw, Source, Times, choice, exponential, source, uniform

# Each stream has its own place under the seed, so a change to one law leaves the others as they
# were. Station j's services are at _SERVICES + j, and the next place after them is for patience.
# The places of the other kinds are pairs, of the kind and the station or regime.
_WILLINGNESS, _GAPS, _SERVICES = range(3)
_ROUTES, _LIFETIMES, _REPAIRS, _DURATIONS, _SUCCESSORS, _LOTS = range(6)

_ENDLESS = 2**62  # the capacity of a station with unlimited room
_REMEMBERED_PRICES = 1 << 16

_Quoting: TypeAlias = Callable[[tuple[int, ...]], tuple[float, float]]


class Station(NamedTuple):
    """A station, as _simulator.pyi describes it."""

    servers: int
    capacity: int
    services: Source
    stride: int = 0
    top: int | None = None
    down_stride: int = 0
    abandonment_rate: float = 0.0
    routes: Source | None = None
    lifetimes: Source | None = None
    repairs: Source | None = None


class Arrivals(NamedTuple):
    """The potential customers, as _simulator.pyi describes them."""

    gaps: Source
    willingness: Source
    regimes: Sequence[tuple[float, Source, Source]] = ()
    regime_stride: int = 0


def make_line(model: Model, policy: Policy | PriceFunction, times: Times, seed: int) -> Line:
    """Return the empty line, for a result of `checked_policy`."""
    strides = dict.fromkeys(model.axes, 0)
    prices = acceptance = np.ones(1)
    rule: Packed | _Quoting | None = None
    if isinstance(policy, PriceRule):
        prices, rule = packed(policy)
        acceptance = _acceptance(model, prices)
    elif callable(policy):
        rule = _quoting(model, policy)
    elif not is_saturated(model):
        if not isinstance(policy, float):
            require_memory(model, extra_bytes(model, policy))
            strides = {axis: math.prod(policy.shape[k + 1 :]) for k, axis in enumerate(strides)}
        prices, acceptance = prices_and_rates(model, policy)
        acceptance /= mean_arrival_rate(model)
    return Line(
        [_station(model, j, draw, strides, seed) for j, draw in enumerate(times.services)],
        None if times.gaps is None else _arrivals(model, times.gaps, strides, seed),
        model.blocking,
        prices.reshape(-1),
        acceptance.reshape(-1),
        source(exponential(1), seed, _SERVICES + model.stations),
        source(uniform, seed, _LOTS, 0),
        rule,
    )


def _acceptance(model: Model, prices: Floats) -> Floats:
    """Return the chance that a customer pays each price. Nobody pays an infinite one."""
    chances, is_open = np.zeros(prices.size), prices < math.inf
    if is_open.any():
        chances[is_open] = entry_rates(model, prices[is_open]) / mean_arrival_rate(model)
    return chances


def _quoting(model: Model, function: PriceFunction) -> _Quoting:
    @functools.lru_cache(maxsize=_REMEMBERED_PRICES)
    def offer(price: float) -> tuple[float, float]:
        return price, float(_acceptance(model, np.array([price]))[0])

    return lambda jobs: offer(ask(model, function, jobs))


def _station(model: Model, j: int, services: Draw, strides: dict[str, int], seed: int) -> Station:
    is_unlimited = model.buffers[j] == UNLIMITED
    station = Station(
        servers=model.servers[j],
        capacity=_ENDLESS if is_unlimited else model.servers[j] + model.buffers[j],
        top=last_position(model, j) if is_unlimited and strides[f"jobs_{j + 1}"] else None,
        services=source(services, seed, _SERVICES + j),
        stride=strides[f"jobs_{j + 1}"],
        abandonment_rate=model.abandonment_rates[j],
    )
    if model.routing is not None:
        chances = [*model.routing[j], exit_chance(model.routing[j])]
        if chances[j + 1] != 1:
            station = station._replace(routes=source(choice(chances), seed, _ROUTES, j))
    if model.failure_rates[j]:
        station = station._replace(
            down_stride=strides[f"down_{j + 1}"],
            lifetimes=source(exponential(model.failure_rates[j]), seed, _LIFETIMES, j),
            repairs=source(exponential(model.repair_rates[j]), seed, _REPAIRS, j),
        )
    return station


def _arrivals(model: Model, gaps: Draw, strides: dict[str, int], seed: int) -> Arrivals:
    arrivals = Arrivals(source(gaps, seed, _GAPS), source(uniform, seed, _WILLINGNESS))
    if (given := model.arrival_regimes) is None:
        return arrivals
    regimes = [
        (
            given.rates[a],
            source(exponential(sum(switching)), seed, _DURATIONS, a),
            source(choice(switching), seed, _SUCCESSORS, a),
        )
        for a, switching in enumerate(given.switching)
    ]
    return arrivals._replace(regimes=regimes, regime_stride=strides["regime"])
