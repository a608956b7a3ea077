"""A price list that fits on a page, and what its shortness and its round prices cost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base import checks
from .._base.digits import show_between, show_share
from .._base.errors import ModelError
from .._base.progress import report_stage, showing_stages
from .._base.tabular import Tabular
from .._files import policy_ranges
from .._formats.text import PathLike
from .._laws.base import Floats
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import is_priced
from .._model.labels import earnings, earns, quote
from .._model.memory import require_memory
from .._model.model import Model, PriceInterval, require_model, stated_prices
from .._model.states import can_sell
from .._prices.closing import is_closed
from .._prices.layouts import Shown, show_rows
from .._prices.menu import menu_of
from .._prices.ranges import Row, policy_of
from .._solving.engine import DEFAULT_TOL
from .._solving.evaluate import evaluate
from .._solving.gains import Options, gain_of
from .._solving.solve import solve
from .merging import job_costs, merge_states

DEFAULT_ROWS, MOST_ROWS = 20, 200

_ALLOWED_LOSS = 0.003  # of the gain, for a list with fewer columns. It is less with more rows.
_TRIES = 4
_BYTES_A_STATE = 160
_MOST_PRICES = 1000  # distinct ones, after rounding


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PriceList(Tabular):
    """A few rows of ranges, each with a price. `price_list` returns it, and printing shows it.

    Attributes:
        model: The line.
        rows: Each is a pair. The first is a dictionary of ranges, such as `{"jobs_1": (0, 2)}`,
            with both ends included, and infinity for an open end. Its keys are the columns of
            `Solution.price_list`, "jobs_in_line", and "jobs_further_on", which leaves out station
            1. The second is the price, or None for closed.
        gain: What the list earns.
        gain_bounds: A lower and an upper bound on that.
        dynamic_gain: What the best policy earns, with a price for each state.
        step: The step to which the prices were rounded, or None.
        rounding_cost: What is lost by that rounding. It is negative if a rounded price is better
            than any that the model allows.
        cautions: Those of the `Solution` that `price_list` began from.
    """

    model: Model
    rows: tuple[tuple[dict[str, tuple[int, float]], float | None], ...]
    gain: float
    gain_bounds: tuple[float, float]
    dynamic_gain: float
    step: float | None
    rounding_cost: float
    cautions: tuple[str, ...] = ()

    @property
    def merging_cost(self) -> float:
        """What is lost beyond that, because a row has one price for many states."""
        return self.dynamic_gain - self.rounding_cost - self.gain

    @property
    def policy(self) -> Floats:
        """An array like `Solution.policy`. Where it is closed, nobody accepts the price."""
        require_memory(self.model, 24)
        return policy_of(self.model, rows_of(self))

    def save(self, path: PathLike) -> None:
        """Write the list to a .csv or an .xlsx file, which `load_policy` reads."""
        policy_ranges.write(path, self.model, rows_of(self), describe_costs(self))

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
    return show_rows(prices.model, rows_of(prices))


def describe_costs(prices: PriceList) -> list[str]:
    """Sentences on what the list earns and loses."""
    model, best = prices.model, prices.dynamic_gain
    noise = max(1e-6 * abs(best), 2 * (prices.gain_bounds[1] - prices.gain_bounds[0]))

    def change(cost: float) -> str:
        if abs(cost) <= noise:
            return "costs nothing"
        share = f" ({show_share(abs(cost) / best)})" if best > noise else ""
        return f"{'costs' if cost > 0 else 'adds'} {earnings(model, abs(cost))}{share}"

    found = [f"This list {earns(model, prices.gain)}."]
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
    tol: float = DEFAULT_TOL,
    method: str = "auto",
    threads: int | None = None,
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

    Raises:
        ModelError: The model has no prices, or as for `solve`.
    """
    if not is_priced(require_model(model)):
        raise ModelError("the model has no prices, so it has no price list")
    step, rows = check_list_options(step, rows)
    warn_uncovered(model)
    with showing_stages("making the price list"):
        report_stage("solving")
        best = solve(model, tol=tol, method=method, threads=threads)
        short = shorten(model, best.policy, best.gain, step, rows, Options(tol, method, threads))
        return replace(short, cautions=best.cautions)


def check_list_options(step: object, rows: object) -> tuple[float | None, int]:
    if (most := checks.positive_count("rows", rows)) > MOST_ROWS:
        raise ModelError(f"rows must be at most {MOST_ROWS}, not {most:,}")
    return None if step is None else checks.positive("step", step), most


def shorten(
    model: Model, policy: Floats, gain: float, step: float | None, most: int, options: Options
) -> PriceList:
    """The list for the best policy, whose gain is given."""
    require_memory(model, _BYTES_A_STATE)
    selling = can_sell(model)
    prices, rounding_cost = np.unique(policy[selling]), 0.0
    if step is None and isinstance(model.prices, PriceInterval):
        step = usual_step(model, prices)
    menu = prices if step is None else np.unique(multiples_beside(model, prices, step))
    if menu.size > _MOST_PRICES:
        raise ModelError(f"the policy has over {_MOST_PRICES:,} prices: give a larger step")
    if not np.array_equal(menu, prices):
        # The nearest multiple may be far from the best: just above an atom, it loses all there.
        report_stage("solving with round prices")
        rounded = solve(model.replace(prices=menu), **options._asdict())
        policy, rounding_cost = rounded.policy, gain - rounded.gain
    prices, which = np.unique(policy[selling], return_inverse=True)
    costs = job_costs(menu_of(model, prices))
    allowed = _ALLOWED_LOSS * abs(gain) * min(DEFAULT_ROWS / most, 1) ** 2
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
    return max(lists, key=lambda each: each.gain)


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
    gain, bounds = gain_of(model, policy_of(model, rows), options)
    return PriceList(
        model=model,
        rows=tuple((ranges, price) for ranges, price in rows),
        gain=gain,
        gain_bounds=bounds,
        dynamic_gain=dynamic_gain,
        step=step,
        rounding_cost=rounding_cost,
    )


def usual_step(model: Model, prices: Floats) -> float | None:
    """The largest of 1, 5, 10, 50 and the like that is at most a fiftieth of the middle price."""
    usual = prices[~is_closed(model, prices) & (prices > 0)]
    if not usual.size:
        return None
    most = float(np.median(usual)) / 50
    power = math.floor(math.log10(most))
    return float(f"{5 if most >= 5 * 10.0**power else 1}e{power}")


def multiples_beside(model: Model, prices: Floats, step: float) -> Floats:
    """Two rows: those under and over each price. One beyond the model's prices gives way."""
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
