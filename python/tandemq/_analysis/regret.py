"""Gaps too small to be found by subtracting two gains.

With h the best policy's bias and c(s) = h(s) - h(s + e_1), quoting a in state s is worth
w(a, s) = r(a) (a - c(s)). A static price a with stationary law p then earns less than the best
policy by exactly the sum over s of p(s) (max w(., s) - w(a, s)), in which no term is negative.

Subtraction-free elimination gives p to relative accuracy, however rare the state. It gives c too,
by policy iteration on the loss against the upper bound, whose rates all have one sign.
"""

from __future__ import annotations

import sys
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.errors import ModelError
from .._base.progress import Poll
from .._laws.base import Floats
from .._model.model import Model, PriceInterval
from .._model.states import can_sell, from_index
from .._prices.menu import Menu, finite_menu, menu_of, undominated
from .._prices.simple import Offer, offer_at
from .._solving.engine import Engine, check_memory
from .gaps import SMALLEST
from .static_search import StaticSearch

_MOST_WORK = 2e9  # multiply-adds in one elimination, unless the user asks for the direct method
_BYTES_A_STATE = 240
_MOST_STEPS = 30
_SETTLED = 1e-8
_NEAR_PEAK = 1e-9  # a shortfall under this share of the revenue rate is mostly lost to rounding
_ROUNDING = 4 * sys.float_info.epsilon


class Regret(NamedTuple):
    """By how much a price's gain is under the dynamic gain."""

    value: float
    least: float
    most: float


class Regrets(NamedTuple):
    simple: Regret | None
    static: Regret
    static_price: float


class _Steady(NamedTuple):
    """The line under a static price: its loss, its law, and what one more job costs."""

    loss: float
    law: Floats
    costs: Floats


def elimination_memory(line: _core.Line, method: str) -> float:
    """The bytes that measuring a tiny gap takes, or 0 on a line where it is not tried."""
    if method != "direct" and line.elimination_work > _MOST_WORK:
        return 0.0
    return _core.memory_needed(line, "evaluate", "direct") + _BYTES_A_STATE * line.states


def can_eliminate(engine: Engine, method: str) -> bool:
    if not elimination_memory(engine.line, method):
        return False
    try:
        check_memory(engine.model, engine.line, "evaluate", "direct", extra_bytes=_BYTES_A_STATE)
    except ModelError:
        return False
    return True


def regrets(
    engine: Engine, menu: Menu, search: StaticSearch, poll: Poll | None, *, of_simple: bool
) -> Regrets | None:
    """Starts from the solver's bias, the best on `menu`. None if the iteration does not settle."""
    simple = search.simple.offer
    problem = _Problem(engine, menu, simple, poll)
    rivals = {search.best.offer}
    if not problem.continuous:
        rivals |= {other.offer for other in search.tried if other.upper >= search.best.lower}
    if of_simple:
        rivals.add(simple)
        if problem.steady(simple).loss < (bound := SMALLEST / 2 * simple.revenue):
            return Regrets(Regret(0.0, 0.0, bound), Regret(0.0, 0.0, bound), simple.price)
    found: dict[Offer, Regret] = {}
    for _ in range(_MOST_STEPS):
        changed = problem.improve()
        old, found = found, {offer: problem.regret(offer) for offer in rivals}
        if not changed or (
            old and all(new.least <= old[o].value <= new.most for o, new in found.items())
        ):
            break
    else:
        return None
    best = min(found, key=lambda offer: (found[offer].value, -offer.price))
    regret = found[best]
    if problem.continuous:
        best, regret = problem.climb(best, regret)
    return Regrets(found.get(simple), regret, best.price)


