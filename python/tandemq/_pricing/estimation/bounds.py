"""Proved upper bounds on the gain of a line that is too large to solve."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from ..._base.errors import ConvergenceError, ModelError
from ..._model.classes import customer_classes, is_one_offer, schedule_of
from ..._model.features import is_saturated
from ..._model.model import Model
from ..._model.prices.grid import first_grid
from ..._model.prices.menu import Menu, finite_menu, menu_of
from ..._model.prices.plans import split_policy
from ..._model.prices.shortcuts import capacity, least_job_cost, paces_and_shares
from ..._model.routing import WAITING_RULES

_WINDOWS, _WINDOW_STATES = 3, 4000
_BISECTIONS = 40
_ROUNDING = 1 + 1e-12
_STATION_KEYS = ("servers", "failure_rates", "repair_rates")


def gain_bounds(model: Model, price: Any = None) -> tuple[float, float]:
    """Return bounds on the gain of static prices, or of any policy. Only the upper one is finite.

    No more jobs can enter than the line can pass, and each costs at least its services. Charge each
    job a toll, and refund the toll on the whole capacity. Whatever the toll, no policy then earns
    less than before, and none earns more than the best prices would with no queue. A delay cost, a
    promise and servers off duty can only make it earn less.
    """
    classes, demand = customer_classes(model), schedule_of(model).mean_demand
    line = model
    if not is_one_offer(model):
        line = model.replace(classes=None, job_cost=0, delay_cost=0, schedule=None, promise=None)
    most = _most_jobs(line) if model.schedule is None else capacity(line)
    most *= demand if most == line.arrival_rate else 1  # That bound is on the arrivals alone.
    if is_saturated(model):
        return -math.inf, _ROUNDING * most * max(1 - least_job_cost(line) - model.job_cost, 0)
    prices = [None] * len(classes) if price is None else [a[0] for a in split_policy(model, price)]
    menus = [_margins(each.model, a, demand) for each, a in zip(classes, prices, strict=True)]
    cost = least_job_cost(line)

    # The bound falls with the toll for as long as the best prices sell more than the capacity.
    high = max([float(menu.prices[menu.rates > 0].max(initial=0)) for menu in menus])
    low, least = 0.0, math.inf
    for step in range(_BISECTIONS):
        toll, earned, sold = (low + high) / 2 if step else 0.0, 0.0, 0.0
        for margins, rates, _ in menus:
            if (profits := rates * (margins - cost - toll)).max() > 0:
                earned, sold = earned + float(profits.max()), sold + rates[profits.argmax()]
        least = min(least, toll * most + earned)
        low, high = (toll, high) if sold > most else (low, toll)
    return -math.inf, _ROUNDING * least


def _margins(model: Model, price: float | None, demand: float) -> Menu:
    """Return a menu of prices less the job cost, which does as well as any price of one class."""
    menu = finite_menu(model) if price is None else menu_of(model, np.array([price]))
    if menu is None:  # No price in a cell is above its top, or sells faster than its foot.
        grid = menu_of(model, first_grid(model))
        menu = grid._replace(prices=grid.prices[1:], rates=grid.rates[:-1])
    return Menu(menu.prices - model.job_cost, demand * menu.rates)


@lru_cache(maxsize=4)
def _most_jobs(model: Model) -> float:
    """Return a bound on the throughput, from exact solves of a few stations near the slowest.

    In a series line every event comes at a time that rises with those of earlier events. So a part
    of it passes at least as many jobs if it always has work and nothing after it blocks.
    """
    from ..exact.solve import solve  # A solution checks its stand-ins with the code above this.

    most = capacity(model)
    if model.routing or model.blocking not in WAITING_RULES or any(model.abandonment_rates):
        return most
    speeds = [
        math.inf if isinstance(servers, str) else pace * servers
        for pace, servers in zip(paces_and_shares(model)[0], model.servers, strict=True)
    ]
    for first, last in {_window(model, j, speeds) for j in np.argsort(speeds)[:_WINDOWS].tolist()}:
        part = slice(first, last + 1)
        keys = {key: getattr(model, key)[part] for key in _STATION_KEYS}
        times = "service_times" if model.service_times else "service_rates"
        with suppress(ModelError, ConvergenceError):
            easier = Model(
                arrival_rate="saturated",
                buffers=[0, *model.buffers[part][1:]],
                blocking=model.blocking,
                **keys | {times: getattr(model, times)[part]},
            )
            if first < last and not easier.stand_ins:
                most = min(most, solve(easier, tol=1e-6, threads=1).gain_bounds[1])
    return most


def _window(model: Model, j: int, speeds: list[float]) -> tuple[int, int]:
    """Grow a run of stations from station j towards the slower neighbour, while it stays small."""

    def states(first: int, last: int) -> float:
        if not 0 <= first <= last < model.stations:
            return math.inf
        stations, count = range(first, last + 1), 1.0
        for k in stations:
            room, servers = model.buffers[k] if k > first else 0, model.servers[k]
            law = model.service_times and model.service_times[k]
            if isinstance(room, str) or isinstance(servers, str) or (law and not law.exact):
                return math.inf
            kinds = (len(law.coxian.rates) if law else 1) * (1 + bool(model.failure_rates[k]))
            count *= (room + servers + 2) * float(kinds) ** min(servers, 20)
        return count

    first = last = j
    while wider := [
        (speeds[k], min(first, k), max(last, k))
        for k in (first - 1, last + 1)
        if states(min(first, k), max(last, k)) <= _WINDOW_STATES
    ]:
        _, first, last = min(wider)
    return first, last
