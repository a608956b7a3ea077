"""The simple price, which earns the most if the queue is ignored, and the upper bound."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..features import is_saturated
from ..laws.base import Floats
from ..model import Model
from .grid import first_grid, refine_grid, refine_peak
from .menu import TIE, Menu, entry_rates, finite_menu, leading_prices, menu_of
from .shortcuts import capacity

_SLACK = 1e-11  # a peak lower than the best by this share may be taken for it


class Offer(NamedTuple):
    price: float
    rate: float  # of entry

    @property
    def revenue(self) -> float:
        """Per unit time, if no one were turned away. For the simple price, the upper bound."""
        return self.price * self.rate


def offer_at(menu: Menu, index: int) -> Offer:
    return Offer(float(menu.prices[index]), float(menu.rates[index]))


def simple_offer(model: Model) -> Offer:
    """The price with the highest revenue rate, and of several the highest."""
    menu = finite_menu(model)
    if menu is None:
        menu = _peaks(model)
    return offer_at(leading_prices(menu), 0)


def upper_bound(model: Model, simple: Offer) -> float:
    """No policy earns more. A saturated line has no customers to count, and its stations do."""
    return capacity(model) if is_saturated(model) else simple.revenue


def _peaks(model: Model) -> Menu:
    """The tops of the highest peak and of the last one that may tie with it."""
    curve = partial(entry_rates, model)

    def revenue(prices: Floats) -> Floats:
        return prices * curve(prices)

    grid = menu_of(model, first_grid(model))
    # The slack is a share of a height that is not yet known: work down from a sure bound on it.
    slack = float((grid.prices[1:] * grid.rates[:-1]).max())
    while True:
        revenues = grid.prices * grid.rates
        top = float(revenues.max())
        if slack <= max(_SLACK * top, np.finfo(float).tiny) or grid.slack > slack:
            break
        slack = _SLACK * (top if top > 1e-3 * slack else slack)
        grid = refine_grid(curve, grid, slack, (0.0, 0.0))
    rising = np.diff(revenues, prepend=0.0) >= -TIE * top
    last = int(np.flatnonzero(rising & (revenues >= top - 2 * slack))[-1])
    tops = {
        refine_peak(revenue, model, grid.prices, at, top) for at in {int(revenues.argmax()), last}
    }
    return menu_of(model, np.array(sorted(tops)))
