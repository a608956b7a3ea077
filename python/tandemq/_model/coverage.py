"""Saying so when a price lies outside what the demand data covers, or just misses an atom."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ExtrapolationWarning
from .._laws.coverage import missed_atom, uncovered
from .model import Model, PriceInterval
from .states import can_sell

P = ParamSpec("P")
T = TypeVar("T")

# How many calls of functions marked with `silences_inner_calls` are under way.
_depth = ContextVar("depth", default=0)
# A warning names the user's line: past `warn_uncovered`, its caller and that one's wrapper.
_USERS_LINE = 4


def silences_inner_calls(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a function whose own `warn_uncovered` speaks for all the functions that it calls.

    Every function that calls `warn_uncovered` needs the mark. So does one that should not warn at
    all, because the user was warned when its input was made.
    """

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        token = _depth.set(_depth.get() + 1)
        try:
            return function(*arguments, **options)
        finally:
            _depth.reset(token)

    return call


def warn_uncovered(model: Model, policy: ArrayLike | None = None) -> None:
    """Warn of doubtful prices in a checked policy, or else among the model's own."""
    law = getattr(model, "reservation_price", None)
    if law is None or _depth.get() > 1:
        return
    if message := coverage_note(model, policy):
        warnings.warn(message, ExtrapolationWarning, stacklevel=_USERS_LINE)
    prices = model.prices if policy is None else policy
    # An interval holds the atom itself, and a policy's array has too many prices to read twice.
    if law.distribution.continuous or isinstance(prices, PriceInterval):
        return
    quoted = np.asarray(prices, dtype=np.float64)
    few = policy is None or quoted.ndim == 0
    if few and (message := missed_atom(law.distribution, quoted.ravel())):
        warnings.warn(message, stacklevel=_USERS_LINE)


def coverage_note(model: Model, policy: ArrayLike | None = None) -> str:
    """Which of the policy's prices, or else the model's, lie outside the demand data. Or ""."""
    if (covers := model.reservation_price.covers) is None:
        return ""
    if policy is None:
        if isinstance(model.prices, PriceInterval):
            return uncovered(covers, (model.prices.low, model.prices.high), interval=True)
        return uncovered(covers, model.prices)
    prices = np.asarray(policy)
    if prices.ndim:
        prices = prices[((prices < covers[0]) | (prices > covers[1])) & can_sell(model)]
    return uncovered(covers, prices)
