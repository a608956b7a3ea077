"""The tables of what was fitted to data."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.rate_fit import RateFit
from .._base.tabular import View, columns_of, view_of
from .._demand.fit import Demand
from .._logs.fit import LogFit, describe_check, describe_guesses
from .._model.labels import station_labels, time_units
from .prices import one_row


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
