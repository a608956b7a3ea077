"""What `method="simulation"` returns: results of the exact methods' classes, filled from runs.

Each function first chooses its prices, and then measures them on random numbers that played no part
in the choice. Under a time limit, `Effort.part` leaves each later step its share.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.digits import show_share
from ..._base.progress import report_stage, showing_stages
from ..._model.coverage import warn_uncovered
from ..._model.features import is_priced, is_saturated
from ..._model.labels import earns, more_than
from ..._model.laws.base import Floats
from ..._model.model import Model, time_laws
from ..._model.prices.cautions import Best, price_cautions
from ..._model.prices.policy import is_closed, simple_offer, upper_bound
from ..._model.prices.ranges import IN_LINE, Row
from ..._model.prices.rules import (
    Policy,
    PriceRule,
    checked_policy,
    open_prices,
    rule_of_rows,
    tabulated,
)
from ..._model.room import OverloadError, truncated_like
from ..._model.states import price_list as state_rows
from ..check import AgainstOnePrice, error_of, lead, measured, simulated_note
from ..compare import Comparison
from ..doubts import about_model, about_shares, one_price
from ..exact.engine import SIMULATION
from ..exact.evaluate import Evaluation
from ..exact.solve import Solution
from ..price_list import PriceList, multiples_beside, usual_step
from ..simulation.run import Simulation
from ..static import StaticSweep
from ..thresholds import ThresholdPolicy, share_of
from .bounds import gain_bounds
from .fitted import fitted_rule, short_rows
from .prices import best_price, best_threshold, policy_of_rows, simplest_best
from .runs import Effort, best_of, measure

_UNPROVED = (-math.inf, math.inf)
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


def about_price(model: Model, gain: float, price: float) -> tuple[str, ...]:
    """Return the cautions for a best single price at the edge of the menu, or that few accept."""
    return price_cautions(model, 0, Best(gain, price), None)


def _about_rule(run: Simulation, rule: PriceRule, tol: float) -> tuple[str, ...]:
    prices = open_prices(rule).tolist()
    single = about_price(run.model, run.gain, prices[0]) if len(prices) == 1 else ()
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
    """Its `policy` is a `PriceRule`, and its `bias` is empty."""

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

    def price(self, jobs: ArrayLike, **state: Any) -> float:
        return float(self.policy.price(jobs, **state))

    def price_list(self) -> dict[str, NDArray[Any]]:
        blocks = list(state_rows(self.model, tabulated(self.model, self.policy)))
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatedThreshold(Estimated, ThresholdPolicy):
    _rows: tuple[Row, ...]

    @property
    def policy(self) -> Any:
        return rule_of_rows(self.model, self._rows)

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
        rule = rule_of_rows(self.model, [Row(*row) for row in self.rows])
        return tabulated(truncated_like(self.model, rule), rule) if self._is_array else rule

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

    gain_intervals: Floats

    @property
    def cautions(self) -> tuple[str, ...]:
        return self._about_search + about_run(self._run, self._tol)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimatedComparison(Estimated, Comparison):
    """Its `gain_interval` is that of the dynamic gain. A gap is resolved if it is surely not 0."""

    _runs: dict[str, Simulation | None]

    @property
    def policy(self) -> Any:
        """The dynamic prices, as a `PriceRule`."""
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
        for kind in ("dynamic", "static", "simple"):
            run = self._runs[kind]
            found[f"{kind}_gain"] = run.intervals["gain"] if run else (-math.inf, -math.inf)
        for kind in ("static", "simple"):
            run, gap, error = self._runs[kind], getattr(self, f"{kind}_gap"), 0.0
            if run and run is not self._run and self.dynamic_gain:
                error = lead(self._run, run).error / abs(self.dynamic_gain)
            found[f"{kind}_gap"] = gap - error, gap + error
        return found


def _measured(model: Model, policies: Sequence[Policy], effort: Effort) -> list[Simulation | None]:
    """Measure each policy once, for as long as it needs. One that overloads the line gives None."""
    runs: list[Simulation | None] = []
    for k, policy in enumerate(policies):
        alike = (runs[i] for i in range(k) if _are_alike(policies[i], policy))
        try:
            share = effort.part(1 / (len(policies) - k))
            runs.append(next(alike, None) or measure([(model, policy)], share)[0])
        except OverloadError:
            if k == 0:
                raise
            runs.append(None)
    return runs


def _are_alike(one: Policy, other: Policy) -> bool:
    return type(one) is type(other) and not isinstance(one, np.ndarray) and bool(one == other)


def _as_rule(model: Model, policy: Policy) -> PriceRule:
    return (
        policy if isinstance(policy, PriceRule) else rule_of_rows(model, [Row({}, float(policy))])
    )


def flow_of(run: Simulation | None) -> dict[str, tuple[float, float]]:
    """Return what `PolicyMeasures.known` holds."""
    if run is None:
        return {}
    half = {name: float(np.max(np.diff(ends, axis=0))) / 2 for name, ends in run.intervals.items()}
    volume = run.throughput - float(run.drop_rates.sum()), half["throughput"] + half["drop_rates"]
    lead_time = run.mean_time, half["mean_time"]
    return {"cost": (run.cost, half["cost"]), "volume": volume, "lead_time": lead_time}


def evaluate(model: Model, policy: Any, effort: Effort) -> Evaluation:
    policy = checked_policy(model, policy)
    warn_uncovered(model, policy)
    with showing_stages("simulating"):
        run = measured(model, policy, effort)
    names = run.intervals.keys() - {"mean_time"}
    is_price = isinstance(policy, float)
    return EstimatedEvaluation(
        model=model,
        gain_bounds=gain_bounds(model, policy) if is_price else _UNPROVED,
        stationary=np.zeros(0),
        errors={name: (high - low) / 2 for name, (low, high) in run.intervals.items()},
        _run=run,
        _tol=effort.tol,
        **{name: getattr(run, name) for name in names},
    )


def static_sweep(model: Model, prices: Floats, is_grid: bool, effort: Effort) -> StaticSweep:
    """Measure these prices. The best is chosen beforehand, among all if they are only a grid."""
    with showing_stages("sweeping prices"):
        best = float(prices.max())
        if is_priced(model):
            best = best_price(model if is_grid else model.replace(prices=prices), effort.part(0.3))
        prices = np.union1d(prices, [best]) if is_grid else prices
        order = list(dict.fromkeys([best, *prices.tolist()]))
        run = measured(model, best, effort.part(0.3))
        runs = {best: run}
        for done, price in enumerate(order[1:], 1):
            # Far from the best, a gain matters only beside the best one.
            try:
                share = effort.part(1 / (len(order) - done))
                runs[price] = measure([(model, price)], share, scale=abs(run.gain))[0] or run
            except OverloadError:
                continue
    overloaded = (-math.inf, -math.inf)
    return EstimatedSweep(
        model=model,
        prices=prices,
        gains=np.array([runs[p].gain if p in runs else -math.inf for p in prices]),
        gain_intervals=np.array(
            [runs[p].intervals["gain"] if p in runs else overloaded for p in prices]
        ),
        best_price=best,
        best_gain=run.gain,
        proved=False,
        _is_cut_short=bool(effort.overruns),
        _run=run,
        _tol=effort.tol,
    )


def dynamic_prices(model: Model, simpler: Sequence[Policy], effort: Effort) -> Policy:
    """Return the fitted rule if it beats the simpler policies, of which the first is a price."""
    if not is_priced(model):
        return simpler[0]
    assert isinstance(simpler[0], float)
    report_stage("fitting a price for each state")
    fitted = fitted_rule(model, simpler[0], effort.fresh(1).part(0.8))
    rival = simpler[simplest_best(model, simpler, effort.fresh(2).part(0.3))]
    # One price is worth keeping if the race is close. Two prices have their own row.
    pair = [(model, rival), (model, fitted)]
    return pair[best_of(pair, effort.fresh(7), is_first_preferred=isinstance(rival, float))][1]


def solve(model: Model, effort: Effort) -> Solution:
    with showing_stages("solving by simulation"):
        policy = dynamic_prices(model, [best_price(model, effort.part(0.25))], effort.part(0.75))
        run = measured(model, policy, effort)
    return EstimatedSolution(
        model=model,
        gain=run.gain,
        gain_bounds=gain_bounds(model),
        policy=_as_rule(model, policy),
        bias=np.zeros(0),
        method=SIMULATION,
        iterations=0,
        sweeps=0,
        threads=effort.threads,
        instruction_set="",
        _is_cut_short=bool(effort.overruns),
        _run=run,
        _tol=effort.tol,
    )


def compare(
    model: Model, rules: Sequence[str], effort: Effort, *, with_simple: bool = True
) -> EstimatedComparison:
    """Compare the ways to price. `rules` names those wanted of "cutoff" and "two_prices"."""
    simple = simple_offer(model)
    with showing_stages("comparing by simulation"):
        price = best_price(model, effort.part(0.25))
        rows = {name: [Row({}, price)] for name in rules}
        for name in rules if not is_saturated(model) else ():
            closes = name == "cutoff"
            rows[name] = best_threshold(model, price, effort.fresh(3).part(0.2), closes=closes)
        policies = {name: policy_of_rows(model, each) for name, each in rows.items()}
        # A cut-off needs a price that nobody accepts, which the dynamic policy may lack.
        simpler = [price, policies.get("two_prices", price)]
        dynamic = dynamic_prices(model, simpler, effort.part(0.6))
        policies = {"dynamic": dynamic, "static": price, **policies}
        policies["simple"] = simple.price if with_simple and is_priced(model) else price
        runs = dict(zip(policies, _measured(model, [*policies.values()], effort), strict=True))
    best = runs["dynamic"]
    assert best is not None
    fields: dict[str, Any] = {}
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
        upper_bound=upper_bound(model, simple),
        static_proved=False,
        method=SIMULATION,
        tol=effort.tol,
        _method=SIMULATION,
        _threads=effort.threads,
        _policy=_as_rule(model, dynamic),
        _run=best,
        _runs=runs,
        _is_cut_short=bool(effort.overruns),
        _tol=effort.tol,
        **fields,
    )
    for kind in ("dynamic", "static", "simple"):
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
    if step is None and not isinstance(model.prices, tuple):
        step = usual_step(model, open_prices(rule))
    lists = [rounded(model, [Row({}, row.static_price)], step, effort.part(0.1))]
    if isinstance(row.two_prices, EstimatedThreshold) and most > 1:
        lists.append(rounded(model, row.two_prices._rows, step, effort.part(0.1)))
    if most > 1 and row._runs["static"] is not row._run:
        report_stage("merging states")
        lists.append(short_rows(model, rule, most, step, effort.fresh(4).part(0.5)))
    policies = [policy_of_rows(model, rows) for rows in lists]
    best = simplest_best(model, policies, effort.fresh(5).part(0.4))
    return list_of(row, lists[best], step, effort)


def rounded(model: Model, rows: Sequence[Row], step: float | None, effort: Effort) -> list[Row]:
    """Return the rows with each price at the better of the multiples of the step beside it."""
    found = [Row(ranges, None if a is None or is_closed(model, a) else a) for ranges, a in rows]
    for k, (ranges, price) in enumerate(found):
        if step is not None and price is not None:
            beside = np.unique(multiples_beside(model, np.array([price]), step))[::-1].tolist()
            lists = [[*found[:k], Row(ranges, each), *found[k + 1 :]] for each in beside]
            policies = [policy_of_rows(model, each) for each in lists]
            found[k] = lists[simplest_best(model, policies, effort.fresh(6).part(0.5))][k]
    return found


def list_of(
    row: EstimatedComparison, rows: Sequence[Row], step: float | None, effort: Effort
) -> EstimatedList:
    """Measure a list on the comparison's random numbers, unless that has done so already."""
    model, single, two = row.model, row._runs["static"], row.two_prices
    assert single is not None
    if list(rows) == [Row({}, row.static_price)]:
        run = single
    elif isinstance(two, EstimatedThreshold) and tuple(rows) == two._rows:
        run = two._run
    else:
        run = measured(model, policy_of_rows(model, rows), effort)
    quoted = [price for _, price in rows if price is not None]
    is_allowed = isinstance(model.prices, tuple) and set(quoted) <= set(model.prices)
    return EstimatedList(
        model=model,
        rows=tuple((ranges, price) for ranges, price in rows),
        gain=run.gain,
        gain_bounds=gain_bounds(
            model if is_allowed or not quoted else model.replace(prices=quoted)
        ),
        dynamic_gain=row.dynamic_gain,
        step=step,
        rounding_cost=0.0,
        _checked=AgainstOnePrice(run, row.static_price, single),
        _run=run,
        _tol=effort.tol,
    )
