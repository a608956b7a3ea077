"""What `method="simulation"` returns: results of the exact methods' classes, filled from runs.

Each function first chooses its prices, and then measures them on random numbers that played no part
in the choice. Under a time limit, `Effort.part` leaves each later step its share.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.digits import count_of, show_share
from ..._base.progress import report_stage, showing_stages
from ..._model.classes import customer_classes, is_one_offer, minds_delay, schedule_of
from ..._model.coverage import warn_uncovered
from ..._model.features import is_priced, is_saturated
from ..._model.labels import earns, more_than
from ..._model.laws.base import Floats
from ..._model.model import Model, PriceInterval, stated_prices, time_laws
from ..._model.prices.cautions import Best, price_cautions
from ..._model.prices.plans import (
    as_given,
    as_plan,
    by_class,
    map_plan,
    part_of,
    split_policy,
    truncated_like,
)
from ..._model.prices.policy import simple_offer, upper_bound
from ..._model.prices.ranges import IN_LINE, Row, clock_rows
from ..._model.prices.rules import (
    PriceRule,
    open_prices,
    rule_of_rows,
)
from ..._model.room import OverloadError
from ..check import AgainstOnePrice, error_of, lead, measured, simulated_note
from ..compare import Comparison, ways_in
from ..doubts import about_model, about_shares, one_price
from ..exact.engine import SIMULATION
from ..exact.evaluate import Evaluation
from ..exact.solve import Solution
from ..price_list import PriceList, multiples_beside, usual_step, with_round_prices
from ..simulation.measures import Lead
from ..simulation.run import Simulation, simulated_policy, volume_of
from ..static import StaticSweep
from ..thresholds import ThresholdPolicy, share_of
from .bounds import gain_bounds
from .fitted import fitted_rule, short_rows
from .lists import fitted_rows, open_column, times_by_row
from .markets import Fit
from .prices import (
    best_price,
    best_threshold,
    policy_of_rows,
    rules_of_rows,
    shown_prices,
    simplest_best,
    tuned,
)
from .promises import about_promise, breaks_promise, promise_fields, require_kept
from .runs import Effort, are_alike, best_of, keeps_promise, measure

_GRID_PRICES = 17  # that a sweep measures on an interval
UNPROVED = (-math.inf, math.inf)
CUT_SHORT = "Time ran out before the search had ended, so better prices may exist."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimated:
    """What all simulated results have. `_run` measured the policy, and `_tol` was asked of it."""

    _run: Simulation
    _tol: float
    _is_cut_short: bool = False  # whether time ended the search for its prices
    proved = False

    @property
    def gain_interval(self) -> tuple[float, float]:
        low, high = self._run.intervals["gain"]
        return float(low), float(high)

    @property
    def seed(self) -> int:
        """The seed that repeats this result."""
        return self._run.seed

    @property
    def promise_interval(self) -> tuple[float, float] | None:
        """The 95% interval of the measure that is promised, if any is."""
        return self._run.intervals.get("promise_value")

    @property
    def _about_search(self) -> tuple[str, ...]:
        return (CUT_SHORT,) if self._is_cut_short else ()

    def __repr__(self) -> str:
        low, high = self.gain_interval
        gain = f"gain={self._run.gain:.6g}, gain_interval=({low:.6g}, {high:.6g})"
        return f"{type(self).__name__}({gain}, proved=False, seed={self.seed})"


def about_run(run: Simulation, tol: float) -> tuple[str, ...]:
    """Return the cautions for a run that ended too soon, and those for its model."""
    found = about_model(run.model) + about_shares(
        run, 4 / math.sqrt(run.throughput * run.time or 1)
    )
    found += about_promise(run)
    if any(law.cv == math.inf for law in time_laws(run.model).values()):
        found += ("A time has infinite variance, so the interval may be far too narrow.",)
    if "gain" in run.unreliable:
        return (
            *found,
            "The run was too short for the line to settle, or to meet its rare events often. So "
            "the interval may miss the true gain. A longer time_limit may help.",
        )
    if error_of(run) > tol * abs(run.gain) > 0:
        known = show_share(error_of(run) / abs(run.gain))
        return (*found, f"The gain is known only to within {known}, and not {show_share(tol)}.")
    return found


def about_price(model: Model, gain: float, price: Any) -> tuple[str, ...]:
    """Return the cautions for a best single price at the edge of the menu, or that few accept."""
    is_plain = model.classes is None and gain > -math.inf
    return price_cautions(model, 0, Best(gain, price), None) if is_plain else ()


def _about_rule(run: Simulation, policy: Any, tol: float) -> tuple[str, ...]:
    rules = (rule for row in split_policy(run.model, policy) for rule in row)
    prices = {price for rule in rules for price in open_prices(rule).tolist()}
    single = about_price(run.model, run.gain, min(prices)) if len(prices) == 1 else ()
    return about_run(run, tol) + single


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatedEvaluation(Estimated, Evaluation):
    """Its `errors` are half the widths of 95% intervals, and its `stationary` is empty."""

    @property
    def intervals(self) -> dict[str, tuple[Any, Any]]:
        """The 95% interval of each measure, by name."""
        return self._run.intervals

    @property
    def cautions(self) -> tuple[str, ...]:
        return about_run(self._run, self._tol)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatedSolution(Estimated, Solution):
    """Its `policy` has a `PriceRule` for each class and slot, and its `bias` is empty."""

    policy: Any

    @property
    def axes(self) -> tuple[str, ...]:
        return self.model.axes

    @property
    def stand_ins(self) -> dict[str, dict[str, Any]]:
        return {}

    @property
    def cost(self) -> float:
        return self._run.cost

    @property
    def cautions(self) -> tuple[str, ...]:
        return self._about_search + _about_rule(self._run, self.policy, self._tol)

    def price(
        self,
        jobs: ArrayLike,
        *,
        customer_class: str | None = None,
        slot: int | None = None,
        **state: Any,
    ) -> float:
        rule = part_of(self.model, split_policy(self.model, self.policy), customer_class, slot)
        return float(rule.price(jobs, **state))

    def _seen_plan(self) -> Any:
        return as_plan(self.model, self.policy)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatedThreshold(Estimated, ThresholdPolicy):
    _rows: tuple[Row, ...]

    @property
    def policy(self) -> Any:
        return rules_of_rows(self.model, self._rows)

    @property
    def cost(self) -> float:
        return self._run.cost

    @property
    def revenue(self) -> float:
        return self._run.revenue


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatedList(Estimated, PriceList):
    """Its `merging_cost` includes what rounding costs."""

    _is_array: bool = False

    @property
    def policy(self) -> Any:
        rules = rules_of_rows(self.model, [Row(*row) for row in self.rows])
        if not self._is_array:
            return rules
        return as_given(self.model, as_plan(truncated_like(self.model, rules), rules))

    def _describe_costs(self) -> list[str]:
        model, text = self.model, f"This list {earns(self.model, self.gain)}"
        if self._checked and lead(self._run, self._checked.single).is_sure:
            _, price, single = self._checked
            text += f": {more_than(model, self.gain, single.gain)} than {one_price(model, price)}"
        more = "next to nothing more"
        if self.dynamic_gain - self.gain > 1.5 * error_of(self._run):
            more = more_than(model, self.dynamic_gain, self.gain)
        return [f"{text}.", f"A price for each state earns {more}.", simulated_note(self._run)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatedSweep(Estimated, StaticSweep):
    """Its `gain_intervals` has a row for each price, and `gain_interval` is the best price's."""

    gain_intervals: Any

    @property
    def cautions(self) -> tuple[str, ...]:
        return self._about_search + about_run(self._run, self._tol)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatedComparison(Estimated, Comparison):
    """Its `gain_interval` is that of the dynamic gain. A gap is resolved if it is surely not 0."""

    _runs: dict[str, Simulation | None]
    _promise_cost_error: float = 0.0

    @property
    def policy(self) -> Any:
        """The dynamic prices, as a `PriceRule` for each class and slot."""
        return self._policy

    @property
    def cautions(self) -> tuple[str, ...]:
        runs = (about_run(run, self._tol) for run in self._runs.values() if run)
        return (
            self._about_search
            + max(runs, key=len)
            + about_price(self.model, self.static_gain, self.static_price)
        )

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        found = {}
        for kind in ways_in(self):
            run = self._runs[kind]
            found[f"{kind}_gain"] = run.intervals["gain"] if run else (-math.inf, -math.inf)
        for kind in ("static", "simple"):
            run, gap, error = self._runs[kind], getattr(self, f"{kind}_gap"), 0.0
            if run and run is not self._run and self.dynamic_gain:
                error = lead(self._run, run).error / abs(self.dynamic_gain)
            found[f"{kind}_gap"] = gap - error, gap + error
        if self.promise_interval is not None:
            cost, error = self.promise_cost, self._promise_cost_error
            found |= {
                "promise_value": self.promise_interval,
                "promise_cost": (cost - error, cost + error),
            }
        return found


