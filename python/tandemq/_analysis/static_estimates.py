"""Estimates of what static prices earn, which tell a search where to look and prove nothing.

The odds of blocking and the cost are smooth functions of the entry rate, whatever the law of the
reservation price. They are interpolated in logarithms, where a light load makes both nearly
straight.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._laws.base import Floats

_NEAREST = 5  # nodes through which a polynomial passes
_APART = 1e-7  # the least share by which two nodes differ, since noise would swamp their slope
_TINY = 1e-300


class Estimates:
    """Polynomials through the entry rates that were measured."""

    def __init__(self) -> None:
        self._nodes: list[tuple[float, float, float]] = []
        self._logarithms = np.empty((3, 0))  # of the nodes, a column each

    def __len__(self) -> int:
        return len(self._nodes)

    def covers(self, rate: float) -> bool:
        """Whether this rate is so near a node that measuring it would teach nothing."""
        return any(abs(rate - node[0]) <= _APART * rate for node in self._nodes)

    def add(self, rate: float, throughput: float, cost: float) -> None:
        if throughput > 0 and not self.covers(rate):
            self._nodes.append((rate, max(rate / throughput - 1, 1e-16), cost))
            self._logarithms = np.log(np.maximum(self._nodes, _TINY)).T

    def curve(self, near: Floats) -> Callable[[Floats, Floats], Floats]:
        """What prices earn at their rates, by polynomials through the nodes closest to `near`.

        `near` is one rate, or one a price.
        """
        fit = self._fit(near)
        return lambda prices, rates: fit.gains(prices, rates, -1)

    def gain_and_error(self, prices: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """What each price earns by the nodes closest to its rate, and a guess at the error."""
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
    """The logarithms of some rates, and the coefficients of Newton's polynomials through them."""

    nodes: Floats
    odds: Floats
    costs: Floats | None

    def gains(self, prices: Floats, rates: Floats, rows: int | slice) -> Floats:
        """These rows of a table whose row k passes through the first k + 1 nodes."""
        factors = np.ones((len(self.nodes), rates.size))
        (np.log(np.maximum(rates, _TINY)) - self.nodes[:-1]).cumprod(axis=0, out=factors[1:])

        def value(terms: Floats) -> Floats:
            logarithm = (terms * factors).cumsum(axis=0)[rows]
            return np.asarray(np.exp(np.minimum(np.maximum(logarithm, -690.0), 300.0)))

        gains = prices * rates / (1 + value(self.odds))
        return gains if self.costs is None else gains - value(self.costs)


def _differences(nodes: Floats, values: Floats) -> Floats:
    """Newton's divided differences."""
    terms = values.copy()
    for order in range(1, len(nodes)):
        terms[order:] = (terms[order:] - terms[order - 1 : -1]) / (nodes[order:] - nodes[:-order])
    return terms
