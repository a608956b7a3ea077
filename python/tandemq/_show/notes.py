"""The sentences and the cells that several views share."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._base.digits import round_up, show_amount
from .._base.errors import ConvergenceError, ModelError
from .._model import room
from .._model.features import is_saturated
from .._model.labels import gain_label, listed, station_label
from .._model.laws.times import TimeLaw
from .._model.model import Model, is_charged
from .._pricing.check import AgainstOnePrice, lead, needs_check
from .._pricing.doubts import stand_in, truncation_note
from .._pricing.simulation.run import Simulation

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
    return {k: "-" if not math.isfinite(v) else show_amount(v, e, 4) for k, (v, e) in found.items()}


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
        f"{subject} depends only on what can be seen: {listed(seen)}. It earns {earned}. "
        f"Prices that also saw the phases of the times, in their Coxian form, could earn at most "
        f"{more}."
    )


def solver_fields(model: Model, simulated: Any = None) -> dict[str, Any]:
    """Return the JSON keys that say what was solved for the line, and what a check found."""
    cut = None
    if room.UNLIMITED in model.buffers:  # A sweep's model has no tails, as each case has its own.
        tails = room.truncation_of(model).tails or None
        cut = {"capacities": tails and model.capacities, "tails": tails}
    return {"stand_ins": model.stand_ins, "truncation": cut, "simulated": simulated}


def run_fields(run: Simulation | None) -> dict[str, Any] | None:
    """Return the main figures of a check by simulation, with their 95% intervals."""
    if run is None:
        return None
    names = ("gain", "revenue", "cost", "throughput", "mean_time")
    intervals = {name: run.intervals[name] for name in names}
    return {name: getattr(run, name) for name in names} | {"intervals": intervals}


def against_one_price(checked: AgainstOnePrice | None) -> dict[str, Any] | None:
    if checked is None:
        return None
    own, price, single = checked
    gained = lead(own, single)
    return (run_fields(own) or {}) | {
        "static_price": price,
        "static": run_fields(single),
        "lead": gained.value,
        "lead_interval": (gained.value - gained.error, gained.value + gained.error),
    }


def approximations(model: Model) -> list[str]:
    """Return the notes on how the chain that was solved differs from the line."""
    return [truncation_note(model), *stand_ins(model)]


def for_stand_in(model: Model) -> str:
    """Return the words to add to advice that no simulation has checked, or "" if none is needed."""
    return f", for {stand_in(model)}" if needs_check(model) else ""


def stand_ins(model: Model) -> list[str]:
    """Return a note for each time that a Coxian distribution stood in for."""
    stations: dict[TimeLaw, list[str]] = {}
    for j, law in enumerate(model.service_times or ()):
        stations.setdefault(law, []).append(station_label(model, j))
    times = [(f"Service at {listed(labels)}", law) for law, labels in stations.items()]
    if model.interarrival_times is not None:
        times.append(("Time between arrivals", model.interarrival_times))
    notes = [f"{time}: {law.describe()}{_phases(law)}." for time, law in times if not law.exact]
    if notes:
        notes[-1] += f" The results are for the fitted distribution{'s' if notes[1:] else ''}."
    return notes


def _phases(law: TimeLaw) -> str:
    rates, onward = (", ".join(f"{value:.4g}" for value in part) for part in law.coxian)
    return f" (rates {rates}; onward {onward})" if onward else ""
