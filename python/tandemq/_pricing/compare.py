"""Dynamic, static and simple pricing side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._base import checks
from .._base.digits import show_between
from .._base.progress import Poll, showing_stages
from .._base.tabular import Tabular
from .._model import room
from .._model.classes import is_one_offer
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import has_phases, is_priced, stand_in_notes
from .._model.model import Model, require_model
from .._model.prices.cautions import Best, price_cautions
from .._model.prices.plans import by_class, show_prices
from .._model.prices.shortcuts import has_costs, outside_tiny_gaps
from .check import AgainstOnePrice, about_check, check_against_one_price, needs_check
from .doubts import about_model, about_truncation
from .dynamic import (
    Dynamic,
    Gaps,
    by_regret,
    by_subtraction,
    no_worse_than,
    subtract,
    with_finer_tolerance,
)
from .estimation.runs import effort_for
from .exact.compiling import compile_model
from .exact.engine import (
    Engine,
    Options,
    Promised,
    can_eliminate,
    check_tol,
    converged,
    is_solved_as_it_is,
    make_engine,
)
from .exact.evaluate import shares_under
from .exact.market import Market
from .exact.optimize import SEEN_BYTES
from .exact.promise import bettered
from .exact.solve import solve, with_own_cost
from .exact.truncation import Use, best_policy_uses, released, truncating
from .gaps import Bounded, Gap, PolicyMeasures, known_gain, require_order, show_gap, widened
from .simulation.times import Seed
from .static_search import StaticSearch
from .thresholds import (
    BYTES_A_STATE,
    ThresholdPolicy,
    ThresholdSearch,
    as_rule,
    quoted_prices,
    share_of,
)
from .tuning import StaticPrices, best_kept_prices, by_the_clock, tuned_rule

# These are the plain values of a comparison, in the order of its tables.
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
PROOF_FIELDS = ("static_gain_bounds", "static_proved", "assumption")

_PRICINGS = {
    "dynamic": "the best policy",
    "static": "the best single price",
    "simple": "the simple price",
}
_MEASURES = {
    "cost": "Holding, drop and job costs per unit time under {}.",
    "revenue": "Payments per unit time under {}.",
    "volume": "The jobs that leave done per unit time under {}.",
    "lead_time": "A job's mean time in the line under {}. NaN if none enters.",
}


def _measure(kind: str, name: str) -> cached_property[float]:
    """Return the attribute of a `Comparison` that gives one measure of one way to price."""

    def find(row: Comparison) -> float:
        measures = measures_of(row, kind)
        if name == "revenue":
            return measures.revenue(getattr(row, f"{kind}_cost"))[0]
        return (measures.cost() if name == "cost" else measures.measure(name))[0]

    find.__doc__ = _MEASURES[name].format(_PRICINGS[kind])
    return cached_property(find)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Promised, Tabular):
    """What the best policy, the best single price and the simple price earn. `compare` returns it.

    A gain is the long-run revenue less cost, per unit time. Each is computed on its own, so two
    that are equal to within `tol` may come in either order. The first use of a volume, a lead
    time or, if the model has costs, a revenue or a cost has to compute a stationary distribution.

    If times have phases, the dynamic policy is the best that was found among those that do not see
    them. The gain and the gaps are then that policy's own, and their bounds also hold for the best
    such policy. The same holds under a schedule, and under a promise that binds.

    With classes, each price is a dictionary by class. Prices that break a promise earn minus
    infinity. If all single prices do, `static_price` is the one that comes nearest to keeping it.

    Attributes:
        model: The model that was solved.
        dynamic_gain: The gain of the best policy, whose price may depend on the state.
        dynamic_gain_bounds: That policy earns at least the first, and no policy earns more than
            the second.
        informed_gain: The most that a policy could earn if it saw the Coxian phases. It is
            `dynamic_gain` if there are none.
        static_price: The best single price.
        static_gain: The gain of that price.
        static_gain_bounds: That price earns at least the first, and no single price earns more
            than the second.
        static_proved: Whether bounds rule out every other price, to the tolerance. If not,
            `static_price` is the best that was found, and `static_gap` is that price's own.
        assumption: What the upper bounds assume, in words, or None if they assume nothing.
        simple_price: The price that would be best if the line always had room and no costs.
        simple_gain: The gain of that price on the line as it is. It is minus infinity if that price
            makes an unlimited queue grow without end.
        upper_bound: What the simple price would earn with no queue, or on a saturated line
            the most that its stations could serve. No policy earns more.
        simple_gap: The share of the dynamic gain that the simple price gives up:
            `(dynamic_gain - simple_gain) / abs(dynamic_gain)`.
        simple_gap_bounds: A lower and an upper bound on that gap.
        simple_gap_resolved: False if the gap could not be measured, so that only its bounds are
            known. One that is too small to measure is given as 0.
        static_gap: The share of the dynamic gain that the best single price gives up.
        static_gap_bounds: A lower and an upper bound on that gap.
        static_gap_resolved: False if that gap could not be measured.
        method: The method that finished the dynamic solve.
        tol: The tolerance that was asked for.
        cutoff: The best rule that quotes one price, and turns customers away once the line holds
            enough jobs. It is a `ThresholdPolicy`, or None unless `thresholds` was asked for.
        two_prices: The same for the best rule that quotes a higher price from there on.
        clock_prices: Under a schedule, the best price for each slot, as a tuple.
        clock_gain: The gain of those prices.
        clock_proved: Whether all other prices by the clock were ruled out.
        promise_value: The promised measure under dynamic prices, or NaN with no promise.
        promise_cost: What the best prices would earn without the promise, less what they do earn.
        promise_simulated: Whether a simulation judged the promise.
    """

    model: Model
    dynamic_gain: float
    static_price: Any
    static_gain: float
    simple_price: Any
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
    static_gain_bounds: tuple[float, float] = (-math.inf, math.inf)
    static_proved: bool | None = None  # it is None in what an earlier release pickled
    assumption: str | None = None
    informed_gain: float = math.nan
    clock_prices: Any = None
    clock_gain: float = math.nan
    clock_proved: bool | None = None
    _clock_bounds: tuple[float, float] | None = None
    # Later work needs the two prices' own bounds, the options that were asked for, and the best
    # policy if it was kept.
    _static_bounds: tuple[float, float] | None = None
    _simple_bounds: tuple[float, float] | None = None
    _method: str = "auto"
    _threads: int | None = None
    _policy: Any = None
    # With phases, the public bounds also cover any better policy than the one found. These are the
    # bounds of the one found.
    _dynamic_bounds: tuple[float, float] | None = None
    _simple_gap_bounds: tuple[float, float] | None = None
    _static_gap_bounds: tuple[float, float] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"informed_gain": state["dynamic_gain"]} | state)

    @property
    def proved(self) -> bool:
        """Whether the bounds are proved for the line itself, with no stand-in or cut-off queue."""
        return is_solved_as_it_is(self.model)

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The 95% interval of `dynamic_gain` if it was simulated, and otherwise its bounds."""
        return self.dynamic_gain_bounds

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The same for each gain and gap, under names such as "static_gain" and "static_gap"."""
        gains = {f"{kind}_gain": own_bounds(self, kind) for kind in ways_in(self)}
        return gains | {"static_gap": self.static_gap_bounds, "simple_gap": self.simple_gap_bounds}

    dynamic_cost = _measure("dynamic", "cost")
    static_cost = _measure("static", "cost")
    simple_cost = _measure("simple", "cost")
    dynamic_revenue = _measure("dynamic", "revenue")
    static_revenue = _measure("static", "revenue")
    simple_revenue = _measure("simple", "revenue")
    dynamic_volume = _measure("dynamic", "volume")
    static_volume = _measure("static", "volume")
    simple_volume = _measure("simple", "volume")
    dynamic_lead_time = _measure("dynamic", "lead_time")
    static_lead_time = _measure("static", "lead_time")
    simple_lead_time = _measure("simple", "lead_time")

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences that warn of a doubtful model, or of prices that may mislead.

        Such prices lie at the edge of the menu, or few accept them, or a simulation does not bear
        out what they earn. On a line of up to 200,000 states, each use compares again with a wider
        range of prices. If the solver used a stand-in, first use simulates the line as it is.
        """
        model = self.model
        found = about_model(model) + about_truncation(model)
        found += shares_under(model, lambda: self.static_price, self._threads)
        if self._checked:
            found += about_check(self._checked, "its price for each state", self.dynamic_gain)
        return found + cautions_on_prices(self)

    @cached_property
    def _checked(self) -> AgainstOnePrice | None:
        if not needs_check(self.model):
            return None
        return check_against_one_price(self.model, dynamic_policy(self))

    def __repr__(self) -> str:
        simple, static = show_gap(gap_in(self, "simple")), show_gap(gap_in(self, "static"))
        static += ", static_proved=False" if self.static_proved is False else ""
        shown = {name: show_prices(getattr(self, name)) for name in FIELDS[:6]}
        for kind in ways_in(self):
            name = f"{kind}_gain"
            shown[name] = show_between(getattr(self, name), own_bounds(self, kind))
        gains = ", ".join(f"{name}={text}" for name, text in shown.items())
        if self.model.promise is not None:
            static += f", promise_cost={self.promise_cost:.6g}"
        if self._dynamic_bounds and has_phases(self.model) and self.model.schedule is None:
            static += f", informed_gain={self.informed_gain:.10g} if Coxian phases could be seen"
        if note := unrefined_note(
            self.model, self.simple_gap_resolved and self.static_gap_resolved
        ):
            static += f", {note}"
        static = ", ".join([static, *stand_in_notes(self.model)])
        rules = f", cutoff={self.cutoff!r}, two_prices={self.two_prices!r}" if self.cutoff else ""
        return f"Comparison({gains}, simple_gap={simple}, static_gap={static}{rules})"


