"""Dynamic, static and simple pricing side by side."""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.errors import ConvergenceError, ModelError
from .._base.progress import Poll, Progress
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.model import Model
from .._prices.menu import Menu
from .._prices.shortcuts import has_costs
from .._solving.engine import DEFAULT_TOL, Engine, Outcome, check_tol, converged, make_engine
from .._solving.evaluate import holding_cost
from .._solving.optimize import optimize
from .._solving.solve import solve
from .gaps import Gap, make_gap, show_gap
from .regret import can_eliminate, regrets
from .static_search import Earning, StaticSearch
from .threshold_search import BYTES_A_STATE, ThresholdSearch
from .thresholds import ThresholdPolicy

_ROUNDING = 4 * sys.float_info.epsilon

# The plain values of a comparison, in the order of its tables.
FIELDS = (
    "dynamic_gain",
    "static_price",
    "static_gain",
    "simple_price",
    "simple_gain",
    "upper_bound",
    "simple_gap",
    "static_gap",
    "dynamic_gain_bounds",
    "simple_gap_bounds",
    "static_gap_bounds",
    "simple_gap_resolved",
    "static_gap_resolved",
    "method",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """What dynamic pricing earns over one price.

    Attributes:
        model: The model that was solved.
        dynamic_gain: The gain of the best policy, between `dynamic_gain_bounds`.
        static_price: The best single price, which earns `static_gain`.
        simple_price: The best price if the queue is ignored, which earns `simple_gain`.
        upper_bound: What the simple price would earn with no queue. No policy earns more.
        simple_gap: (dynamic_gain - simple_gain) / |dynamic_gain|, between `simple_gap_bounds`.
        simple_gap_resolved: False if the gap is too small to measure. It is then given as 0,
            and all that is known is its upper bound.
        static_gap: The same for the static gain, with its own bounds and flag.
        method: The method that finished the dynamic solve.
        tol: The tolerance that was asked for.
        cutoff: The best single price with a cut-off, or None unless `thresholds` was asked for.
        two_prices: The same for the best two prices with a threshold.

    With holding costs, first use of a revenue or a cost, such as `static_cost`, takes a solve.
    """

    model: Model
    dynamic_gain: float
    static_price: float
    static_gain: float
    simple_price: float
    simple_gain: float
    upper_bound: float
    simple_gap: float
    static_gap: float
    dynamic_gain_bounds: tuple[float, float]
    simple_gap_bounds: tuple[float, float]
    static_gap_bounds: tuple[float, float]
    simple_gap_resolved: bool
    static_gap_resolved: bool
    method: str
    tol: float
    cutoff: ThresholdPolicy | None = None
    two_prices: ThresholdPolicy | None = None

    @cached_property
    @silences_inner_calls
    def dynamic_cost(self) -> float:
        return solve(self.model, tol=self.tol).cost if has_costs(self.model) else 0.0

    @cached_property
    def static_cost(self) -> float:
        return self._cost(self.static_price)

    @cached_property
    def simple_cost(self) -> float:
        return self._cost(self.simple_price)

    @property
    def dynamic_revenue(self) -> float:
        return self.dynamic_gain + self.dynamic_cost

    @property
    def static_revenue(self) -> float:
        return self.static_gain + self.static_cost

    @property
    def simple_revenue(self) -> float:
        return self.simple_gain + self.simple_cost

    def _cost(self, price: float) -> float:
        costly = has_costs(self.model)
        return holding_cost(self.model, price, None) if costly else 0.0

    def __repr__(self) -> str:
        simple = show_gap(self.simple_gap, self.simple_gap_bounds[1], self.simple_gap_resolved)
        static = show_gap(self.static_gap, self.static_gap_bounds[1], self.static_gap_resolved)
        gains = ", ".join(f"{name}={getattr(self, name):.10g}" for name in FIELDS[:6])
        rules = f", cutoff={self.cutoff!r}, two_prices={self.two_prices!r}" if self.cutoff else ""
        return f"Comparison({gains}, simple_gap={simple}, static_gap={static}{rules})"


@silences_inner_calls
def compare(
    model: Model,
    *,
    thresholds: bool = False,
    tol: float = DEFAULT_TOL,
    method: str = "auto",
    threads: int | None = None,
) -> Comparison:
    """Find what the best policy, the best single price and the simple price earn.

    With `thresholds`, also find the best price with a cut-off on the jobs in the line, and the
    best two prices with a threshold. The other options and the errors are those of `solve`.
    """
    tol = check_tol(tol)
    if not isinstance(thresholds, bool | np.bool_):
        raise ModelError(f"thresholds must be True or False, not {checks.show(thresholds)}")
    warn_uncovered(model)
    engine = make_engine(model, "evaluate", method, threads, extra_bytes=BYTES_A_STATE * thresholds)
    with engine, Progress("comparing") as poll:
        found = _by_subtraction(engine, tol, poll)
        if (
            found.outcome.status == "converged"
            and not found.precise
            and can_eliminate(engine, method)
        ):
            found = _to_six_digits(engine, found, poll)
        row, outcome = found.comparison(engine.model, tol), found.outcome
        if thresholds and outcome.status == "converged":
            rules = ThresholdSearch(
                engine, row.simple_price, row.static_price, row.static_gain, tol, poll
            )
            cutoff, two_prices = rules.run(row.dynamic_gain)
            row = replace(row, cutoff=cutoff, two_prices=two_prices)
            outcome = rules.failure or outcome
    return converged(outcome, tol, row)


class _Found(NamedTuple):
    search: StaticSearch
    menu: Menu
    outcome: Outcome  # of the dynamic solve, or of an evaluation that failed
    dynamic: tuple[float, float, float]  # the gain and its bounds
    simple_gap: Gap
    static_gap: Gap
    static_price: float

    @property
    def precise(self) -> bool:
        return self.simple_gap.precise and self.static_gap.precise

    def comparison(self, model: Model, tol: float) -> Comparison:
        simple, simple_gap, static_gap = self.search.simple, self.simple_gap, self.static_gap
        if simple_gap.value < static_gap.value:  # by rounding, or where only one is resolved
            simple_gap = static_gap._replace(upper=max(simple_gap.upper, static_gap.upper))
        if not static_gap.resolved:
            static_gap = static_gap._replace(upper=min(static_gap.upper, simple_gap.upper))
        gain, low, high = self.dynamic
        static_gain = self.search.best.gain
        if self.static_price != self.search.best.price:  # elimination found a better one
            static_gain = max(static_gain, gain - abs(gain) * static_gap.upper)
        return Comparison(
            model=model,
            dynamic_gain=gain,
            static_price=self.static_price,
            static_gain=min(max(static_gain, simple.gain), gain),
            simple_price=simple.price,
            simple_gain=min(simple.gain, gain),
            upper_bound=simple.offer.revenue,
            simple_gap=simple_gap.value,
            static_gap=static_gap.value,
            dynamic_gain_bounds=(low, high),
            simple_gap_bounds=(simple_gap.lower, simple_gap.upper),
            static_gap_bounds=(static_gap.lower, static_gap.upper),
            simple_gap_resolved=simple_gap.resolved,
            static_gap_resolved=static_gap.resolved,
            method=self.outcome.method,
            tol=tol,
        )


def _by_subtraction(engine: Engine, tol: float, poll: Poll | None) -> _Found:
    search = StaticSearch(engine, tol, poll)
    menu, outcome = optimize(engine, tol, poll)
    simple, static = search.simple, search.best
    # Each gain is known only to the tolerance, but their order is exact.
    high = min(outcome.upper, simple.offer.revenue)
    low = min(max(outcome.lower, static.lower), high)
    gain = 0.0 if low <= 0 <= high else min(max(outcome.gain, static.gain, low), high)

    def gap_of(other: Earning) -> Gap:
        if gain == other.gain == 0:
            return Gap(0.0, 0.0, 0.0, True)
        noise = _ROUNDING * max(abs(gain), abs(other.gain))
        least, most = low - other.upper - noise, high - other.lower + noise
        return make_gap(gain - other.gain, least, most, gain, low, high)

    gaps = (gap_of(simple), gap_of(static))
    return _Found(search, menu, search.failure or outcome, (gain, low, high), *gaps, static.price)


def _to_six_digits(engine: Engine, found: _Found, poll: Poll | None) -> _Found:
    """By a few more iterations where they will do, as elimination can cost a hundred solves."""
    finer = 1.5e-7 * found.static_gap.lower
    if found.outcome.method != "direct" and finer >= (1e-11 if found.menu.slack else 1e-12):
        with suppress(ConvergenceError):
            again = _by_subtraction(engine, finer, poll)
            if again.outcome.status == "converged" and again.precise:
                return again
    of_simple = not found.simple_gap.precise
    exact = regrets(engine, found.menu, found.search, poll, of_simple=of_simple)
    if exact is None:
        return found
    return found._replace(
        simple_gap=make_gap(*exact.simple, *found.dynamic) if exact.simple else found.simple_gap,
        static_gap=make_gap(*exact.static, *found.dynamic),
        static_price=exact.static_price,
    )
