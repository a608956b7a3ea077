"""Gaps too small to be found by subtracting two gains, and the policy that loses least.

Let w(a, s) be what quoting a is worth in state s, under the best policy's bias. A static price a
with stationary distribution p then earns less than the best policy by exactly the sum over s of
p(s) (max w(., s) - w(a, s)). That is its regret, and no term of the sum is negative.

To find that bias to enough digits, the problem is restated as a loss against the upper bound.
In each state the loss rate is the simple price's revenue rate, less the revenue rate there, plus
the cost. It is never negative, so elimination without subtraction finds a policy's mean loss and
stationary distribution to relative accuracy. With h the loss's bias, one more job in state s costs
c(s) = h(s after a sale) - h(s), and quoting the price a there is worth r(a) (a - c(s)).

Vectors over the states run over those in which a sale is possible.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.progress import Poll
from .._model.laws.base import Floats
from .._model.model import Model, PriceInterval
from .._model.prices.grid import with_corners
from .._model.prices.menu import Envelope, Menu, menu_of, merged, undominated
from .._model.prices.policy import Offer, offer_at
from .._model.prices.shortcuts import congestion_never_helps
from .exact.engine import Engine, Exact, eliminate, entry_moves, job_cost_blocks, minimize_loss
from .gaps import SMALLEST, Bounded, Earning, require_order
from .static_search import StaticSearch

_NEAR_PEAK = 1e-9  # A shortfall under this share of the revenue rate is mostly lost to rounding.
_ROUNDING = 4 * sys.float_info.epsilon


class Losses:
    """A model's prices, with what each is worth relative to the simple price."""

    def __init__(
        self, engine: Engine, menu: Menu, simple: Offer, poll: Poll | None, *, continuous: bool
    ) -> None:
        self.engine, self.simple, self.poll = engine, simple, poll
        self.model = model = engine.model
        self.continuous = continuous
        self.selling, self.after_sale = entry_moves(engine)
        self._reach, self._bend = _near_peak(model, simple) if self.continuous else (0.0, 0.0)
        if self.continuous:
            distance = menu.prices - simple.price
            others = distance if congestion_never_helps(model) else np.abs(distance)
            keep = others > 1e-9 * simple.price
            kept = Menu(menu.prices[keep], menu.rates[keep])
            self._menu = merged(kept, simple.price, simple.rate)
        else:
            self._menu = undominated(model, menu)
        self._envelope = Envelope(-self.shortfall(self._menu), self._menu.rates)

    def evaluate(self, policy: Menu) -> PolicyLoss:
        loss = np.full(self.engine.chain.states, self.simple.revenue)
        loss[self.selling] = self.shortfall(policy)
        loss += self.engine.chain.cost_rates().reshape(-1)
        return PolicyLoss(self, policy, eliminate(self.engine, self.rates(policy), loss, self.poll))

    def minimize(self, steps: int, offers: Menu | None = None) -> PolicyLoss:
        """Take steps of policy iteration from the solver's bias, on these offers or on the menu."""
        offers = self._menu if offers is None else offers
        choices, exact = minimize_loss(
            self.engine, offers.rates, self.shortfall(offers), self.simple.revenue, steps, self.poll
        )
        chosen = choices[self.selling].astype(np.intp)
        return PolicyLoss(self, Menu(offers.prices[chosen], offers.rates[chosen]), exact)

    def rates(self, policy: Menu) -> Floats:
        """Return the policy's entry rate in every state."""
        rates = np.zeros(self.engine.chain.states)
        rates[self.selling] = policy.rates
        return rates

    def greedy(self, costs: Floats) -> Menu:
        """Return the price that is worth the most at each cost."""
        at = self._envelope.best(costs)
        chosen = Menu(self._menu.prices[at], self._menu.rates[at])
        if not self.continuous or self._menu.prices.size < 3:
            return chosen
        refined = self._better(chosen, self._parabola_tops(at, costs), costs)
        return self._better(single(self.simple), refined, costs)

    def worth(self, offers: Menu, costs: Floats) -> Floats:
        """Return what each offer is worth at these costs, less what the simple price is worth."""
        return (self.simple.rate - offers.rates) * costs - self.shortfall(offers)

    def worth_rounding(self, first: Menu, second: Menu, costs: Floats) -> Floats:
        """Bound the rounding error in the difference between the worths of two prices."""
        size = np.maximum(first.rates, second.rates) * np.abs(costs)
        if self._reach:
            size += self.simple.revenue * ~(self._on_parabola(first) & self._on_parabola(second))
        else:
            size += self.simple.revenue
        return np.asarray(_ROUNDING * size * (first.prices != second.prices))

    def shortfall(self, offers: Menu) -> Floats:
        """Return how far each offer's revenue rate is under the highest, the simple price's."""
        direct = np.maximum(self.simple.revenue - offers.prices * offers.rates, 0.0)
        if not self._reach:
            return direct
        above = np.minimum(np.abs(offers.prices - self.simple.price), self._reach)
        return np.where(self._on_parabola(offers), self._bend * above**2, direct)

    def _on_parabola(self, offers: Menu) -> NDArray[np.bool_]:
        simple = self.simple.price
        return (offers.prices >= simple) & (offers.prices <= simple + self._reach)

    def _parabola_tops(self, at: NDArray[np.intp], costs: Floats) -> Menu:
        """Return the peaks of parabolas through these menu entries and their neighbours."""
        prices, rates, _ = self._menu
        three = np.clip(at, 1, prices.size - 2) + np.array([[-1], [0], [1]])
        x = prices[three]
        slopes = np.diff(self.worth(Menu(x, rates[three]), costs), axis=0) / np.diff(x, axis=0)
        fall = slopes[0] - slopes[1]
        share = np.divide(slopes[0], fall, out=np.zeros(at.size), where=fall > 0)
        return menu_of(self.model, np.clip((x[0] + x[1] + share * (x[2] - x[0])) / 2, x[0], x[2]))

    def _better(self, first: Menu, second: Menu, costs: Floats) -> Menu:
        wins = self.worth(second, costs) > self.worth(first, costs)
        return Menu(
            np.where(wins, second.prices, first.prices), np.where(wins, second.rates, first.rates)
        )


