"""A finite menu that stands for an interval of prices, with its peaks, atoms and kinks.

A grid's slack is the most that prices off the grid could add to the gain. A corner is an atom or a
kink of the acceptance curve. No parabola fits a corner, so work that needs more digits than the
slack leaves must have the corner itself on its menu.

If one more job costs c, quoting a is worth r(a) (a - c), with r the entry rate. The interval is cut
into cells until, for every c in a given range, no price inside a cell is worth more than the best
cell end by more than a slack. A cell (a, b) is settled by the least of these bounds:

- r cannot rise, so no price in it is worth more than r(a) (b - c). That is compared with the cell's
  own ends and with a few good prices elsewhere. It holds for every distribution, and pins down
  jumps.
- If r is convex or concave in the cell, and lies e off its chord at the share t of the way, it is
  nowhere more than e / min(t, 1 - t) off. On the chord itself, the worth exceeds that of the better
  end by at most (r(a) - r(b)) (b - a) / 4.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..laws.base import Floats, within
from ..model import Model, PriceInterval
from .menu import TIE, Envelope, Menu, entry_rates, merged

_CLOSE = 1e-6
_ZOOM = np.linspace(0.0, 1.0, 33)
_STENCIL = np.arange(-3.0, 4.0)
_SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_CURVATURE = np.array([2, -27, 270, -490, 270, -27, 2]) / 180
# These are the steps for finite differences, as shares of the price.
_STEPS = 0.25 ** np.arange(3, 16)


def refine_peak(curve: Curve, model: Model, prices: Floats, at: int, scale: float) -> float:
    """Return the price that maximises `curve` between the grid's neighbours of `prices[at]`.

    `scale` is the size of the terms in the curve's values, which sets their rounding.
    """
    noise, first, last = TIE * scale, float(prices[0]), float(prices[-1])
    low, high = float(prices[max(at - 1, 0)]), float(prices[min(at + 1, prices.size - 1)])
    best = _zoom(curve, float(prices[at]), low, high, noise)
    # Comparing values locates a smooth peak to eight digits. The root of the slope gives twelve.
    root = _newton(curve, best, first, last, scale)
    # Among prices whose values tie, we prefer an end of the interval or a known kink, and then a
    # round number.
    low, high = max(first, best * (1 - _CLOSE)), min(last, best * (1 + _CLOSE))
    rivals = [*within([first, last], low, high), *model.reservation_price.breakpoints(low, high)]
    if abs((tidy := float(f"{root:.9g}")) - root) <= 1e-12 * root:
        rivals.append(tidy)
    near = np.clip([*rivals, root, best], first, last)
    values = curve(near)
    return float(near[np.argmax(values >= values.max() - noise)])


def _zoom(curve: Curve, best: float, low: float, high: float, noise: float) -> float:
    while high > np.nextafter(low, np.inf):
        prices = np.unique(np.append(np.minimum(low + (high - low) * _ZOOM, high), best))
        values = curve(prices)
        at = prices.size - 1 - int(values[::-1].argmax())
        best = float(prices[at])
        if np.ptp(values) <= noise or prices.size < _ZOOM.size:
            break
        low, high = prices[max(at - 1, 0)], prices[min(at + 1, prices.size - 1)]
    return best


def _newton(curve: Curve, price: float, low: float, high: float, scale: float) -> float:
    steps = price * _STEPS
    steps = steps[(price - 3 * steps > low) & (price + 3 * steps < high)]
    values = curve(np.append(price + steps, price))
    # The widest step over which the curve falls little balances rounding against truncation.
    steps = steps[values[-1] - values[:-1] < 1e-5 * scale]
    if not steps.size:
        return price
    values = curve(price + steps[0] * _STENCIL)
    values -= values[3]
    slope, curvature = float(values @ _SLOPE), float(values @ _CURVATURE)
    return price - float(steps[0]) * slope / curvature if abs(slope) < -curvature else price


# A smooth maximum is flat to rounding over a far wider share of its price than this.
_SHARP = 1e-11
_MOST_HALVINGS = 64


def with_corners(model: Model, grid: Menu, costs: Floats) -> Menu:
    """Return a rising grid, with each corner added that is the best price at one of `costs`.

    Each of `costs` is a cost of admitting one more job.
    """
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
    """Return the maxima of rate x (price - cost) that lie at a corner, found by bisection.

    Each column of `prices` holds three prices that bracket one maximum.
    """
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


Curve: TypeAlias = Callable[[Floats], Floats]

# A cell is probed at this share of its width. It is irrational, so that equal steps on the probe's
# two sides cannot cancel.
PROBE = math.sqrt(2) - 1
_FIRST_CELLS = 128
_MOST_PIECES = 48  # One round cuts a cell into at most this many pieces.
_MOST_PRICES = 4_000_000
_ANCHORS = 17
_ANCHOR_SAMPLE = 2048


def first_grid(model: Model) -> Floats:
    """Return an even grid over the model's interval, with both sides of each known corner."""
    allowed = model.prices
    assert isinstance(allowed, PriceInterval)
    known = model.reservation_price.breakpoints(allowed.low, allowed.high)
    even = np.linspace(allowed.low, allowed.high, _FIRST_CELLS + 1)
    return np.unique(np.concatenate((even, known, np.nextafter(known, allowed.high))))


