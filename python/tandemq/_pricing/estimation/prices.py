"""The best static prices, cut-off and two prices, by races on common random numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import permutations, product
from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._base.progress import report_stage
from ..._model import room
from ..._model.classes import customer_classes, slot_count
from ..._model.features import is_priced
from ..._model.laws.base import Floats
from ..._model.model import Model, PriceInterval
from ..._model.prices.grid import first_grid
from ..._model.prices.menu import Envelope, Menu, entry_rates, finite_menu, leading_prices, menu_of
from ..._model.prices.plans import as_given, by_class, split_policy
from ..._model.prices.policy import closing_price, is_closed, with_carried_prices
from ..._model.prices.ranges import IN_LINE, SLOTS, Row
from ..._model.prices.rules import Policy, rule_of_rows
from .bounds import gain_bounds
from .runs import Effort, Race, are_alike, best_of

_ABREAST = 9  # prices in one race
_FINE_PRICES = 257  # over an interval
_MOST_MOVES = 24
_MOST_KNOBS, _MOST_PAIRED = 12, 4  # prices that are moved one at a time, and two at a time


def rules_of_rows(model: Model, rows: Sequence[Row]) -> Any:
    """Return a list as a rule for each class and slot."""
    return _by_part(model, rows, rule_of_rows)


def policy_of_rows(model: Model, rows: Sequence[Row]) -> Any:
    """Do the same, but with one price where that is all there is, which runs faster."""

    def part(own: Model, rows: Sequence[Row]) -> Policy:
        (ranges, price), *others = rows
        return rule_of_rows(own, rows) if others or ranges or price is None else price

    return _by_part(model, rows, part)


def _by_part(model: Model, rows: Sequence[Row], make: Callable[[Model, list[Row]], Any]) -> Any:
    in_slots = [
        tuple([at for at, row in enumerate(rows) if slot in row.ranges.get(SLOTS, [slot])])
        for slot in range(slot_count(model))
    ]
    plan = []
    for name, own, _ in customer_classes(model):
        plain = [
            Row({n: e for n, e in ranges.items() if n != SLOTS}, a[name] if name and a else a)
            for ranges, a in rows
        ]
        parts = {places: make(own, [plain[at] for at in places]) for places in set(in_slots)}
        plan.append(tuple(map(parts.get, in_slots)))
    return as_given(model, tuple(plan))


def worth_trying(model: Model) -> list[float]:
    """Return one class's prices in rising order, without those that a higher one outsells.

    Those stay under a delay cost or a promise, which may make them the best.
    """
    is_interval = isinstance(model.prices, PriceInterval)
    menu: Menu | None = None if is_interval and model.delay_cost else finite_menu(model)
    if menu is None:
        grid = first_grid(model)
        fine = [float(f"{x:.5g}") for x in np.linspace(grid[0], grid[-1], _FINE_PRICES)[1:-1]]
        corners = model.reservation_price.breakpoints(grid[0], grid[-1])
        prices = np.union1d([grid[0], *fine, grid[-1]], corners)
        menu = menu_of(model, prices[(prices >= grid[0]) & (prices <= grid[-1])])
    prices = (menu if model.promise or model.delay_cost else leading_prices(menu)).prices
    return [float(price) for price in prices[: np.count_nonzero(~is_closed(model, prices)) + 1]]


def static_offers(model: Model) -> list[Any]:
    """Return the static prices worth trying, from those that sell most to those that sell least.

    With classes, each gives all of them their best price for one cost of a job. Those earn the most
    for the load that they bring, but for the delay costs, at whose size this can only guess.
    """
    if model.classes is None:
        return worth_trying(model) if is_priced(model) else [1.0]
    time = 2 * float(room.visits(model) @ np.reciprocal(model.service_rates))
    menus, envelopes = [], []
    for _, own, _ in customer_classes(model):
        menus.append(prices := np.array(worth_trying(own)))
        rates = entry_rates(own, prices + own.delay_cost * time)
        envelopes.append(Envelope((prices - own.job_cost) * rates, rates))
    costs = np.unique(np.concatenate([[0, math.inf], *(each.starts for each in envelopes)]))
    table = [
        menu[each.best(costs[costs >= 0])] for menu, each in zip(menus, envelopes, strict=True)
    ]
    return [by_class(model, column) for column in np.unique(table, axis=1).T.tolist()]


def best_price(model: Model, effort: Effort) -> Any:
    """Return the best single price, or with classes the best for each."""
    if not is_priced(model):
        return 1.0
    report_stage("finding the best single price")
    offers = static_offers(with_carried_prices(model))
    first = effort if model.classes is None else effort.part(0.5)
    start = offers[best_along(model, len(offers), offers.__getitem__, first, are_static=True)]
    if model.classes is None:
        return start

    def policy(table: Floats) -> Any:
        return by_class(model, table[:, 0].tolist())

    return policy(tuned(model, np.array(split_policy(model, start))[:, :1], policy, effort))


def best_along(
    model: Model,
    count: int,
    policy: Callable[[int], Any],
    effort: Effort,
    *,
    are_static: bool = False,
) -> int:
    """Return the place of the best among policies that rise in price, by ever narrower races."""
    span = list(range(count))

    def race(places: list[int], effort: Effort) -> int:
        lines = [(model, policy(k)) for k in places]
        ceilings = [gain_bounds(*line)[1] for line in lines] if are_static else None
        return best_of(lines, effort, is_first_preferred=False, ceilings=ceilings)

    while len(span) > _ABREAST:
        places = np.linspace(0, len(span) - 1, _ABREAST).round().astype(int).tolist()
        at = race([span[k] for k in places], effort.fresh(len(span)).part(0.4).rough(2))
        span = span[places[max(at - 1, 0)] : places[min(at + 1, _ABREAST - 1)] + 1]
    return span[race(span, effort)]


def tuned(model: Model, table: Floats, policy: Callable[[Floats], Any], effort: Effort) -> Floats:
    """Return the best table near this one, which has a row of prices for each class.

    This is a pattern search, whose steps halve whenever no neighbour surely earns more. A table
    with many prices stays as it is.
    """
    menus = [worth_trying(each.model) for each in customer_classes(model)]
    knobs = [(k, g) for k, g in np.ndindex(table.shape) if len(menus[k]) > 1]
    moves = [{knob: sign} for knob in knobs for sign in (1, -1)]
    if len(knobs) <= _MOST_PAIRED:
        moves += [{up: 1, down: -1} for up, down in permutations(knobs, 2)]
    fraction, seen = 16, {table.tobytes()}

    def moved(move: dict[tuple[int, int], int]) -> Floats:
        found = table.copy()
        for (k, g), sign in move.items():
            at = np.searchsorted(menus[k], table[k, g]) + sign * max(len(menus[k]) // fraction, 1)
            found[k, g] = menus[k][min(max(at, 0), len(menus[k]) - 1)]
        return found

    for step in range(_MOST_MOVES if len(knobs) <= _MOST_KNOBS else 0):
        near = {each.tobytes(): each for each in map(moved, moves)}
        tables = [table, *(each for key, each in near.items() if key not in seen)]
        seen.update(near)
        lines = [(model, policy(each)) for each in tables]
        if lines[1:] and (at := best_of(lines, effort.fresh(step).part(0.3), trusted=1)):
            table = tables[at]
        elif 2 * fraction > max(map(len, menus)):
            break
        else:
            fraction *= 2
        if effort.is_late:
            break
    return table


def best_threshold(model: Model, price: Any, effort: Effort, *, closes: bool) -> list[Row]:
    """Return the best cut-off or two prices near a single price, or else that price.

    This is a pattern search over the quiet price, the busy price and the threshold. Its steps halve
    whenever no neighbour surely earns more.
    """
    report_stage("finding a cut-off" if closes else "finding two prices")
    prices = [each for each in static_offers(model) if each != price] if is_priced(model) else []
    prices = sorted([*prices, price], key=lambda each: np.sum(split_policy(model, each)))
    single, top, full = prices.index(price), len(prices) - 1, sum(model.capacities)
    pilot = Race([(model, price)], effort.part(0.1))
    pilot.settle(1 << 14)
    jobs = float(pilot.result(0).mean_jobs.sum())

    def rows(point: tuple[int, int, int]) -> list[Row]:
        quiet, busy, most = point
        then = shown_prices(model, prices[quiet if closes else busy], closes=closes)
        return [
            Row({IN_LINE: (0, most - 1)}, prices[quiet]),
            Row({IN_LINE: (most, math.inf)}, then),
        ]

    def is_valid(point: tuple[int, int, int]) -> bool:
        quiet, busy, most = point
        return 0 <= quiet <= top and (closes or quiet < busy <= top) and 0 < most < full

    def race(points: list[tuple[int, int, int]], first: Any, move: int) -> int:
        others = [(model, rules_of_rows(model, rows(point))) for point in points]
        return best_of([(model, first), *others], effort.fresh(move).part(0.3).rough(2), trusted=1)

    stride, growth = max(len(prices) // 16, 1), 1.5
    pairs = [(-1, 0), (0, 0)] if closes else [(-1, 0), (-1, 1), (0, 1), (-2, 1)]
    starts = [
        (max(single + a * stride, 0), min(single + b * stride, top), math.ceil(share * jobs))
        for (a, b), share in product(pairs, (1, 1.5, 3) if closes else (0.6, 1.3, 3))
    ]
    starts = list(filter(is_valid, dict.fromkeys(starts)))
    if not (starts and (at := race(starts, price, 0))):
        return [Row({}, price)]
    point, seen = starts[at - 1], set(starts)
    for move in range(1, _MOST_MOVES):
        quiet, busy, most = point
        fewer, more = min(round(most / growth), most - 1), max(round(most * growth), most + 1)
        # A lower quiet price fills the line sooner, so it also goes with a lower threshold.
        near = [(quiet, busy, fewer), (quiet, busy, more), (quiet - stride, busy, fewer)]
        near += [
            (quiet + stride, busy, more),
            (quiet - stride, busy, most),
            (quiet + stride, busy, most),
        ]
        near += [] if closes else [(quiet, busy - stride, most), (quiet, busy + stride, most)]
        seen.update(near := [each for each in near if is_valid(each) and each not in seen])
        if near and (at := race(near, rules_of_rows(model, rows(point)), move)):
            point = near[at - 1]
        elif stride == 1 and growth < 1.3:
            break
        else:
            stride, growth = max(stride // 2, 1), math.sqrt(growth)
        if effort.is_late:
            break
    return rows(point)


def shown_prices(model: Model, price: Any, *, closes: bool = False) -> Any:
    """Return static prices with None for each that nobody accepts, or `closes` all that it can."""
    found: list[float | None] = []
    for (name, own, _), (each, *_) in zip(
        customer_classes(model), split_policy(model, price), strict=True
    ):
        found.append(each)
        with suppress(ModelError):  # No price turns away a class that accepts any.
            if (
                each is None
                or is_closed(own, each)
                or (closes and (not name or closing_price(own)))
            ):
                found[-1] = None
    return by_class(model, found)


def simplest_best(
    model: Model, policies: Sequence[Any], effort: Effort, *, trusted: int = 2
) -> int:
    """Return the index of the best policy. A tie goes to the earlier, which is the simpler.

    Unless `trusted` is 0, each is taken to have been chosen under the promise.
    """
    best = 0
    for k, policy in enumerate(policies[1:], 1):
        if not are_alike(policy, policies[best]):
            pair = [(model, policies[best]), (model, policy)]
            best = k if best_of(pair, effort.fresh(k).part(0.5), trusted=trusted) else best
    return best
