"""Saying so when a price lies outside what the demand data covers."""

from __future__ import annotations

import sys
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ExtrapolationWarning
from .._laws.coverage import uncovered
from .model import Model, PriceInterval
from .states import can_sell


def warn_uncovered(model: Model, policy: ArrayLike | None = None) -> None:
    """Warn of the prices of a checked policy, or else the model's own, that lie beyond its data.

    Each public function that uses the curve calls this itself. When one is only a step of
    another it stays silent, so that a user's call gives one warning, at the user's line.
    """
    law = getattr(model, "reservation_price", None)
    if law is None or law.covers is None:
        return
    package, _, module = sys._getframe(2).f_globals.get("__name__", "").partition(".")
    if package == "tandemq" and not module.startswith("_cli"):
        return
    if message := _message(model, law.covers, policy):
        warnings.warn(message, ExtrapolationWarning, stacklevel=3)


def _message(model: Model, covers: tuple[float, float], policy: ArrayLike | None) -> str:
    if policy is None:
        if isinstance(model.prices, PriceInterval):
            return uncovered(covers, (model.prices.low, model.prices.high), interval=True)
        return uncovered(covers, model.prices)
    prices = np.asarray(policy)
    if prices.ndim:
        prices = prices[((prices < covers[0]) | (prices > covers[1])) & can_sell(model)]
    return uncovered(covers, prices)