def _measured(model: Model, policies: Sequence[Any], effort: Effort) -> list[Simulation | None]:
    """Measure each policy once, for as long as it needs.

    One that overloads the line or breaks the promise gives None, or an error if it is the first.
    """
    runs: list[Simulation | None] = []
    for k, policy in enumerate(policies):
        alike = [runs[i] for i in range(k) if are_alike(policies[i], policy)]
        try:
            share = effort.part(1 / (len(policies) - k))
            run = alike[0] if alike else measure([(model, policy)], share)[0]
        except OverloadError:
            if k == 0:
                raise
            run = None
        if k == 0 and run is not None:
            require_kept(run, _nobody(effort))
        runs.append(None if run is None or breaks_promise(run) else run)
    return runs


def _nobody(effort: Effort) -> str:
    """Return the subject of a refusal, which must say so if the search was cut short."""
    return f"{'before time ran out, ' if effort.overruns else ''}no prices keep"


def _as_rules(model: Model, policy: Any) -> Any:
    def rule(own: Model, part: Any) -> PriceRule:
        return part if isinstance(part, PriceRule) else rule_of_rows(own, [Row({}, float(part))])

    plan = map_plan(model, split_policy(model, policy), rule)
    return by_class(model, [row if model.schedule else row[0] for row in plan])


