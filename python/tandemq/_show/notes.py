"""The sentences and the cells that several views share."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._base.digits import round_up, show_amount
from .._base.errors import ConvergenceError, ModelError
from .._model.features import is_saturated
from .._model.labels import gain_label, station_label
from .._model.laws.times import TimeLaw
from .._model.model import Model, is_charged

FLOW = ("volume", "lead_time")
ON_FLOW = "Volume counts the jobs that leave done, and lead time is the mean time in the line."


def in_jobs(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """Rename the revenue and the gain of a line without prices, on which each job pays 1."""
    return {
        name.replace("revenue", "throughput").replace("gain", gain_label(model)): value
        for name, value in values.items()
    }


def flow(
    measure: Callable[[str], tuple[float, float]], names: Sequence[str] = FLOW
) -> dict[str, tuple[float, float]]:
    """Return a volume and a lead time with their errors, or NaN with a warning.

    They take a further solve, whose failure must not cost the user the gains.
    """
    try:
        return {name: measure(name) for name in names}
    except (ConvergenceError, ModelError) as error:
        warnings.warn(f"a volume and a lead time could not be found: {error}", stacklevel=2)
        return dict.fromkeys(names, (math.nan, math.nan))


def flow_cells(found: Mapping[str, tuple[float, float]]) -> dict[str, str]:
    return {k: "-" if math.isnan(v) else show_amount(v, e, 4) for k, (v, e) in found.items()}


def no_prices(model: Model) -> str:
    """Say that the line has no prices, and what its gain then means."""
    note = "The line has no prices: everyone who finds room enters."
    if is_saturated(model):
        note = f"The line is saturated: {station_label(model, 0)} always has work."
    return f"{note} The gain is the throughput less the cost." if is_charged(model) else note


def unseen_phases(model: Model, subject: str, earned: str, bounds: tuple[float, float]) -> str:
    """Say what prices lose by not seeing the phases.

    They earn at least the first of the `bounds`, and no policy earns more than the second.
    """
    seen = ["the jobs at each station"]
    if model.blocking == "after_service" and model.stations > 1:
        seen.append("the blocked jobs")
    if any(model.failure_rates):
        seen.append("the servers that are down")
    if model.arrival_regimes is not None:
        seen.append("the regime")
    lower, upper = bounds
    more = f"{float(round_up(upper - lower)):,.10g} more"
    if lower > 0:
        more += f", or {float(round_up(100 * (upper - lower) / lower)):,.10g}%"
    return (
        f"{subject} depends only on what can be seen: {_listed(seen)}. It earns {earned}. "
        f"Prices that also saw the phases of the times, in their Coxian form, could earn at most "
        f"{more}."
    )


def stand_ins(model: Model) -> list[str]:
    """Return a note for each time that a Coxian distribution stood in for."""
    stations: dict[TimeLaw, list[str]] = {}
    for j, law in enumerate(model.service_times or ()):
        stations.setdefault(law, []).append(station_label(model, j))
    times = [(f"Service at {_listed(labels)}", law) for law, labels in stations.items()]
    if model.interarrival_times is not None:
        times.append(("Time between arrivals", model.interarrival_times))
    notes = [f"{time}: {law.describe()}{_phases(law)}." for time, law in times if not law.exact]
    if notes:
        notes[-1] += f" The results are for the fitted distribution{'s' if notes[1:] else ''}."
    return notes


def _phases(law: TimeLaw) -> str:
    rates, onward = (", ".join(f"{value:.4g}" for value in part) for part in law.coxian)
    return f" (rates {rates}; onward {onward})" if onward else ""


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
