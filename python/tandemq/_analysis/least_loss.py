"""The policy that loses least, and so is best even in its rarest states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._laws.base import Floats
from .losses import Losses, PolicyLoss

SETTLED = 1e-8  # the share of a regret by which a further step may still change it

_MOST_STEPS = 30


def best_policy(losses: Losses, costs: Floats, statics: Sequence[PolicyLoss]) -> PolicyLoss | None:
    """From the solver's bias, which has these costs of one more job. None if it does not settle."""
    if not losses.continuous:
        best = losses.minimize(_MOST_STEPS)
        return best if _has_settled(best, statics) else None
    # The core needs a menu, so each step is offered the prices that are best at the latest costs.
    offers = losses.greedy(costs)
    for _ in range(_MOST_STEPS):
        best = losses.minimize(1, offers)
        if _has_settled(best, statics):
            return best
        offers = best.greedy
    return None


def _has_settled(current: PolicyLoss, statics: Sequence[PolicyLoss]) -> bool:
    """Whether no step is sure to gain a noticeable share of what any of `statics` loses."""
    return np.array_equal(current.greedy.prices, current.policy.prices) or all(
        current.advantage(current.policy, current.law + static.law).lower
        <= 0.01 * SETTLED * current.advantage(static.policy, static.law).value
        for static in statics
    )
