"""Merge a policy's states into the few rows of a price list.

Let r(a) be the entry rate at the price a, and d(s) what one more job costs in later gains in the
state s. Quoting a there is worth r(a) (a - d(s)) per unit time. That is linear in d, so the best
price for a set of states depends only on their mean d, weighted by the time spent in each. The
set whose split gains most is split in two, again and again, as in a regression tree (Breiman,
Friedman, Olshen and Stone). Only as many kinds of count are used as are needed, since a list with
one or two is far easier to read. All this only guides the choice: the list's gain is then
found exactly.

With a delay cost the entry rate varies within a set, so each price's worth is summed over its
states. Classes share the rows, and each has its own price in them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.menu import Menu, menu_of
from .._model.prices.plans import by_class
from .._model.prices.policy import is_closed
from .._model.prices.ranges import ANY, SLOTS, Row, counts_in_cells, counts_in_states
from .._model.states import can_sell
from .exact.market import Market
from .exact.offers import Prices, Seller

# This share of time is spread over all states, so that those never visited get a price too.
_LEAST_TIME = 1e-12
_MOST_CELLS, _BLOCK = 100_000, 4096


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
    distinct, own = np.unique(prices, return_inverse=True)
    rates, shares = menu_of(model, distinct).rates, shares + _LEAST_TIME / shares.size
    part = _Part(_cells(model, distinct), own, slice(2), np.array([rates * distinct, -rates]))
    return _merged(_Tree(model, np.array([shares, costs * shares]), [part]), counts, most, allowed)


def merge_cells(
    market: Market, worth: Floats, found: Floats, most: int, allowed: float, like: Prices = ()
) -> list[Row]:
    """Do the same for a market's cells, given the worth of an admission and the customers in each.

    The slots are split in order of their mean worth, so a row's slots need not be neighbours.
    Given prices to be `like`, the rows come near to their entry rates instead, by least squares.
    """
    model, selling = market.model, market.selling()
    weights = found[selling] + _LEAST_TIME / found.size
    kept = np.arange(weights.size)
    if weights.size > _MOST_CELLS:  # The lighter cells are sampled.
        order, every = np.argsort(-weights), math.ceil(2 * weights.size / _MOST_CELLS)
        kept = np.r_[order[: _MOST_CELLS // 2], order[_MOST_CELLS // 2 :: every]]
        weights[order[_MOST_CELLS // 2 :]] *= every

    def sample(array: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(array, selling.shape)[selling][kept]

    def values(seller: Seller) -> Iterator[Floats]:
        return (sample(seller.values(np.asarray(price), worth)) for price in seller.grid.prices)

    sold = []
    for k, seller in enumerate(market.offers.sellers):
        menu = seller.grid.prices
        own = menu.searchsorted(sample(like[k] if like else seller.best(worth)))
        sold.append(Sold(seller.model, menu, own, None if like else values(seller)))
    counts = {name: sample(values) for name, values in counts_in_cells(model).items()}
    # Slots are compared in the states where customers find the line, whatever the slot.
    usual = found.sum(axis=0)
    slots = (
        np.argsort([np.vdot(usual, each) for each in worth], kind="stable")
        if SLOTS in counts
        else kept[:0]
    )
    return merge_sales(model, counts, weights[kept], -sample(worth), sold, slots, most, allowed)


class Sold(NamedTuple):
    """One class's menu, the place on it of each state's own price, and what each price earns.

    The last has an array over the states for each price, and is read only under a delay cost. If
    it is None, rows come near to the entry rates of the own prices, whatever those earn.
    """

    model: Model
    prices: Floats
    own: NDArray[np.intp]
    values: Iterable[Floats] | None


def merge_sales(
    model: Model,
    counts: dict[str, NDArray[Any]],
    weights: Floats,
    costs: Floats,
    sold: list[Sold],
    slots: NDArray[np.intp],
    most: int,
    allowed: float,
) -> list[Row]:
    """Do the same for any states of a market. `slots` is the order in which those are split."""
    sums, parts = [weights, weights * costs], []
    for own, menu, places, values in sold:
        rates = menu_of(own, menu).rates
        if values is None:
            factors = np.array([rates * rates, rates]) * [[-1], [2]]
            parts.append(_Part(_cells(own, menu), places, slice(len(sums), len(sums) + 2), factors))
            sums += [weights, weights * rates[places]]
        elif own.delay_cost:
            span = slice(len(sums), len(sums) + menu.size)
            parts.append(_Part(_cells(own, menu), places, span, np.eye(menu.size)))
            sums += [weights * each for each in values]
        else:
            factors = np.array([rates * (menu - own.job_cost), -rates])
            parts.append(_Part(_cells(own, menu), places, slice(2), factors))
    if SLOTS in counts:
        counts = counts | {SLOTS: np.argsort(slots)[counts[SLOTS]]}
    rows = _merged(_Tree(model, np.array(sums), parts), counts, most, allowed)
    for ranges, _ in rows:
        if SLOTS in ranges:
            first, last = ranges[SLOTS]
            ranges[SLOTS] = tuple(sorted(slots[first : int(min(last, slots.size)) + 1].tolist()))
    return sorted(rows, key=lambda row: row.ranges.get(SLOTS, ()))


def _cells(model: Model, prices: Floats) -> list[float | None]:
    """Return the prices as a list shows them, with None for closed."""
    return [
        None if shut else a
        for a, shut in zip(prices.tolist(), is_closed(model, prices), strict=True)
    ]


def _merged(tree: _Tree, counts: dict[str, NDArray[Any]], most: int, allowed: float) -> list[Row]:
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
    price: Any
    loss: float = 0.0  # what the leaf's one price loses against each state's own
    # The best split is by whether this count is at most this value.
    cut: tuple[str, int] | None = None
    benefit: float = -math.inf


class _Part(NamedTuple):
    """One class's prices. What they are worth in a set of states is linear in sums over the set."""

    prices: list[float | None]
    own: NDArray[np.intp]  # the position of each state's own price
    sums: slice  # the sums that are used
    factors: Floats  # a row for each of those sums, and a column for each price