def is_static(model: Model, policy: Any) -> bool:
    """Return whether a checked policy quotes each class one price at all times."""
    rows = split_policy(model, policy)
    return all(isinstance(part, float) and part == row[0] for row in rows for part in row)


def flow_of(run: Simulation | None) -> dict[str, tuple[float, float]]:
    """Return what `PolicyMeasures.known` holds."""
    if run is None:
        return {}
    names = "throughput", "drop_rates", "mean_time", "cost"
    half = {name: float(np.max(np.diff(run.intervals[name], axis=0))) / 2 for name in names}
    volume = volume_of(run), half["throughput"] + half["drop_rates"]
    lead_time = run.mean_time, half["mean_time"]
    return {"cost": (run.cost, half["cost"]), "volume": volume, "lead_time": lead_time}


def evaluate(model: Model, policy: Any, effort: Effort) -> Evaluation:
    policy = simulated_policy(model, policy)
    warn_uncovered(model, policy)
    with showing_stages("simulating"):
        run = measured(model, policy, effort)
    names = run.intervals.keys() - {"mean_time"}
    errors = {
        name: {k: (high[k] - low[k]) / 2 for k in low}
        if isinstance(low, dict)
        else (high - low) / 2
        for name, (low, high) in run.intervals.items()
    }
    return EstimatedEvaluation(
        model=model,
        gain_bounds=gain_bounds(model, policy) if is_static(model, policy) else UNPROVED,
        stationary=np.zeros(0),
        errors=errors,
        _run=run,
        _tol=effort.tol,
        **{name: getattr(run, name) for name in names} | promise_fields(run),
    )


def static_sweep(model: Model, priced: Model, allowed: Any, effort: Effort) -> StaticSweep:
    """Measure the prices of `priced`, or those `allowed` on a line without prices.

    The best are chosen beforehand. Each class's prices are measured with the others at their best.
    """
    with showing_stages("sweeping prices"):
        best = best_price(priced, effort.part(0.3)) if is_priced(model) else float(max(allowed))
        run = require_kept(measured(model, best, effort.part(0.3)), "no static prices keep")
        column = [row[0] for row in split_policy(model, best)]
        stated = [each.prices for each in priced.classes] if priced.classes else [allowed]
        menus = [
            np.union1d(np.linspace(menu.low, menu.high, _GRID_PRICES), [own])
            if isinstance(menu, PriceInterval)
            else np.array(menu)
            for menu, own in zip(stated, column, strict=True)
        ]
        runs = dict.fromkeys(enumerate(column), run)
        others = [(k, a) for k, menu in enumerate(menus) for a in dict.fromkeys(menu.tolist())]
        others = [each for each in others if each not in runs]
        for done, (k, price) in enumerate(others):
            line = model, by_class(model, [*column[:k], price, *column[k + 1 :]])
            with suppress(OverloadError):
                # Far from the best, a gain matters only beside the best one.
                (own,) = measure([line], effort.part(1 / (len(others) - done)), scale=abs(run.gain))
                if own is not None and not breaks_promise(own, surely=False):
                    runs[k, price] = own
    found = [[runs.get((k, price)) for price in menu] for k, menu in enumerate(menus)]
    gains = [[own.gain if own else -math.inf for own in row] for row in found]
    ends = [[own.intervals["gain"] if own else (-math.inf,) * 2 for own in row] for row in found]
    return EstimatedSweep(
        model=model,
        prices=by_class(model, menus),
        gains=by_class(model, map(np.array, gains)),
        gain_intervals=by_class(model, map(np.array, ends)),
        best_price=best,
        best_gain=run.gain,
        proved=False,
        _is_cut_short=bool(effort.overruns),
        _run=run,
        _tol=effort.tol,
    )