def ways_in(row: Comparison) -> tuple[str, ...]:
    """Return the ways to price that have a gain, such as "static" for `static_gain`."""
    return (*_PRICINGS, "clock") if row.clock_prices is not None else tuple(_PRICINGS)


def cautions_on_prices(row: Comparison) -> tuple[str, ...]:
    """Return the cautions for a best price at the edge of the menu, or one that few accept."""
    if row.model.classes is not None:
        return ()

    def best_of(row: Comparison) -> Best:
        return Best(row.dynamic_gain, row.static_price, row.static_gap)

    def again(wider: Model) -> Best:
        return best_of(compare(wider, tol=1e-6, method=row._method, threads=row._threads))

    return price_cautions(row.model, compile_model(row.model).states, best_of(row), again)


def own_gap(row: Comparison, gap: str) -> Gap:
    """Return the "simple" or the "static" gap against the dynamic policy that was found."""
    lower, upper = getattr(row, f"_{gap}_gap_bounds") or getattr(row, f"{gap}_gap_bounds")
    return Gap(getattr(row, f"{gap}_gap"), lower, upper, getattr(row, f"{gap}_gap_resolved"))


def gap_in(row: Comparison, gap: str) -> Gap:
    """Return a gap as it is shown. If it is not resolved, it has the best policy's bounds."""
    own = own_gap(row, gap)
    lower, upper = getattr(row, f"{gap}_gap_bounds")
    return own if own.resolved else own._replace(lower=lower, upper=upper)