class _Tree:
    """Each row of `amounts` has an entry a state. The first two are its time, and that times d."""

    def __init__(self, model: Model, amounts: Floats, parts: list[_Part]) -> None:
        self._model, self._amounts, self._parts = model, amounts, parts
        self._shares, self._worth = amounts[0], np.zeros(amounts.shape[1])
        for _, own, sums, factors in parts:
            for row, factor in zip(amounts[sums], factors, strict=True):
                self._worth += row * factor[own]
        self._counts: dict[str, NDArray[Any]] = {}

    def least_loss(self, counts: list[NDArray[Any]]) -> float:
        """Return the loss of a list that has a row for each combination of these counts."""
        cells = np.zeros(self._shares.size, np.int64)
        for values in counts:
            cells = cells * (int(values.max()) + 1) + values
            if cells.max() > cells.size:
                cells = np.unique(cells, return_inverse=True)[1]
        sums = np.array([np.bincount(cells, row) for row in self._amounts])
        blocks = np.array_split(sums, 1 + sums.shape[1] // _BLOCK, axis=1)
        return float(self._worth.sum() - sum([self._best(block).sum() for block in blocks]))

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
        owns = [part.own[states] for part in self._parts]
        if all(own.min() == own.max() for own in owns):
            return _Leaf(states, ranges, self._price([own[0] for own in owns]))
        amounts = self._amounts[:, states]
        shares, costs = amounts[:2]
        worths = self._worths(amounts.sum(axis=1, keepdims=True))
        whole = sum([each.max() for each in worths])
        loss = float(self._worth[states].sum() - whole)
        leaf = _Leaf(states, ranges, self._price([each.argmax() for each in worths]), loss)
        for name, values in self._counts.items():
            values = values[states]
            sums = np.array([np.bincount(values, row) for row in amounts])
            if (seen := np.flatnonzero(sums[0])).size < 2:
                continue
            below = sums[:, seen].cumsum(axis=1)[:, :-1]
            above = sums[:, seen[::-1]].cumsum(axis=1)[:, -2::-1]
            gains = self._best(below) + self._best(above)
            # Where no single split changes a price, we prefer the one that best separates the
            # costs, since it leads to later splits that do.
            spread = below[0] * above[0] * (below[1] / below[0] - above[1] / above[0]) ** 2
            scale = np.ptp(costs / shares) * shares.sum()
            benefits = gains - whole + 1e-3 * abs(loss) * spread / (scale**2 or 1)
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
        rows = joined([Row(leaf.ranges, leaf.price) for leaf in leaves], by_rank=True)
        return sorted(rows, key=lambda row: [row.ranges.get(name, ANY) for name in self._counts])

    def _price(self, positions: list[Any]) -> Any:
        pairs = zip(self._parts, positions, strict=True)
        return by_class(self._model, [part.prices[at] for part, at in pairs])

    def _worths(self, sums: Floats) -> list[Floats]:
        """Return each class's worths, with a column for each price and a row for each set.

        A set is given by a column of its sums.
        """
        return [sums[part.sums].T @ part.factors for part in self._parts]

    def _best(self, sums: Floats) -> Floats:
        """Return what each set of states is worth at its best prices."""
        return np.asarray(sum([worths.max(axis=1) for worths in self._worths(sums)]))


def joined(rows: list[Row], *, by_rank: bool = False) -> list[Row]:
    """Join neighbours that share a price. With `by_rank`, the slots are still a range of ranks."""
    for (i, one), (k, other) in combinations(enumerate(rows), 2):
        if both := _joined(one, other, by_rank):
            return joined([*rows[:i], both, *rows[i + 1 : k], *rows[k + 1 :]], by_rank=by_rank)
    rows = [Row({n: ends for n, ends in each.items() if ends != ANY}, a) for each, a in rows]

    def start(row: Row) -> tuple[int, Any]:
        """The rows of the same slots stay together, and those for an emptier line come first."""
        when = row.ranges.get(SLOTS, ())
        alike = (each for each, _ in rows if each.get(SLOTS, ()) == when)
        return min(sum(e[0] for n, e in each.items() if n != SLOTS) for each in alike), when

    return rows if by_rank else sorted(rows, key=start)


def _joined(one: Row, other: Row, by_rank: bool) -> Row | None:
    """Return two rows as one if they share a price and meet along one count, or else None."""
    if one.price != other.price:
        return None
    names = one.ranges.keys() | other.ranges.keys()
    differing = [name for name in names if one.ranges.get(name, ANY) != other.ranges.get(name, ANY)]
    if len(differing) != 1 or (differing == [SLOTS] and not by_rank):
        return None
    first, second = sorted(row.ranges.get(differing[0], ANY) for row in (one, other))
    if first[1] + 1 != second[0]:
        return None
    return Row(one.ranges | {differing[0]: (first[0], second[1])}, one.price)
