"""The tables of results about prices."""

from __future__ import annotations

import math
from itertools import chain
from typing import Any

from .._analysis.compare import Comparison
from .._analysis.price_list import PriceList, describe_costs, rows_of, shown_table
from .._analysis.rates import BufferSweep
from .._analysis.static import StaticSweep
from .._analysis.theorem import Guarantee
from .._analysis.thresholds import ThresholdPolicy
from .._analysis.verdict import on_comparison, on_solution
from .._base.tabular import View, columns_of, view_of
from .._model.features import stand_in_notes
from .._model.labels import column_labels, earns, quote, unit_of
from .._model.model import Model
from .._model.states import NO_LIST_OVER_PHASES, price_list
from .._prices.closing import CLOSED, is_closed
from .._prices.ranges import ANY, columns_in_use
from .._solving.solve import Solution


def as_columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """With NaN where a row lacks a column."""
    return {name: [row.get(name, math.nan) for row in rows] for name in dict.fromkeys(chain(*rows))}


def one_row(result: object, names: str) -> dict[str, list[Any]]:
    return {name: [getattr(result, name)] for name in names.split()}


def priced_view(result: Any, before: str = "", after: tuple[str, ...] = ()) -> View:
    """With the model's units on the columns of prices and gains."""
    model: Model = result.model
    columns = columns_of(result)
    units = {name: unit_of(model, name) for name in columns}
    notes = [f"{note}." for note in stand_in_notes(model)]
    return View(columns, units, [before] * bool(before), [*after, *notes])


@columns_of.register
def _(best: Solution) -> dict[str, Any]:
    return best.price_list()


@view_of.register
def _(best: Solution) -> View:
    model, before = best.model, [on_solution(best) or repr(best)]
    if best.policy.shape != model.shape:
        return View(one_row(best, "gain"), before=before, after=[NO_LIST_OVER_PHASES.capitalize()])
    blocks = price_list(model, best.policy)
    *counts, prices = next(blocks).values()
    rows = prices.size + sum(block["price"].size for block in blocks)
    quoted = [
        "no sale" if math.isnan(price) else CLOSED if is_closed(model, price) else price
        for price in prices[:100]
    ]
    columns = dict(zip(column_labels(model), counts, strict=True)) | {"price": quoted}
    after = ["`price_list` gives a list that fits on a page.", *best.cautions]
    return View(columns, {"price": model.currency}, before, after, rows)


@columns_of.register
def _(row: Comparison) -> dict[str, Any]:
    rows: list[dict[str, Any]] = [
        {"pricing": "dynamic", "price": math.nan, "gain": row.dynamic_gain, "gap": 0.0}
    ]
    for kind in ("static", "simple"):
        parts = {name: getattr(row, f"{kind}_{name}") for name in ("price", "gain", "gap")}
        rows.append({"pricing": kind} | parts)
    for name in ("cutoff", "two_prices"):
        if rule := getattr(row, name):
            cells = {key: cell for key, (cell,) in columns_of(rule).items() if key != "share"}
            rows.append({"pricing": name, "gap": 1 - rule.share} | cells)
    return as_columns(rows)


@view_of.register
def _(row: Comparison) -> View:
    unproved = ("The static price is not proved to be the best.",) * (row.static_proved is False)
    return priced_view(row, on_comparison(row), (*unproved, *row.cautions))


@columns_of.register
def _(rule: ThresholdPolicy) -> dict[str, Any]:
    busy = math.nan if rule.busy_price is None else rule.busy_price
    return one_row(rule, "price threshold") | {"busy_price": [busy]} | one_row(rule, "gain share")


@view_of.register
def _(rule: ThresholdPolicy) -> View:
    return priced_view(rule, f"{str(rule).capitalize()}.")


@columns_of.register
def _(prices: PriceList) -> dict[str, Any]:
    """Each range is two columns, and a closed row has no price."""
    rows, columns = rows_of(prices), {}
    for name in columns_in_use(prices.model, rows):
        ends = zip(*(row.ranges.get(name, ANY) for row in rows), strict=True)
        columns[f"{name}_from"], columns[f"{name}_to"] = map(list, ends)
    return columns | {"price": [math.nan if row.price is None else row.price for row in rows]}


@view_of.register
def _(prices: PriceList) -> View:
    above, columns, _ = shown_table(prices)
    return View(
        columns,
        before=[above] * bool(above),
        after=[*describe_costs(prices), *prices.cautions],
        is_whole=True,
    )


@columns_of.register
def _(sweep: StaticSweep) -> dict[str, Any]:
    return {"price": sweep.prices, "gain": sweep.gains}


@view_of.register
def _(sweep: StaticSweep) -> View:
    best = f"{quote(sweep.model, sweep.best_price)}, which {earns(sweep.model, sweep.best_gain)}"
    return priced_view(sweep, f"The best single price is {best}.")


@columns_of.register
def _(sweep: BufferSweep) -> dict[str, Any]:
    names = "buffer dynamic_gain static_price static_gain static_gap simple_gain simple_gap"
    return {name: getattr(sweep, f"{name}s") for name in names.split()}


@columns_of.register
def _(result: Guarantee) -> dict[str, Any]:
    return one_row(result, "price upper_bound load guaranteed_gain guaranteed_share largest_gap")


@view_of.register
def _(result: Guarantee) -> View:
    return priced_view(result, f"No guarantee: {result.reason}" if result.reason else "")


view_of.register(BufferSweep, priced_view)