def unrefined_note(model: Model, resolved: bool) -> str:
    """Return a note if the model's features kept a gap from being resolved, or else ""."""
    features = [] if resolved else outside_tiny_gaps(model)
    return f"tiny gaps are not refined with {' or '.join(features)}" if features else ""


def own_bounds(row: Comparison, kind: str) -> tuple[float, float]:
    """Return bounds on the gain of the "dynamic" policy, or the "static" or "simple" price."""
    if kind == "dynamic":
        return row._dynamic_bounds or row.dynamic_gain_bounds
    return getattr(row, f"_{kind}_bounds") or (getattr(row, f"{kind}_gain"),) * 2


def measures_of(row: Comparison, kind: str) -> PolicyMeasures:
    """Return the measures of the "dynamic" policy, or the "static" or "simple" price."""

    def policy() -> Any:
        if kind == "clock":
            return row.clock_prices
        return dynamic_policy(row) if kind == "dynamic" else getattr(row, f"{kind}_price")

    gain, bounds = getattr(row, f"{kind}_gain"), own_bounds(row, kind)
    known = vars(row).setdefault(f"_{kind}_measures", {})
    return PolicyMeasures(
        row.model, policy, gain, bounds, row.tol, row._method, row._threads, known
    )


def dynamic_policy(row: Comparison) -> Any:
    """Return the best policy. That takes a solve if the comparison did not keep it."""
    if row._policy is not None:
        return row._policy
    return solve(row.model, tol=row.tol, method=row._method, threads=row._threads).policy


