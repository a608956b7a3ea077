"""Choosing where to cut off unlimited queues, so that the cut does not matter.

A result is computed with one truncation, and the stationary distribution of each policy in it shows
how much time each queue spends at its end. A queue's tail is nearly geometric, so its decay says
how many places bring that share down to the tolerance. The result is then computed again. If that
would take too many states, a larger share is accepted, and the result's model records it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._base.errors import ModelError, TooLargeError
from ..._model import room
from ..._model.classes import customer_classes, is_one_offer, minds_delay
from ..._model.features import is_priced, mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.model import Model, stated_prices
from ..._model.prices.plans import as_given, by_class, map_plan, split_policy
from ..._model.prices.policy import (
    at_prices,
    carries,
    extra_bytes,
    rate_when_long,
    require_carried,
    simple_offer,
    with_carried_prices,
)
from ..._model.routing import name_station
from ..._model.states import from_index
from .compiling import compile_model
from .engine import Options, make_engine
from .market import market_for, plan_of

R = TypeVar("R")

_MOST_ROUNDS = 16
_SLACK = 3  # a tail may be this many times what was wanted
_GROWTH = 3  # of a queue's places, while its tail does not yet fall
_LEVEL = 1 - 1e-6  # a tail that decays no faster than this does not fall
_ENOUGH_TO_JUDGE = 60  # places, before a tail that does not fall counts as an overload
_STAND_IN_TAIL = 1e-5  # a stand-in for the times errs by far more than this
_OF_STAND_IN = (
    " That is for the Coxian stand-in of its times. The line as it is may carry more, which"
    ' method="simulation" would show.'
)


class Budget(NamedTuple):
    """Rather than go beyond this many states, a tail may be as large as this.

    A truncation that needs over `most_states` even then is refused.
    """

    states: int = 500_000
    tail: float = 1e-3
    most_states: float = math.inf


_budget = ContextVar("budget", default=Budget())  # noqa: B039


@contextmanager
def cutting_within(budget: Budget) -> Iterator[None]:
    """Use fewer states, for work that takes many solves."""
    token = _budget.set(budget)
    try:
        yield
    finally:
        _budget.reset(token)


class Use(NamedTuple):
    """A policy in a result, and its stationary distribution if that is known.

    A price that was chosen gives way to a higher one if the line cannot carry it. A policy that was
    chosen for its truncation may fill it, so it says nothing of an overload.
    """

    policy: Any
    is_chosen: bool = False
    shares: Floats | None = None
    error: float = 0.0
    telling: int = _ENOUGH_TO_JUDGE


def truncating(
    model: Model,
    compute: Callable[[Model], R],
    uses: Callable[[R], Iterable[Use]],
    tol: float,
    threads: int | None,
    start: Model | None = None,
) -> tuple[R, Model]:
    """Return the result of `compute` for a good truncation, and the model with that truncation."""
    if start is None:
        with_carried_prices(model)  # refuses a line that every price overloads
    first = room.places(start or model.replace())
    cut = room.truncated(model, places=first, tails=(), is_fixed=True, overload=math.inf)
    wanted = max(tol / 100, _STAND_IN_TAIL if model.stand_ins else 0.0)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if compile_model(cut).states > _budget.get().most_states:
            raise TooLargeError("the unlimited queues grow too long to solve in a reasonable time.")
        result = compute(cut)
        tails, overload = [], math.inf
        for use in uses(result):
            tails.append(_Tails(cut, use, max(tol / 100, 1e-11), threads))
            j = tails[-1].rising
            is_price = _is_static(model, use.policy)
            if j is None or (use.is_chosen and not is_price) or model.abandonment_rates[j]:
                continue
            if room.places(cut)[j] >= max(use.telling, 2 * first[j]):
                rate = rate_when_long(cut, use.policy) if is_price else math.nan
                if not use.is_chosen:
                    error = room.overload_error(model, j, rate, at_prices(model, use.policy))
                    raise room.OverloadError(f"{error}{_OF_STAND_IN if model.stand_ins else ''}")
                overload = min(overload, rate)
        if overload < math.inf:
            cut = room.truncated(cut, places=first, overload=overload)
            continue
        places, allowed = _plan(cut, tails, wanted, _budget.get())
        found = np.max([np.zeros(model.stations), *(each.beyond for each in tails)], axis=0)
        if found.max() <= _SLACK * allowed or places == room.places(cut):
            return result, room.truncated(cut, tails=tuple(found.tolist()))
        if not rounds_left:
            break
        cut = room.truncated(cut, places=places)
    j = int(np.argmax(room.places(cut)))
    raise ModelError(
        f"the queue at {name_station(model.names, j)} does not settle within "
        f"{cut.capacities[j]:,} jobs. Give it a higher holding cost, or limit its buffer."
    )


def truncating_for(
    model: Model,
    policy: Any,
    compute: Callable[[Model, Any], R],
    use: Callable[[R], Use],
    tol: float,
    threads: int | None,
) -> tuple[R, Model]:
    """Do the same for a given price or array, which `compute` gets in each truncation's shape."""
    require_carried(model, policy)
    start = model
    if _is_static(model, policy):
        places = room.estimated_places(model, rate_when_long(model, policy))
        start = room.truncated(model, places=places)

    def on(cut: Model) -> R:
        plan = map_plan(model, plan_of(model, policy), lambda _, p: room.extended(p, model, cut))
        return compute(cut, as_given(cut, plan))

    return truncating(model, on, lambda result: [use(result)], tol, threads, start=start)


