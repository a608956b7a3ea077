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
from .policy import is_closed, simple_offer

_FEW = 0.01  # We warn if a smaller share of the customers accept the best price.
# Higher prices are not tried if a smaller share of the customers would pay them.
_NEGLIGIBLE = 1e-4
_MOST_STATES = 200_000  # A larger line is not solved a second time.
_WORTH_SAYING = 0.005  # We warn only if more prices add more than this share of the gain.
_MOST_ADDED = 60  # At most this many prices are added at each end of the menu.


class Best(NamedTuple):
    """The gain and prices that a result found.

    `price` is its best single price, or else the lowest price of its policy.
    """

    gain: float
    price: float
    gap: float | None = None
    highest: float | None = None  # the policy's highest price, if it is known


@silences_inner_calls
def price_cautions(
    model: Model, states: int, best: Best, again: Callable[[Model], Best] | None
) -> tuple[str, ...]:
    """Return the warnings for a result whose best price is at an edge, or is seldom accepted.

    `again` repeats the result's computation for a model with more prices, if that can be done.
    """
    if not is_priced(model) or math.isnan(best.price):
        return ()
    edge, few = "", few_accept(model, best.price)
    with suppress(ModelError):  # a user's function need not be valid beyond the model's prices
        edge = _at_edge(model, states, best, again)
    # A closing price may be intended, if the policy sells in other states.
    if few and is_closed(model, best.price):
        sells = best.gain > _NEGLIGIBLE * simple_offer(model).price * min(model.service_rates)
        if sells:
            few = ""
    return tuple(filter(None, (edge, few)))


def few_accept(model: Model, price: float) -> str:
    """Return a warning if almost nobody accepts this price, and otherwise an empty string."""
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


def _at_edge(model: Model, states: int, best: Best, again: Callable[[Model], Best] | None) -> str:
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
    if again and states <= _MOST_STATES and (lower.size or higher.size):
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
        if new != old:
            text += f", and one price would give up {new} of that gain, not {old}"
    covers = model.reservation_price.covers
    if covers is not None and (prices[0] < covers[0] or prices[-1] > covers[1]):
        return f"{text}. The demand data does not cover all those prices, so try them first."
    return f"{text}."


def _higher_prices(model: Model, top: float, step: float) -> Floats:
    """Return prices above `top`, up to one that hardly anyone who accepts `top` would pay.

    They are spaced by the menu's step, or by a multiple of it.
    """
    law = model.reservation_price
    if top <= 0 or law(top * (1 + 1e-9)) < _NEGLIGIBLE:
        return np.zeros(0)
    ends = top * 1.1 ** np.arange(1, 26)
    end = float(ends[min(int(np.count_nonzero(law(ends) > 0.01 * law(top))), ends.size - 1)])
    step *= math.ceil((end - top) / step / _MOST_ADDED)
    return top + step * np.arange(1, math.ceil((end - top) / step) + 1)


def _lower_prices(model: Model, bottom: float, step: float) -> Floats:
    """Return prices below `bottom`, down to the one with the highest revenue rate.

    A price under that one would only add congestion.
    """
    step *= max(math.ceil(bottom / step / _MOST_ADDED), 1)
    prices = bottom - step * np.arange(math.ceil(bottom / step))[::-1] if bottom else np.zeros(1)
    revenues = prices * model.reservation_price(prices)
    return prices[prices.size - 1 - int(revenues[::-1].argmax()) : -1]
