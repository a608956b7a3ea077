"""How a line responds to a steady entry rate, as far as the rates tried so far show.

A static price a with entry rate r earns a r q(r) - C(r), where q is the share of time that
station 1 has room and C the holding cost. Neither depends on the price or the law. Coupling two
lines shows that q falls with r, while the throughput r q and C rise. With one server a station,
departure times are maxima of sums of exponential times, so 1 / (r q) is convex in 1 / r, and with
it 1 / q is convex in r.
"""

from __future__ import annotations

from bisect import insort
from typing import NamedTuple

import numpy as np

from .._laws.base import Floats
from .._model.model import Model
from .._prices.shortcuts import capacity

_NEAREST = 5  # trials through which an estimate passes
_TINY = 1e-300


class Trial(NamedTuple):
    rate: float
    least_room: float  # bounds on q
    most_room: float
    least_cost: float
    odds: float  # estimates of (1 - q) / q and C
    cost: float


class Response:
    """Sure bounds and smooth estimates of what prices earn, from the trials of others."""

    def __init__(self, model: Model) -> None:
        self.trials: list[Trial] = []
        self.convex = max(model.servers) == 1
        rates = model.service_rates
        self._capacity = capacity(model)
        # Every customer pays for the time in service, at least.
        self._toll = sum([h / mu for h, mu in zip(model.holding_costs, rates, strict=True)])

    def add(self, trial: Trial) -> None:
        if all(abs(trial.rate - other.rate) > 1e-11 * trial.rate for other in self.trials):
            insort(self.trials, trial)

    def ceiling(self, prices: Floats, rates: Floats) -> Floats:
        """No price earns more than this."""
        flow: Floats = np.minimum(rates, self._capacity)
        cost: Floats = np.zeros(rates.size)
        for trial in self.trials:
            np.minimum(flow, np.maximum(rates, trial.rate) * trial.most_room, out=flow)
            if trial.least_cost:
                np.maximum(cost, (rates >= trial.rate) * trial.least_cost, out=cost)
        if self.convex:
            idle = Trial(0.0, 1.0, 1.0, 0.0, 0.0, 0.0)
            for low, high in zip([idle, *self.trials], self.trials, strict=False):
                for near, far in ((low, high), (high, low)):
                    # Beyond its ends, a chord of the convex 1 / q lies under it.
                    if far.least_room > 0 and near.most_room > 0:
                        beyond = (rates - near.rate) / (near.rate - far.rate)
                        chord = (1 + beyond) / near.most_room - beyond / far.least_room
                        np.minimum(flow, rates / np.maximum(chord, 1), out=flow, where=beyond > 0)
        if not self._toll:
            return prices * flow
        return np.minimum(prices * flow - cost, np.maximum(prices - self._toll, 0) * flow)

    def estimate(self, prices: Floats, rates: Floats, near: Floats) -> tuple[Floats, Floats]:
        """What each price earns, and a guess at the error in that.

        Polynomials pass through the trials closest to `near`, which is one rate or one a price.
        They are taken in logarithms, where a light load makes both measures nearly straight.
        """
        table = np.log(np.maximum([(t.rate, t.odds, t.cost) for t in self.trials], _TINY)).T
        distance = np.abs(table[0][:, None] - np.log(np.maximum(near, _TINY)))
        nodes, odds, costs = table[:, np.argsort(distance, axis=0)[:_NEAREST]]
        x = np.log(np.maximum(rates, _TINY))
        gains = prices * rates / (1 + _through(nodes, odds, x))
        if self._toll:
            gains -= _through(nodes, costs, x)
        if len(nodes) < 3:
            return gains[-1], np.full(x.size, np.inf)
        # A term leaves an error of its own size, cut by each later node that is close on the
        # scale over which the odds change. A far node corrects nothing, however small its term.
        terms = np.abs(np.diff(gains, axis=0))
        steepness = 1 + np.abs((odds[1] - odds[0]) / (nodes[1] - nodes[0]))
        cuts = np.cumprod(np.minimum(steepness * np.abs(x - nodes[:0:-1]), 1), axis=0)[::-1]
        return gains[-1], terms[-1] + (terms * cuts).sum(axis=0)


def _through(nodes: Floats, logarithms: Floats, x: Floats) -> Floats:
    """Row k interpolates the first k + 1 nodes, by Newton's divided differences."""
    terms = logarithms.copy()
    for order in range(1, len(nodes)):
        terms[order:] = (terms[order:] - terms[order - 1 : -1]) / (nodes[order:] - nodes[:-order])
    factors = np.ones((len(nodes), x.size))
    np.cumprod(x - nodes[:-1], axis=0, out=factors[1:])
    return np.asarray(np.exp(np.clip(np.cumsum(terms * factors, axis=0), -690.0, 300.0)))
