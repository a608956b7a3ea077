"""Each result's table, which notebooks show and `to_pandas` gives."""

from __future__ import annotations

import math
from itertools import chain
from typing import Any

import numpy as np

from .._base.digits import show_figure
from .._base.tabular import View, columns_of, view_of
from .._data.demand.fit import Demand
from .._data.logs.fit import LogFit, describe_check, describe_guesses
from .._model.features import stand_in_notes
from .._model.keys import brief, plain
from .._model.labels import (
    column_labels,
    duration,
    earns,
    gain_unit,
    quote,
    rate_unit,
    station_labels,
    time_units,
    unit_of,
)
from .._model.model import STATION_KEYS, Model, given_keys
from .._model.prices.policy import CLOSED, is_closed
from .._model.prices.ranges import ANY, columns_in_use
from .._model.states import NO_LIST_OVER_PHASES, price_list
from .._pricing.compare import Comparison
from .._pricing.exact.evaluate import Evaluation
from .._pricing.exact.solve import Solution
from .._pricing.price_list import PriceList, describe_costs, rows_of, shown_table
from .._pricing.rates import BufferSweep, RateFit
from .._pricing.sensitivity import Sensitivity, speed_gains
from .._pricing.simulation.coupling import CoupledPaths
from .._pricing.simulation.run import Simulation
from .._pricing.static import StaticSweep
from .._pricing.theorem import Guarantee
from .._pricing.thresholds import ThresholdPolicy
from .._pricing.verdict import on_comparison, on_measures, on_solution
from .._studies.design.results import Candidate, Design, DesignSweep
from .._studies.results import StudyResults

__all__ = ["columns_of", "view_of"]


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


_MEASURES = ("utilization", "mean_jobs", "mean_blocked", "drop_rates", "station_times")
_SLOPES = ("service_rates", "holding_costs", "abandonment_rates", "failure_rates", "repair_rates")


@columns_of.register
def _(model: Model) -> dict[str, Any]:
    keys = {key: getattr(model, key) for key in ("servers", "buffers", "service_rates")}
    keys |= {k: v for k, v in given_keys(model).items() if k in STATION_KEYS and k != "names"}
    if model.service_times:
        keys["service_times"] = [brief(plain(law)) for law in model.service_times]
    return {"station": station_labels(model)} | keys


@view_of.register
def _(model: Model) -> View:
    rest = {k: v for k, v in given_keys(model).items() if k not in (*STATION_KEYS, "notes")}
    units = {key: rate_unit(model) for key in STATION_KEYS if key.endswith("rates")}
    return View(
        columns_of(model), units, after=[f"{k} = {brief(plain(v))}" for k, v in rest.items()]
    )


@columns_of.register
def _(result: Evaluation | Simulation) -> dict[str, Any]:
    measures = {name: getattr(result, name) for name in _MEASURES}
    return {"station": station_labels(result.model)} | measures


@view_of.register
def _(result: Evaluation | Simulation) -> View:
    model, after = result.model, [f"{note}." for note in stand_in_notes(result.model)]
    if isinstance(result, Simulation):
        low, high = map(show_figure, result.intervals["gain"])
        after = [
            f"These are estimates. The gain is {low} to {high} at a level of {result.confidence}."
        ]
        times = result.time_percentiles.items()
        after += [f"{level}% leave within {duration(model, time)}." for level, time in times]
        if result.unreliable:
            after.append(f"The run is too short to trust: {', '.join(result.unreliable)}.")
    units = {"drop_rates": rate_unit(model), "station_times": time_units(model)}
    return View(columns_of(result), units, [on_measures(result)], after)


@columns_of.register
def _(result: Sensitivity) -> dict[str, Any]:
    """One more place or server takes further solves, so each is here only once it has been used."""
    sizes = [key for key in ("buffers", "servers") if f"_more_{key}" in vars(result)]
    columns = {"station": station_labels(result.model), "1%_more_speed": speed_gains(result)}
    return columns | {name: getattr(result, name) for name in (*sizes, *_SLOPES)}


@view_of.register
def _(result: Sensitivity) -> View:
    j, labels = result.bottleneck, station_labels(result.model)
    before = (
        "No station's speed adds to the gain." if j is None else f"The bottleneck is {labels[j]}."
    )
    after = (
        "Under a rate or a cost is the derivative of the gain in it. What one more place or server "
        "adds is solved for, and shown here, once `buffers` or `servers` is read."
    )
    return View(columns_of(result), {"1%_more_speed": gain_unit(result.model)}, [before], [after])


def _design_row(design: Candidate) -> dict[str, Any]:
    stations = design.model.names or range(1, design.model.stations + 1)
    row = {
        f"{key}.{station}": value
        for key in design.varied
        for station, value in zip(stations, getattr(design.model, key), strict=True)
    }
    row |= {} if design.price is None else {"price": design.price}
    return row | {"gain": design.gain, "cost": design.cost, "net_gain": design.net_gain}


@columns_of.register
def _(best: Candidate) -> dict[str, Any]:
    return as_columns(list(map(_design_row, (best, *getattr(best, "runners_up", ())))))


@view_of.register
def _(best: Candidate) -> View:
    if not isinstance(best, Design):
        return priced_view(best)
    proof = "is proved to be the best" if best.proved else f"is not proved, since {best.reason}"
    return priced_view(best, f"The first design {proof.rstrip('.')}.")


@columns_of.register
def _(sweep: DesignSweep) -> dict[str, Any]:
    pairs = zip(sweep.budgets.tolist(), sweep.designs, strict=True)
    return as_columns([{sweep.budget: n, **_design_row(d), "proved": d.proved} for n, d in pairs])


@columns_of.register
def _(results: StudyResults) -> dict[str, Any]:
    return results.columns


@columns_of.register
def _(paths: CoupledPaths) -> dict[str, Any]:
    """A row for each customer that both admit."""
    size = paths.queue_admissions.size
    return {
        "line_admission": paths.line_admissions[:size],
        "line_departure": paths.line_departures[:size, -1],
        "queue_admission": paths.queue_admissions,
        "queue_departure": paths.queue_departures,
    }


@columns_of.register
def _(fit: RateFit) -> dict[str, Any]:
    return one_row(fit, "rate constant standard_error r_squared")


@columns_of.register
def _(demand: Demand) -> dict[str, Any]:
    data = demand._data
    if data.accepted is None:
        seen = np.cumsum(data.counts[::-1])[::-1] / data.counts.sum()
    else:
        seen = data.accepted / data.counts
    shares = {"observed": seen, "fitted": demand._law(data.prices)}
    return {"price": data.prices, "count": data.counts.astype(np.int64)} | shares


@view_of.register
def _(demand: Demand) -> View:
    return View(columns_of(demand), before=[f"The share who accept each price: {demand!r}"])


@columns_of.register
def _(fit: LogFit) -> dict[str, Any]:
    model, laws = fit.model, fit.model.service_times or ()
    return {
        "station": station_labels(model),
        "visits": fit.visits,
        "servers": model.servers,
        "buffers": model.buffers,
        "law": [law.source().get("distribution", "hyperexponential") for law in laws],
        "service": [law.mean for law in laws],
        "cv": [law.cv for law in laws],
        "time_in_log": fit.log_station_times,
        "time_in_model": fit.model_station_times,
    }


@view_of.register
def _(fit: LogFit) -> View:
    units = dict.fromkeys(("service", "time_in_log", "time_in_model"), time_units(fit.model))
    guesses = describe_guesses(fit)
    return View(
        columns_of(fit), units, [describe_check(fit)], [*fit.cautions, *guesses, *fit.notes]
    )
