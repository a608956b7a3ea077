"""A model and a policy, as the compiled simulator takes them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._model.classes import customer_classes, is_one_offer
from ..._model.features import is_saturated, mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.menu import entry_rates
from ..._model.prices.plans import map_plan, split_policy
from ..._model.prices.policy import extra_bytes, prices_and_rates
from ..._model.prices.rules import Packed, Policy, PriceFunction, PriceRule, ask, packed
from ..._model.room import UNLIMITED
from ..._model.routing import exit_chance
from ..._model.states import require_memory
from ..._simulator import Line
from .market import ENDLESS, Axis, axes_of, make_market
from .times import BLOCK, Compiled, Draw, Exponential, Source, Streams, Times, choice

# Each stream has its own place under the seed, so a change to one law leaves the others as they
# were. Station j's services are at _SERVICES + j, and the next place after them is for a patience
# that all share. The places of the other kinds are pairs, of the kind and the station or regime.
_WILLINGNESS, _GAPS, _SERVICES = range(3)
_ROUTES, _LIFETIMES, _REPAIRS, _DURATIONS, _SUCCESSORS, _LOTS, _PATIENCE, _KINDS = range(8)

_REMEMBERED_PRICES = 1 << 16
# One of many lines starts with small blocks, and all its stations' blocks stay within this size.
_FIRST_BLOCK, _ALL_BLOCKS = 256, 1 << 17
# Up to this many stations, `simulate` draws abandonment in the slower way that releases up to 0.4
# did, so that their seeds give the same runs.
_MOST_TO_SHARE_PATIENCE = 10

_Quoting: TypeAlias = Callable[[tuple[int, ...]], tuple[float, float]]
_Offer: TypeAlias = tuple[Floats, Floats, Packed | _Quoting | None]


class Station(NamedTuple):
    """A station, as _simulator.pyi describes it."""

    servers: int
    capacity: int
    services: Compiled | Source
    routes: Compiled | None = None
    lifetimes: Compiled | Source | None = None
    repairs: Compiled | Source | None = None
    abandonment_rate: float = 0.0
    patience: Compiled | Source | None = None


class Arrivals(NamedTuple):
    """The potential customers, as _simulator.pyi describes them."""

    gaps: Compiled | Source
    willingness: Compiled | Source
    regimes: Sequence[tuple[float, Source, Source]] = ()
    axes: Sequence[Axis] = ()
    regime_stride: int = 0


def make_lines(
    model: Model, policy: Any, times: Times, seeds: Iterable[int], *, is_alone: bool = False
) -> Iterator[Line]:
    """Yield an empty line for each seed, given a result of `simulated_policy`.

    A line that runs alone may take more memory. It draws large blocks from the start, and keeps
    the time that each job spent in it.
    """
    most = min(max(_ALL_BLOCKS // model.stations, 4 * _FIRST_BLOCK), BLOCK)
    offered, market = offers(model, policy), None if is_one_offer(model) else make_market(model)
    has_array = any(rule is None and len(prices) > 1 for prices, _, rule in offered)
    axes, regime_stride = axes_of(model) if has_array else ([], 0)
    shares = _outcomes([each.share for each in customer_classes(model)])
    for seed in seeds:
        streams = Streams(seed, BLOCK, BLOCK) if is_alone else Streams(seed, _FIRST_BLOCK, most)
        stations = [_station(model, j, draw, streams) for j, draw in enumerate(times.services)]
        arrivals = None
        if times.gaps is not None:
            arrivals = _arrivals(model, times.gaps, streams)
            arrivals = arrivals._replace(axes=axes, regime_stride=regime_stride)
        if market is not None and len(shares) > 1:
            market = market._replace(kinds=streams.choice(shares, _KINDS, 0))
        patience, lots = None, streams.uniform(_LOTS, 0)
        if is_alone and model.stations <= _MOST_TO_SHARE_PATIENCE and any(model.abandonment_rates):
            patience = streams.times(Exponential(1), _SERVICES + model.stations)
            stations = [station._replace(patience=None) for station in stations]
        yield Line(stations, arrivals, model.blocking, offered, patience, lots, is_alone, market)


def offers(model: Model, policy: Any) -> list[_Offer]:
    """Return the offer for each class and slot, as `Line` takes them."""
    return [offer for row in map_plan(model, split_policy(model, policy), _offer) for offer in row]


def _offer(model: Model, policy: Policy | PriceFunction) -> _Offer:
    """Return a policy's prices, the chance that each is paid, and what chooses among them."""
    if is_saturated(model):
        return np.ones(1), np.ones(1), None
    if isinstance(policy, PriceRule):
        prices, rule = packed(policy)
        return prices, _acceptance(model, prices), rule
    if callable(policy):
        return np.ones(1), np.ones(1), _quoting(model, policy)
    if isinstance(policy, np.ndarray):
        require_memory(model, extra_bytes(model, policy))
    prices, rates = prices_and_rates(model, policy)
    rates /= mean_arrival_rate(model)
    return prices.reshape(-1), rates.reshape(-1), None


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


def _station(model: Model, j: int, services: Draw, streams: Streams) -> Station:
    servers, places = model.servers[j], model.buffers[j]
    routes = streams.choice(_routes(model.routing[j]), _ROUTES, j) if model.routing else None
    lifetimes = repairs = None
    if model.failure_rates[j]:
        lifetimes = streams.times(Exponential(model.failure_rates[j]), _LIFETIMES, j)
        repairs = streams.times(Exponential(model.repair_rates[j]), _REPAIRS, j)
    return Station(
        servers=ENDLESS if servers == UNLIMITED else servers,
        capacity=ENDLESS if places == UNLIMITED else servers + places,
        services=streams.times(services, _SERVICES + j),
        routes=routes,
        lifetimes=lifetimes,
        repairs=repairs,
        abandonment_rate=model.abandonment_rates[j],
        patience=streams.times(Exponential(1), _PATIENCE, j)
        if model.abandonment_rates[j]
        else None,
    )


@functools.lru_cache(maxsize=1024)
def _routes(row: tuple[float, ...]) -> tuple[tuple[float, int], ...]:
    return _outcomes([*row, exit_chance(row)])


def _outcomes(weights: Sequence[float]) -> tuple[tuple[float, int], ...]:
    chances = {k: chance for k, chance in enumerate(weights) if chance}
    bounds = list(accumulate(chances.values()))
    return tuple([(bound / bounds[-1], k) for bound, k in zip(bounds, chances, strict=True)])


def _arrivals(model: Model, gaps: Draw, streams: Streams) -> Arrivals:
    given = model.arrival_regimes
    regimes = [
        (
            rate,
            streams.blocks(Exponential(sum(switching)), _DURATIONS, a),
            streams.blocks(choice(switching), _SUCCESSORS, a),
        )
        for a, (rate, switching) in enumerate(
            zip(given.rates, given.switching, strict=True) if given else ()
        )
    ]
    return Arrivals(streams.times(gaps, _GAPS), streams.uniform(_WILLINGNESS), regimes)
