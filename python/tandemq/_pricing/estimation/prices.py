"""The best single price, cut-off and two prices, by races on common random numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from ..._base.progress import report_stage
from ..._model.features import is_priced
from ..._model.model import Model
from ..._model.prices.grid import first_grid
from ..._model.prices.menu import Menu, finite_menu, leading_prices, menu_of
from ..._model.prices.policy import is_closed, with_carried_prices
from ..._model.prices.ranges import IN_LINE, Row
from ..._model.prices.rules import Policy, rule_of_rows
from .bounds import gain_bounds
from .runs import Effort, Race, best_of

_ABREAST = 9  # prices in one race
_FINE_PRICES = 257  # over an interval
_MOST_MOVES = 24


def policy_of_rows(model: Model, rows: Sequence[Row]) -> Policy:
    """Return a list as a rule, or as one price if that is all it has, which runs faster."""
    (ranges, price), *others = rows
    return rule_of_rows(model, rows) if others or ranges or price is None else price


def worth_trying(model: Model) -> list[float]:
    """Return the prices in rising order, without those that a higher one outsells in revenue."""
    menu: Menu | None = finite_menu(model)
    if menu is None:
        grid = first_grid(model)
        fine = [float(f"{x:.5g}") for x in np.linspace(grid[0], grid[-1], _FINE_PRICES)[1:-1]]
        corners = model.reservation_price.breakpoints(grid[0], grid[-1])
        prices = np.union1d([grid[0], *fine, grid[-1]], corners)
        menu = menu_of(model, prices[(prices >= grid[0]) & (prices <= grid[-1])])
    prices = leading_prices(menu).prices
    return [float(price) for price in prices[: np.count_nonzero(~is_closed(model, prices)) + 1]]


def best_price(model: Model, effort: Effort) -> float:
    """Return the best single price. On a long menu, each race narrows the span of the next."""
    if not is_priced(model):
        return 1.0
    report_stage("finding the best single price")
    prices = worth_trying(with_carried_prices(model))

    def race(prices: list[float], effort: Effort) -> int:
        ceilings = [gain_bounds(model, price)[1] for price in prices]
        lines = [(model, price) for price in prices]
        return best_of(lines, effort, is_first_preferred=False, ceilings=ceilings)

    while len(prices) > _ABREAST:
        places = np.linspace(0, len(prices) - 1, _ABREAST).round().astype(int).tolist()
        rough = effort.fresh(len(prices)).part(0.4).rough(2)
        at = race([prices[k] for k in places], rough)
        prices = prices[places[max(at - 1, 0)] : places[min(at + 1, _ABREAST - 1)] + 1]
    return prices[race(prices, effort)]


def best_threshold(model: Model, price: float, effort: Effort, *, closes: bool) -> list[Row]:
    """Return the best cut-off or two prices near a single price, or else that price.

    This is a pattern search over the quiet price, the busy price and the threshold. Its steps halve
    whenever no neighbour surely earns more.
    """
    report_stage("finding a cut-off" if closes else "finding two prices")
    prices = sorted({*worth_trying(model), price}) if is_priced(model) else [price]
    single, top, full = prices.index(price), len(prices) - 1, sum(model.capacities)
    pilot = Race([(model, price)], effort.part(0.1))
    while not (pilot.is_settled[0] or pilot.is_spent or pilot.length > 1 << 14):
        pilot.extend()
    jobs = float(pilot.result(0).mean_jobs.sum())

    def rows(point: tuple[int, int, int]) -> list[Row]:
        quiet, busy, most = point
        then = None if closes or is_closed(model, prices[busy]) else prices[busy]
        return [
            Row({IN_LINE: (0, most - 1)}, prices[quiet]),
            Row({IN_LINE: (most, math.inf)}, then),
        ]

    def is_valid(point: tuple[int, int, int]) -> bool:
        quiet, busy, most = point
        return 0 <= quiet <= top and (closes or quiet < busy <= top) and 0 < most < full

    def race(points: list[tuple[int, int, int]], first: Policy, move: int) -> int:
        others = [(model, rule_of_rows(model, rows(point))) for point in points]
        return best_of([(model, first), *others], effort.fresh(move).part(0.3).rough(2))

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
        if near and (at := race(near, rule_of_rows(model, rows(point)), move)):
            point = near[at - 1]
        elif stride == 1 and growth < 1.3:
            break
        else:
            stride, growth = max(stride // 2, 1), math.sqrt(growth)
        if effort.is_late:
            break
    return rows(point)


def simplest_best(model: Model, policies: Sequence[Policy], effort: Effort) -> int:
    """Return the index of the best policy. A tie goes to the earlier, which is the simpler."""
    best = 0
    for k, policy in enumerate(policies[1:], 1):
        if not (type(policy) is type(policies[best]) and policy == policies[best]):
            pair = [(model, policies[best]), (model, policy)]
            best = k if best_of(pair, effort.fresh(k).part(0.5)) else best
    return best
