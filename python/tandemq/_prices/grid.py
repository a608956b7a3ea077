"""A finite menu that stands for an interval of prices.

If one more job costs c, quoting a is worth r(a) (a - c), with r the entry rate. The interval is cut
into cells until, for every c in a given range, no price inside a cell is worth more than the best
cell end by more than a slack. A cell (a, b) is settled by the least of these bounds:

- r cannot rise, so no price in it is worth more than r(a) (b - c). That is compared with the cell's
  own ends and with a few good prices elsewhere. It holds for every law, and pins down jumps.
- If r is convex or concave in the cell, and lies e off its chord at the share t of the way, it is
  nowhere more than e / min(t, 1 - t) off. On the chord itself, the worth exceeds that of the better
  end by at most (r(a) - r(b)) (b - a) / 4.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._laws.base import Floats
from .._model.model import Model, PriceInterval
from .menu import Menu

Curve: TypeAlias = Callable[[Floats], Floats]

PROBE = math.sqrt(2) - 1  # irrational, so that equal steps on its two sides cannot cancel
_FIRST_CELLS = 128
_MOST_PIECES = 48  # of one cell in one round
_MOST_PRICES = 4_000_000
_ANCHORS = 17
_ANCHOR_SAMPLE = 2048


def first_grid(model: Model) -> Floats:
    """An even grid over the model's interval, with both sides of each known atom or kink."""
    allowed = model.prices
    assert isinstance(allowed, PriceInterval)
    known = model.reservation_price.breakpoints(allowed.low, allowed.high)
    even = np.linspace(allowed.low, allowed.high, _FIRST_CELLS + 1)
    return np.unique(np.concatenate((even, known, np.nextafter(known, allowed.high))))


def refine_grid(curve: Curve, start: Menu, slack: float, costs: tuple[float, float] | None) -> Menu:
    """Add prices to `start` until it is within `slack` of the interval that it spans.

    `costs` is the range of c. With None, c may be anything from 0 up, and no cell is left coarse
    for being beaten by others. The prices come in rising order. The menu's own slack is above the
    one asked for only if the limit on its size, or float64, stopped the work.
    """
    least = 0.0 if costs is None else costs[0]
    prices, rates = [start.prices], [start.rates]
    left, right = start.prices[:-1], start.prices[1:]
    at_left, at_right = start.rates[:-1], start.rates[1:]
    anchors, size, reached = start, start.prices.size, slack
    while left.size:
        width, drop, margin = right - left, at_left - at_right, np.maximum(right - least, 0.0)
        excess = np.minimum(at_left * width, drop * margin)
        if costs is not None:
            anchors = _anchors(anchors, prices[-1], rates[-1], costs)
            excess = np.minimum(excess, at_left * right - _matched(anchors, at_left, costs))
        probe = left + PROBE * width
        # Two neighbouring floats have no price between them.
        cells = np.flatnonzero((excess > slack) & (probe > left))
        if not cells.size:
            break
        if cells.size < left.size:
            left, right, at_left, at_right = (x[cells] for x in (left, right, at_left, at_right))
            width, drop, margin = width[cells], drop[cells], margin[cells]
            probe, excess = probe[cells], excess[cells]
        bend = np.abs(curve(probe) - at_left + drop * ((probe - left) / width))
        excess = np.minimum(excess, bend * margin / PROBE + drop * width / 4)
        cells = np.flatnonzero(excess > slack)
        if not cells.size:
            break
        pieces = _pieces(excess[cells] / slack, bend[cells] > drop[cells] / 8)
        size += int(pieces.sum()) - cells.size
        if size > _MOST_PRICES:
            reached = float(excess.max())
            break
        last = np.cumsum(pieces) - 1
        first = last - pieces + 1
        steps = np.arange(last[-1] + 1) - np.repeat(first, pieces)
        ends, at_ends, at_starts = right[cells], at_right[cells], at_left[cells]
        left = np.repeat(left[cells], pieces) + steps * np.repeat(width[cells] / pieces, pieces)
        new = steps > 0
        prices.append(left[new])
        rates.append(curve(prices[-1]))
        at_left = np.empty(left.size)
        at_left[first], at_left[new] = at_starts, rates[-1]
        right, at_right = np.roll(left, -1), np.roll(at_left, -1)
        right[last], at_right[last] = ends, at_ends
    found = np.concatenate(prices)
    order = np.argsort(found, kind="stable")  # quick on a few sorted runs
    return Menu(found[order], np.concatenate(rates)[order], reached)


def _pieces(ratio: Floats, jumps: np.typing.NDArray[np.bool_]) -> np.typing.NDArray[np.intp]:
    """Into how many to cut cells whose excess is `ratio` times the slack."""
    # A smooth cell's excess falls with its width squared. A jump is found fastest by halving.
    wanted = 1.03 * np.sqrt(ratio)
    now = np.where(wanted > _MOST_PIECES, np.minimum(wanted / 16, _MOST_PIECES), wanted)
    return np.where(jumps, 2, np.ceil(now)).astype(np.intp)


def _anchors(old: Menu, prices: Floats, rates: Floats, costs: tuple[float, float]) -> Menu:
    """A few prices, each the best known at some cost, by rising rate."""
    every = 1 + prices.size // _ANCHOR_SAMPLE
    prices = np.concatenate((old.prices, prices[::every]))
    rates = np.concatenate((old.rates, rates[::every]))
    count = _ANCHORS if costs[0] < costs[1] else 1
    best = (rates * (prices - np.linspace(*costs, count)[:, None])).argmax(axis=1)
    best = best[np.argsort(rates[best])]
    return Menu(prices[best], rates[best])


def _matched(anchors: Menu, rates: Floats, costs: tuple[float, float]) -> Floats:
    """The revenue rate up to which an offer with each entry rate is no better than the anchors."""
    # Between two anchors a mixture of them has that rate. Beyond them, the worst cost counts.
    between = np.interp(rates, anchors.rates, anchors.prices * anchors.rates)
    more, fewer = np.maximum(rates - anchors.rates[-1], 0), np.maximum(anchors.rates[0] - rates, 0)
    return np.asarray(between + costs[0] * more - costs[1] * fewer)
