"""Dynamic, static and simple pricing side by side."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import cached_property

from . import _checks
from ._coverage import warn_uncovered
from ._engine import DEFAULT_TOL, Engine, Outcome, check_tol, converged, make_engine
from ._errors import ModelError
from ._evaluate import holding_cost
from ._gaps import Gap, make_gap, show_gap
from ._model import Model
from ._optimize import optimize
from ._progress import Poll, Progress
from ._regret import can_eliminate, regrets
from ._solve import solve
from ._static_search import Earning, StaticSearch
from ._threshold_search import BYTES_A_STATE, ThresholdSearch
from ._thresholds import ThresholdPolicy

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
    def dynamic_cost(self) -> float:
        return solve(self.model, tol=self.tol).cost if any(self.model.holding_costs) else 0.0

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
        costly = any(self.model.holding_costs)
        return holding_cost(self.model, price, None) if costly else 0.0

    def __repr__(self) -> str:
        simple = show_gap(self.simple_gap, self.simple_gap_bounds[1], self.simple_gap_resolved)
        static = show_gap(self.static_gap, self.static_gap_bounds[1], self.static_gap_resolved)
        gains = ", ".join(f"{name}={getattr(self, name):.10g}" for name in FIELDS[:6])
        rules = f", cutoff={self.cutoff!r}, two_prices={self.two_prices!r}" if self.cutoff else ""
        return f"Comparison({gains}, simple_gap={simple}, static_gap={static}{rules})"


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
    if thresholds not in (True, False):
        raise ModelError(f"thresholds must be True or False, not {_checks.show(thresholds)}")
    warn_uncovered(model)
    engine = make_engine(model, "evaluate", method, threads, extra_bytes=BYTES_A_STATE * thresholds)
    with engine, Progress("comparing") as poll:
        search = StaticSearch(engine, tol, poll)
        row, outcome = _against_dynamic(engine, search, tol, method, poll)
        if thresholds and outcome.status == "converged":
            rules = ThresholdSearch(
                engine, row.simple_price, row.static_price, row.static_gain, tol, poll
            )
            cutoff, two_prices = rules.run(row.dynamic_gain)
            row = replace(row, cutoff=cutoff, two_prices=two_prices)
            outcome = rules.failure or outcome
    return converged(outcome, tol, row)


def _against_dynamic(
    engine: Engine, search: StaticSearch, tol: float, method: str, poll: Poll | None
) -> tuple[Comparison, Outcome]:
    """The comparison, and the outcome of the dynamic solve or of an evaluation that failed."""
    menu, outcome = optimize(engine, tol, poll)
    simple, static, upper_bound = search.simple, search.best, search.simple.offer.revenue
    # Each gain is known only to the tolerance, but their order is exact.
    high = min(outcome.upper, upper_bound)
    low = min(max(outcome.lower, static.lower), high)
    gain = 0.0 if low <= 0 <= high else min(max(outcome.gain, static.gain, low), high)

    def gap_of(other: Earning) -> Gap:
        if gain == other.gain == 0:
            return Gap(0.0, 0.0, 0.0, True)
        noise = _ROUNDING * max(abs(gain), abs(other.gain))
        least, most = low - other.upper - noise, high - other.lower + noise
        return make_gap(gain - other.gain, least, most, gain, low, high)

    simple_gap, static_gap, static_price = gap_of(simple), gap_of(static), static.price
    precise = simple_gap.precise and static_gap.precise
    if not precise and outcome.status == "converged" and can_eliminate(engine, method):
        found = regrets(engine, menu, search, poll)
        if found is not None:
            simple_gap, static_gap = (make_gap(*loss, gain, low, high) for loss in found[:2])
            static_price = found.static_price
    if simple_gap.value < static_gap.value:  # by rounding, or where only one is resolved
        simple_gap = static_gap._replace(upper=max(simple_gap.upper, static_gap.upper))
    row = Comparison(
        model=engine.model,
        dynamic_gain=gain,
        static_price=static_price,
        static_gain=min(max(static.gain, simple.gain), gain),
        simple_price=simple.price,
        simple_gain=min(simple.gain, gain),
        upper_bound=upper_bound,
        simple_gap=simple_gap.value,
        static_gap=static_gap.value,
        dynamic_gain_bounds=(low, high),
        simple_gap_bounds=(simple_gap.lower, simple_gap.upper),
        static_gap_bounds=(static_gap.lower, static_gap.upper),
        simple_gap_resolved=simple_gap.resolved,
        static_gap_resolved=static_gap.resolved,
        method=outcome.method,
        tol=tol,
    )
    return row, search.failure or outcome