def _is_static(model: Model, policy: Any) -> bool:
    """Return whether customers enter at the same rates however long the queues are."""
    parts = [part for row in split_policy(model, policy) for part in row]
    return not minds_delay(model) and all(isinstance(part, float) for part in parts)


def with_tails(cut: Model, uses: Iterable[Use], threads: int | None) -> Model:
    """Return the model with tails that cover these further policies too."""
    if room.UNLIMITED not in cut.buffers:
        return cut
    tails = [
        np.array(room.truncation_of(cut).tails),
        *(_Tails(cut, use, 1e-8, threads).beyond for use in uses),
    ]
    return room.truncated(cut, tails=tuple(np.max(tails, axis=0).tolist()))


def truncation_error(model: Model) -> float:
    """Return an estimate of how far the truncation moves a gain."""
    # A job beyond the cut is neither charged for nor sure to be served.
    revenue = (
        2 * simple_offer(model).revenue if mean_arrival_rate(model) else model.service_rates[0]
    )
    scales = revenue + 2 * sum(model.holding_costs) * np.array(model.capacities)
    return float(scales @ room.truncation_of(model).tails)


def released(result: R, cut: Model) -> R:
    """Return a result as users get it, with bounds that allow for the truncation."""
    model, error = room.truncated(cut, is_fixed=False), truncation_error(cut)
    changes: dict[str, Any] = {"model": model}
    for name in ("gain_bounds", "dynamic_gain_bounds", "static_gain_bounds"):
        if bounds := getattr(result, name, None):
            changes[name] = bounds[0] - error, bounds[1] + error
    return replace(result, **changes)  # type: ignore[type-var]


def best_policy_uses(model: Model, policy: Any) -> list[Use]:
    """Return what a truncation must fit, for the best policy.

    If waiting is free, that policy fills any truncation. The best single price then takes its
    place.
    """
    if not room.waits_for_free(model):
        # Without prices, nothing is chosen that could avert an overload.
        return [Use(policy, is_chosen=is_priced(model))]
    classes = customer_classes(with_carried_prices(model))
    prices = by_class(model, [simple_offer(each.model).price for each in classes])
    if not carries(model, prices):
        prices = by_class(model, [max(stated_prices(each.model)) for each in classes])
    return [Use(prices, is_chosen=True)]


