"""The best static price, by branch and bound.

The price with the highest upper bound is evaluated, until no bound is above the best gain. Where
there are many prices, a guess from interpolation comes first. If the bounds would take too many
evaluations to close, the search ends with the best price so far and says that it is not proved.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._base.progress import Poll
from .._base.resources import available_memory
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.grid import PROBE, first_grid, refine_grid
from .._model.prices.menu import (
    TIE,
    Menu,
    entry_rates,
    finite_menu,
    leading_prices,
    menu_of,
    merged,
)
from .._model.prices.policy import Offer, carries, offer_at, simple_offer, with_carried_prices
from .._model.prices.shortcuts import (
    blocking_is_convex,
    capacity,
    has_costs,
    higher_price_dominates,
)
from .._model.states import SMALL_BYTES
from .exact.engine import Engine, Outcome
from .gaps import Earning, require_order
from .static_bounds import BYTES_A_STATE, CHORD_SHARE, Trials, WarmStart
from .static_guess import Guess

INTERVAL_ASSUMPTION = (
    "the acceptance curve hides no step or wiggle between the close prices at which it was sampled"
)

# This many prices can all be tried on any line, since most are dropped after a few sweeps.
_FEW_PRICES = 32
# With this few prices left, one may be dropped early, since it need not bound the others.
_LAST_PRICES = 4
# Up to this many states, more evaluations are spent on the last digits of a price.
_SMALL_STATES = 20_000
# A proof from biases takes about 30 evaluations, and stores a number for each of them and each
# state. It is tried up to this many states, and may store this many numbers.
_BIAS_STATES, _BIAS_NUMBERS = 50_000, 4_000_000
_WARM_STATES = 2_000  # smaller lines are mostly solved by elimination, which needs no start
_MOST_TRIALS = 400
_CONVEX_TRIALS = 40  # a proof from convexity takes two or three, if the guess was right
_TABLE_SLACK = 1e-6  # The first grid over an interval may miss this share of the revenue.
_MOST_CELLS = 200_000


class StaticSearch:
    """The search for the best static price, which runs when the object is made.

    Attributes:
        menu: The prices that matter, or None if they are not finitely many.
        table: Those of them that may be best, or else a grid over the interval.
        simple: What the simple price earns.
        best: What the best price that was found earns.
        upper: No static price earns more.
        proved: Whether `upper` is within the tolerance of the best gain, or within its rounding.
        assumption: What `upper` rests on, if anything.
    """

    def __init__(self, engine: Engine, tol: float, poll: Poll | None) -> None:
        # With unlimited room, only a price whose load the line carries can be quoted throughout.
        whole = engine.model
        self._model = model = with_carried_prices(whole)
        engine = engine if model is whole else replace(engine, model=model)
        self._states = states = engine.chain.states
        self.menu = menu = finite_menu(model)
        self._continuous = menu is None
        self.assumption = INTERVAL_ASSUMPTION if menu is None else None
        if menu is None:
            simple = simple_offer(model)
            table = _price_table(model, simple.price)
        else:
            leading = leading_prices(menu)
            simple, table = offer_at(leading, 0), leading if higher_price_dominates(model) else menu
        self._simple, self.table = simple, table
        few = menu is not None and table.prices.size <= _FEW_PRICES
        self._convex = not has_costs(model) and blocking_is_convex(model)
        keep_biases = not (few or self._convex) and states <= _BIAS_STATES
        if keep_biases:
            self._trials_left = min(_MOST_TRIALS, _BIAS_NUMBERS // states)
        elif few:
            self._trials_left = _FEW_PRICES
        else:
            self._trials_left = _CONVEX_TRIALS if self._convex else 0
        self.trials = Trials(engine, simple, tol, poll, keep_biases=keep_biases)
        if not few and states > _WARM_STATES and _memory_to_spare(states):
            self.trials.warm_start = WarmStart(engine)
        self._best = self.trials.evaluate(simple).offer
        if menu is None:
            self._search_interval(table)
        else:
            self._search_menu(table, few)
        self.trials.release_memory()
        self.upper: float = max(self._rest, *(e.upper for e in self.trials.earnings.values()))
        self.proved = self.upper <= self._target()
        if model is not whole:  # other kinds of policy may quote any price for a while
            self._simple, self.menu = simple_offer(whole), finite_menu(whole)
            self.table = self.menu or _price_table(whole, self._simple.price)
            self.trials.upper_bound = self._simple.revenue
            if carries(whole, self._simple.price):
                self.trials.evaluate(self._simple)
        self.upper_bound = self.trials.upper_bound
        self.has_one_policy = self.menu is not None and self.menu.prices.size == 1

    @property
    def failure(self) -> Outcome | None:
        return self.trials.failure

    @property
    def simple(self) -> Earning:
        overloads = Earning(-math.inf, *self._simple, -math.inf, -math.inf)
        return self.trials.earnings.get(self._simple, overloads)

    @property
    def best(self) -> Earning:
        return self.trials.earnings[self._best]

    @property
    def rivals(self) -> list[Offer]:
        """The evaluated prices that the bounds cannot tell from the best, including the best."""
        return [e.offer for e in self.trials.earnings.values() if e.upper >= self.best.lower]

    def _search_menu(self, menu: Menu, few: bool) -> None:
        """Evaluate each price that no bound rules out, the highest bound first."""
        if not few and self._states > _SMALL_STATES:
            self._start_from(Guess(self.trials, menu, continuous=False))
        prices, rates = menu.prices, menu.rates
        left = prices * rates * (1 + TIE) >= self.best.lower  # no price earns more than its revenue
        for offer in self.trials.earnings:
            left[prices.searchsorted(offer.price)] = False
        # This is the most that a price may earn if it has not been ruled out.
        self._rest = -math.inf
        while (prices := prices[left]).size:
            rates = rates[left]
            ceiling = self.trials.ceiling(prices, rates)
            at = int(ceiling.argmax())
            if ceiling[at] < self.best.lower:
                return
            lost_in_rounding = self.best.gain == 0 and ceiling[at] <= self.trials.noise_ceiling
            if lost_in_rounding or not self._trials_left:
                self._rest = float(ceiling[at])
                return
            at = self.trials.next_trial(rates, ceiling, self.best.lower)
            # A price that is dropped early leaves loose bounds on its neighbours.
            floor = self.best.lower if few or prices.size <= _LAST_PRICES else -math.inf
            self._try(Offer(float(prices[at]), float(rates[at])), float(ceiling[at]), floor)
            ceiling[at] = -math.inf
            left = ceiling >= self.best.lower

    def _search_interval(self, table: Menu) -> None:
        guess = Guess(self.trials, table, continuous=True)
        self._start_from(guess)
        guessed = self._best
        self._close_cells(table)
        if self._best != guessed and self._can_refine(self._best):
            self._consider(self.trials.evaluate(guess.refine(self._best)))

    def _start_from(self, guess: Guess) -> None:
        """Evaluate the guess. If blocking is convex, a price on each side rules out the rest."""
        incumbent = guess.best(self._simple)
        self._consider(self.trials.evaluate(incumbent))
        if self._can_refine(incumbent):
            peak = self.trials.evaluate(guess.refine(incumbent))
            # The peak is so flat that gains can show the refined price to be worse, but never
            # better.
            if peak.upper >= self.best.lower and peak.gain != 0:
                self._best = peak.offer
        if self._convex and self._continuous and self.best.gain > 0:
            self.trials.evaluate(self._best, tol=CHORD_SHARE * self.trials.tol)
            for offer in guess.neighbours(self._best, 0.15 * self.trials.tol * self.best.gain):
                ceiling = self.trials.ceiling(np.array([offer.price]), np.array([offer.rate]))
                if ceiling[0] > self.best.lower:
                    self._try(offer, float(ceiling[0]))

    def _can_refine(self, offer: Offer) -> bool:
        return self._continuous and self._states <= _SMALL_STATES and offer.rate > 0

    def _close_cells(self, table: Menu) -> None:
        """Rule out each cell of the table, by cutting it or by evaluating a price in it.

        The ceiling is sampled at a cell's ends and at a probe between them. If it is convex or
        concave in the cell, or has one step, it is nowhere further from its chord than its
        distance at the probe over `PROBE`.
        """
        tried = np.array(list(self.trials.prices))
        ends, at_ends, _ = merged(table, tried, entry_rates(self._model, tried))
        # No price in a cell earns more than its highest price would with the customers of its
        # lowest.
        rough = ends[1:] * self.trials.shape_bounds.throughput(at_ends[:-1]) * (1 + TIE)
        near = np.flatnonzero(rough >= self.best.lower) + np.array([[0], [1]])
        cells = self._cells(ends[near], at_ends[near])
        self._rest = -math.inf
        while cells.size:
            prices, rates = cells
            ceiling = self.trials.ceiling(prices.ravel(), rates.ravel()).reshape(prices.shape)
            inner = (prices[0] < prices[1]) & (prices[1] < prices[2])
            share = (prices[1] - prices[0]) / (prices[2] - prices[0])
            bend = np.abs(ceiling[1] - ceiling[0] - share * (ceiling[2] - ceiling[0])) * inner
            sampled = ceiling.max(axis=0)
            bound, target = sampled + bend / PROBE, self._target()
            still_open = bound > target
            self._rest = float(bound.max(where=~still_open, initial=self._rest))
            cut = still_open & (sampled <= target)
            needs_trial = sampled.max() > target
            if cut.sum() > _MOST_CELLS or (needs_trial and not self._trials_left):
                self._rest = float(bound.max())
                return
            if needs_trial:
                above = np.nextafter(target, math.inf)
                at = self.trials.next_trial(rates.ravel(), ceiling.ravel(), above)
                row, column = np.unravel_index(at, ceiling.shape)
                self._try(Offer(float(prices.flat[at]), float(rates.flat[at])), ceiling.flat[at])
                cut[column] = row == 1 and inner[column]
            halves = np.concatenate((cells[:, :2, cut], cells[:, 1:, cut]), axis=2)
            cells = np.concatenate((cells[..., still_open & ~cut], self._cells(*halves)), axis=2)

    def _cells(self, prices: Floats, rates: Floats) -> Floats:
        """Put a probe between the two ends of each cell.

        Return the prices and the entry rates, each in three rows: left end, probe and right end.
        """
        probes = prices[0] + PROBE * (prices[1] - prices[0])
        at_probes = entry_rates(self._model, probes) if probes.size else probes
        return np.array([[prices[0], probes, prices[1]], [rates[0], at_probes, rates[1]]])

    def _try(self, offer: Offer, ceiling: float, give_up_below: float = -math.inf) -> None:
        self._trials_left -= 1
        tol = self.trials.tol * (CHORD_SHARE if self._convex and self._continuous else 1)
        earning = self.trials.evaluate(offer, tol=tol, give_up_below=give_up_below)
        name = f"the gain of the price {offer.price!r}"
        require_order(name, earning.lower, "a bound on it", ceiling, offer.revenue)
        self._consider(earning)

    def _consider(self, earning: Earning) -> None:
        """Keep the better of this price and the best so far. A tie goes to the higher price."""
        best = self.best
        if self._continuous and earning.gain != best.gain and earning.gain <= best.upper:
            return  # on an interval, a lead within the bounds is no reason to move
        if (earning.gain, earning.price) > (best.gain, best.price):
            self._best = earning.offer

    def _target(self) -> float:
        """Return the gain at or below which a price's upper bound rules it out."""
        best = self.best
        return max(best.gain + self.trials.tol * abs(best.gain), self.trials.noise_ceiling)


def _memory_to_spare(states: int) -> bool:
    needed = BYTES_A_STATE * states
    return needed < SMALL_BYTES or 10 * needed < available_memory()


def _price_table(model: Model, simple_price: float) -> Menu:
    """Return a grid over the interval's prices that may be best, fine enough to show each peak."""
    flow = capacity(model)

    def throughput(prices: Floats) -> Floats:
        """Approximate the throughput. It levels off, so the grid stays coarse under overload."""
        rates = entry_rates(model, prices)
        return rates / (1 + rates / flow)

    knots = np.union1d(first_grid(model), [simple_price])
    if higher_price_dominates(model):
        knots = knots[knots >= simple_price]
    start = Menu(knots, throughput(knots))
    slack = _TABLE_SLACK * float((start.prices * start.rates).max())
    return menu_of(model, refine_grid(throughput, start, slack, None).prices)
