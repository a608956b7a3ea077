"""Prices with their entry rates, and the best of them for any cost of one more job."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..features import mean_arrival_rate
from ..laws.base import Floats
from ..model import Model, PriceInterval
from .shortcuts import congestion_never_helps

# Each pass drops the lines that their two neighbours cover. Under a smooth distribution a few
# passes leave none, and the slower search, a line at a time, is not needed.
_PASSES = 12


class Envelope:
    """The upper envelope of the lines c -> revenue - rate x c, given by falling rate.

    Attributes:
        kept: The indices of the lines that it is made of.
        starts: The cost from which each of those is the best, but for the first.
    """

    def __init__(self, revenues: Floats, rates: Floats) -> None:
        kept = np.arange(rates.size)
        for _ in range(_PASSES):
            starts = crossings(revenues[kept], rates[kept])
            covered = np.flatnonzero(starts[1:] <= starts[:-1])
            if not covered.size:
                break
            kept = np.delete(kept, covered + 1)
        else:
            kept = kept[_on_envelope(revenues[kept].tolist(), rates[kept].tolist())]
            starts = crossings(revenues[kept], rates[kept])
        self.kept, self.starts = kept, starts

    def best(self, costs: Floats) -> NDArray[np.intp]:
        """Return the index of the best line at each cost. A tie goes to the last."""
        return np.asarray(self.kept[self.starts.searchsorted(costs, side="right")])


def crossings(revenues: Floats, rates: Floats) -> Floats:
    """Return the cost from which each line is at least as high as the one before it."""
    lost, fewer = revenues[:-1] - revenues[1:], rates[:-1] - rates[1:]
    return np.divide(lost, fewer, out=np.where(lost > 0, np.inf, -np.inf), where=fewer > 0)


def _on_envelope(heights: list[float], slopes: list[float]) -> list[int]:
    """Return the lines that are the highest somewhere, by Andrew's monotone chain."""
    kept: list[int] = []
    starts: list[float] = []  # the cost from which each kept line is the best
    for new, (height, slope) in enumerate(zip(heights, slopes, strict=True)):
        start = -np.inf
        while kept:
            lost, fewer = heights[kept[-1]] - height, slopes[kept[-1]] - slope
            start = lost / fewer if fewer > 0 else np.inf if lost > 0 else -np.inf
            if start > starts[-1]:
                break
            kept.pop()
            starts.pop()
        kept.append(new)
        starts.append(start)
    return kept


TIE = 2e-15  # Revenue rates that are closer than this share differ by rounding alone.


class Menu(NamedTuple):
    prices: Floats
    rates: Floats  # the entry rate at each price, lambda P(W >= price)
    slack: float = 0.0  # the most that prices off the menu could add to the gain


def entry_rates(model: Model, prices: Floats) -> Floats:
    acceptance = model.reservation_price.acceptance(prices)
    # A rate this close to underflow has too few digits for any tolerance, and counts as zero.
    return np.where(acceptance < 1e-280, 0.0, mean_arrival_rate(model) * acceptance)


def menu_of(model: Model, prices: Floats) -> Menu:
    return Menu(prices, entry_rates(model, prices))


def merged(menu: Menu, prices: float | Floats, rates: float | Floats) -> Menu:
    """Return the menu with these prices added, in rising order. An old price keeps its rate."""
    distinct, first = np.unique(np.append(menu.prices, prices), return_index=True)
    return Menu(distinct, np.append(menu.rates, rates)[first], menu.slack)


def finite_menu(model: Model) -> Menu | None:
    """Return the prices that can be best, in rising order, or None if they are a continuum."""
    allowed, law = model.prices, model.reservation_price
    if not isinstance(allowed, PriceInterval):
        return menu_of(model, np.array(sorted(set(allowed))))
    if law.stepped or allowed.low == allowed.high:
        # Between atoms a higher price loses no customer.
        atoms = law.breakpoints(allowed.low, allowed.high)
        return menu_of(model, np.union1d(atoms, [allowed.high]))
    return None


def leading_prices(menu: Menu) -> Menu:
    """Return the prices of a rising menu whose revenue rate beats that of every higher price.

    The first of them is the simple price.
    """
    revenues = menu.prices * menu.rates
    above = np.empty(revenues.size)
    above[-1] = -np.inf
    above[:-1] = np.maximum.accumulate(revenues[:0:-1])[::-1]
    keep = revenues > above * (1 + TIE)
    return Menu(menu.prices[keep], menu.rates[keep], menu.slack)


def undominated(model: Model, menu: Menu) -> Menu:
    """Return the prices of a rising menu that may be best, as a static price or in a state.

    Where congestion never helps, a higher price that earns as fast is at least as good.
    """
    return leading_prices(menu) if congestion_never_helps(model) else menu