class _Problem:
    """Policy iteration on the loss. Vectors run over the states in which a sale is possible."""

    def __init__(self, engine: Engine, menu: Menu, simple: Offer, poll: Poll | None) -> None:
        self._engine, self._simple, self._poll = engine, simple, poll
        self._model = model = engine.model
        self.continuous = finite_menu(model) is None
        above = menu.prices > simple.price * (1 + 1e-9 * self.continuous)
        prices, first = np.unique(menu.prices[above], return_index=True)
        menu = Menu(
            np.append(simple.price, prices), np.append(simple.rate, menu.rates[above][first])
        )
        self._menu = menu if self.continuous else undominated(menu)
        self._reach, self._bend = _near_peak(model, simple) if self.continuous else (0.0, 0.0)
        self._selling = np.flatnonzero(can_sell(model))
        self._closed_loss = np.full(model.states, simple.revenue)
        self._holding = np.zeros(model.shape)
        if any(model.holding_costs):
            jobs, _, _ = from_index(model, np.indices(model.shape, sparse=True))
            for cost, count in zip(model.holding_costs, jobs, strict=True):
                self._holding += cost * count
        self._steady: dict[Offer, _Steady] = {}
        self._choose(-engine.solver.bias().reshape(-1))

    def improve(self) -> bool:
        """Take one step, and say whether the policy changed."""
        old = self._policy
        self._choose(self._eliminate(old)[1])
        return not np.array_equal(old.prices, self._policy.prices)

    def steady(self, offer: Offer) -> _Steady:
        if offer not in self._steady:
            loss, bias, law = self._eliminate(_single(offer))
            self._steady[offer] = _Steady(loss, law[self._selling], self._job_costs(bias)[0])
        return self._steady[offer]

    def regret(self, offer: Offer) -> Regret:
        law = self.steady(offer).law
        own, best = _single(offer), self._policy
        differs = best.prices != offer.price
        terms = np.maximum(self._worth(best, self._costs) - self._worth(own, self._costs), 0.0)
        noise = np.abs(best.rates - offer.rate) * self._cost_sizes
        noise += self._simple.revenue * (
            np.maximum(best.prices, offer.price) > self._simple.price + self._reach
        )
        value = float(law @ (terms * differs))
        error = _SETTLED * value + _ROUNDING * float(law @ (noise * differs))
        if differs.any():  # the states that count may be too rare for float64
            error += sys.float_info.min * max(self._simple.revenue, 1.0)
        return Regret(value, value - error, value + error)

    def climb(self, offer: Offer, regret: Regret) -> tuple[Offer, Regret]:
        """Move a static price to where it is best for the mean cost of one more job under it."""
        if offer.rate == 0:
            return offer, regret
        for _ in range(_MOST_STEPS):
            _, law, costs = self.steady(offer)
            mean = np.array([law @ costs / law.sum()])
            worth = self._worth(self._menu, mean)
            step = self._between(np.array([worth.argmax()]), mean)
            promise = float((self._worth(step, mean) - self._worth(_single(offer), mean))[0])
            if promise <= regret.most - regret.value:
                break
            smaller = self.regret(offer_at(step, 0))
            if smaller.value >= regret.value:
                break
            del self._steady[offer]
            offer, regret = offer_at(step, 0), smaller
        return offer, regret

    def _eliminate(self, policy: Menu) -> tuple[float, Floats, Floats]:
        model = self._model
        rates, loss = np.zeros(model.states), self._closed_loss.copy()
        rates[self._selling], loss[self._selling] = policy.rates, self._shortfall(policy)
        mean, bias, law = _core.eliminate(
            self._engine.line,
            rates.reshape(model.shape),
            loss.reshape(model.shape) + self._holding,
            self._poll,
        )
        return mean, bias.reshape(-1), law.reshape(-1)

    def _job_costs(self, bias: Floats) -> tuple[Floats, Floats]:
        """The rise in a loss's bias on an arrival, and the size of the two terms."""
        after = bias[self._selling + self._model.states // self._model.shape[0]]
        return after - bias[self._selling], np.abs(after) + np.abs(bias[self._selling])

    def _choose(self, bias: Floats) -> None:
        """Set the policy to the greedy one for a loss's bias."""
        solver, menu = self._engine.solver, self._menu
        self._costs, self._cost_sizes = self._job_costs(bias)
        solver.set_bias(-bias.reshape(self._model.shape))
        quoted = solver.policy(menu.prices, menu.rates).reshape(-1)[self._selling]
        policy = self._between(np.searchsorted(menu.prices, quoted), self._costs)
        self._policy = self._better(_single(self._simple), policy, self._costs)

    def _between(self, at: np.typing.NDArray[np.intp], costs: Floats) -> Menu:
        """These entries of the menu, or on an interval the tops of parabolas through them."""
        prices, rates, _ = self._menu
        chosen = Menu(prices[at], rates[at])
        if not self.continuous or prices.size < 3:
            return chosen
        three = np.clip(at, 1, prices.size - 2) + np.array([[-1], [0], [1]])
        x = prices[three]
        slopes = np.diff(self._worth(Menu(x, rates[three]), costs), axis=0) / np.diff(x, axis=0)
        fall = slopes[0] - slopes[1]
        share = np.divide(slopes[0], fall, out=np.zeros(at.size), where=fall > 0)
        top = np.clip((x[0] + x[1] + share * (x[2] - x[0])) / 2, x[0], x[2])
        return self._better(chosen, menu_of(self._model, top), costs)

    def _better(self, first: Menu, second: Menu, costs: Floats) -> Menu:
        wins = self._worth(second, costs) > self._worth(first, costs)
        return Menu(
            np.where(wins, second.prices, first.prices), np.where(wins, second.rates, first.rates)
        )

    def _worth(self, offers: Menu, costs: Floats) -> Floats:
        """Less the worth of the simple price."""
        return (self._simple.rate - offers.rates) * costs - self._shortfall(offers)

    def _shortfall(self, offers: Menu) -> Floats:
        """Of the revenue rate, against the simple price's."""
        above = offers.prices - self._simple.price
        direct = np.maximum(self._simple.revenue - offers.prices * offers.rates, 0.0)
        return np.where(
            above <= self._reach, self._bend * np.minimum(above, self._reach) ** 2, direct
        )


def _single(offer: Offer) -> Menu:
    return Menu(np.array([offer.price]), np.array([offer.rate]))


def _near_peak(model: Model, simple: Offer) -> tuple[float, float]:
    """How far above a smooth peak the shortfall is taken from a parabola, and its coefficient."""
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
