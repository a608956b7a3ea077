"""The dynamic policy of a comparison, and the gaps by which single prices fall short of it.

The policy is that of `solve`, so it never sees the phases. A gap is found by subtracting gains. If
that leaves too few digits, it is found again with a finer tolerance, or else as a regret.
"""

from __future__ import annotations

import math
import sys
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.progress import Poll
from .._model.features import has_phases
from .._model.laws.base import Floats
from .._model.prices.menu import Menu, entry_rates, merged
from .exact.engine import Engine, Outcome
from .exact.optimize import find_seen_policy, optimize
from .exact.solve import make_solution
from .gaps import NO_GAP, Bounded, Earning, Gap, known_gain, make_gap, require_order
from .regret import regrets
from .static_search import StaticSearch


class Dynamic(NamedTuple):
    """A dynamic policy, with its own outcome and that of the optimum that sees the phases.

    Without phases, the two outcomes are the same object.
    """

    menu: Menu
    informed: Outcome  # the outcome of the best policy that sees the phases
    own: Outcome
    policy: Any

    @property
    def gain(self) -> Bounded:
        """This policy's gain, with its own bounds."""
        return Bounded(known_gain(self.own), self.own.lower, self.own.upper)

    @property
    def best_gain(self) -> Bounded:
        """This policy's gain, with bounds that hold for the best one that cannot see phases."""
        value = known_gain(self.own)
        return Bounded(value, self.own.lower, max(self.informed.upper, value))

    @property
    def is_optimal(self) -> bool:
        """Whether no policy earns more, to the tolerance."""
        return self.own is self.informed


def find_dynamic(engine: Engine, tol: float, poll: Poll | None, *, keep_policy: bool) -> Dynamic:
    """Find the policy that `solve` would give, and leave its bias in the solver."""
    menu, informed = optimize(engine, tol, poll)
    if has_phases(engine.model):
        seen = find_seen_policy(engine, menu, informed, tol, poll)
        return Dynamic(menu, informed, seen.outcome, seen.prices if keep_policy else None)
    policy = make_solution(engine, menu, informed).policy if keep_policy else None
    return Dynamic(menu, informed, informed, policy)


def no_worse_than(
    engine: Engine, dynamic: Dynamic, rival: float | Floats, tol: float, poll: Poll | None
) -> Dynamic:
    """Restart the local search from `rival` if that earns more, and return the better policy.

    `rival` is one price, or an array that broadcasts to `model.shape` and has no NaN.
    """
    model, layout = engine.model, engine.layout
    prices = layout.for_core(np.broadcast_to(rival, model.shape))
    quoted = np.unique(rival)
    menu = merged(dynamic.menu, quoted, entry_rates(model, quoted))
    rates = menu.rates[np.searchsorted(menu.prices, prices)]
    floor = dynamic.own.upper
    outcome = engine.solver.evaluate(layout.spread(prices), layout.spread(rates), tol, floor, poll)
    if outcome.status in ("beaten", "stalled") or outcome.gain <= floor:
        return dynamic
    seen = find_seen_policy(engine, menu, dynamic.informed, tol, poll, (prices, outcome.gain))
    return Dynamic(menu, dynamic.informed, seen.outcome, seen.prices)


_ROUNDING = 4 * sys.float_info.epsilon


class Statics(Protocol):
    """A finished search for the best static prices, with the attributes of a `StaticSearch`."""

    upper: float
    upper_bound: float
    proved: bool
    has_one_policy: bool

    @property
    def assumption(self) -> str | None: ...
    @property
    def simple(self) -> Earning: ...
    @property
    def best(self) -> Earning: ...
    @property
    def failure(self) -> Outcome | None: ...


class Gaps(NamedTuple):
    """The dynamic policy and the best single price, with the gaps of both single prices."""

    search: Statics
    dynamic: Dynamic
    static: Earning
    proved: bool
    simple_gap: Gap  # both gaps are against the dynamic policy's own gain
    static_gap: Gap
    precise: bool  # whether the two prices' gaps have six digits

    @property
    def static_upper(self) -> float:
        """An upper bound on the gain of every single price.

        It is the larger of the bounds on the chosen price and on all the rest.

        The rest earn no more than the search allows them, and no more than the best policy.
        """
        return max(self.static.upper, min(self.search.upper, self.dynamic.informed.upper))

    @property
    def converged(self) -> bool:
        return self.dynamic.own.status == "converged" and not self.search.failure

    @property
    def is_worth_refining(self) -> bool:
        """Whether the gaps lack digits, and the dynamic policy is known to be the best.

        More digits would say little about a gap to a policy that may not be the best.
        """
        return self.converged and not self.precise and self.dynamic.is_optimal


