"""A price list that fits on a page, and what its shortness and its round prices cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .._base import checks
from .._base.digits import count_of, show_between, show_share
from .._base.errors import ModelError
from .._base.files import PathLike
from .._base.progress import report_stage, showing_stages
from .._base.tabular import Tabular
from .._model import room
from .._model.classes import customer_classes, is_one_offer, minds_delay, slot_count
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import is_priced
from .._model.labels import earnings, earns, more_than, quote
from .._model.laws.base import Floats
from .._model.model import Model, PriceInterval, require_model, stated_prices
from .._model.prices.menu import menu_of
from .._model.prices.plans import split_policy
from .._model.prices.policy import carries, closing_price, is_closed, require_carried
from .._model.prices.ranges import (
    IN_LINE,
    Row,
    Shown,
    counts_in_cells,
    policy_of,
    show_rows,
    within,
)
from .._model.states import can_sell, require_memory
from .check import (
    AgainstOnePrice,
    about_check,
    check_against_one_price,
    lead,
    needs_check,
    simulated_note,
)
from .compare import Comparison, run_comparison
from .doubts import one_price, stand_in
from .estimation.runs import effort_for
from .exact.engine import Options, Promised, Proved, check_tol
from .exact.evaluate import Evaluation, evaluate, gain_of
from .exact.market import Market
from .exact.promise import promise_fields, with_multiplier
from .exact.quotes import quoted_times
from .exact.solve import cautions_without_check, solve
from .exact.truncation import released
from .merging import job_costs, merge_cells, merge_states
from .simulation.times import Seed
from .thresholds import ThresholdPolicy, as_rule
from .tuning import StaticPrices, kept_prices, tuned_rows, tuned_rule
from .verdict import on_promise

DEFAULT_ROWS, MOST_ROWS = 20, 200

# A list may lose this share of the gain in order to have fewer columns. It may lose less if it has
# more rows.
_ALLOWED_LOSS = 0.003
_TRIES = 4
_STRICTER = 1.3  # Each further try weighs a promise this many times as much.
USUAL_TIMES = (0.05, 0.95)
_BYTES_A_STATE = 160
_MOST_PRICES = 1000  # After rounding, a policy may have this many distinct prices.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PriceList(Proved, Promised, Tabular):
    """A few rows of ranges, each with a price. `price_list` returns it, and printing shows it.

    Attributes:
        model: The line.
        rows: Each is a pair. The first is a dictionary of ranges, such as `{"jobs_1": (0, 2)}`,
            with both ends included, and infinity for an open end. Its keys are the columns of
            `Solution.price_list`, "jobs_in_line", and "jobs_further_on", which leaves out station
            1. The second is the price, or None for closed. With classes it is a dictionary of
            those. Under a schedule, the key "slots" may list the slots of a row, from 0.
        gain: What the list earns.
        gain_bounds: A lower and an upper bound on that.
        dynamic_gain: What the best policy earns, with a price for each state.
        step: The step to which the prices were rounded, or None.
        rounding_cost: What is lost by that rounding. It is negative if a rounded price is better
            than any that the model allows.
        cautions: Those of the `Solution` that `price_list` began from, and one if a simulation of
            the line as it is does not bear the list out.
        times: With a delay cost, the range of the times that nine customers in ten are quoted
            under each row. Each is quoted the time of the state, as in `Solution.quoted_times`.
        promise_value: The promised measure under this list, or NaN with no promise.
        promise_cost: What the best prices would earn without the promise, less what they do earn.
        promise_simulated: Whether a simulation judged the promise.
    """

    model: Model
    rows: tuple[tuple[dict[str, Any], Any], ...]
    gain: float
    gain_bounds: tuple[float, float]
    dynamic_gain: float
    step: float | None
    rounding_cost: float
    cautions: tuple[str, ...] = ()
    times: tuple[tuple[float, float], ...] | None = None
    _checked: AgainstOnePrice | None = None

    @property
    def merging_cost(self) -> float:
        """What the list loses, beyond rounding, by quoting one price for many states."""
        return self.dynamic_gain - self.rounding_cost - self.gain

    @property
    def policy(self) -> Any:
        """An array like `Solution.policy`. Where it is closed, nobody accepts the price."""
        require_memory(self.model, 24)
        return policy_of(self.model, rows_of(self))

    def save(self, path: PathLike) -> None:
        """Write the list to a .csv or an .xlsx file, which `load_policy` reads."""
        from .._data.policies import write_ranges

        write_ranges(path, self.model, rows_of(self), describe_costs(self), self.times)

    def _describe_costs(self) -> list[str]:
        return _exact_costs(self)

    def __str__(self) -> str:
        above, columns, _ = shown_table(self)
        table = [[name, *cells] for name, cells in columns.items()]
        widths = [max(map(len, column)) for column in table]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in zip(*table, strict=True))
        return "\n".join([*filter(None, [above]), *lines, "", *describe_costs(self)])

    def __repr__(self) -> str:
        gain = show_between(self.gain, self.gain_bounds)
        return f"PriceList({len(self.rows)} rows, gain={gain}, step={self.step})"


def rows_of(prices: PriceList) -> list[Row]:
    return [Row(*row) for row in prices.rows]


def shown_table(prices: PriceList) -> Shown:
    return show_rows(prices.model, rows_of(prices), times=prices.times)


def describe_costs(prices: PriceList) -> list[str]:
    """Return sentences on what the list earns, what its shortness loses, and any promise."""
    return [*prices._describe_costs(), *filter(None, [on_promise(prices)])]


def _exact_costs(prices: PriceList) -> list[str]:
    model, best = prices.model, prices.dynamic_gain
    noise = max(1e-6 * abs(best), 2 * (prices.gain_bounds[1] - prices.gain_bounds[0]))

    def change(cost: float) -> str:
        if abs(cost) <= noise:
            return "costs nothing"
        share = f" ({show_share(abs(cost) / best)})" if best > noise else ""
        return f"{'costs' if cost > 0 else 'adds'} {earnings(model, abs(cost))}{share}"

    found = [f"This list {earns(model, prices.gain)}."]
    if prices._checked is not None:
        own, price, single = prices._checked
        against = f": {more_than(model, own.gain, single.gain)} than {one_price(model, price)}"
        against = against if lead(own, single).is_sure else ""
        found = [
            f"This list {earns(model, own.gain)}{against}. {simulated_note(own)} "
            f"The rest is for {stand_in(model)}, where it {earns(model, prices.gain)}."
        ]
    if prices.step is not None:
        step = quote(model, prices.step)
        found.append(f"Rounding the prices to steps of {step} {change(prices.rounding_cost)}.")
    return [
        *found,
        f"Having so short a list, and not a price for each state, {change(prices.merging_cost)}.",
    ]


@silences_inner_calls
def price_list(
    model: Model,
    *,
    step: float | None = None,
    rows: int = DEFAULT_ROWS,
    tol: float | None = None,
    method: str = "auto",
    threads: int | None = None,
    seed: Seed = None,
    time_limit: float | None = None,
) -> PriceList:
    """Find the best prices, and shorten them to a list that fits on a page.

    Args:
        model: The line and its prices.
        step: Round each price to a multiple of this. By default a menu's prices stay as they are,
            and those from an interval get a round step of about 1%.
        rows: The most rows that the list may have, up to 200.
        tol: The relative tolerance on each gain, as in `solve`.
        method: The method of each solve, as in `solve`.
        threads: The threads, as in `solve`.
        seed: That of a simulation, as in `solve`.
        time_limit: That of a simulation, as in `solve`.

    Raises:
        ModelError: The model has no prices, or as for `solve`.
    """
    if not is_priced(require_model(model)):
        raise ModelError("the model has no prices, so it has no price list")
    step, rows = check_list_options(model, step, rows)
    warn_uncovered(model)
    if effort := effort_for(method, tol, seed, time_limit, threads):
        from .estimation import answers

        return answers.price_list(model, step, rows, effort)
    tol = check_tol(tol)
    with showing_stages("making the price list"):
        report_stage("solving")
        best = solve(model, tol=tol, method=method, threads=threads)
        model = room.truncated(best.model, is_fixed=True)
        short = shorten(model, best.policy, best.gain, step, rows, Options(tol, method, threads))
        if room.UNLIMITED in model.buffers:
            short = released(short, model)
        cautions, checked = cautions_without_check(best), None
        if needs_check(model):
            report_stage("simulating the line as it is")
            checked = check_against_one_price(short.model, short.policy)
        if checked is not None:
            cautions += about_check(checked, "this list", short.gain)
        cost = best.promise_cost
        return replace(short, cautions=cautions, promise_cost=cost, _checked=checked)


def check_list_options(model: Model, step: object, rows: object) -> tuple[float | None, int]:
    if (most := checks.positive_count("rows", rows)) > MOST_ROWS:
        raise ModelError(f"rows must be at most {MOST_ROWS}, not {most:,}")
    if step is None:
        return None, most
    if model.classes is not None:
        for each in customer_classes(model):
            if len(stated_prices(each.model)) > 1:
                check_list_options(each.model, step, rows)
        return checks.positive("step", step), most
    step, prices = checks.positive("step", step), np.array(stated_prices(model))
    prices = (
        prices[~is_closed(model, prices)] if not isinstance(model.prices, PriceInterval) else prices
    )
    if is_priced(model) and prices.any():
        # The multiples at and beside the prices must include one that is paid.
        beside = np.concatenate([np.floor(prices / step), np.ceil(prices / step), [1]]) * step
        if step > 2 * prices.max() or is_closed(model, beside[beside > 0]).all():
            raise ModelError(
                f"step is {step:g}, which is too large for prices of up to {prices.max():g}: no "
                "multiple of it is a price that would sell"
            )
    return step, most


def shorten(
    model: Model,
    policy: Any,
    gain: float,
    step: float | None,
    most: int,
    options: Options,
    row: Comparison | None = None,
) -> PriceList:
    """Shorten the best policy, which earns `gain`, to a list of at most `most` rows."""
    require_memory(model, _BYTES_A_STATE * slot_count(model))
    if not is_one_offer(model):
        return _shorten_in_market(model, policy, gain, step, most, options)
    selling = can_sell(model)
    prices, rounding_cost = np.unique(policy[selling]), 0.0
    if step is None and isinstance(model.prices, PriceInterval):
        step = usual_step(model, prices)
    menu = prices if step is None else np.unique(multiples_beside(model, prices, step))
    if menu.size > _MOST_PRICES:
        raise ModelError(f"the policy has over {_MOST_PRICES:,} prices: give a larger step")
    if not np.array_equal(menu, prices):
        # We solve again because the nearest multiple may be far from the best. Just above an atom,
        # it loses all of that atom's customers.
        report_stage("solving with round prices")
        rounded = solve(model.replace(prices=menu), **options._asdict())
        policy, rounding_cost = rounded.policy, gain - rounded.gain
    prices, which = np.unique(policy[selling], return_inverse=True)
    costs = job_costs(menu_of(model, prices))
    allowed = allowed_loss(gain, most)
    # What a list loses is summed over the states where the line then spends its time. Those are
    # not known beforehand, so each try adds its own to those of the policy and the earlier tries.
    shares, lists = np.zeros(which.size), list[PriceList]()
    for done in range(1, _TRIES + 1):
        report_stage("merging states")
        shares += _shares_of_customers(model, policy, options)[selling]
        rows = merge_states(model, prices[which], costs[which], shares / done, most, allowed)
        lists.append(list_of(model, rows, gain, options, step, rounding_cost))
        if lists[-1].merging_cost <= 1.25 * allowed:
            break
        policy = lists[-1].policy
    best = max(lists, key=lambda each: each.gain)
    # Merging follows the best policy, and may miss a plainer list that earns more.
    if best.merging_cost > options.tol * abs(gain):
        plain = plain_lists(
            row or run_comparison(model, most > 1, *options, keep_policy=False), step, most, options
        )
        lists += [replace(each, rounding_cost=rounding_cost) for each in plain]
    return max(lists, key=lambda each: (is_carried(each), each.gain))


def _shorten_in_market(
    model: Model, policy: Any, gain: float, step: float | None, most: int, options: Options
) -> PriceList:
    used = [np.unique(np.array(parts)[:, can_sell(model)]) for parts in split_policy(model, policy)]
    step, rounded = with_round_prices(model, used, step)
    report_stage("solving with round prices")
    market, tol = Market(rounded, options), options.tol
    kept = kept_prices(market, tol)
    measured = market.sketch(kept.prices)
    worth = plain = market.worth(kept.prices, tol, measured)[1]
    if kept.binding:  # The multiplier puts a price on what the promise limits.
        charged = with_multiplier(market, *kept.binding[:2])[0]
        worth = charged.worth(kept.prices, tol, measured)[1]
    found, allowed, tries = measured.found, allowed_loss(gain, most), []
    for done in range(1, _TRIES + 1):
        report_stage("merging states")
        tries.append(
            tuned_rows(market, merge_cells(market, worth, found / done, most, allowed), tol)
        )
        if tries[-1].tried.gain >= kept.own.gain - 1.25 * allowed:
            break
        found = found + market.sketch(tries[-1].prices).found
        worth = plain + _STRICTER * (worth - plain)
    else:  # Merging follows the best policy, and may miss a plainer list that earns more.
        static = StaticPrices(market, tol)
        rivals = [[Row({}, static.best.price)]]
        if most > 1:
            tuner, threshold = tuned_rule(market, static.tuner.best, tol, closes=False)
            rivals.append(rows_of_rule(as_rule(tuner, threshold, False, gain)))
        if kept.binding:  # The worth does not say how to use up the room that a promise leaves.
            rivals.append(merge_cells(market, plain, measured.found, most, 0.0, kept.prices))
        tries += [tuned_rows(market, rows, tol) for rows in rivals]
    best = max(tries, key=lambda each: each.tried.rank)
    if best.tried.standing and not best.tried.is_allowed:
        raise ModelError(
            f"no list of {count_of(most, 'row')} was found that keeps the promise, though a price "
            "for each state does. Allow more rows, or a smaller step."
        )
    rounding_cost = gain - kept.own.gain if step is not None else 0.0
    return list_of(model, best.rows, gain, options, step, rounding_cost)


def with_round_prices(
    model: Model, used: list[Floats], step: float | None
) -> tuple[float | None, Model]:
    """Return the step, and the model whose menus are the multiples beside the prices `used`.

    A class with one price keeps it. The others keep their highest, which a promise may need.
    """
    classes = [each.model for each in customer_classes(model)]
    if step is None:
        both = zip(classes, used, strict=True)
        steps = [usual_step(own, a) for own, a in both if isinstance(own.prices, PriceInterval)]
        step = min(filter(None, steps), default=None)
    menus = []
    for own, prices in zip(classes, used, strict=True):
        menu = np.array(stated_prices(own))
        if isinstance(own.prices, PriceInterval):
            menu = np.append(prices, menu.max())
        if step is not None and len(set(stated_prices(own))) > 1:
            menu = multiples_beside(own, menu, step)
        menus.append(np.unique(menu))
        if menus[-1].size > _MOST_PRICES:
            raise ModelError(f"the policy has over {_MOST_PRICES:,} prices: give a larger step")
    if model.classes is None:
        return step, model.replace(prices=menus[0])
    pairs = zip(model.classes, menus, strict=True)
    return step, model.replace(classes=[vars(each) | {"prices": menu} for each, menu in pairs])


def is_carried(prices: PriceList) -> bool:
    """Return whether the list is not known to let an unlimited queue grow without end."""
    try:
        if room.UNLIMITED in prices.model.buffers:
            require_carried(prices.model, prices.policy)
    except room.OverloadError:
        return False
    return True


def plain_lists(
    row: Comparison, step: float | None, most: int, options: Options
) -> list[PriceList]:
    """Return the best list of one price and, if they fit, those of the threshold rules."""
    model, gain = row.model, row.dynamic_gain
    rules = [rule for rule in (row.cutoff, row.two_prices) if rule is not None and most > 1]
    found = []
    for rows in ([Row({}, row.static_price)], *map(rows_of_rule, rules)):
        with suppress(ModelError):  # no price may be high enough to close the door
            found.append(rounded_list(model, rows, math.nan, gain, step, options))
    return found


def rows_of_rule(rule: ThresholdPolicy) -> list[Row]:
    if rule.threshold == 0:
        return [Row({}, None)]
    if rule.busy_price == rule.price or rule.threshold >= sum(rule.model.capacities):
        return [Row({}, rule.price)]
    quiet, busy = (0, rule.threshold - 1), (rule.threshold, math.inf)
    return [Row({IN_LINE: quiet}, rule.price), Row({IN_LINE: busy}, rule.busy_price)]


def rounded_list(
    model: Model,
    rule: Sequence[Row],
    gain: float,
    dynamic_gain: float,
    step: float | None,
    options: Options,
) -> PriceList:
    """Return the best list whose prices are the multiples of the step beside those of a rule.

    `gain` is what the rule earns as it is.
    """
    if not is_one_offer(model):

        def beside(own: Model, price: float) -> Floats:
            if step is None or len(set(stated_prices(own))) == 1:
                return np.array([price])
            return multiples_beside(own, np.array([price]), step).ravel()

        rows = tuned_rows(Market(model, options), rule, options.tol, beside).rows
        found = list_of(model, rows, dynamic_gain, options, step)
        return found if rows == list(rule) else replace(found, rounding_cost=gain - found.gain)
    prices = np.array([closing_price(model) if price is None else price for _, price in rule])
    either = prices[None] if step is None else multiples_beside(model, prices, step)
    lists = []
    for quoted in product(*(sorted(set(each)) for each in either.T.tolist())):
        cells = [None if is_closed(model, price) else price for price in quoted]
        rows = [Row(ranges, cell) for (ranges, _), cell in zip(rule, cells, strict=True)]
        rows = rows if len(set(cells)) > 1 else [Row({}, cells[0])]
        lists.append(
            (carries(model, quoted[-1]), list_of(model, rows, dynamic_gain, options, step))
        )
    best = max(lists, key=lambda each: (each[0], each[1].gain))[1]
    return best if (either == prices).all() else replace(best, rounding_cost=gain - best.gain)


def _shares_of_customers(model: Model, policy: Floats, options: Options) -> Floats:
    shares = evaluate(model, policy, **options._asdict()).stationary
    regimes = model.arrival_regimes
    return shares if regimes is None else shares * regimes.rates / regimes.mean_rate


def list_of(
    model: Model,
    rows: list[Row],
    dynamic_gain: float,
    options: Options,
    step: float | None = None,
    rounding_cost: float = 0.0,
) -> PriceList:
    policy = policy_of(model, rows)
    gain, bounds = gain_of(model, policy, options)
    fields: dict[str, Any] = {}
    if model.promise or minds_delay(model):
        run = evaluate(model, policy, **options._asdict())
        fields = promise_fields(model, run.promise_value)
        fields["times"] = _times_by_row(run, rows) if minds_delay(model) else None
    return PriceList(
        model=model,
        rows=tuple((ranges, price) for ranges, price in rows),
        gain=gain,
        gain_bounds=bounds,
        dynamic_gain=dynamic_gain,
        step=step,
        rounding_cost=rounding_cost,
        **fields,
    )


def _times_by_row(run: Evaluation, rows: list[Row]) -> tuple[tuple[float, float], ...]:
    model, spans = run.model, []
    times, counts = quoted_times(model).in_cells(), counts_in_cells(model)
    for ranges, _ in rows:
        cells = np.broadcast_to(within(counts, ranges) & can_sell(model), times.shape)
        if cells.any():
            weights = np.abs(run.stationary[cells]) + 1e-300
            order = np.argsort(times[cells])
            at = weights[order].cumsum().searchsorted(np.multiply(USUAL_TIMES, weights.sum()))
            low, high = times[cells][order[at]].tolist()
        spans.append((low, high) if cells.any() else (math.nan, math.nan))
    return tuple(spans)


def allowed_loss(gain: float, most: int) -> float:
    """Return what a list of up to `most` rows may give up for fewer rows or columns."""
    return _ALLOWED_LOSS * abs(gain) * min(DEFAULT_ROWS / most, 1) ** 2


def usual_step(model: Model, prices: Floats) -> float | None:
    """Return the largest step such as 1, 5, 10 or 50 that is at most 2% of the median price."""
    usual = prices[~is_closed(model, prices) & (prices > 0)]
    if not usual.size:
        return None
    most = float(np.median(usual)) / 50
    power = math.floor(math.log10(most))
    return float(f"{5 if most >= 5 * 10.0**power else 1}e{power}")


def multiples_beside(model: Model, prices: Floats, step: float) -> Floats:
    """Return the multiples of `step` just under and just over each price, in two rows.

    If only one of the two is within the model's range of prices, it stands for both.
    """
    ends = stated_prices(model)
    if prices.max() > 1e12 * step:
        raise ModelError(f"step is {step:g}, which is too small for a price of {prices.max():g}")
    steps = np.array([np.floor(prices / step + 1e-9), np.ceil(prices / step - 1e-9)])
    distinct, which = np.unique(steps, return_inverse=True)
    multiples = np.array([float(f"{count * step:.14g}") for count in distinct]) + 0.0
    either = multiples[which.reshape(2, -1)]
    inside = (either >= min(ends)) & (either <= max(ends))
    either = np.where(inside | ~inside.any(axis=0), either, either[::-1])
    return np.where(is_closed(model, prices), prices, either)
