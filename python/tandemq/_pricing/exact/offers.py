"""What prices bring in: each class's entry rates and margins, and its best price for any worth.

The worth of an admission is what one more job adds to later gains. Quoting a earns a class's entry
rate times the sum of that worth and the margin, which is a less the job's cost. The classes share
the worth and nothing else, so each has its own best price, and their effects add.

A customer who minds the delay weighs the full price, which is a plus the cost of the quoted time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._model.classes import customer_classes, minds_delay
from ..._model.laws.base import Floats
from ..._model.model import Model, PriceInterval, stated_prices
from ..._model.prices.grid import first_grid, refine_grid
from ..._model.prices.menu import Envelope, Menu, crossings, entry_rates, finite_menu, menu_of
from ..._model.prices.policy import rates_by_runs
from .quotes import quoted_times

# Each class has one price, or a finite array of them that broadcasts to the cells.
Prices: TypeAlias = tuple[Floats, ...]
Indices: TypeAlias = NDArray[np.intp]

_BENEFIT_OF_TIES = 1 - 1e-12  # A tie with an atom of the demand must not turn on rounding.
_NO_ONE, _PROBES = 1e-17, 1024  # This share of the customers is too small to change a digit.
_BLOCK = 1 << 14  # The temporaries of this many cells stay in the cache.


class Sales(NamedTuple):
    """A policy's entry rate and rate of margins in each cell, summed over the classes."""

    rates: Floats
    rewards: Floats


class Choice(NamedTuple):
    """A decision, with the margin and the entry rate of each option along the first axis.

    The first decision is the same in every cell. Each of the others has a column of options for
    each cell in which anybody might enter. `columns` numbers those, and is -1 elsewhere.

    A column may also stand for the interval between its first and last margins. `slide` then has
    its cost of delay, and menus of margins before that cost: the grid, and its concave stretches.
    """

    margins: Floats
    rates: Floats
    columns: NDArray[np.int32] | None = None
    slide: tuple[Floats, list[tuple[Floats, Floats]]] | None = None