def by_subtraction(engine: Engine, tol: float, poll: Poll | None, keep_policy: bool) -> Gaps:
    if not has_phases(engine.model):
        search = StaticSearch(engine, tol, poll)  # the best price is a good start for the solve
        return subtract(search, find_dynamic(engine, tol, poll, keep_policy=keep_policy), tol)
    # The policy that is found may depend on the start, which is therefore that of `solve`.
    dynamic = find_dynamic(engine, tol, poll, keep_policy=keep_policy)
    search = StaticSearch(engine, tol, poll)
    if not dynamic.is_optimal and search.best.gain > dynamic.own.upper:
        dynamic = no_worse_than(engine, dynamic, search.best.price, tol, poll)
    return subtract(search, dynamic, tol)


def subtract(search: Statics, dynamic: Dynamic, tol: float) -> Gaps:
    gain, static = dynamic.gain, search.best
    if search.has_one_policy:
        return Gaps(search, dynamic, static, True, NO_GAP, NO_GAP, True)
    simple_gap = make_gap(_loss(gain, search.simple), gain)
    gap = of_price = make_gap(_loss(gain, static), gain)
    # The bounds must hold for a price that is better within the tolerance, too.
    if search.proved and search.upper > static.upper:
        gap = make_gap(_loss(gain, static._replace(upper=search.upper)), gain)
    proved = search.proved or dynamic.informed.upper <= static.gain + tol * abs(static.gain)
    precise = simple_gap.precise and of_price.precise
    return Gaps(search, dynamic, static, proved, simple_gap, gap, precise)


def _loss(dynamic: Bounded, other: Earning) -> Bounded:
    if other.gain == -math.inf:
        return Bounded(math.inf, math.inf, math.inf)
    noise = _ROUNDING * max(abs(dynamic.value), abs(other.gain))
    least, most = dynamic.lower - other.upper - noise, dynamic.upper - other.lower + noise
    return Bounded(dynamic.value - other.gain, least, most)


def with_finer_tolerance(engine: Engine, found: Gaps, poll: Poll | None) -> Gaps | None:
    """Solve again with a tolerance that gives the gaps six digits, or return None if none will.

    This is tried first because elimination can cost as much as a hundred solves.
    """
    finer = 1.5e-7 * found.static_gap.lower
    dynamic = found.dynamic
    if dynamic.own.method == "direct" or not (1e-11 if dynamic.menu.slack else 1e-12) <= finer < 1:
        return None
    again = by_subtraction(engine, finer, poll, dynamic.policy is not None)
    return again if again.converged and again.precise and again.proved >= found.proved else None


def by_regret(engine: Engine, found: Gaps, poll: Poll | None) -> Gaps:
    search, dynamic = found.search, found.dynamic.gain
    assert isinstance(search, StaticSearch)
    exact = regrets(
        engine, found.dynamic.menu, search, poll, of_simple=not found.simple_gap.precise
    )
    if exact is None:
        return found
    static = search.trials.evaluate(exact.static_offer)

    def narrower(regret: Bounded | None, earning: Earning, known: Gap) -> Gap:
        if regret is None:
            return known
        loss, revenue = _loss(dynamic, earning), search.simple.offer.revenue
        name = f"what the price {earning.price!r} loses, summed over the states"
        require_order(name, regret.lower, "the difference of the gains", loss.upper, revenue)
        require_order("the difference of the gains", loss.lower, name, regret.upper, revenue)
        gap = make_gap(regret, dynamic)
        return known if known.upper - known.lower < gap.upper - gap.lower else gap

    return found._replace(
        static=static,
        simple_gap=narrower(exact.simple, search.simple, found.simple_gap),
        static_gap=narrower(exact.static, static, make_gap(_loss(dynamic, static), dynamic)),
    )
