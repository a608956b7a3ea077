"""Prices that nobody accepts, with which a policy closes the door."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ModelError
from .._model.features import is_priced, mean_arrival_rate
from .._model.model import Model, stated_prices
from .._model.states import Mask
from .menu import entry_rates
from .simple import simple_offer

CLOSED = "closed"

_NO_ONE = 1e-17  # a share of the customers and of the revenue too small to change a digit
_AS_GOOD_AS_NO_ONE = 1e-9


def closing_price(model: Model) -> float:
    """One that no one accepts: the model's highest if it will do, or else a power of ten."""
    if not is_priced(model):
        raise ModelError(
            "a cut-off cannot be written as prices: in a model without prices, everyone enters. "
            "Give it prices and a reservation_price."
        )
    highest, simple = max(stated_prices(model)), simple_offer(model)
    slowest = min(simple.rate, *model.service_rates)
    for price in [highest, *(10.0**k for k in range(-20, 100) if 10.0**k > highest)]:
        rate = float(entry_rates(model, np.array([price]))[0])
        if rate <= _NO_ONE * slowest and price * rate <= _NO_ONE * simple.price * slowest:
            return price
    raise ModelError(
        "a cut-off cannot be written as prices: under this reservation_price, no price is so high "
        "that it turns everyone away"
    )


def is_closed(model: Model, prices: ArrayLike) -> Mask:
    """For each price, whether so few accept it that tables and plots call it closed."""
    quoted = np.asarray(prices, dtype=np.float64)
    rates = entry_rates(model, quoted.ravel()).reshape(quoted.shape)
    least = min(mean_arrival_rate(model), *model.service_rates)
    closed: Mask = rates < _AS_GOOD_AS_NO_ONE * least
    if closed.any():
        with suppress(ModelError):  # in a heavy tail, a rare customer may pay for all the rest
            closing_price(model)
            return closed & (
                quoted * rates <= _AS_GOOD_AS_NO_ONE * simple_offer(model).price * least
            )
    return np.zeros_like(closed)
