"""The best price for each class in each group of cells, under the promise.

One group gives static prices, and a group for each slot gives prices by the clock. The two sides of
a threshold and the rows of a price list are groups too.

If the combinations are few, each is evaluated until its bound shows that it is beaten. Otherwise
the search is local. It first follows the worth of an admission, which predicts what every change of
price would earn, and then tries steps in one price or two.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._model.classes import customer_classes
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.plans import by_class
from .._model.prices.policy import closing_price, is_closed, simple_offer
from .._model.prices.ranges import Row, counts_in_cells, jobs_in_line, within
from .exact.engine import Outcome, Total
from .exact.market import Market
from .exact.offers import Indices, Prices, Seller
from .exact.promise import (
    Kept,
    PromiseError,
    Standing,
    best_prices,
    bettered,
    promise_fields,
    promise_of,
    refusal,
    stand,
)
from .gaps import Earning, known_gain, narrow_enough
from .merging import joined

# A search may evaluate this many cells in all, within these limits on its evaluations.
_BUDGET, _FEWEST, _MOST, _MOST_SIMULATED = 2e8, 40, 5000, 100
_PERIODIC_WORK = 30  # Under a schedule, a cell takes this many times as long.
_GRID, _THRESHOLDS = 33, 6
_FINEST, _FINEST_SIMULATED = 1e-7, 1e-3  # the least steps, as shares of an interval
_MOST_GUIDED, _MOST_PAIRED = 20, 8
_WIDE, _FEW_CELLS = 1e-3, 40


class Tried(NamedTuple):
    """What a table of prices earns. It has a row for each class and a column for each group."""

    table: Floats
    outcome: Outcome
    standing: Standing | None = None

    @property
    def is_allowed(self) -> bool:
        """Whether the line carries the load, and the promise is not known to be broken."""
        return self.outcome.upper > -math.inf and (not self.standing or self.standing.keeps)

    @property
    def gain(self) -> float:
        return known_gain(self.outcome) if self.is_allowed else -math.inf

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.outcome.lower, self.outcome.upper) if self.is_allowed else (-math.inf,) * 2

    @property
    def rank(self) -> tuple[float, float]:
        """The better of two has the higher rank. Prices that break the promise go by how far."""
        is_broken = self.standing and not self.is_allowed
        return self.gain, -self.standing.breach if self.standing and is_broken else -math.inf


_OVERLOADED = Total(-math.inf, -math.inf, -math.inf, "beaten")


class _Spent(Exception):
    """The search has used all its evaluations."""


class Tuner:
    """One search, which may use a `share` of the usual evaluations.

    `groups` broadcasts to the cells, and says in which of the `count` groups each one is.

    Attributes:
        menus: For each class and group, the prices to try. An interval has a grid.
        best: The best prices so far, or if none keeps the promise, those that come nearest.
        nearest: Of the prices that admit somebody, those that stand best against the promise.
        upper: No prices that were tried, and that keep the promise, earn more.
        proved: Whether all other prices were ruled out.
        failure: The outcome of an evaluation that mattered and did not converge, if any.
    """

    def __init__(
        self,
        market: Market,
        tol: float,
        groups: Indices | None = None,
        share: float = 1.0,
        count: int = 1,
    ) -> None:
        self.market, self._tol, self._promise = market, tol, promise_of(market.model)
        self.groups = np.zeros((), np.intp) if groups is None else groups
        sellers = market.offers.sellers
        self.menus = {(k, g): grid_of(s) for k, s in enumerate(sellers) for g in range(count)}
        self._sliding = {knob for knob in self.menus if sellers[knob[0]].menu is None}
        self._is_simulated = bool(self._promise and self._promise.share)
        work = market.selling().size * (_PERIODIC_WORK if market.model.schedule else 1)
        most = _MOST_SIMULATED if self._is_simulated else _MOST
        self._left = share * min(max(_BUDGET / work, _FEWEST), most)
        self._seen: set[bytes] = set()
        self.best = Tried(np.array([[seller.high] * count for seller in sellers]), _OVERLOADED)
        self.upper, self.proved = -math.inf, False
        self.failure: Outcome | None = None
        self.nearest: Standing | None = None

    def limit(self, knob: tuple[int, int], prices: Iterable[float]) -> None:
        """Allow one class only these prices in one group."""
        self.menus[knob] = np.unique(list(prices))
        self._sliding.discard(knob)

    def prices(self, table: Floats) -> Prices:
        return tuple([np.asarray(row[self.groups]) for row in table])

    def run(self, starts: Sequence[Floats], *, may_try_all: bool = True) -> Tried:
        """Search from these tables, or columns of one price a class, and return the best."""
        shape = self.best.table.shape
        try:
            for start in starts:
                self._consider(np.array(np.broadcast_to(start, shape)))
            steps = 1
            while not self.best.is_allowed and steps < 2 * max(map(len, self.menus.values())):
                self._consider(self._moved(dict.fromkeys(self.menus, steps)))
                steps *= 2
            count = math.prod([menu.size for menu in self.menus.values()])
            if may_try_all and not self._sliding and count <= self._left + len(self._seen):
                self._left = math.inf
                for prices in product(*(menu[::-1] for menu in self.menus.values())):
                    self._consider(np.reshape(prices, shape))
                self.proved = True
            else:
                self._search_near()
        except _Spent:
            pass
        return self.best

    def attempt(self, table: Floats, floor: float = -math.inf) -> Tried:
        """Evaluate a table. One that earns less than `floor` is left early, and is not judged."""
        market, prices = self.market, self.prices(table)
        if not market.carries(prices):
            return Tried(table, _OVERLOADED)
        outcome = market.evaluate(prices, self._tol, floor)
        if outcome.upper < floor:
            return Tried(table, outcome)
        if not narrow_enough(outcome, self._tol, market.offers.scale * market.demand):
            self.failure = outcome
        if self._promise is None:
            return Tried(table, outcome)
        screens = floor > -math.inf  # Some prices are then known to keep the promise.
        return Tried(
            table, outcome, stand(market, prices, self._promise, self._tol, screens=screens)
        )

    def earning(self, tried: Tried) -> Earning:
        """Describe static prices as a comparison does."""
        price: Any = by_class(self.market.model, tried.table[:, 0].tolist())
        return Earning(tried.gain, price, math.nan, *tried.bounds)

    def _consider(self, table: Floats) -> bool:
        """Try a table, and return whether it is the best so far. A tie goes to higher prices."""
        if table.tobytes() in self._seen:
            return False
        if self._left < 1 and self._seen:
            raise _Spent
        self._left -= 1
        self._seen.add(table.tobytes())
        is_vacuous = self._promise and not (self.nearest and self.nearest.keeps)
        tried = self.attempt(table, -math.inf if is_vacuous else self.best.bounds[0])
        self.upper = max(self.upper, tried.bounds[1])
        if (standing := tried.standing) and not math.isnan(standing.value):
            self.nearest = min(standing, self.nearest or standing, key=lambda each: each.breach)
        is_better = (tried.rank, table.sum()) > (self.best.rank, self.best.table.sum())
        if (self._sliding or self.groups.ndim) and self.best.is_allowed:
            # A lead within the bounds is no reason to move.
            is_better = tried.gain > self.best.outcome.upper
        if is_better or len(self._seen) == 1:
            self.best = tried
        return is_better

    def _moved(self, moves: dict[tuple[int, int], float]) -> Floats:
        """Return the best table with some prices moved by so many places on their menus."""
        table = self.best.table.copy()
        for knob, steps in moves.items():
            menu = self.menus[knob]
            if knob in self._sliding:
                step = (menu[-1] - menu[0]) / (_GRID - 1)
                table[knob] = min(max(table[knob] + steps * step, menu[0]), menu[-1])
            else:
                at = int(np.abs(menu - table[knob]).argmin()) + int(steps)
                table[knob] = menu[min(max(at, 0), menu.size - 1)]
        return table

    def _search_near(self) -> None:
        knobs = [knob for knob, menu in self.menus.items() if menu.size > 1]
        if self.groups.ndim:
            for _ in range(_MOST_GUIDED):
                if not self.best.is_allowed or not self._follow_worth(knobs):
                    break
        else:  # A class's gain may have several peaks.
            for knob in knobs:
                for price in self.menus[knob][:: 1 + self.menus[knob].size // _GRID]:
                    table = self.best.table.copy()
                    table[knob] = price
                    self._consider(table)
        finest = (_GRID - 1) * (_FINEST_SIMULATED if self._is_simulated else _FINEST)
        finest = max(finest, (_GRID - 1) * math.sqrt(self._tol) / 100 * (self._promise is None))
        step = 2.0 ** int(math.log2(1 + max([self.menus[k].size for k in knobs], default=0) / 16))
        while step >= finest and (knobs := [k for k in knobs if step >= 1 or k in self._sliding]):
            if not self._try_steps(knobs, step):
                step /= 2
                if step == 0.25 and self._promise and not self._is_simulated:
                    self._follow_limit(sorted(self._sliding))

    def _try_steps(self, knobs: list[tuple[int, int]], step: float) -> bool:
        """Move each price while that gains. If none does, raise one and lower another."""
        gained = False
        for knob, sign in product(knobs, (1, -1)):
            while self._consider(self._moved({knob: sign * step})):
                gained = True
        if gained or step < 1 or (len(knobs) > _MOST_PAIRED and not self._promise):
            return gained
        pairs = permutations(knobs, 2)
        return any(self._consider(self._moved({up: step, down: -step})) for up, down in pairs)

    def _follow_worth(self, knobs: list[tuple[int, int]]) -> bool:
        """Move all prices towards those that the present worth favours, or else fewer of them."""
        market, table = self.market, self.best.table
        prices, rough = self.prices(table), max(self._tol, 1e-6)
        measured = market.sketch(prices)
        worth = market.worth(prices, rough, measured)[1]
        groups = np.broadcast_to(self.groups, worth.shape).ravel()

        def values(k: int, price: Any) -> Floats:
            earned = measured.found * market.offers.sellers[k].values(np.asarray(price), worth)
            return np.asarray(np.bincount(groups, earned.ravel(), table.shape[1]))

        known = {(k, a): None for k, g in knobs for a in self.menus[k, g].tolist()}
        earned = {(k, price): values(k, price) for k, price in known}
        now = [values(k, own) for k, own in enumerate(prices)]
        moves = []
        for k, g in knobs:
            menu = self.menus[k, g]
            gains = np.array([earned[k, price][g] for price in menu.tolist()]) - now[k][g]
            if gains.max() > 0:
                steps = int(gains.argmax()) - int(np.abs(menu - table[k, g]).argmin())
                moves.append((float(gains.max()), (k, g), steps))
        moves.sort(reverse=True)
        halves = [(knob, math.copysign(math.ceil(abs(n) / 2), n)) for _, knob, n in moves]
        count = len(halves)
        while count and not self._consider(self._moved(dict(halves[:count]))):
            count //= 2
        return count > 0

    def _follow_limit(self, knobs: list[tuple[int, int]]) -> None:
        """Move along a promise that binds, where no step in one price of an interval can gain."""
        if not (1 < len(knobs) <= _MOST_PAIRED and self.best.is_allowed and self._promise):
            return
        from scipy.optimize import minimize

        start, size, limit = self.best.table, abs(self.best.gain) or 1.0, self._promise.limit
        low, high = np.array([self.menus[knob][[0, -1]] for knob in knobs]).T
        cells, known = tuple(np.transpose(knobs)), dict[bytes, tuple[float, float]]()

        def table_at(shares: Floats) -> Floats:
            table = start.copy()
            table[cells] = low + (high - low) * np.clip(shares, 0, 1)
            return table

        def at(shares: Floats) -> tuple[float, float]:
            if shares.tobytes() not in known:
                _, outcome, standing = self.attempt(table_at(shares))
                spare = 1 - 1e-7 - np.nan_to_num(standing.value) / limit if standing else -1.0
                known[shares.tobytes()] = min(-outcome.gain / size, 1e3), spare
            return known[shares.tobytes()]

        how: dict[str, Any] = {
            "method": "SLSQP",
            "bounds": [(0, 1)] * len(knobs),
            "constraints": {"type": "ineq", "fun": lambda shares: at(shares)[1]},
            "options": {"eps": 1e-5, "ftol": 1e-9, "maxiter": int(min(self._left / 8, 30))},
        }
        loss: Any = lambda shares: at(shares)[0]  # noqa: E731
        found = minimize(loss, (start[cells] - low) / (high - low), **how)
        self._consider(table_at(found.x))


def grid_of(seller: Seller, count: int = _GRID) -> Floats:
    """Return a class's menu, or an even grid over its interval with a few kinks of its demand."""
    if seller.menu is not None:
        return seller.menu.prices
    kinks = seller.model.reservation_price.breakpoints(seller.low, seller.high)
    return np.union1d(np.linspace(seller.low, seller.high, count), kinks[:: 1 + kinks.size // 4])


class StaticPrices:
    """The search for the best price of each class, with the attributes of a `StaticSearch`."""

    assumption = None

    def __init__(self, market: Market, tol: float) -> None:
        self.tuner = tuner = Tuner(market, tol)
        offers = [simple_offer(seller.model) for seller in market.offers.sellers]
        column = np.array([[offer.price] for offer in offers])
        self.upper_bound = market.bound(sum([offer.revenue for offer in offers]))
        self.simple = tuner.earning(tuner.attempt(column))
        self.best = tuner.earning(tuner.run([column]))
        self.proved, self.failure = tuner.proved, tuner.failure
        self.upper: float = tuner.upper if tuner.proved else math.inf
        self.has_one_policy = self.best.gain > -math.inf and all(
            menu.size == 1 for menu in tuner.menus.values()
        )

    def require_kept(self) -> None:
        """Refuse a promise that static prices can keep only by admitting nobody, if at all."""
        tuner, promise = self.tuner, self.tuner.market.model.promise
        if promise is not None and tuner.nearest is not None and not tuner.nearest.keeps:
            raise refusal(promise, tuner.nearest, "no static prices keep")


def kept_prices(
    market: Market, tol: float, static: StaticPrices | None = None, give_up_below: float = -math.inf
) -> Kept:
    """Find the best prices, and try simple ones before a promise on a share is refused.

    The prices with the least mean time need not finish the most jobs in time.
    """
    try:
        return best_prices(market, tol, give_up_below)
    except PromiseError as error:
        promise = market.model.promise
        if promise is None or promise.share is None:
            raise
        tuner = (static or StaticPrices(market, tol)).tuner
        if market.model.schedule is not None and tuner.best.is_allowed:
            tuner = by_the_clock(market, tuner.best, tol)
        nearest = tuner.nearest
        if nearest is None or nearest.breach >= error.breach:
            raise
        if not nearest.keeps:
            raise refusal(promise, nearest) from None
    free = Kept(*market.optimize(tol), promise_fields(market.model, 0.0, 0.0))
    return bettered(market, free, tuner.prices(tuner.best.table), tol)


def best_kept_prices(
    market: Market, tol: float, static: StaticPrices | None = None, give_up_below: float = -math.inf
) -> Kept:
    """Find the best prices, and search on if a promise leaves them well under their bound.

    On a small line one change of price takes much of the room that the promise leaves, so the best
    prices need not be the best for any multiplier.
    """
    kept = kept_prices(market, tol, static, give_up_below)
    gain, cells = kept.own.gain, market.selling().shape
    if not kept.fields.get("promise_cost") or kept.informed.upper - gain <= _WIDE * abs(gain):
        return kept
    tuner = (static or StaticPrices(market, tol)).tuner
    is_slow = kept.fields["promise_simulated"] or market.model.schedule is not None
    if (count := math.prod(cells)) <= _FEW_CELLS and not is_slow:
        own = np.array([np.broadcast_to(prices, cells).ravel() for prices in kept.prices])
        starts = [own, tuner.best.table]
        tuner = Tuner(market, tol, np.arange(count).reshape(cells), 0.2, count)
        for cell, k in product(np.flatnonzero(~market.selling()).tolist(), range(len(own))):
            tuner.limit((k, cell), own[k, [cell]])
        tuner.run(starts)
    if tuner.best.gain > kept.own.upper:
        return bettered(market, kept, tuner.prices(tuner.best.table), tol)
    market.evaluate(kept.prices, tol)  # This puts their values back in the engine.
    return kept


def by_the_clock(market: Market, static: Tried, tol: float) -> Tuner:
    """Search for the best price of each class in each slot."""
    slots = np.arange(len(market.selling()))
    tuner = Tuner(market, tol, slots.reshape(-1, *[1] * len(market.model.axes)), count=slots.size)
    tuner.run([static.table])
    return tuner


def tuned_rule(market: Market, static: Tried, tol: float, *, closes: bool) -> tuple[Tuner, int]:
    """Search for the best two prices, or cut-off, and return its threshold on the jobs in line too.

    A cut-off leaves a class at its static price if no price turns its customers away.
    """
    model, full = market.model, sum(market.model.capacities)
    jobs = jobs_in_line(model)[(None,) * (model.schedule is not None)]
    closing = list(map(closing_price_of, market.offers.sellers))
    found: dict[int, Tuner] = {}

    def at(threshold: int, start: Floats) -> tuple[float, float]:
        if threshold not in found:
            found[threshold] = tuner = Tuner(market, tol, 1 * (jobs >= threshold), 0.1, 2)
            start = np.array(np.broadcast_to(start, (len(closing), 2)))
            for k, price in enumerate(closing) if closes else ():
                start[k, 1] = price or static.table[k, 0]
                for group in (1,) if price else (0, 1):
                    tuner.limit((k, group), [start[k, 1]])
            tuner.run([start], may_try_all=False)
        return found[threshold].best.rank

    # Thresholds of all sizes are tried first, since most do no better than one price.
    shares = np.r_[np.geomspace(1, full, _THRESHOLDS), np.multiply(full, (0.5, 0.9))]
    starts = [full, *sorted({max(round(size), 1) for size in shares.tolist()})]
    best = max(starts, key=lambda threshold: at(threshold, static.table))
    step = max(best // 2, 1)
    while step:
        near = [n for n in (best, best - step, best + step) if 0 < n <= full]
        moved = max(near, key=partial(at, start=found[best].best.table))
        best, step = moved, step // 2 if moved == best else step
    return found[best], best


def closing_price_of(seller: Seller) -> float | None:
    """Return a price that turns a class away, or None if there is none."""
    with suppress(ModelError):
        return closing_price(seller.model)
    return None


class TunedRows(NamedTuple):
    rows: list[Row]
    prices: Prices
    tried: Tried


def tuned_rows(
    market: Market,
    rows: Sequence[Row],
    tol: float,
    allowed: Callable[[Model, float], Floats] | None = None,
) -> TunedRows:
    """Search for better prices in a list's rows. `allowed` gives those that may replace one."""
    model, sellers = market.model, market.offers.sellers
    counts, groups = counts_in_cells(model), np.zeros(market.selling().shape, np.intp)
    start = np.zeros((len(sellers), len(rows)))
    for g, (ranges, price) in enumerate(rows):
        np.copyto(groups, g, where=within(counts, ranges))
        for k, (name, own, _) in enumerate(customer_classes(model)):
            cell = price[name] if isinstance(price, dict) else price
            start[k, g] = closing_price(own) if cell is None else cell
    tuner = Tuner(market, tol, groups, 0.2, len(rows))
    for knob in list(tuner.menus) if allowed else ():
        assert allowed is not None
        tuner.limit(knob, allowed(sellers[knob[0]].model, start[knob]))
        start[knob] = tuner.menus[knob][-1]
    table = tuner.run([start], may_try_all=allowed is not None).table
    cells = [
        [None if is_closed(seller.model, price) else price for price in own]
        for seller, own in zip(sellers, table.tolist(), strict=True)
    ]
    found = [Row(row.ranges, by_class(model, own)) for row, *own in zip(rows, *cells, strict=True)]
    return TunedRows(joined(found), tuner.prices(table), tuner.best)