def refine_grid(
    curve: Curve, start: Menu, slack: float, costs: tuple[float, float] | None, least: float = 0.0
) -> Menu:
    """Add prices to `start` until it is within `slack` of the interval that it spans.

    `costs` is the range of c. With None, c may be anything from `least` up, and no cell is left
    coarse for being beaten by others. The prices come in rising order. The menu's own slack is
    above the one asked for only if the limit on its size, or float64, stopped the work.
    """
    least = least if costs is None else costs[0]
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
    order = np.argsort(found, kind="stable")  # this sort is quick on a few sorted runs
    return Menu(found[order], np.concatenate(rates)[order], reached)


def _pieces(ratio: Floats, jumps: np.typing.NDArray[np.bool_]) -> np.typing.NDArray[np.intp]:
    """Return the number of pieces for each cell, whose excess is `ratio` times the slack."""
    # A smooth cell's excess falls with its width squared. A jump is found fastest by halving.
    wanted = 1.03 * np.sqrt(ratio)
    now = np.where(wanted > _MOST_PIECES, np.minimum(wanted / 16, _MOST_PIECES), wanted)
    return np.where(jumps, 2, np.ceil(now)).astype(np.intp)


def _anchors(old: Menu, prices: Floats, rates: Floats, costs: tuple[float, float]) -> Menu:
    """Return a few prices, each the best known at some cost, in order of rising entry rate."""
    every = 1 + prices.size // _ANCHOR_SAMPLE
    prices = np.concatenate((old.prices, prices[::every]))
    rates = np.concatenate((old.rates, rates[::every]))
    count = _ANCHORS if costs[0] < costs[1] else 1
    best = (rates * (prices - np.linspace(*costs, count)[:, None])).argmax(axis=1)
    best = best[np.argsort(rates[best])]
    return Menu(prices[best], rates[best])


def _matched(anchors: Menu, rates: Floats, costs: tuple[float, float]) -> Floats:
    """Return, for each entry rate, the revenue rate that a price needs to beat the anchors."""
    # Between two anchors, a mixture of them has the same entry rate. Beyond them, we take the cost
    # that favours the anchors least.
    between = np.interp(rates, anchors.rates, anchors.prices * anchors.rates)
    more, fewer = np.maximum(rates - anchors.rates[-1], 0), np.maximum(anchors.rates[0] - rates, 0)
    return np.asarray(between + costs[0] * more - costs[1] * fewer)