class PolicyLoss:
    """A policy, evaluated by elimination.

    Attributes:
        mean: Its loss per unit time.
        distribution: Its stationary probabilities.
        costs: What one more job costs under it.
    """

    def __init__(self, losses: Losses, policy: Menu, exact: Exact) -> None:
        self._losses, self.policy, selling = losses, policy, losses.selling
        self.mean, self._bias, law = exact
        self._likeliest, self.law = int(law.argmax()), law[selling]
        self.costs: Floats = self._bias[losses.after_sale] - self._bias[selling]

    @cached_property
    def greedy(self) -> Menu:
        """The policy that one step of policy iteration would lead to."""
        return self._losses.greedy(self.costs)

    def advantage(self, other: Menu, law: Floats) -> Bounded:
        """Return the mean, under `law`, of how much more the best price is worth than `other`."""
        losses, (best, costs) = self._losses, self._cost_range
        if (best.prices == other.prices).all():
            return Bounded(0.0, 0.0, 0.0)
        leads = losses.worth(best, costs) - losses.worth(other, costs)
        rounding = losses.worth_rounding(best, other, costs)
        terms = np.maximum(leads[0], 0.0)
        noise = rounding[0] + np.abs(best.rates[0] - other.rates) * self._cost_errors
        # The best worth is convex in the cost, so its extremes lie at the ends of the cost's range.
        most = np.maximum(leads[1] + rounding[1], leads[2] + rounding[2])
        upper = float(law @ np.maximum(most, terms))
        # The states that count may be too rare for float64.
        upper += sys.float_info.min * max(losses.simple.revenue, 1.0)
        return Bounded(float(law @ terms), float(law @ np.maximum(terms - noise, 0.0)), upper)

    @cached_property
    def _cost_errors(self) -> Floats:
        """An estimate of the rounding error in each of `costs`.

        The bias is the loss until the likeliest state is reached, less the mean loss over that
        time. Each of the two has relative accuracy, but on an overloaded line they nearly cancel.
        """
        losses, visits = self._losses, np.zeros(self._bias.size)
        visits[self._likeliest] = 1.0
        share, bias, _ = eliminate(losses.engine, losses.rates(self.policy), visits, losses.poll)
        times = np.abs(bias - bias[self._likeliest]) / share
        sizes = np.abs(self._bias) + 2 * self.mean * times
        return np.asarray(2 * _ROUNDING * (sizes[losses.selling] + sizes[losses.after_sale]))

    @cached_property
    def _cost_range(self) -> tuple[Menu, Floats]:
        """The best prices and the costs, in rows for `costs` and their lower and upper bounds."""
        costs = np.array(
            [self.costs, self.costs - self._cost_errors, self.costs + self._cost_errors]
        )
        best = self._losses.greedy(costs.ravel())
        return Menu(best.prices.reshape(3, -1), best.rates.reshape(3, -1)), costs


def single(offer: Offer) -> Menu:
    """Return the policy that quotes one price in every state."""
    return Menu(np.array([offer.price]), np.array([offer.rate]))


def _near_peak(model: Model, simple: Offer) -> tuple[float, float]:
    """Fit a parabola to the shortfall just above the simple price, where rounding hides it.

    Return how far the parabola reaches and its coefficient, or zeros if the peak is not smooth.
    """
    assert isinstance(model.prices, PriceInterval)
    steps = (model.prices.high - simple.price) * 0.5 ** np.arange(1, 60)
    near = menu_of(model, simple.price + steps)
    shortfalls = simple.revenue - near.prices * near.rates
    large = np.flatnonzero(shortfalls > _NEAR_PEAK * simple.revenue)
    if large.size and large[-1] + 1 < steps.size:
        outer, inner = shortfalls[large[-1] :][:2]
        if 3.9 * inner < outer < 4.1 * inner:
            reach = float(steps[large[-1] + 1])
            return reach, float(inner) / reach**2
    return 0.0, 0.0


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
