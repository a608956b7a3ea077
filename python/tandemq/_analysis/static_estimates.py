"""Estimates of what static prices earn, which tell a search where to look and prove nothing.

The odds of blocking and the cost are smooth functions of the entry rate, whatever the law of the
reservation price. They are interpolated in logarithms, where a light load makes both nearly
straight.
"""

from __future__ import annotations

import numpy as np

from .._laws.base import Floats

_NEAREST = 5  # nodes through which a polynomial passes
_APART = 1e-7  # the least share by which two nodes differ, since noise would swamp their slope
_TINY = 1e-300


class Estimates:
    """Polynomials through the entry rates that were measured."""

    def __init__(self) -> None:
        self._nodes: list[tuple[float, float, float]] = []

    def __len__(self) -> int:
        return len(self._nodes)

    def covers(self, rate: float) -> bool:
        """Whether this rate is so near a node that measuring it would teach nothing."""
        return any(abs(rate - node[0]) <= _APART * rate for node in self._nodes)

    def add(self, rate: float, throughput: float, cost: float) -> None:
        if throughput > 0 and not self.covers(rate):
            self._nodes.append((rate, max(rate / throughput - 1, 1e-16), cost))

    def gain(self, prices: Floats, rates: Floats, near: Floats) -> tuple[Floats, Floats]:
        """What each price earns, and a guess at the error in that.

        The polynomials pass through the nodes closest to `near`, which is one rate or one a price.
        """
        table = np.log(np.maximum(self._nodes, _TINY)).T
        distance = np.abs(table[0][:, None] - np.log(np.maximum(near, _TINY)))
        nodes, odds, costs = table[:, np.argsort(distance, axis=0)[:_NEAREST]]
        x = np.log(np.maximum(rates, _TINY))
        gains = prices * rates / (1 + _interpolate(nodes, odds, x))
        if any(cost for _, _, cost in self._nodes):
            gains -= _interpolate(nodes, costs, x)
        if len(nodes) < 3:
            return gains[-1], np.where(np.abs(x - nodes[0]) <= _APART, 0.0, np.inf)
        # Each term leaves an error of its own size. A later node reduces it only if that node is
        # close, on the scale over which the odds change.
        terms = np.abs(np.diff(gains, axis=0))
        steepness = 1 + np.abs((odds[1] - odds[0]) / (nodes[1] - nodes[0]))
        cuts = np.cumprod(np.minimum(steepness * np.abs(x - nodes[:0:-1]), 1), axis=0)[::-1]
        return gains[-1], terms[-1] + (terms * cuts).sum(axis=0)


def _interpolate(nodes: Floats, logarithms: Floats, x: Floats) -> Floats:
    """Row k passes through the first k + 1 nodes, by Newton's divided differences."""
    terms = logarithms.copy()
    for order in range(1, len(nodes)):
        terms[order:] = (terms[order:] - terms[order - 1 : -1]) / (nodes[order:] - nodes[:-order])
    factors = np.ones((len(nodes), x.size))
    np.cumprod(x - nodes[:-1], axis=0, out=factors[1:])
    return np.asarray(np.exp(np.clip(np.cumsum(terms * factors, axis=0), -690.0, 300.0)))