class Dynamic(NamedTuple):
    """The best prices that were found, and what they charge for exceeding a promise."""

    policy: Any
    multiplier: float = 0.0


def dynamic_prices(model: Model, simpler: Sequence[Any], effort: Effort) -> Dynamic:
    """Return the fitted rule if it beats the simpler policies, of which the first is static."""
    if not is_priced(model):
        return Dynamic(simpler[0])
    report_stage("fitting a price for each state")
    if is_one_offer(model):
        fitted = Dynamic(fitted_rule(model, simpler[0], effort.fresh(1).part(0.8)))
    else:
        fit = Fit(model, simpler[0])
        fitted = Dynamic(fit.run(effort.fresh(1).part(0.8)), fit.multiplier)
    rival = simpler[simplest_best(model, simpler, effort.fresh(2).part(0.3))]
    # One price is worth keeping if the race is close. Two prices have their own row.
    pair = [(model, rival), (model, fitted.policy)]
    at = best_of(pair, effort.fresh(7), is_first_preferred=is_static(model, rival), trusted=2)
    return fitted._replace(policy=pair[at][1])


def clock_prices(model: Model, static: Any, effort: Effort) -> Any:
    """Return the best price for each class and slot."""
    report_stage("finding a price for each slot")

    def policy(table: Floats) -> Any:
        return by_class(model, map(tuple, table.tolist()))

    flat = policy(np.array(split_policy(model, static)))
    if not is_priced(model):
        return flat
    fitted = Fit(model, static, by_clock=True).run(effort.fresh(8).part(0.6))
    fitted = [flat, fitted][simplest_best(model, [flat, fitted], effort.fresh(9).part(0.4))]
    return policy(tuned(model, np.array(split_policy(model, fitted)), policy, effort.fresh(10)))


class _Free(NamedTuple):
    """The best prices without the promise: their run, and their policy if it keeps the promise."""

    run: Simulation
    kept: Any


def _without_promise(model: Model, effort: Effort) -> _Free | None:
    if model.promise is None:
        return None
    free = model.replace(promise=None)
    policy = dynamic_prices(free, [best_price(free, effort.part(0.25))], effort.part(0.6)).policy
    is_kept = keeps_promise((model, policy), effort.fresh(12).part(0.5))
    return _Free(measured(free, policy, effort), policy if is_kept else None)


def _promise_cost(run: Simulation, free: _Free | None) -> Lead:
    """Return what the promise costs, which is nothing if the best prices keep it anyway."""
    if free is None or free.kept is not None or not is_priced(run.model):
        return Lead(0.0, 0.0)
    return lead(free.run, run)


def solve(model: Model, effort: Effort) -> Solution:
    with showing_stages("solving by simulation"):
        free = _without_promise(model, effort.part(0.3))
        if free is None or (policy := free.kept) is None:
            static = best_price(model, effort.part(0.25))
            policy = dynamic_prices(model, [static], effort.part(0.75)).policy
        run = require_kept(measured(model, policy, effort), _nobody(effort))
    return EstimatedSolution(
        model=model,
        gain=run.gain,
        gain_bounds=gain_bounds(model),
        policy=_as_rules(model, policy),
        bias=np.zeros(0),
        method=SIMULATION,
        iterations=0,
        sweeps=0,
        threads=effort.threads,
        instruction_set="",
        _is_cut_short=bool(effort.overruns),
        _run=run,
        _tol=effort.tol,
        **promise_fields(run, _promise_cost(run, free).value),
    )


