"""The ways to price that a report sets side by side, and the one that it recommends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._base.progress import report_stage
from ..._data.demand.fit import fitted_demand, resampled_laws
from ..._model.laws.base import Floats
from ..._model.model import Model, PriceInterval, stated_prices
from ..._model.prices.policy import is_closed
from ..._model.prices.ranges import IN_LINE, Row
from ..._pricing.compare import Comparison, dynamic_policy, run_comparison
from ..._pricing.exact.gains import Options, gains_under
from ..._pricing.price_list import PriceList, list_of, multiples_beside, shorten
from ..._pricing.verdict import NEARLY

RESAMPLES, LEVEL = 100, 0.9

_NO_BETTER = 1e-3  # of a gain: too little to change a price for
_RESAMPLED_TOL = 1e-5
_LEAST_FITTED = 0.9  # of the resamples, for a range to mean anything


class Choices(NamedTuple):
    """`lists` has "current_price" if one was given, "one_price", "two_prices" and "price_list"."""

    comparison: Comparison
    lists: dict[str, PriceList]
    recommended: str
    current_price: float | None

    @property
    def gains(self) -> dict[str, float]:
        gains = {name: prices.gain for name, prices in self.lists.items()}
        return gains | {"dynamic": self.comparison.dynamic_gain}


def allowing(model: Model, current_price: float | None, step: float | None) -> Model:
    """With today's price and the round ones among its prices, so that its best policy is best."""
    given = list(stated_prices(model))
    prices = np.array(given + ([] if current_price is None else [current_price]))
    if step is not None:
        prices = np.append(prices, multiples_beside(model, prices, step))
    if isinstance(model.prices, PriceInterval):
        return model.replace(prices=PriceInterval(float(prices.min()), float(prices.max())))
    return model if np.isin(prices, given).all() else model.replace(prices=np.unique(prices))


def find_choices(
    model: Model, current_price: float | None, step: float | None, rows: int, options: Options
) -> Choices:
    """The simplest list that earns nearly as much as any is recommended."""
    report_stage("comparing ways to price")
    row = run_comparison(model, True, *options, keep_policy=True)
    short = shorten(model, dynamic_policy(row), row.dynamic_gain, step, rows, options)
    assert row.two_prices is not None
    rule = row.two_prices
    two: list[tuple[dict[str, tuple[int, float]], float]] = [({}, rule.price)]
    if rule.busy_price not in (None, rule.price) and 0 < rule.threshold < sum(model.capacities):
        ranges = (0, rule.threshold - 1), (rule.threshold, math.inf)
        two = [({IN_LINE: ranges[0]}, rule.price), ({IN_LINE: ranges[1]}, rule.busy_price or 0)]
    lists = {
        "one_price": _rounded(row, [({}, row.static_price)], row.static_gain, short.step, options),
        "two_prices": _rounded(row, two, rule.gain, short.step, options),
        "price_list": short,
    }
    most = max(prices.gain for prices in lists.values())
    chosen = next(name for name, each in lists.items() if each.gain >= most - NEARLY * abs(most))
    if current_price is not None:
        current = _rounded(row, [({}, current_price)], math.nan, None, options)
        if current.gain >= lists[chosen].gain - _NO_BETTER * abs(most):
            chosen = "current_price"
        lists = {"current_price": current} | lists
    return Choices(row, lists, chosen, current_price)


def _rounded(
    row: Comparison,
    rule: Sequence[tuple[dict[str, tuple[int, float]], float]],
    gain: float,
    step: float | None,
    options: Options,
) -> PriceList:
    """The best of the lists whose prices are the multiples of the step beside the rule's."""
    model, prices = row.model, np.array([price for _, price in rule])
    either = prices[None] if step is None else multiples_beside(model, prices, step)
    lists = []
    for quoted in product(*(sorted(set(each)) for each in either.T.tolist())):
        cells = [None if is_closed(model, price) else price for price in quoted]
        rows = [Row(ranges, cell) for (ranges, _), cell in zip(rule, cells, strict=True)]
        rows = rows if len(set(cells)) > 1 else [Row({}, cells[0])]
        lists.append(list_of(model, rows, row.dynamic_gain, options, step))
    best = max(lists, key=lambda each: each.gain)
    return best if (either == prices).all() else replace(best, rounding_cost=gain - best.gain)


def resampled_gains(choices: Choices, options: Options) -> dict[str, Floats]:
    """What each choice, as it stands, earns under each curve that the data might have given.

    It is empty if the model's curve did not come from data, or if the data is too thin.
    """
    model = choices.comparison.model
    if (demand := fitted_demand(model.reservation_price)) is None:
        return {}
    laws = []
    for done, law in enumerate(resampled_laws(demand, RESAMPLES, seed=0)):
        report_stage("resampling the quotes", done / RESAMPLES)
        laws += [law] if law else []
    if len(laws) < _LEAST_FITTED * RESAMPLES:
        return {}
    # Each evaluation starts from the one before, so like curves go together.
    laws.sort(key=lambda law: float(law(choices.comparison.static_price)))
    found, coarser = dict[str, Floats](), options._replace(tol=max(options.tol, _RESAMPLED_TOL))
    for name in choices.gains:
        prices = choices.lists.get(name)
        policy = prices.policy if prices else dynamic_policy(choices.comparison)
        gains = []
        for gain, _ in gains_under(model, policy, laws, coarser):
            gains.append(gain)
            done = len(found) * len(laws) + len(gains)
            report_stage("trying other demand curves", done / (len(choices.gains) * len(laws)))
        found[name] = np.array(gains)
    return found


def middle_range(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    return low, high
