"""Gaps too small to be found by subtracting two gains, and the policy that loses least.

Let w(a, s) be what quoting a is worth in state s, under the best policy's bias. A static price a
with stationary distribution p then earns less than the best policy by exactly the sum over s of
p(s) (max w(., s) - w(a, s)). That is its regret, and no term of the sum is negative.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.progress import Poll
from .._model.laws.base import Floats
from .._model.prices.grid import with_corners
from .._model.prices.menu import Menu, menu_of
from .._model.prices.simple import Offer, offer_at
from .exact.engine import Engine
from .exact.gains import job_cost_blocks
from .gaps import SMALLEST, Bounded, Earning, require_order
from .losses import Losses, PolicyLoss, single
from .static_search import StaticSearch

SETTLED = 1e-8  # A regret has settled if a further step can change it by at most this share.

_MOST_STEPS = 30


def best_policy(losses: Losses, costs: Floats, statics: Sequence[PolicyLoss]) -> PolicyLoss | None:
    """Find the policy that loses least, or return None if the iteration does not settle.

    It starts from the solver's bias, under which one more job has these `costs`.
    """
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
    """Return whether no step is sure to gain a noticeable share of what `statics` lose."""
    return np.array_equal(current.greedy.prices, current.policy.prices) or all(
        current.advantage(current.policy, current.law + static.law).lower
        <= 0.01 * SETTLED * current.advantage(static.policy, static.law).value
        for static in statics
    )


_MOST_MOVES = 30


class Regrets(NamedTuple):
    simple: Bounded | None
    static: Bounded
    static_offer: Offer


def regrets(
    engine: Engine, menu: Menu, search: StaticSearch, poll: Poll | None, *, of_simple: bool
) -> Regrets | None:
    """Return the regrets of the best static price and, with `of_simple`, the simple price.

    The solver must hold the best bias on `menu`. The result is None if the iteration does not
    settle.
    """
    simple = search.simple.offer
    costs = np.concatenate(list(job_cost_blocks(engine)))
    if menu.slack:
        menu = with_corners(engine.model, menu, costs)
    losses = Losses(engine, menu, simple, poll, continuous=search.menu is None)
    offers = {search.best.offer} if losses.continuous else set(search.rivals)
    if of_simple:
        offers.add(simple)
    statics = {offer: losses.evaluate(single(offer)) for offer in offers}
    for offer, static in statics.items():
        _require_same_gain(search.trials.earnings[offer], static, simple.revenue)
    if of_simple and statics[simple].mean < (bound := SMALLEST / 2 * simple.revenue):
        return Regrets(Bounded(0.0, 0.0, bound), Bounded(0.0, 0.0, bound), simple)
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
    """Return what a static price loses against the dynamic policy.

    The bounds allow for rounding, and for what the dynamic policy itself may leave unearned.
    """
    value, lower, upper = dynamic.advantage(static.policy, static.law)
    unearned = dynamic.advantage(dynamic.policy, dynamic.law + static.law).upper
    error = SETTLED * value + unearned
    return Bounded(value, lower - error, upper + error)


def _move_to_peak(
    losses: Losses, dynamic: PolicyLoss, static: PolicyLoss, regret: Bounded
) -> tuple[Offer, Bounded]:
    """Move to the static price that is best for the mean cost of one more job under itself.

    That is where the gain's slope is zero. The secant method finds it.
    """
    move, rise = _best_response(losses, static)
    share = 1.0  # the share of `move` that the next step takes
    for _ in range(_MOST_MOVES):
        if rise <= SETTLED * regret.value:
            break
        moved = losses.evaluate(menu_of(losses.model, static.policy.prices + share * move))
        (next_move, next_rise), other = _best_response(losses, moved), _regret(dynamic, moved)
        if other.value >= regret.value and next_rise >= rise and next_move * move >= 0:
            break
        # The move shrank by this share of itself, and would vanish after 1 / shrink such steps.
        shrink = 1 - next_move / move
        share = share / shrink if shrink > share else 1.0
        if other.value < regret.value:
            static, regret, move, rise = moved, other, next_move, next_rise
    return offer_at(static.policy, 0), regret._replace(lower=regret.lower - rise)


def _best_response(losses: Losses, static: PolicyLoss) -> tuple[float, float]:
    """Return the step to the best price at a static price's mean job cost, and what it adds."""
    if static.policy.rates[0] == 0:
        return 0.0, 0.0
    room = float(static.law.sum())
    mean = np.array([static.law @ static.costs / room])
    best = losses.greedy(mean)
    lead = float((losses.worth(best, mean) - losses.worth(static.policy, mean))[0])
    return float(best.prices[0] - static.policy.prices[0]), room * max(lead, 0.0)


def _require_same_gain(earning: Earning, static: PolicyLoss, upper_bound: float) -> None:
    name, gain = (
        f"the gain of the price {earning.price!r} by elimination",
        upper_bound - static.mean,
    )
    require_order(name, gain, "its upper bound", earning.upper, upper_bound)
    require_order("its lower bound", earning.lower, name, gain, upper_bound)
