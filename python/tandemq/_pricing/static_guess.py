"""Estimates of what static prices earn, which tell a search where to look and prove nothing.

The odds of blocking and the cost are smooth functions of the entry rate, whatever the distribution
of the reservation price. They are interpolated in logarithms, where a light load makes both nearly
straight.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.laws.base import Floats
from .._model.prices.grid import refine_peak
from .._model.prices.menu import Menu, entry_rates, menu_of, merged
from .._model.prices.policy import Offer, offer_at
from .._model.prices.shortcuts import capacity
from .static_bounds import CHORD_SHARE, Measured, ShapeBounds, Trials

_NEAREST = 5  # Each polynomial passes through this many nodes.
_APART = 1e-7  # Two nodes must differ by this share, or noise would swamp the slope between them.
_TINY = 1e-300


class Estimates:
    """Interpolating polynomials whose nodes are the entry rates that were measured."""

    def __init__(self) -> None:
        self._nodes: list[tuple[float, float, float]] = []
        # Each column holds the logarithms of one node's entry rate, odds of blocking and cost.
        self._logarithms = np.empty((3, 0))

    def __len__(self) -> int:
        return len(self._nodes)

    def covers(self, rate: float) -> bool:
        """Return whether this rate is so near a node that measuring it would teach nothing."""
        return any(abs(rate - node[0]) <= _APART * rate for node in self._nodes)

    def add(self, rate: float, throughput: float, cost: float) -> None:
        if throughput > 0 and not self.covers(rate):
            self._nodes.append((rate, max(rate / throughput - 1, 1e-16), cost))
            self._logarithms = np.log(np.maximum(self._nodes, _TINY)).T

    def curve(self, near: Floats) -> Callable[[Floats, Floats], Floats]:
        """Return a function that estimates the gains of prices, given with their entry rates.

        It interpolates through the nodes closest to `near`, which is one rate or one for each
        price.
        """
        fit = self._fit(near)
        return lambda prices, rates: fit.gains(prices, rates, -1)

    def gain_and_error(self, prices: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """Estimate each price's gain from the nodes closest to its rate, and guess the error."""
        fit, x = self._fit(rates), np.log(np.maximum(rates, _TINY))
        nodes, gains = fit.nodes, fit.gains(prices, rates, slice(None))
        if len(nodes) < 3:
            return gains[-1], np.where(np.abs(x - nodes[0]) <= _APART, 0.0, np.inf)
        # Each term leaves an error of its own size. A later node reduces it only if that node is
        # close, on the scale over which the odds change.
        terms, steepness = np.abs(np.diff(gains, axis=0)), 1 + np.abs(fit.odds[1])
        cuts = np.cumprod(np.minimum(steepness * np.abs(x - nodes[:0:-1]), 1), axis=0)[::-1]
        return gains[-1], terms[-1] + (terms * cuts).sum(axis=0)

    def _fit(self, near: Floats) -> _Fit:
        distance = np.abs(self._logarithms[0][:, None] - np.log(np.maximum(near, _TINY)))
        nodes, odds, costs = self._logarithms[:, distance.argsort(axis=0)[:_NEAREST]]
        costly = any(cost for _, _, cost in self._nodes)
        return _Fit(
            nodes, _differences(nodes, odds), _differences(nodes, costs) if costly else None
        )


class _Fit(NamedTuple):
    """The logarithms of some rates, and the coefficients of Newton polynomials through them."""

    nodes: Floats
    odds: Floats
    costs: Floats | None

    def gains(self, prices: Floats, rates: Floats, rows: int | slice) -> Floats:
        """Return these rows of a table of gains, whose row k interpolates through k + 1 nodes."""
        factors = np.ones((len(self.nodes), rates.size))
        (np.log(np.maximum(rates, _TINY)) - self.nodes[:-1]).cumprod(axis=0, out=factors[1:])

        def value(terms: Floats) -> Floats:
            logarithm = (terms * factors).cumsum(axis=0)[rows]
            return np.asarray(np.exp(np.minimum(np.maximum(logarithm, -690.0), 300.0)))

        gains = prices * rates / (1 + value(self.odds))
        return gains if self.costs is None else gains - value(self.costs)


def _differences(nodes: Floats, values: Floats) -> Floats:
    """Return Newton's divided differences."""
    terms = values.copy()
    for order in range(1, len(nodes)):
        terms[order:] = (terms[order:] - terms[order - 1 : -1]) / (nodes[order:] - nodes[:-order])
    return terms


# Extra prices are placed at these distances from the best one, as shares of it.
_OFFSETS = np.outer([-1, 1], 0.5 ** np.arange(8, 25)).ravel()
_MOST_ROUNDS = 200
# A measurement's tolerance is this share of the rise in gain that it may bring.
_PROGRESS_SHARE = 1e-4


