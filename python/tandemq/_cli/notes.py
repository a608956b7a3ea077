"""The sentences under a result, which say what its numbers mean for this kind of model."""

from __future__ import annotations

from collections.abc import Sequence

from .._base.digits import round_up
from .._model.features import is_saturated
from .._model.labels import station_label
from .._model.laws.times import TimeLaw
from .._model.model import Model, is_charged


def no_prices(model: Model) -> str:
    """For a line without prices."""
    note = "The line has no prices: everyone who finds room enters."
    if is_saturated(model):
        note = f"The line is saturated: {station_label(model, 0)} always has work."
    return note + " The gain is the throughput less the cost." * is_charged(model)


def unseen_phases(model: Model, subject: str, earned: str, bounds: tuple[float, float]) -> str:
    """For prices that do not see the phases. They earn at least the first of the `bounds`.

    No policy at all earns more than the second.
    """
    seen = ["the jobs at each station"]
    seen += ["the blocked jobs"] * (model.blocking == "after_service" and model.stations > 1)
    seen += ["the servers that are down"] * any(model.failure_rates)
    seen += ["the regime"] * (model.arrival_regimes is not None)
    lower, upper = bounds
    more = f"{float(round_up(upper - lower)):,.10g} more"
    if lower > 0:
        more += f", or {float(round_up(100 * (upper - lower) / lower)):,.10g}%"
    return (
        f"{subject} depends only on what can be seen: {_listed(seen)}. It earns {earned}. "
        f"Prices that also saw the phases of the times could earn at most {more}."
    )


def stand_ins(model: Model) -> list[str]:
    """A note for each law that was not solved as it is, with the Coxian law that was."""
    stations: dict[TimeLaw, list[str]] = {}
    for j, law in enumerate(model.service_times or ()):
        stations.setdefault(law, []).append(station_label(model, j))
    times = [(f"Service at {_listed(labels)}", law) for law, labels in stations.items()]
    if model.interarrival_times is not None:
        times.append(("Time between arrivals", model.interarrival_times))
    notes = [f"{time}: {law.describe()}{_phases(law)}." for time, law in times if not law.exact]
    if notes:
        notes[-1] += f" The results are for the fitted law{'s' * (len(notes) > 1)}."
    return notes


def _phases(law: TimeLaw) -> str:
    rates, onward = (", ".join(f"{value:.4g}" for value in part) for part in law.coxian)
    return f" (rates {rates}; onward {onward})" if onward else ""


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
