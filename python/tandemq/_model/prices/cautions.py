"""Warnings that a right answer may mislead: the menu held the price back, or few accept it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._base.digits import show_figure, show_share
from ..._base.errors import ConvergenceError, ModelError
from ..coverage import silences_inner_calls
from ..features import is_priced
from ..labels import earnings, quote
from ..laws.base import Floats
from ..model import Model, PriceInterval, probe_prices, stated_prices
from .policy import is_closed
from .simple import simple_offer

_FEW = 0.01  # of the potential customers
_NEGLIGIBLE = 1e-4  # of the customers, above the highest price
_MOST_STATES = 200_000  # for a second solve
_WORTH_SAYING = 0.005  # of the gain
_MOST_ADDED = 60  # prices at each end


class Best(NamedTuple):
    """What a result found. `price` is its best single price, or else its policy's lowest."""

    gain: float
    price: float
    gap: float | None = None
    highest: float | None = None  # of its policy's prices, if they are known


@silences_inner_calls
def price_cautions(
    model: Model, states: int, best: Best, again: Callable[[Model], Best]
) -> tuple[str, ...]:
    """`again` repeats the result's computation for a model with more prices."""
    if not is_priced(model) or math.isnan(best.price):
        return ()
    edge, few = "", few_accept(model, best.price)
    with suppress(ModelError):  # a user's function need not be a law beyond the model's prices
        edge = _at_edge(model, states, best, again)
    if few and is_closed(model, best.price):  # closing may be meant, if a policy sells at times
        few *= best.gain <= _NEGLIGIBLE * simple_offer(model).price * min(model.service_rates)
    return tuple(filter(None, (edge, few)))


def few_accept(model: Model, price: float) -> str:
    """The warning if almost nobody accepts this price, and otherwise ""."""
    share = float(model.reservation_price(price))
    if share >= _FEW:
        return ""
    who = (
        f"only {show_share(share)} of customers accept" if share > 1e-6 else "almost nobody accepts"
    )
    return (
        f"At the price {quote(model, price)}, {who}. Check that the prices, the costs and the "
        "demand curve are in the same units."
    )


def _at_edge(model: Model, states: int, best: Best, again: Callable[[Model], Best]) -> str:
    is_interval, menu = isinstance(model.prices, PriceInterval), np.unique(stated_prices(model))
    if menu.size < 2:
        return ""
    if not is_interval and (is_open := ~is_closed(model, menu)).any():
        menu = menu[is_open]
    step = np.diff(menu).min() if menu.size > 1 and not is_interval else menu[-1] / 20
    lower, higher = _lower_prices(model, menu[0], step), _higher_prices(model, menu[-1], step)
    if best.highest is not None:
        lower = lower if best.price <= menu[0] else np.zeros(0)
        higher = higher if best.highest >= menu[-1] else np.zeros(0)
    at_top, at_bottom = best.price == menu[-1] and higher.size, best.price == menu[0] and lower.size
    if at_top or at_bottom:
        end = "highest" if at_top else "lowest"
        edge = f"The best price, {quote(model, best.price)}, is the {end} that the model allows."
    else:
        edge = "The best prices reach the edge of those that the model allows."
    if states <= _MOST_STATES and (lower.size or higher.size):
        more = np.concatenate([lower, menu, higher])
        wider = (
            PriceInterval(*more[[0, -1]]) if is_interval else np.union1d(more, probe_prices(model))
        )
        with suppress(ConvergenceError, ModelError):
            found = again(model.replace(prices=wider))
            if found.gain - best.gain <= max(_WORTH_SAYING * abs(best.gain), 0):
                return ""
            return f"{edge} {_with_more(model, more, best, found)}"
    return f"{edge} A price beyond it may earn more." if at_top or at_bottom else ""


def _with_more(model: Model, prices: Floats, best: Best, found: Best) -> str:
    low, high = (
        quote(model, float(show_figure(end, 3).replace(",", ""))) for end in prices[[0, -1]]
    )
    text = (
        f"With prices from {low} to {high}, a price for each state would earn "
        f"{earnings(model, found.gain - best.gain)} more"
    )
    if best.gap is not None and found.gap is not None and max(best.gap, found.gap) < 1:
        new, old = f"{found.gap:.2%}", f"{best.gap:.2%}"
        text += f", and one price would give up {new} of that gain, not {old}" * (new != old)
    covers = model.reservation_price.covers
    if covers is not None and (prices[0] < covers[0] or prices[-1] > covers[1]):
        return f"{text}. The demand data does not cover all those prices, so try them first."
    return f"{text}."


def _higher_prices(model: Model, top: float, step: float) -> Floats:
    """In the menu's steps, or multiples of them, until hardly anyone who accepts `top` is left."""
    law = model.reservation_price
    if top <= 0 or law(top * (1 + 1e-9)) < _NEGLIGIBLE:
        return np.zeros(0)
    ends = top * 1.1 ** np.arange(1, 26)
    end = float(ends[min(int(np.count_nonzero(law(ends) > 0.01 * law(top))), ends.size - 1)])
    step *= math.ceil((end - top) / step / _MOST_ADDED)
    return top + step * np.arange(1, math.ceil((end - top) / step) + 1)


def _lower_prices(model: Model, bottom: float, step: float) -> Floats:
    """Down to the one that brings in the most. A price under that only adds congestion."""
    step *= max(math.ceil(bottom / step / _MOST_ADDED), 1)
    prices = bottom - step * np.arange(math.ceil(bottom / step))[::-1] if bottom else np.zeros(1)
    revenues = prices * model.reservation_price(prices)
    return prices[prices.size - 1 - int(revenues[::-1].argmax()) : -1]