@silences_inner_calls
def compare(
    model: Model,
    *,
    thresholds: bool = False,
    tol: float | None = None,
    method: str = "auto",
    threads: int | None = None,
    seed: Seed = None,
    time_limit: float | None = None,
) -> Comparison:
    """Find what the best policy, the best single price and the simple price earn.

    With `thresholds`, also find the best price with a cut-off on the jobs in the line, and the
    best two prices with a threshold. The other options and the errors are those of `solve`.
    """
    thresholds = checks.flag("thresholds", thresholds)
    # The dynamic cost is found from the policy, and a simulation checks it against a stand-in.
    keep_policy = has_costs(require_model(model)) or bool(model.stand_ins)
    warn_uncovered(model)
    if effort := effort_for(method, tol, seed, time_limit, threads):
        from .estimation import answers

        return answers.compare(model, ("cutoff", "two_prices") if thresholds else (), effort)
    return run_comparison(
        model, thresholds, check_tol(tol), method, threads, keep_policy=keep_policy
    )


def run_comparison(
    model: Model,
    thresholds: bool,
    tol: float,
    method: str,
    threads: int | None,
    *,
    keep_policy: bool,
) -> Comparison:
    """Run `compare` without its warning, and keep the best policy only if asked to."""
    tol = check_tol(tol)
    if room.needs_truncation(model):
        row, cut = truncating(
            model,
            lambda cut: run_comparison(cut, thresholds, tol, method, threads, keep_policy=True),
            policies_in,
            tol,
            threads,
        )
        rules = {
            name: released(rule, cut)
            for name in ("cutoff", "two_prices")
            if (rule := getattr(row, name))
        }
        return with_own_cost(replace(released(row, cut), **rules), Options(tol, method, threads))
    if not is_one_offer(model):
        with showing_stages("comparing") as poll:
            return _in_market(Market(model, Options(tol, method, threads), poll), thresholds)
    extra = BYTES_A_STATE * thresholds + 8 * keep_policy
    if has_phases(model) and is_priced(model):
        extra += SEEN_BYTES
    engine = make_engine(model, "evaluate", method, threads, extra_bytes=extra)
    with engine, showing_stages("comparing") as poll:
        found = by_subtraction(engine, tol, poll, keep_policy)
        if found.is_worth_refining and can_eliminate(engine, method):
            if finer := with_finer_tolerance(engine, found, poll):
                found = finer
            elif not outside_tiny_gaps(model):
                found = by_regret(engine, found, poll)
        row = _comparison(model, found, tol, method, threads)
        failure = found.search.failure
        if thresholds:
            row = _with_rules(engine, found, row, poll)
    return converged(failure, tol, row) if failure else row


def _in_market(market: Market, thresholds: bool) -> Comparison:
    model, (tol, method, threads) = market.model, market.options
    search = StaticPrices(market, tol)
    kept = best_kept_prices(market, tol, search)
    tuners, fields = [search.tuner], dict[str, Any]()
    if model.schedule is not None:
        tuners.append(clock := by_the_clock(market, search.tuner.best, tol))
        fields["clock_prices"] = by_class(model, map(tuple, clock.best.table.tolist()))
        fields |= {"clock_gain": clock.best.gain, "_clock_bounds": clock.best.bounds}
        fields["clock_proved"] = clock.proved
    rules = {
        name: tuned_rule(market, search.tuner.best, tol, closes=name == "cutoff")
        for name in ("cutoff", "two_prices") * thresholds
    }
    # Unless the dynamic prices are known to be the best, simpler ones may beat them.
    rivals = [*tuners, *(tuner for name, (tuner, _) in rules.items() if name != "cutoff")]
    rival = max(rivals, key=lambda tuner: tuner.best.gain)
    if kept.own is not kept.informed and rival.best.gain > kept.own.upper:
        kept = bettered(market, kept, rival.prices(rival.best.table), tol)
    dynamic = Dynamic(
        market.offers.sellers[0].grid, kept.informed, kept.own, market.policy(kept.prices)
    )
    row = _comparison(model, subtract(search, dynamic, tol), tol, method, threads)
    for name, (tuner, threshold) in rules.items():
        fields[name] = as_rule(tuner, threshold, name == "cutoff", row.dynamic_gain)
    row = replace(row, **fields, **kept.fields)
    for tuner in tuners:
        if tuner.failure:
            converged(tuner.failure, tol, row)
    return row