class Seller:
    """The prices of one class.

    Attributes:
        model: The line with only this class.
        cost: What each job that enters costs.
        delay: The cost of the quoted time in each cell, or None if the class does not mind it.
        menu: The prices that may be best, in rising order, or None if they fill an interval.
        grid: The menu, or else a grid that stands for the full prices of the interval.
    """

    def __init__(self, model: Model, times: Floats | None) -> None:
        self.model, self.cost = model, model.job_cost
        self.delay = model.delay_cost * times if model.delay_cost and times is not None else None
        self.low, self.high = min(stated_prices(model)), max(stated_prices(model))
        is_interval = isinstance(model.prices, PriceInterval) and self.low < self.high
        self.menu = None if is_interval and self.delay is not None else finite_menu(model)
        self._span = model
        if self.menu is None and self.delay is not None:
            ends = self.low + float(self.delay.min()), self.high + float(self.delay.max())
            self._span = model.replace(prices=PriceInterval(*ends))
        self.grid = self.menu or menu_of(model, first_grid(self._span))
        self._too_dear = math.inf  # From this full price on, nobody is taken to enter.
        if self.delay is not None:
            probes = np.linspace(self.low, self.high + float(self.delay.max()), _PROBES)
            rates = entry_rates(model, probes * _BENEFIT_OF_TIES)
            self._too_dear = probes[rates <= _NO_ONE * rates[0]].min(initial=math.inf)

    def rates(self, prices: Floats) -> Floats:
        """Return the entry rates at prices that broadcast to the cells."""
        if self.delay is None:
            return rates_by_runs(self.model, prices.ravel()).reshape(prices.shape)
        full = np.array(prices + aligned(self.delay, prices.ndim), order="C")
        self._turn_into_rates(full.reshape(-1))
        return full

    def _turn_into_rates(self, full: Floats) -> None:
        """Overwrite full prices with their entry rates."""
        for block in (full[start : start + _BLOCK] for start in range(0, full.size, _BLOCK)):
            sells = block < self._too_dear
            if sells.all():
                block[:] = entry_rates(self.model, block * _BENEFIT_OF_TIES)
            else:
                rates = (
                    entry_rates(self.model, block[sells] * _BENEFIT_OF_TIES) if sells.any() else 0
                )
                block.fill(0)
                block[sells] = rates

    def tariff(self, prices: Floats, credit: float) -> Choice:
        """Return the choice among falling prices along a first axis, for all cells or for each."""
        assert self.delay is not None
        delay = aligned(self.delay, prices.ndim - 1)
        sells = delay + prices[-1] < self._too_dear
        columns = np.full(sells.shape, -1, np.int32)
        columns[sells] = np.arange(np.count_nonzero(sells), dtype=np.int32)
        own = prices[:, None] if prices.ndim == 1 else np.ascontiguousarray(prices[:, sells])
        rates = own + np.broadcast_to(delay, sells.shape)[sells]
        self._turn_into_rates(rates.reshape(-1))
        return Choice(own + (credit - self.cost), rates, columns)

    def values(self, prices: Floats, worth: Floats) -> Floats:
        """Return what these prices earn in each cell, with the worth of the jobs that enter."""
        rates = aligned(self.rates(prices), worth.ndim)
        return rates * (aligned(prices, worth.ndim) - self.cost + worth)

    def refine(self, slack: float, most_worth: float) -> float:
        """Make the grid good to `slack` for worths up to this, and return the slack it reaches."""
        if self.menu is not None or self.model.reservation_price.stepped:
            return 0.0
        first, least = menu_of(self.model, first_grid(self._span)), self.cost - most_worth
        self.grid = refine_grid(partial(entry_rates, self.model), first, slack, None, least)
        return self.grid.slack

    def best(self, worth: Floats) -> Floats:
        """Return the best price for the worth in each cell. A tie goes to the higher price."""
        prices, rates, _ = self.grid
        if self.delay is None:
            return prices[Envelope(prices * rates, rates).best(self.cost - worth)]
        best, most = np.full(worth.shape, self.high), np.full(worth.shape, -np.inf)
        for price in map(np.asarray, prices[::-1] if self.menu else self._candidates(worth)):
            values = self.values(price, worth)
            np.copyto(best, price, where=values > most)
            np.maximum(most, values, out=most)
        return best

    def _candidates(self, worth: Floats) -> Iterable[Any]:
        """Yield prices, of which one is the best in each cell, to within the grid's slack.

        The delay slides the interval along the grid of full prices. The best point of the grid
        in it is the first or the last, or is better than both of its neighbours. Each stretch of
        the grid on which revenue is concave in the rate has at most one such peak.
        """
        assert self.delay is not None
        delay, full = aligned(self.delay, worth.ndim), self.grid.prices
        costs, (turns, stretches) = self.cost + delay - worth, self._stretches()
        high, last, first, low = self._ends(delay)
        yield from (high, last)
        for a, b in stretches[::-1]:
            peak = a + turns[a + 1 : b].searchsorted(costs)
            yield np.clip(full[peak] - delay, self.low, self.high)
        yield from (first, low)

    def _stretches(self) -> tuple[Floats, Indices]:
        """Return the costs at which the grid's neighbours tie, and where its stretches lie."""
        full, rates, _ = self.grid
        turns = np.r_[-np.inf, crossings(full * rates, rates), np.inf]
        edges = np.flatnonzero(np.diff(np.r_[False, turns[:-1] < turns[1:], False]))
        return turns, edges.reshape(-1, 2)

    def _ends(self, delay: Floats) -> tuple[Any, ...]:
        """Return the ends of the interval and of the grid within it, by falling price."""
        full = self.grid.prices
        first = np.minimum(full.searchsorted(self.low + delay), full.size - 1)
        last = full.searchsorted(self.high + delay, side="right") - 1
        inner = (np.clip(full[at] - delay, self.low, self.high) for at in (last, first))
        return self.high, *inner, self.low

    def sliding_tariff(self, credit: float) -> Choice:
        """Return the choice among all the prices that `_candidates` could yield."""
        assert self.delay is not None
        choice = self.tariff(np.stack(np.broadcast_arrays(*self._ends(self.delay))), credit)
        assert choice.columns is not None
        margins, rates = self.grid.prices + (credit - self.model.job_cost), self.grid.rates
        menus = [(margins[a:b], rates[a:b]) for a, b in [(0, rates.size), *self._stretches()[1]]]
        return choice._replace(slide=(self.delay[choice.columns >= 0], menus))


