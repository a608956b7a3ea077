"""Policy iteration on the loss, which makes a policy best even in its rarest states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._laws.base import Floats
from .losses import Losses, PolicyLoss

SETTLED = 1e-8  # the share of a regret by which a further step may still change it

_MOST_STEPS = 30


def best_policy(losses: Losses, costs: Floats, statics: Sequence[PolicyLoss]) -> PolicyLoss | None:
    """The best policy, from a start at these costs of one more job. None if it does not settle.

    It has settled once no step is sure to gain a noticeable share of what any of `statics` loses.
    """
    policy = losses.greedy(costs)
    for _ in range(_MOST_STEPS):
        current = PolicyLoss(losses, policy)
        if np.array_equal(current.greedy.prices, policy.prices) or all(
            current.advantage(policy, current.law + static.law).lower
            <= 0.01 * SETTLED * current.advantage(static.policy, static.law).value
            for static in statics
        ):
            return current
        policy = current.greedy
    return None
