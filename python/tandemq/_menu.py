"""From a model's prices to the finite menu that the core chooses from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._errors import ModelError
from ._laws.base import Floats
from ._model import Model, PriceInterval


class Menu(NamedTuple):
    prices: Floats
    rates: Floats  # of entry, lambda P(W >= price)
    slack: float  # the most that prices off the menu could add to the gain


def make_menu(model: Model) -> Menu:
    if isinstance(model.prices, PriceInterval):
        raise ModelError("prices must be a list to be solved, not an interval")
    prices = np.array(model.prices)
    return Menu(prices, entry_rates(model, prices), 0.0)


def entry_rates(model: Model, prices: Floats) -> Floats:
    return model.arrival_rate * model.reservation_price.acceptance(prices)