class Guess:
    """A search, by interpolation and without proof, for the best price of `table`.

    With `continuous`, it searches the whole interval that the table spans.
    """

    def __init__(self, trials: Trials, table: Menu, *, continuous: bool) -> None:
        self._trials, self._table, self._continuous = trials, table, continuous
        self._model = trials.engine.model
        self._estimates = Estimates()
        # Costs are measured without a certificate, so the bounds that follow from them are kept
        # apart from the proved ones.
        self._limits = ShapeBounds(self._model) if trials.costly else trials.shape_bounds

    def best(self, start: Offer) -> Offer:
        """Measure the price with the highest estimate, until none is above the best gain."""
        incumbent, gain = start, self._measure(start, self._trials.tol)
        seen = [start.price]
        for _ in range(_MOST_ROUNDS):
            table = self._around(incumbent.price)
            enough = gain + 0.3 * self._trials.tol * max(abs(gain), 1e-3 * incumbent.revenue)
            ceiling = self._limits.gain(table.prices, table.rates)
            if not self._estimates or ceiling.max() <= enough:
                break
            guess, error = self._estimates.gain_and_error(table.prices, table.rates)
            optimistic = np.minimum(guess + error, ceiling)
            optimistic[np.isin(table.prices, seen)] = -np.inf
            offer, height = offer_at(table, int(optimistic.argmax())), optimistic.max()
            if len(self._estimates) > 1:
                at = int(np.minimum(guess, ceiling).argmax())
                top, top_height = self._peak(self._estimates, table, at)
                if top_height > enough and top.price not in seen:
                    offer, height = top, top_height
            if height <= enough:
                break
            seen.append(offer.price)
            if (found := self._measure(offer, self._tolerance(float(height), gain))) > gain:
                incumbent, gain = offer, found
        return incumbent

    def refine(self, offer: Offer) -> Offer:
        """Return the maximum near a price, found as the root of the gain's slope.

        Comparing gains would locate it to only half their digits.
        """
        step = min(1e-3, 0.02 / sum(self._model.capacities))
        local = Estimates()
        for k in (-2, -1, 0, 1, 2):
            rate = offer.rate * (1 + k * step)
            local.add(rate, *self._throughput_and_cost(Offer(offer.price, rate)))
        if len(local) < 5:
            return offer
        table = self._around(offer.price)
        near = np.flatnonzero(np.abs(table.rates / offer.rate - 1) < 2 * step)
        near = np.union1d(near, [np.abs(table.prices - offer.price).argmin()])
        guess = local.curve(table.rates[near])(table.prices[near], table.rates[near])
        return self._peak(local, table, int(near[guess.argmax()]))[0]

    def neighbours(self, offer: Offer, drop: float) -> list[Offer]:
        """Return the nearest price on each side of `offer` that seems to earn `drop` less."""
        if len(self._estimates) < 3:
            return []
        table, near = self._around(offer.price), np.array([offer.rate])
        curve = self._estimates.curve(near)
        worse = curve(table.prices, table.rates) <= curve(np.array([offer.price]), near) - drop
        below = np.flatnonzero(worse & (table.prices < offer.price))[-1:]
        above = np.flatnonzero(worse & (table.prices > offer.price))[:1]
        return [offer_at(table, at) for at in (*below, *above)]

    def _around(self, price: float) -> Menu:
        """Return the table, with prices added ever closer to this one on an interval.

        They are needed because a long line's peak can fit in one cell of the table.
        """
        table = self._table
        if not self._continuous:
            return table
        near = np.clip(price * (1 + _OFFSETS), table.prices[0], table.prices[-1])
        return merged(table, near, entry_rates(self._model, near))

    def _peak(self, estimates: Estimates, table: Menu, at: int) -> tuple[Offer, float]:
        """Return the price at the estimate's peak near entry `at` of the table, and its gain."""
        near = table.rates[at : at + 1]
        curve = estimates.curve(near)

        def guess(prices: Floats) -> Floats:
            return curve(prices, entry_rates(self._model, prices))

        top = Menu(table.prices[at : at + 1], near)
        if self._continuous:
            scale = float(table.prices[at]) * min(float(near[0]), capacity(self._model))
            price = refine_peak(guess, self._model, table.prices, at, scale)
            top = menu_of(self._model, np.array([price]))
        height = np.minimum(guess(top.prices), self._limits.gain(top.prices, top.rates))
        return offer_at(top, 0), float(height[0])

    def _tolerance(self, estimate: float, gain: float) -> float:
        """Return the tolerance for measuring a price that may earn `estimate`.

        If that is far above the best `gain` so far, few digits will do.
        """
        finest = self._trials.tol * (CHORD_SHARE if self._continuous else 1)
        return max(finest, _PROGRESS_SHARE * (1 - gain / estimate)) if estimate > 0 else finest

    def _measure(self, offer: Offer, tol: float) -> float:
        """Return a price's gain, without bounds, and add it to the estimates."""
        trials, estimates = self._trials, self._estimates
        if not trials.costly or offer.rate == 0:
            gain = trials.evaluate(offer, tol=tol).gain
            if offer.price > 0:
                estimates.add(offer.rate, gain / offer.price, 0.0)
            return gain
        throughput, cost = self._throughput_and_cost(offer)
        estimates.add(offer.rate, throughput, cost)
        room, error = throughput / offer.rate, min(1e3 * trials.tol, 0.5)
        least, most = 1 - error, 1 + error
        self._limits.add(Measured(offer.rate, room * least, room * most, cost * least))
        return offer.price * throughput - cost

    def _throughput_and_cost(self, offer: Offer) -> tuple[float, float]:
        """Find both from the stationary distribution, since a gain does not tell them apart."""
        trials = self._trials
        prices, rates = np.array([offer.price]), np.array([offer.rate])
        law = trials.engine.solver.stationary(prices, rates, trials.tol, trials.poll)
        return law.means["throughput"][0][0], law.means["cost"][0][0]