def policies_in(row: Comparison, *, simple: bool = True) -> list[Use]:
    """Return what the truncation of a comparison must fit."""
    uses = best_policy_uses(row.model, dynamic_policy(row))
    if row.static_gain > -math.inf:
        uses.append(Use(row.static_price, is_chosen=True))
    if row.clock_gain > -math.inf:
        uses.append(Use(row.clock_prices, is_chosen=True))
    if simple and row.simple_gain > -math.inf and row.simple_price != row.static_price:
        uses.append(Use(row.simple_price, is_chosen=True))
    if (
        row.two_prices
        and row.cutoff
        and is_priced(row.model)
        and not room.waits_for_free(row.model)
    ):
        uses.append(Use(row.two_prices.policy, is_chosen=True))
    return uses


def _comparison(
    model: Model, found: Gaps, tol: float, method: str, threads: int | None
) -> Comparison:
    """Check that the gains agree with each other's bounds, and build the `Comparison`.

    This raises ConvergenceError if the dynamic policy's gain did not reach the tolerance.
    """
    simple, static, dynamic = found.search.simple, found.static, found.dynamic
    best, most = dynamic.best_gain, found.search.upper_bound
    for earning in (simple, static):
        name = f"the gain of the price {earning.price!r}"
        require_order(name, earning.lower, "the dynamic gain", best.upper, most)
    require_order("the dynamic gain", best.lower, "the upper bound", most, 0.0)
    simple_gap, static_gap = found.simple_gap, found.static_gap
    own: dict[str, Any] = {}
    if not dynamic.is_optimal:
        require_order("the dynamic gain", best.lower, "the informed gain", best.upper, most)
        own = {
            "_dynamic_bounds": (dynamic.own.lower, dynamic.own.upper),
            "_simple_gap_bounds": (simple_gap.lower, simple_gap.upper),
            "_static_gap_bounds": (static_gap.lower, static_gap.upper),
        }
        highest = found.static_upper if found.proved else static.upper
        if simple.gain > -math.inf:
            simple_gap = widened(simple_gap, best, Bounded(simple.gain, simple.lower, simple.upper))
        if static.gain > -math.inf:
            static_gap = widened(static_gap, best, Bounded(static.gain, static.lower, highest))
    row = Comparison(
        model=model,
        dynamic_gain=best.value,
        static_price=static.price,
        static_gain=static.gain,
        simple_price=simple.price,
        simple_gain=simple.gain,
        upper_bound=most,
        simple_gap=simple_gap.value,
        static_gap=static_gap.value,
        dynamic_gain_bounds=(best.lower, best.upper),
        simple_gap_bounds=(simple_gap.lower, simple_gap.upper),
        static_gap_bounds=(static_gap.lower, static_gap.upper),
        simple_gap_resolved=simple_gap.resolved,
        static_gap_resolved=static_gap.resolved,
        method=dynamic.own.method,
        tol=tol,
        static_gain_bounds=(static.lower, found.static_upper),
        static_proved=found.proved,
        assumption=found.search.assumption,
        informed_gain=known_gain(dynamic.informed),
        _static_bounds=(static.lower, static.upper),
        _simple_bounds=(simple.lower, simple.upper),
        _method=method,
        _threads=threads,
        _policy=dynamic.policy,
        **own,
    )
    return converged(dynamic.own, tol, converged(dynamic.informed, tol, row))


def _with_rules(engine: Engine, found: Gaps, row: Comparison, poll: Poll | None) -> Comparison:
    """Add the threshold rules to a comparison, and improve its dynamic policy if one beats it."""
    tol, dynamic = row.tol, found.dynamic
    assert isinstance(found.search, StaticSearch)
    search = ThresholdSearch(engine, found.search, found.static, tol, poll)
    rules = search.run(dynamic.best_gain, static_proved=found.proved)
    for rule in rules:
        if not dynamic.is_optimal and rule.gain > dynamic.own.upper:
            # The dynamic policy comes nearest to a cut-off with its highest price.
            busy = dynamic.menu.prices[-1] if rule.busy_price is None else rule.busy_price
            dynamic = no_worse_than(engine, dynamic, quoted_prices(rule, busy), tol, poll)
    if dynamic is not found.dynamic:
        found = subtract(found.search, dynamic, tol)
        row = _comparison(row.model, found, tol, row._method, row._threads)
    cutoff, two_prices = (
        replace(
            rule,
            share=share_of(rule.gain, row.dynamic_gain),
            _tol=tol,
            _method=row._method,
            _threads=row._threads,
        )
        for rule in rules
    )
    row = replace(row, cutoff=cutoff, two_prices=two_prices)
    return converged(search.failure or dynamic.own, tol, row)
