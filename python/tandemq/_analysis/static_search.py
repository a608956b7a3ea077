"""The best static price, from few evaluations.

A short menu is searched with sure bounds alone. A long one, or an interval, is searched with
estimates too, which pass through the prices tried and are trusted as far as their error allows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.errors import ConvergenceError
from .._base.progress import Poll
from .._laws.base import Floats
from .._model.model import Model
from .._prices.grid import first_knots, trace
from .._prices.menu import Menu, entry_rates, finite_menu, menu_of, undominated
from .._prices.peak import summit
from .._prices.shortcuts import capacity
from .._prices.simple import Offer, offer_at, simple_offer
from .._solving.engine import Engine, Outcome
from .response import Response, Trial

_FEW, _SOME = 16, 200  # prices that may all be evaluated, on a large line and on a small one
_TABLE_SLACK = 1e-6
_OFFSETS = np.outer([-1, 1], 0.5 ** np.arange(8, 25)).ravel()
_MOST_TRIALS = 200
_SMALL_STATES = 20_000


class Earning(NamedTuple):
    """What one price earns, with bounds."""

    gain: float
    price: float
    rate: float
    lower: float
    upper: float

    @property
    def offer(self) -> Offer:
        return Offer(self.price, self.rate)


class StaticSearch:
    """Finds `simple` and `best`. `tried` holds every price that was evaluated in full."""

    def __init__(self, engine: Engine, tol: float, poll: Poll | None) -> None:
        self._engine, self._tol, self._poll = engine, tol, poll
        self._model = model = engine.model
        self._response = Response(model)
        self._costly = any(model.holding_costs)
        self.tried: list[Earning] = []
        self.failure: Outcome | None = None
        self._small = model.states <= _SMALL_STATES
        menu = finite_menu(model)
        self._continuous = menu is None
        if menu is None:
            self.simple = self.best = self._evaluate(simple_offer(model))
            self._search_smoothly(price_table(model, self.simple.price))
            return
        menu = undominated(menu)
        self.simple = self.best = self._evaluate(offer_at(menu, 0))
        # Only with convexity do the bounds leave few of many close prices to evaluate.
        sharp = self._response.convex and not self._costly
        if menu.prices.size <= _FEW or (self._small and (sharp or menu.prices.size <= _SOME)):
            self._search_menu(menu.prices[1:], menu.rates[1:])
        else:
            self._search_smoothly(menu)

    def _search_menu(self, prices: Floats, rates: Floats) -> None:
        """Evaluate each price that no bound rules out, the highest bound first."""
        while prices.size:
            ceiling = self._response.ceiling(prices, rates)
            at = int(ceiling.argmax())
            if ceiling[at] < self.best.lower:
                return
            offer = Offer(float(prices[at]), float(rates[at]))
            self.best = max(self.best, self._evaluate(offer, self.best.lower))
            ceiling[at] = -math.inf
            left = ceiling >= self.best.lower
            prices, rates = prices[left], rates[left]

    def _search_smoothly(self, whole: Menu) -> None:
        """Try the price that promises the most, until none promises more than the best so far."""
        response, leader, gain = self._response, self.simple.offer, self.simple.gain
        seen = {leader}
        if self._costly:
            self._measure(leader)
        for _ in range(_MOST_TRIALS):
            table = self._around(whole, leader.price) if self._continuous else whole
            enough = gain + 0.3 * self._tol * max(abs(gain), 1e-3 * leader.revenue)
            ceiling = response.ceiling(table.prices, table.rates)
            if not response.trials or ceiling.max() <= enough:
                break
            guess, error = response.estimate(table.prices, table.rates, table.rates)
            promise = np.minimum(guess + error, ceiling)
            offer = offer_at(table, int(promise.argmax()))
            if len(response.trials) > 1:
                top, height = self._summit(table, int(np.minimum(guess, ceiling).argmax()))
                if height > enough and top not in seen:
                    offer = top
                elif promise.max() <= enough:
                    break
            if offer in seen:
                break
            seen.add(offer)
            if (found := self._measure(offer)) > gain:
                leader, gain = offer, found
        else:
            raise ConvergenceError(f"the best static price was not found in {_MOST_TRIALS} trials")
        if table.rates[-1] == 0 and gain <= 0:
            leader = offer_at(table, -1)  # the highest of the prices that no one accepts
        if self._continuous and self._small and leader.rate > 0 and response.trials:
            leader = self._sharpen(table, leader, gain)
        elif gain <= self.simple.upper:
            return  # a lead within the tolerance is no reason to leave the simple price
        if leader != self.simple.offer:
            known = [earning for earning in self.tried if earning.offer == leader]
            self.best = known[0] if known else self._evaluate(leader)

    def _around(self, table: Menu, price: float) -> Menu:
        """The table with prices ever closer to this one: a long line's peak can fit in one cell."""
        near = np.clip(price * (1 + _OFFSETS), table.prices[0], table.prices[-1])
        prices, first = np.unique(np.append(table.prices, near), return_index=True)
        return Menu(prices, np.append(table.rates, entry_rates(self._model, near))[first])

    def _sharpen(self, table: Menu, leader: Offer, gain: float) -> Offer:
        """Gains alone fix the price to half their digits, as the top is flat. Slopes do better."""
        step = min(1e-3, 0.02 / sum(self._model.capacities))
        self._response = Response(self._model)
        for k in (-2, -1, 0, 1, 2):
            self._measure(Offer(leader.price, leader.rate * (1 + k * step)), keep=False)
        if len(self._response.trials) < 5:
            return leader
        near = np.flatnonzero(np.abs(table.rates / leader.rate - 1) < 2 * step)
        nearest = int(np.abs(table.prices - leader.price).argmin())
        near = np.union1d(near, [nearest])
        guess, _ = self._response.estimate(table.prices[near], table.rates[near], table.rates[near])
        top, height = self._summit(table, int(near[guess.argmax()]))
        return top if height >= gain - self._tol * abs(gain) else leader

    def _summit(self, table: Menu, at: int) -> tuple[Offer, float]:
        """The top of the estimate near an entry of the table, and its height."""
        near = table.rates[at : at + 1]

        def guess(prices: Floats) -> Floats:
            return self._response.estimate(prices, entry_rates(self._model, prices), near)[0]

        top = Menu(table.prices[at : at + 1], near)
        if self._continuous:
            scale = float(table.prices[at]) * min(float(near[0]), capacity(self._model))
            price = summit(guess, self._model, table.prices, at, scale)
            top = menu_of(self._model, np.array([price]))
        height = np.minimum(guess(top.prices), self._response.ceiling(top.prices, top.rates))
        return offer_at(top, 0), float(height[0])

    def _measure(self, offer: Offer, *, keep: bool = True) -> float:
        """A price's gain, without bounds. The response learns from it."""
        # A gain alone tells the response what it needs only if there is no cost to tell apart.
        if not self._costly or offer.rate == 0:
            return self._evaluate(offer, keep=keep).gain
        prices, rates = np.array([offer.price]), np.array([offer.rate])
        law = self._engine.solver.stationary(prices, rates, self._tol, self._poll)
        if not law.converged:
            raise ConvergenceError(
                f"could not reach tol={self._tol:g} for the stationary law at the price "
                f"{offer.price:g}: a share {law.residual:.1e} of the flow is out of balance"
            )
        # The law has no certificate, so its measures are given a wide berth.
        room, error = law.throughput / offer.rate, min(1e3 * self._tol, 0.5)
        bounds = (room * (1 - error), room * (1 + error), law.cost * (1 - error))
        self._response.add(Trial(offer.rate, *bounds, law.blocking_probability / room, law.cost))
        return law.revenue - law.cost

    def _evaluate(
        self, offer: Offer, give_up_below: float = -math.inf, *, keep: bool = True
    ) -> Earning:
        if offer.rate == 0 or not (offer.price or self._costly):
            self.tried.append(Earning(0.0, *offer, 0.0, 0.0))
            return self.tried[-1]
        prices, rates = np.array([offer.price]), np.array([offer.rate])
        outcome = self._engine.solver.evaluate(prices, rates, self._tol, give_up_below, self._poll)
        earning = Earning(plain_gain(outcome), *offer, outcome.lower, outcome.upper)
        if keep and outcome.status != "beaten":
            self.tried.append(earning)
            upper_bound = self.tried[0].offer.revenue
            if not settled(outcome, self._tol, upper_bound if self._costly else 0.0):
                self.failure = outcome
        if not self._costly and offer.revenue > 0:
            least, room, most = [
                min(max(gain / offer.revenue, 1e-300), 1.0)
                for gain in (outcome.lower, outcome.gain, outcome.upper)
            ]
            odds = max(1 / room - 1, 1e-16)
            self._response.add(Trial(offer.rate, least, most, 0.0, odds, 0.0))
        return earning


def price_table(model: Model, lowest: float) -> Menu:
    """A grid over the interval from `lowest` up, fine enough to show each peak of a gain."""
    flow = capacity(model)

    def throughput(prices: Floats) -> Floats:
        """Like a line's, this levels off, so that the grid is not spent on rates it cannot use."""
        rates = entry_rates(model, prices)
        return rates / (1 + rates / flow)

    knots = first_knots(model)
    knots = np.append(lowest, knots[knots > lowest])
    start = Menu(knots, throughput(knots))
    slack = _TABLE_SLACK * float((start.prices * start.rates).max())
    return menu_of(model, trace(throughput, start, slack, None).prices)


def plain_gain(outcome: Outcome) -> float:
    """One that cannot be told from 0 is given as 0, and not as noise."""
    return 0.0 if outcome.lower <= 0 <= outcome.upper else outcome.gain


def settled(outcome: Outcome, tol: float, scale: float) -> bool:
    """Whether a gain is known well enough to compare. One near 0 is measured against `scale`."""
    return outcome.status == "converged" or outcome.upper - outcome.lower <= tol * scale
