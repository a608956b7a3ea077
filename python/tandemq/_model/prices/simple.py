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

_SLACK = 1e-11  # A peak that is lower than the best by this share may be taken for the best.


class Offer(NamedTuple):
    price: float
    rate: float  # the entry rate at that price

    @property
    def revenue(self) -> float:
        """The revenue rate if nobody is turned away. At the simple price it bounds any gain."""
        return self.price * self.rate


def offer_at(menu: Menu, index: int) -> Offer:
    return Offer(float(menu.prices[index]), float(menu.rates[index]))


def simple_offer(model: Model) -> Offer:
    """Return the price with the highest revenue rate. A tie goes to the highest price."""
    menu = finite_menu(model)
    if menu is None:
        menu = _peaks(model)
    return offer_at(leading_prices(menu), 0)


def upper_bound(model: Model, simple: Offer) -> float:
    """Return a bound on every policy's gain. On a saturated line it is the stations' capacity."""
    return capacity(model) if is_saturated(model) else simple.revenue


def _peaks(model: Model) -> Menu:
    """Return the prices at the highest peak of revenue, and at the last that may tie with it."""
    curve = partial(entry_rates, model)

    def revenue(prices: Floats) -> Floats:
        return prices * curve(prices)

    grid = menu_of(model, first_grid(model))
    # The slack is a share of the peak's height, which is not yet known, so we work down from a sure
    # bound on it.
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
