"""Gaps too small to be found by subtracting two gains.

Let w(a, s) be what quoting a is worth in state s, under the best policy's bias. A static price a
with stationary law p then earns less than the best policy by exactly the sum over s of
p(s) (max w(., s) - w(a, s)). That is its regret, and no term of the sum is negative.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.progress import Poll
from .._prices.menu import Menu
from .._prices.simple import Offer, offer_at
from .._solving.engine import Engine
from .._solving.job_costs import job_cost_blocks
from .earnings import Earning, require_order
from .gaps import SMALLEST, Bounded
from .loss_iteration import SETTLED, best_policy
from .losses import Losses, PolicyLoss, single
from .static_search import StaticSearch

_MOST_MOVES = 30


class Regrets(NamedTuple):
    simple: Bounded | None
    static: Bounded
    static_offer: Offer


def regrets(
    engine: Engine, menu: Menu, search: StaticSearch, poll: Poll | None, *, of_simple: bool
) -> Regrets | None:
    """Starts from the solver's bias, the best on `menu`. None if the iteration does not settle."""
    simple = search.simple.offer
    losses = Losses(engine, menu, simple, poll)
    offers = {search.best.offer} if losses.continuous else set(search.rivals)
    if of_simple:
        offers.add(simple)
    statics = {offer: PolicyLoss(losses, single(offer)) for offer in offers}
    for offer, static in statics.items():
        _require_same_gain(search.trials.earnings[offer], static, simple.revenue)
    if of_simple and statics[simple].mean < (bound := SMALLEST / 2 * simple.revenue):
        return Regrets(Bounded(0.0, 0.0, bound), Bounded(0.0, 0.0, bound), simple)
    costs = np.concatenate(list(job_cost_blocks(engine)))
    dynamic = best_policy(losses, costs, list(statics.values()))
    if dynamic is None:
        return None
    found = {offer: _regret(dynamic, static) for offer, static in statics.items()}
    best = min(found, key=lambda offer: (found[offer].value, -offer.price))
    regret = found[best]._replace(lower=min(other.lower for other in found.values()))
    if losses.continuous:
        best, regret = _move_to_peak(losses, dynamic, statics[best], regret)
    return Regrets(found.get(simple), regret, best)


def _regret(dynamic: PolicyLoss, static: PolicyLoss) -> Bounded:
    """The bounds allow for rounding, and for what the dynamic policy itself may leave unearned."""
    value, lower, upper = dynamic.advantage(static.policy, static.law)
    unearned = dynamic.advantage(dynamic.policy, dynamic.law + static.law).upper
    error = SETTLED * value + unearned
    return Bounded(value, lower - error, upper + error)


def _move_to_peak(
    losses: Losses, dynamic: PolicyLoss, static: PolicyLoss, regret: Bounded
) -> tuple[Offer, Bounded]:
    """At the peak, a static price is the best one for the mean cost of one more job under it."""
    for _ in range(_MOST_MOVES):
        if static.policy.rates[0] == 0:
            break
        mean = np.array([static.law @ static.costs / static.law.sum()])
        step = losses.greedy(mean)
        promise = float((losses.worth(step, mean) - losses.worth(static.policy, mean))[0])
        if promise <= SETTLED * regret.value:
            break
        moved = PolicyLoss(losses, step)
        smaller = _regret(dynamic, moved)
        if smaller.value >= regret.value:
            break
        static, regret = moved, smaller
    return offer_at(static.policy, 0), regret


def _require_same_gain(earning: Earning, static: PolicyLoss, upper_bound: float) -> None:
    name, gain = (
        f"the gain of the price {earning.price!r} by elimination",
        upper_bound - static.mean,
    )
    require_order(name, gain, "its upper bound", earning.upper, upper_bound)
    require_order("its lower bound", earning.lower, name, gain, upper_bound)
