"""The top of one peak of a function of the price, be it smooth, a kink or the edge of a jump."""

from __future__ import annotations

import numpy as np

from .._laws.base import Floats, within
from .._model.model import Model
from .grid import Curve
from .menu import TIE

_CLOSE = 1e-6
_ZOOM = np.linspace(0.0, 1.0, 33)
_STENCIL = np.arange(-3.0, 4.0)
_SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_CURVATURE = np.array([2, -27, 270, -490, 270, -27, 2]) / 180
_STEPS = 0.25 ** np.arange(3, 16)  # as shares of the price


def refine_peak(curve: Curve, model: Model, prices: Floats, at: int, scale: float) -> float:
    """The best price between the neighbours of `prices[at]`, on a rising grid.

    `scale` is the size of the terms in the curve's values, which sets their rounding.
    """
    noise, first, last = TIE * scale, float(prices[0]), float(prices[-1])
    low, high = float(prices[max(at - 1, 0)]), float(prices[min(at + 1, prices.size - 1)])
    best = _zoom(curve, float(prices[at]), low, high, noise)
    # Values alone place a smooth peak to eight digits. The slope's root gives twelve.
    root = _newton(curve, best, first, last, scale)
    # Where values cannot tell, an end or a known kink close by goes first, then a round number.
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
