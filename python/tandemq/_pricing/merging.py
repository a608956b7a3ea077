"""Merge a policy's states into the few rows of a price list.

Let r(a) be the entry rate at the price a, and d(s) what one more job costs in later gains in the
state s. Quoting a there is worth r(a) (a - d(s)) per unit time. That is linear in d, so the best
price for a set of states depends only on their mean d, weighted by the time spent in each. The
set whose split gains most is split in two, again and again, as in a regression tree (Breiman,
Friedman, Olshen and Stone). Only as many kinds of count are used as are needed, since a list with
one or two is far easier to read. All this only guides the choice: the list's gain is then
found exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.menu import Menu, menu_of
from .._model.prices.policy import is_closed
from .._model.prices.ranges import ANY, Row, counts_in_states
from .._model.states import can_sell

# This share of time is spread over all states, so that those never visited get a price too.
_LEAST_TIME = 1e-12


def job_costs(menu: Menu) -> Floats:
    """Return, for each price of a rising menu, a cost of one more job at which it is best."""
    if menu.prices.size == 1:
        return np.zeros(1)
    with np.errstate(all="ignore"):
        turns = np.diff(menu.prices * menu.rates) / np.diff(menu.rates)
    turns = np.where(np.isfinite(turns), turns, menu.prices[:-1])
    width = np.ptp(turns) / (turns.size - 1) if turns.size > 1 else abs(turns[0]) / 2
    width = width or menu.prices[0] / 10
    edges: Floats = np.concatenate([[turns[0] - width], turns, [turns[-1] + width]])
    return (edges[:-1] + edges[1:]) / 2


def merge_states(
    model: Model, prices: Floats, costs: Floats, shares: Floats, most: int, allowed: float
) -> list[Row]:
    """Merge the states into at most `most` rows, which come close to a policy's prices.

    The arrays hold the price, d and the share of time for each state in which a customer can enter.
    A gain of about `allowed` may be given up so that fewer counts need looking up.
    """
    selling = can_sell(model)
    counts = {
        name: np.broadcast_to(values, model.shape)[selling]
        for name, values in counts_in_states(model).items()
    }
    return merge_counts(model, counts, prices, costs, shares, most, allowed)


def merge_counts(
    model: Model,
    counts: dict[str, NDArray[Any]],
    prices: Floats,
    costs: Floats,
    shares: Floats,
    most: int,
    allowed: float,
) -> list[Row]:
    """Do the same for any states, which are given by the counts that a row may use."""
    tree = _Tree(model, prices, costs, shares + _LEAST_TIME / shares.size)
    chosen: tuple[str, ...] = ()
    for size in range(1, len(counts) + 1):
        if size <= 2:  # the best pair of counts need not include the best single count
            choices = list(combinations(counts, size))
        else:
            choices = [(*chosen, name) for name in counts if name not in chosen]
        losses = [tree.least_loss([counts[name] for name in names]) for names in choices]
        # Among counts that do equally well, we take the first, which are the plainest.
        chosen = choices[int(np.argmax(np.array(losses) <= min(losses) + 1e-6 * allowed))]
        if min(losses) <= allowed:
            break
    kept = {name: values for name, values in counts.items() if name in chosen}
    return tree.grow(kept, most, min(losses) + allowed / 4)


@dataclass(eq=False)
class _Leaf:
    states: NDArray[np.intp]
    ranges: dict[str, tuple[int, float]]
    price: float
    loss: float = 0.0  # what the leaf's one price loses against each state's own
    # The best split is by whether this count is at most this value.
    cut: tuple[str, int] | None = None
    benefit: float = -math.inf


class _Tree:
    def __init__(self, model: Model, prices: Floats, costs: Floats, shares: Floats) -> None:
        distinct, self._own = np.unique(prices, return_inverse=True)
        self._menu = menu = menu_of(model, distinct)
        self._closed = set(distinct[is_closed(model, distinct)].tolist())
        self._shares, self._costs = shares, costs * shares
        self._worth = menu.rates[self._own] * (prices * shares - self._costs)
        self._counts: dict[str, NDArray[Any]] = {}

    def least_loss(self, counts: list[NDArray[Any]]) -> float:
        """Return the loss of a list that has a row for each combination of these counts."""
        cells = np.zeros(self._shares.size, np.int64)
        for values in counts:
            cells = cells * (int(values.max()) + 1) + values
            if cells.max() > cells.size:
                cells = np.unique(cells, return_inverse=True)[1]
        times, costs = np.bincount(cells, self._shares), np.bincount(cells, self._costs)
        best = np.full(times.size, -np.inf)
        for price, rate in zip(self._menu.prices, self._menu.rates, strict=True):
            np.maximum(best, rate * (price * times - costs), out=best)
        return float(self._worth.sum() - best.sum())

    def grow(self, counts: dict[str, NDArray[Any]], most: int, enough: float) -> list[Row]:
        """Split along these counts until the loss is small `enough`, or the rows run out."""
        self._counts = counts
        leaves = [self._leaf(np.arange(self._shares.size), {})]
        rows = self._rows(leaves)
        for _ in range(3 * most):  # rows that are joined again leave room for further splits
            mixed = [leaf for leaf in leaves if leaf.cut]
            if not mixed or sum(leaf.loss for leaf in leaves) <= enough:
                break
            chosen = max(mixed, key=lambda leaf: leaf.benefit)
            leaves = [leaf for leaf in leaves if leaf is not chosen] + self._split(chosen)
            if len(more := self._rows(leaves)) > most:
                break
            rows = more
        return rows

    def _leaf(self, states: NDArray[np.intp], ranges: dict[str, tuple[int, float]]) -> _Leaf:
        own = self._own[states]
        if own.min() == own.max():
            return _Leaf(states, ranges, float(self._menu.prices[own[0]]))
        shares, costs = self._shares[states], self._costs[states]
        worths = self._worths(shares.sum(keepdims=True), costs.sum(keepdims=True))[0]
        loss = float(self._worth[states].sum() - worths.max())
        leaf = _Leaf(states, ranges, float(self._menu.prices[worths.argmax()]), loss)
        for name, values in self._counts.items():
            values = values[states]
            time, cost = np.bincount(values, shares), np.bincount(values, costs)
            if (seen := np.flatnonzero(time)).size < 2:
                continue
            time, cost = time[seen], cost[seen]
            below = time.cumsum()[:-1], cost.cumsum()[:-1]
            above = time[::-1].cumsum()[-2::-1], cost[::-1].cumsum()[-2::-1]
            gains = self._worths(*below).max(axis=1) + self._worths(*above).max(axis=1)
            # Where no single split changes a price, we prefer the one that best separates the
            # costs, since it leads to later splits that do.
            spread = below[0] * above[0] * (below[1] / below[0] - above[1] / above[0]) ** 2
            scale = np.ptp(costs / shares) * shares.sum()
            benefits = gains - worths.max() + 1e-3 * abs(loss) * spread / (scale**2 or 1)
            if benefits.max() > leaf.benefit + 1e-9 * abs(benefits.max()):
                leaf.cut, leaf.benefit = (name, int(seen[benefits.argmax()])), benefits.max()
        return leaf

    def _split(self, leaf: _Leaf) -> list[_Leaf]:
        assert leaf.cut is not None
        name, last = leaf.cut
        (low, high), is_low = leaf.ranges.get(name, ANY), self._counts[name][leaf.states] <= last
        return [
            self._leaf(leaf.states[is_low], leaf.ranges | {name: (low, last)}),
            self._leaf(leaf.states[~is_low], leaf.ranges | {name: (last + 1, high)}),
        ]

    def _rows(self, leaves: list[_Leaf]) -> list[Row]:
        """Return the leaves as rows in reading order, joining neighbours that share a price."""
        rows = [
            Row(leaf.ranges, None if leaf.price in self._closed else leaf.price) for leaf in leaves
        ]
        while pair := next(((a, b) for a, b in combinations(rows, 2) if _joined(a, b)), None):
            rows = [row for row in rows if row not in pair] + [_joined(*pair) or pair[0]]
        rows = [Row({n: ends for n, ends in each.items() if ends != ANY}, a) for each, a in rows]
        return sorted(rows, key=lambda row: [row.ranges.get(name, ANY) for name in self._counts])

    def _worths(self, times: Floats, costs: Floats) -> Floats:
        """Return each price's worth, as a column, for each set of states.

        A set is given by its total share of time, and its total of time times the cost d.
        """
        return self._menu.rates * (np.outer(times, self._menu.prices) - costs[:, None])


def _joined(one: Row, other: Row) -> Row | None:
    """Return two rows as one if they share a price and meet along one count, or else None."""
    if one.price != other.price:
        return None
    names = one.ranges.keys() | other.ranges.keys()
    differing = [name for name in names if one.ranges.get(name, ANY) != other.ranges.get(name, ANY)]
    if len(differing) != 1:
        return None
    first, second = sorted(row.ranges.get(differing[0], ANY) for row in (one, other))
    if first[1] + 1 != second[0]:
        return None
    return Row(one.ranges | {differing[0]: (first[0], second[1])}, one.price)