class Offers:
    """The sellers of a model, and the decisions that they put to an engine."""

    def __init__(self, model: Model, threads: int | None) -> None:
        times = quoted_times(model, threads=threads).in_cells() if minds_delay(model) else None
        self.sellers = [Seller(each.model, times) for each in customer_classes(model)]
        # No policy has a larger revenue rate, to within a grid's slack.
        self.scale = sum(float(np.max(s.grid.prices * s.grid.rates)) for s in self.sellers)

    def sales(self, prices: Prices, credit: float = 0.0) -> Sales:
        """Sum a policy over the classes. Each job that enters also earns the `credit`."""
        rates: Any = 0.0
        rewards: Any = 0.0
        axes = max(own.ndim for own in prices)
        for seller, own in zip(self.sellers, prices, strict=True):
            entering = aligned(seller.rates(own), axes)
            rates = rates + entering
            rewards = rewards + entering * (own + (credit - seller.cost))
        return Sales(np.asarray(rates), np.asarray(rewards))

    def best(self, worth: Floats) -> Prices:
        return tuple([seller.best(worth) for seller in self.sellers])

    def choices(self, credit: float, listed: dict[int, Floats]) -> Decisions:
        """Return the decisions. `listed` has the options of each class with an interval and delay.

        Those are prices along a first axis, for all cells or for each. Such a class that is not
        listed has its whole interval.
        """
        plain = {k: s for k, s in enumerate(self.sellers) if s.delay is None}
        first, quoted = _added(plain, credit) if plain else (Choice(np.zeros(1), np.zeros(1)), {})
        found = Decisions([first], [quoted])
        for k, seller in enumerate(self.sellers):
            if seller.delay is None:
                continue
            prices = listed.get(k, seller.grid.prices)[::-1]
            found.quoted.append({k: prices})
            is_whole = seller.menu is None and k not in listed
            choice = seller.sliding_tariff(credit) if is_whole else seller.tariff(prices, credit)
            found.choices.append(choice)
        return found


class Decisions(NamedTuple):
    """The choices, and for each the prices that its options quote, by the number of the class."""

    choices: list[Choice]
    quoted: list[dict[int, Floats]]

    def prices(self, kept: Indices, chosen: Sequence[Indices]) -> Prices:
        """Return the prices for the result of `Stationary.chosen`."""
        found: dict[int, Floats] = {}
        for number, (quoted, at) in enumerate(zip(self.quoted, chosen, strict=True)):
            for k, own in quoted.items():
                if own.ndim > 1:
                    found[k] = np.take_along_axis(own, at[None], 0)[0]
                else:
                    own = own if number else own[kept]
                    found[k] = own.take(at) if np.ptp(own) else np.array(own[0])
        return tuple([found[k] for k in sorted(found)])


def _added(sellers: dict[int, Seller], credit: float) -> tuple[Choice, dict[int, Floats]]:
    """Add the classes' envelopes into one menu, with an option wherever a best price changes."""
    lines = {
        k: Menu(seller.grid.prices + (credit - seller.cost), seller.grid.rates)
        for k, seller in sellers.items()
    }
    envelopes = {k: Envelope(margins * rates, rates) for k, (margins, rates, _) in lines.items()}
    costs = np.unique(np.concatenate([[-np.inf], *(each.starts for each in envelopes.values())]))
    best = {k: envelope.best(costs) for k, envelope in envelopes.items()}
    rates = np.sum([lines[k].rates[at] for k, at in best.items()], axis=0)
    rewards = np.sum([lines[k].rates[at] * lines[k].prices[at] for k, at in best.items()], axis=0)
    quoted = {k: sellers[k].grid.prices[at] for k, at in best.items()}
    return Choice(margins_of(Sales(rates, rewards)), rates), quoted


def margins_of(sales: Sales) -> Floats:
    """Return the mean margin of those who enter, or 0 where nobody does."""
    rates, rewards = np.broadcast_arrays(*sales)
    return np.asarray(np.divide(rewards, rates, out=np.zeros(rates.shape), where=rates > 0))


def aligned(array: Floats, axes: int) -> Floats:
    """Give an array over the cells further axes of length 1, for the phases."""
    return array.reshape(array.shape + (1,) * (axes - array.ndim)) if array.ndim else array
