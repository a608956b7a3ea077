"""The dynamic policy of a comparison, which is that of `solve`: it never sees the phases."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.progress import Poll
from .._model.features import has_phases
from .._model.laws.base import Floats
from .._model.prices.menu import Menu, entry_rates, merged
from .exact.engine import Engine, Outcome
from .exact.optimize import optimize
from .exact.seen import find_seen_policy
from .exact.solve import make_solution
from .gaps import Bounded, known_gain


class Dynamic(NamedTuple):
    """A dynamic policy, with its own outcome and that of the optimum that sees the phases.

    Without phases, the two outcomes are the same object.
    """

    menu: Menu
    informed: Outcome  # the outcome of the best policy that sees the phases
    own: Outcome
    policy: Floats | None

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
