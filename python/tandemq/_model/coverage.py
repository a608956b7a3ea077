"""Warnings that a price lies outside what the demand data covers, or just misses an atom."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ExtrapolationWarning, ModelError
from .classes import customer_classes
from .labels import listed
from .laws.base import Distribution, Floats
from .model import Model, PriceInterval
from .prices.plans import split_policy
from .prices.rules import PriceRule, open_prices
from .states import can_sell

_LISTED = 4  # A warning gives more prices than this as ranges.
# A price is taken to be meant for an atom if acceptance falls by _STEP within the share _NEAR of
# the price, which allows for the roundings of a few hundred additions.
_NEAR, _STEP = 1e-13, 1e-7


def uncovered(covers: tuple[float, float], prices: ArrayLike, *, interval: bool = False) -> str:
    """Return the warning for those of `prices` that lie outside `covers`, or "" if none does.

    With `interval`, `prices` holds the two ends of a price interval.
    """
    low, high = covers
    values = np.asarray(prices, dtype=np.float64)
    below, above = np.unique(values[values < low]), np.unique(values[values > high])
    if not (below.size or above.size):
        return ""
    if interval:
        parts = [f"from {a:.10g} to {min(low, values[1]):.10g}" for a in below[:1]]
        parts += [f"from {max(high, values[0]):.10g} to {a:.10g}" for a in above[-1:]]
    elif below.size + above.size > _LISTED:
        parts = [_span(side[0], side[-1]) for side in (below, above) if side.size]
    else:
        parts = [f"{a:.10g}" for a in (*below, *above)]
    named = listed(parts)
    several = interval or below.size + above.size > 1
    subject = f"the prices {named} lie" if several else f"the price {named} lies"
    return (
        f"{subject} outside the demand data, which covers {low:.10g} to {high:.10g}: "
        "acceptance there is assumed, not observed"
    )


def _span(first: float, last: float) -> str:
    return f"{first:.10g}" if first == last else f"from {first:.10g} to {last:.10g}"


def missed_atom(distribution: Distribution, prices: Floats) -> str:
    """Return a warning for the first price that just misses an atom, or "" if none does."""
    try:
        under, at = distribution.tail(prices * (1 - _NEAR)), distribution.tail(prices)
    except ModelError:  # a user's function need only be defined on the menu
        return ""
    missed = under - at > _STEP
    if not missed.any():
        return ""
    k = missed.argmax()
    return (
        f"a share {at[k]:.6g} accept the price {float(prices[k])!r}, but {under[k]:.6g} accept one "
        "that is a rounding lower. If those customers are meant to accept it, round the prices, "
        "or give P(W >= price) in place of P(W > price), such as SciPy's sf"
    )


P = ParamSpec("P")
T = TypeVar("T")

# This counts the calls under way of functions that are marked with `silences_inner_calls`.
_depth = ContextVar("depth", default=0)
# This stack level makes a warning name the user's line. It skips `warn_uncovered`, its caller and
# that caller's wrapper.
_USERS_LINE = 4


def silences_inner_calls(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a function so that `warn_uncovered` stays silent in the marked functions it calls.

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


def warn_uncovered(model: Model, policy: Any = None) -> None:
    """Warn of doubtful prices in a checked policy, or else among the model's own."""
    if not isinstance(model, Model) or _depth.get() > 1:
        return
    parts = _distinct_parts(model, policy)
    if message := _first_note(parts, _about_coverage):
        warnings.warn(message, ExtrapolationWarning, stacklevel=_USERS_LINE)
    if message := _first_note(parts, _about_atoms):
        warnings.warn(message, stacklevel=_USERS_LINE)


def coverage_note(model: Model, policy: Any = None) -> str:
    """Return the warning for prices outside the demand data, or "" if there are none.

    It covers the policy's prices if one is given, and otherwise the model's.
    """
    return _first_note(_distinct_parts(model, policy), _about_coverage)


def _distinct_parts(model: Model, policy: Any) -> list[tuple[str | None, Model, Any]]:
    """Return the prices of each class in each slot, once each, with the class's name and model."""
    classes = customer_classes(model)
    plan = [(None,)] * len(classes) if policy is None else split_policy(model, policy)
    return [
        (name, own, part)
        for (name, own, _), parts in zip(classes, plan, strict=True)
        for part in {id(part): part for part in parts if not callable(part)}.values()
    ]


def _first_note(
    parts: list[tuple[str | None, Model, Any]], note: Callable[[Model, Any], str]
) -> str:
    for name, own, part in parts:
        if found := note(own, part):
            return f"for the class {name!r}, {found}" if name else found
    return ""


def _about_atoms(model: Model, policy: ArrayLike | PriceRule | None) -> str:
    distribution, prices = model.reservation_price.distribution, policy
    # An interval cannot miss an atom, and a policy's array has too many prices to check.
    if policy is None and not isinstance(model.prices, PriceInterval):
        prices = model.prices
    elif not np.isscalar(policy):
        return ""
    return (
        ""
        if distribution.continuous
        else missed_atom(distribution, np.array(prices, float).ravel())
    )


def _about_coverage(model: Model, policy: ArrayLike | PriceRule | None) -> str:
    if (covers := model.reservation_price.covers) is None:
        return ""
    if policy is None:
        if isinstance(model.prices, PriceInterval):
            return uncovered(covers, (model.prices.low, model.prices.high), interval=True)
        return uncovered(covers, model.prices)
    if isinstance(policy, PriceRule):
        return uncovered(covers, open_prices(policy))
    prices = np.asarray(policy)
    if prices.ndim:
        prices = prices[((prices < covers[0]) | (prices > covers[1])) & can_sell(model)]
    return uncovered(covers, prices)
