"""The exact prices of the atoms and kinks that a law does not declare.

A grid comes only within its slack of such a corner, and no parabola fits one. Work that needs more
digits than the slack leaves must have the corner itself on its menu.
"""

from __future__ import annotations

import numpy as np

from .._laws.base import Floats
from .._model.model import Model
from .envelope import Envelope
from .menu import TIE, Menu, entry_rates, merged

# A smooth maximum is flat to rounding over a far wider share of its price than this.
_SHARP = 1e-11
_MOST_HALVINGS = 64


def with_corners(model: Model, grid: Menu, costs: Floats) -> Menu:
    """A rising grid, with each corner added that is the best price at one of these job costs."""
    if model.reservation_price.is_closed_form:  # its corners are known, and on every grid
        return grid
    best = Envelope(grid.prices * grid.rates, grid.rates).best(costs)
    at, first = np.unique(best, return_index=True)
    bracket = np.clip(at + np.array([[-1], [0], [1]]), 0, grid.prices.size - 1)
    found = _sharp_maxima(model, grid.prices[bracket], grid.rates[bracket], costs[first])
    if not found.size:
        return grid
    return merged(grid, found, entry_rates(model, found))


def _sharp_maxima(model: Model, prices: Floats, rates: Floats, costs: Floats) -> Floats:
    """Halve brackets around the maximum of rate x (price - cost), each a column of three prices."""
    found = []
    for _ in range(_MOST_HALVINGS):
        between = (prices[:-1] + prices[1:]) / 2
        at_between = entry_rates(model, between.ravel()).reshape(between.shape)
        prices = np.insert(prices, [1, 2], between, axis=0)
        rates = np.insert(rates, [1, 2], at_between, axis=0)
        worths = rates * (prices - costs)
        width, noise = prices[4] - prices[0], TIE * rates[0] * (prices[4] + np.abs(costs))
        done = (np.ptp(worths, axis=0) <= noise) | (width <= 2 * np.spacing(prices[4]))
        keep = worths[1:4].argmax(axis=0) + np.array([[0], [1], [2]])
        prices, rates = (np.take_along_axis(x, keep, axis=0) for x in (prices, rates))
        found.append(prices[1, done & (width <= _SHARP * prices[1])])
        prices, rates, costs = prices[:, ~done], rates[:, ~done], costs[~done]
        if not costs.size:
            break
    return np.concatenate(found)