def compare(
    model: Model, rules: Sequence[str], effort: Effort, *, with_simple: bool = True
) -> EstimatedComparison:
    """Compare the ways to price. `rules` names those wanted of "cutoff" and "two_prices"."""
    offers = [simple_offer(each.model) for each in customer_classes(model)]
    simple = by_class(model, [offer.price for offer in offers])
    most = sum([upper_bound(model, offer) for offer in offers]) * schedule_of(model).mean_demand
    with showing_stages("comparing by simulation"):
        free = _without_promise(model, effort.part(0.2))
        price = best_price(model, effort.part(0.25))
        rows = {name: [Row({}, price)] for name in rules}
        for name in rules if not is_saturated(model) else ():
            closes = name == "cutoff"
            rows[name] = best_threshold(model, price, effort.fresh(3).part(0.2), closes=closes)
        policies = {name: policy_of_rows(model, each) for name, each in rows.items()}
        # A cut-off needs a price that nobody accepts, which the dynamic policy may lack.
        simpler = [price, policies.get("two_prices", price)]
        if model.schedule is not None:
            policies["clock"] = clock_prices(model, price, effort.part(0.3))
            simpler += [] if is_static(model, policies["clock"]) else [policies["clock"]]
        if free is None or free.kept is None:
            dynamic = dynamic_prices(model, simpler, effort.part(0.6)).policy
        else:
            simpler.append(free.kept)
            dynamic = simpler[simplest_best(model, simpler, effort.fresh(2).part(0.3))]
        policies = {"dynamic": dynamic, "static": price, **policies}
        policies["simple"] = simple if with_simple and is_priced(model) else price
        runs = dict(zip(policies, _measured(model, [*policies.values()], effort), strict=True))
    if (
        (plain := runs["simple"]) is not runs["static"]
        and plain
        and breaks_promise(plain, surely=False)
    ):
        runs["simple"] = None
    best = runs["dynamic"]
    assert best is not None
    cost = _promise_cost(best, free)
    fields: dict[str, Any] = promise_fields(best, cost.value) | {"_promise_cost_error": cost.error}
    if "clock" in runs:
        fields |= {"clock_prices": policies["clock"], "clock_proved": False}
        fields["clock_gain"] = runs["clock"].gain if runs["clock"] else -math.inf
    for kind in ("static", "simple"):
        run = runs[kind]
        gain = run.gain if run else -math.inf
        gap = (best.gain - gain) / abs(best.gain) if best.gain else math.inf if gain < 0 else 0.0
        fields |= {f"{kind}_price": policies[kind], f"{kind}_gain": gain, f"{kind}_gap": gap}
        fields[f"{kind}_gap_bounds"] = (0.0, math.inf)
        fields[f"{kind}_gap_resolved"] = run is None or lead(best, run).is_sure
    for name, each in rows.items():
        if run := runs[name]:
            fields[name] = _threshold(run, each, best.gain, effort)
    row = EstimatedComparison(
        model=model,
        dynamic_gain=best.gain,
        dynamic_gain_bounds=(bounds := gain_bounds(model)),
        static_gain_bounds=bounds,
        upper_bound=most,
        static_proved=False,
        method=SIMULATION,
        tol=effort.tol,
        _method=SIMULATION,
        _threads=effort.threads,
        _policy=_as_rules(model, dynamic),
        _run=best,
        _runs=runs,
        _is_cut_short=bool(effort.overruns),
        _tol=effort.tol,
        **fields,
    )
    for kind in ways_in(row):
        run = runs[kind]
        vars(row)[f"_{kind}_measures"] = flow_of(run)
        vars(row)[f"{kind}_revenue"] = run.revenue if run else math.nan
    return row


def _threshold(run: Simulation, rows: list[Row], best: float, effort: Effort) -> ThresholdPolicy:
    model, (quiet, *busy) = run.model, rows
    rule = EstimatedThreshold(
        model=model,
        price=quiet.price or 0.0,
        threshold=busy[0].ranges[IN_LINE][0] if busy else sum(model.capacities),
        busy_price=rows[-1].price,
        gain=run.gain,
        share=share_of(run.gain, best),
        exhaustive=False,
        _rows=tuple(rows),
        _run=run,
        _tol=effort.tol,
    )
    vars(rule)["_measures"] = flow_of(run)
    return rule


def price_list(model: Model, step: float | None, most: int, effort: Effort) -> PriceList:
    with showing_stages("making the price list"):
        row = compare(model, (), effort.part(0.6), with_simple=False)
        short = shorten(row, step, most, effort)
    late = (CUT_SHORT,) if effort.overruns else ()
    return replace(short, cautions=late + _about_rule(short._run, short.policy, effort.tol))