class _Tails:
    """The distribution of each unlimited queue under one policy.

    Attributes:
        beyond: The share of time that each queue would spend past its truncation.
        rising: The last station whose tail does not fall, or None. It holds up those before it.
        error: The error of the stationary distribution, under which no share is known.
    """

    def __init__(self, model: Model, use: Use, tol: float, threads: int | None) -> None:
        shares, self.error = use.shares, use.error
        if shares is None and not is_one_offer(model):
            market, prices = market_for(model, use.policy, Options(tol, "auto", threads))
            _, shares, _, self.error, *_ = market.measure(prices, tol)
        elif shares is None:
            extra = extra_bytes(model, use.policy)
            with make_engine(model, "evaluate", "auto", threads, extra_bytes=extra) as engine:
                law = engine.solver.stationary(*engine.layout.prices_and_rates(use.policy), tol)
            shares, self.error = engine.layout.for_user(law.probabilities), law.error
            self.error = self.error if law.converged else 1e-6
        shares = shares if model.schedule is None else shares.sum(axis=0)
        self._model, self.beyond = model, np.zeros(model.stations)
        self._tails: dict[int, tuple[Floats, float]] = {}
        self.rising: int | None = None
        for j in room.unlimited_stations(model):
            each = _shares_of_lengths(model, shares, j)
            last = room.last_position(model, j)
            tail, decay = each[::-1].cumsum()[::-1][: last + 1], 0.5
            if tail[last] > max(self.error, 1e-14):
                middle = (room.first_servers(model)[j] + last - 1) // 2
                if model.servers[j] == room.UNLIMITED:  # Its tail falls only beyond its mode.
                    middle = min(max(middle, int(each[:last].argmax())), last - 2)
                ratio = each[last - 1] / max(each[middle], 1e-300)
                decay = float(ratio ** (1 / (last - 1 - middle)))
            self._tails[j] = tail, decay
            self.beyond[j] = min(tail[last] / (1 - decay), 1) if decay < _LEVEL else 1.0
            if decay >= _LEVEL:
                self.rising = j

    def places_for(self, j: int, allowed: float) -> int:
        """Return the places with which station j's queue is past its end for this share of time."""
        (tail, decay), now = self._tails[j], room.places(self._model)[j]
        if self.rising is not None:
            return now * _GROWTH if j == self.rising else now
        if self.beyond[j] > allowed:
            more = math.ceil(math.log(allowed / self.beyond[j]) / math.log(decay))
            return now + (min(more, 4 * _GROWTH * now) if self.beyond[j] < 0.1 else min(more, now))
        spare = np.count_nonzero(tail <= allowed * (1 - decay)) - 1
        return max(now - int(spare), room.least_places(self._model, j))


def _shares_of_lengths(model: Model, shares: Floats, j: int) -> Floats:
    """Return the share of time at each position of station j's axis, or with so many at a delay."""
    if model.servers[j] != room.UNLIMITED or model.blocking != "after_service":
        return np.asarray(np.abs(shares.sum(axis=tuple(k for k in range(shares.ndim) if k != j))))
    jobs = from_index(model, np.indices(shares.shape, sparse=True)[: model.stations])[0][j]
    lengths = np.broadcast_to(jobs, shares.shape).ravel()
    return np.abs(np.bincount(lengths, shares.ravel(), model.capacities[j] + 1), dtype=np.float64)


def _plan(
    model: Model, tails: list[_Tails], wanted: float, budget: Budget
) -> tuple[tuple[int, ...], float]:
    """Return the next places to try, and the tail that they allow."""
    allowed = max(wanted, *(each.error for each in tails), 1e-13)
    phases = compile_model(model).states / model.states
    while True:
        places = list(room.places(model))
        for j in room.unlimited_stations(model):
            places[j] = max(each.places_for(j, allowed) for each in tails)
            places[j] += room.margin(model, j, places) - room.margin(model, j, room.places(model))
        states = room.truncated(model, places=tuple(places)).states * phases
        if states <= budget.states or allowed >= budget.tail:
            return tuple(places), allowed
        allowed = min(3 * allowed, budget.tail)
