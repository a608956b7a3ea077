"""The texts of warnings about prices: outside the demand data, or a rounding above an atom."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ModelError
from .base import Distribution, Floats

_LISTED = 4  # more prices than this are given as ranges
# A price is taken to be meant for an atom if acceptance falls by _STEP within the share _NEAR of
# the price, which allows for the roundings of a few hundred additions.
_NEAR, _STEP = 1e-13, 1e-7


def uncovered(covers: tuple[float, float], prices: ArrayLike, *, interval: bool = False) -> str:
    """The warning for those of `prices` that lie outside `covers`, or "" if none does.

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
    named = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    several = interval or below.size + above.size > 1
    subject = f"the prices {named} lie" if several else f"the price {named} lies"
    return (
        f"{subject} outside the demand data, which covers {low:.10g} to {high:.10g}: "
        "acceptance there is assumed, not observed"
    )


def _span(first: float, last: float) -> str:
    return f"{first:.10g}" if first == last else f"from {first:.10g} to {last:.10g}"


def missed_atom(distribution: Distribution, prices: Floats) -> str:
    """The warning for the first price that loses an atom just under it, or "" if none does."""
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