def shorten(
    row: EstimatedComparison, step: float | None, most: int, effort: Effort
) -> EstimatedList:
    """Return the better of a short list from the dynamic prices, and the plainer lists."""
    model, rule = row.model, row.policy
    if not is_one_offer(model):
        used = [
            np.unique(np.hstack(list(map(open_prices, own)))) for own in split_policy(model, rule)
        ]
        step, menus = with_round_prices(model, used, step)
    elif step is None and not isinstance(model.prices, tuple):
        step = usual_step(model, open_prices(rule))
    lists = [rounded(model, [Row({}, row.static_price)], step, effort.part(0.1))]
    if isinstance(row.two_prices, EstimatedThreshold) and most > 1:
        lists.append(rounded(model, row.two_prices._rows, step, effort.part(0.1)))
    if (
        row.clock_prices is not None
        and len(by_clock := clock_rows(model, row.clock_prices)) <= most
    ):
        lists.append(rounded(model, by_clock, step, effort.part(0.2)))
    if most > 1 and row._runs["static"] is not row._run:
        report_stage("merging states")
        merging = effort.fresh(4).part(0.5)
        if is_one_offer(model):
            lists.append(short_rows(model, rule, most, step, merging))
        else:
            highest = [stated_prices(each.model) for each in customer_classes(menus)]
            start = by_class(model, open_column(model, lists[0][0].price, highest))
            with suppress(OverloadError):
                lists.append(fitted_rows(menus, start, row.dynamic_gain, most, merging))
    policies = [policy_of_rows(model, rows) for rows in lists]
    best = simplest_best(model, policies, effort.fresh(5).part(0.4))
    short = list_of(row, lists[best], step, effort)
    require_kept(short._run, f"no list of {count_of(most, 'row')} keeps")
    return short


def rounded(model: Model, rows: Sequence[Row], step: float | None, effort: Effort) -> list[Row]:
    """Return the rows with each price at the better of the multiples of the step beside it."""
    found = [Row(ranges, shown_prices(model, price)) for ranges, price in rows]
    for k, (name, own, _) in product(range(len(found)), customer_classes(model)):
        ranges, prices = found[k]
        price = prices[name] if name else prices
        # A class that has only one price keeps it.
        if (
            step is not None
            and price is not None
            and not (name and len(set(stated_prices(own))) == 1)
        ):
            beside = np.unique(multiples_beside(own, np.array([price]), step))[::-1].tolist()
            choices = [Row(ranges, prices | {name: each} if name else each) for each in beside]
            policies = [
                policy_of_rows(model, [*found[:k], each, *found[k + 1 :]]) for each in choices
            ]
            found[k] = choices[simplest_best(model, policies, effort.fresh(6).part(0.5), trusted=0)]
    return found


def list_of(
    row: EstimatedComparison, rows: Sequence[Row], step: float | None, effort: Effort
) -> EstimatedList:
    """Measure a list on the comparison's random numbers, unless that has done so already."""
    model, single, two = row.model, row._runs["static"], row.two_prices
    if single is not None and list(rows) == [Row({}, row.static_price)]:
        run = single
    elif isinstance(two, EstimatedThreshold) and tuple(rows) == two._rows:
        run = two._run
    else:
        run = measured(model, policy_of_rows(model, rows), effort)
    bounded, quoted = model, [price for _, price in rows if price is not None]
    if model.classes is not None:
        # The bound is for the prices that the list quotes, which rounding may take off the menus.
        menus = (
            [each[c.name] for each in quoted if each[c.name] is not None] for c in model.classes
        )
        pairs = zip(model.classes, menus, strict=True)
        bounded = model.replace(classes=[vars(c) | {"prices": a or c.prices} for c, a in pairs])
    elif quoted and not (isinstance(model.prices, tuple) and set(quoted) <= set(model.prices)):
        bounded = model.replace(prices=quoted)
    return EstimatedList(
        model=model,
        rows=tuple((ranges, price) for ranges, price in rows),
        gain=run.gain,
        gain_bounds=gain_bounds(bounded),
        dynamic_gain=row.dynamic_gain,
        step=step,
        rounding_cost=0.0,
        times=times_by_row(model, rows, effort) if minds_delay(model) else None,
        _checked=AgainstOnePrice(run, row.static_price, single) if single else None,
        **promise_fields(run, row.promise_cost),
        _run=run,
        _tol=effort.tol,
    )
