"""The prices whose load a line with unlimited room can carry."""

from __future__ import annotations

import math

import numpy as np

from .. import room
from ..features import is_priced
from ..labels import quote
from ..laws.base import Floats
from ..model import Model, PriceInterval, stated_prices
from .menu import entry_rates

_NEARLY_FULL = 0.995  # the highest load that a price from an interval may bring


def with_carried_prices(model: Model) -> Model:
    """Return the model with only those of its prices that can be quoted in every state."""
    if (limit := room.overload_rate(model)) == math.inf:
        return model
    prices = np.array(stated_prices(model))
    rates = entry_rates(model, prices)
    top = int(prices.argmax())
    when = f", even at the highest price, {quote(model, prices[top])}" if is_priced(model) else ""
    room.refuse_overload(model, float(rates[top]), when)
    if rates.max() < limit:
        return model
    if not isinstance(model.prices, PriceInterval):
        return model.replace(prices=prices[rates < limit])
    low, high = prices.tolist()
    while low < (middle := (low + high) / 2) < high:
        is_carried = entry_rate(model, middle) < _NEARLY_FULL * limit
        low, high = (low, middle) if is_carried else (middle, high)
    return model.replace(prices=PriceInterval(high, model.prices.high))


def carries(model: Model, price: float) -> bool:
    """Return whether the line is not known to be overloaded at this price."""
    return entry_rate(model, price) < room.overload_rate(model)


def require_carried(model: Model, policy: float | Floats) -> None:
    """Refuse a price that overloads the line, or a policy that does so however long the queues."""
    if room.overload_rate(model) == math.inf:
        return
    prices = np.asarray(policy)
    if prices.ndim:
        # The queue grows at the busiest station, or else at the last unlimited one before it.
        busiest = int(room.unit_loads(model).argmax())
        j = max(k for k in room.unlimited_stations(model) if k <= busiest)
        prices = prices.take(room.last_position(model, j), axis=j)
    if (highest := float(np.fmax.reduce(prices, axis=None))) >= 0:
        room.refuse_overload(model, entry_rate(model, highest), at_prices(model, policy))


def entry_rate(model: Model, price: float | Floats) -> float:
    return float(entry_rates(model, np.array([price]))[0])


def at_prices(model: Model, policy: float | Floats) -> str:
    if not is_priced(model):
        return ""
    return (
        f" at the price {quote(model, policy)}" if isinstance(policy, float) else " at these prices"
    )


def free_waiting(model: Model) -> str:
    """Return the caution for a priced line in which a queue can grow at no cost, or ""."""
    if not (is_priced(model) and room.waits_for_free(model)):
        return ""
    return (
        "The line has unlimited room and waiting costs nothing, so it has no sensible best price: "
        "the prices that earn the most may let the queue grow as long as it likes. Give "
        "holding_costs, which is what a job in the line costs per unit time, or limit the buffers."
    )
