"""The tables of a line's stations and designs."""

from __future__ import annotations

from typing import Any

from .._analysis.sensitivity import Sensitivity, speed_gains
from .._analysis.verdict import on_measures
from .._base.digits import show_figure
from .._base.tabular import View, columns_of, view_of
from .._design.results import Candidate, Design, DesignSweep
from .._model.features import stand_in_notes
from .._model.labels import duration, gain_unit, rate_unit, station_labels, time_units
from .._model.model import STATION_KEYS, Model, given_keys
from .._model.values import brief, plain
from .._simulation.coupling import CoupledPaths
from .._simulation.run import Simulation
from .._solving.evaluate import Evaluation
from .._studies.results import StudyResults
from .prices import as_columns, priced_view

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
