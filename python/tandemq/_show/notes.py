"""The sentences and the cells that several views share."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._base.digits import round_up, show_amount, show_figure, show_price
from .._base.errors import ConvergenceError, ModelError
from .._model import room
from .._model.classes import customer_classes, schedule_of
from .._model.features import has_phases, is_saturated, mean_arrival_rate
from .._model.labels import (
    SlotNames,
    gain_label,
    listed,
    price_label,
    rate_unit,
    slot_labels,
    station_label,
    station_labels,
    time_units,
    with_unit,
)
from .._model.laws.times import TimeLaw
from .._model.model import Model, is_charged
from .._model.prices.policy import CLOSED, carries
from .._model.prices.ranges import WHEN
from .._pricing.check import AgainstOnePrice, lead, needs_check
from .._pricing.doubts import stand_in, truncation_note
from .._pricing.simulation.run import Simulation
from .._pricing.verdict import is_broken
from .view import Table

FLOW = ("volume", "lead_time")
BY_CLASS = ("class_throughput", "class_revenue")
BY_SLOT = ("slot_throughput", "slot_loss_probability", "slot_mean_jobs", "slot_utilization")
_MOST_IN_ONE_TABLE = 2  # stations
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


def price_cells(model: Model, *prices: Any) -> dict[str, str]:
    """Return a cell for each class, with its distinct prices among these. A word stays a word."""

    def cell(name: str | None) -> str:
        own = (price[name] if isinstance(price, dict) else price for price in prices)
        texts = [a if isinstance(a, str) else show_price(a, "") for a in own if a is not None]
        return ", ".join(dict.fromkeys(texts)) or CLOSED

    return {price_label(name): cell(name) for name, *_ in customer_classes(model)}


def price_columns(model: Model, price: Any, key: str = "price") -> dict[str, float]:
    """Return a price for pandas, or that of each class as "price_spot". NaN stands for none."""
    found = {}
    for name, *_ in customer_classes(model):
        own = price[name] if isinstance(price, dict) else price
        found[f"{key}_{name}" if name else key] = math.nan if own is None else own
    return found


def ruled_out(model: Model, policy: Any) -> str:
    """Say why a policy earns minus infinity. If it overloads, a queue grows without end."""
    return "breaks the promise" if model.promise and carries(model, policy) else "overloads"


def promise_fields(result: Any) -> dict[str, Any]:
    """Return the JSON keys on the promise, if there is one."""
    if (promise := result.model.promise) is None:
        return {}
    names = ("promise_value", "promise_cost", "promise_simulated", "promise_interval")
    own = {name: getattr(result, name) for name in names if hasattr(result, name)}
    return {"promise": promise.source(), "promise_kept": not is_broken(result)} | own


def market_fields(run: Any) -> dict[str, Any]:
    """Return the JSON keys of an evaluation or a simulation by class and slot, and its promise."""
    found = {n: value for n in (*BY_CLASS, *BY_SLOT) if (value := getattr(run, n)) is not None}
    return slot_field(run.model) | found | promise_fields(run)


def slot_field(model: Model) -> dict[str, list[str]]:
    return {"slots": slot_labels(model)} if model.schedule else {}


def market_tables(run: Any, cell: Callable[[str, Any], str]) -> list[Table]:
    """Return the measures by class and by slot. `cell` writes a measure's entry at some index."""
    model, tables = run.model, []
    if names := [each.name for each in model.classes or ()]:
        columns = {n.removeprefix("class_"): [cell(n, k) for k in names] for n in BY_CLASS}
        tables.append(Table({"class": names} | columns, model))
    if model.schedule:
        slots = range(len(labels := slot_labels(model)))
        can_fill = not is_saturated(model) and model.buffers[0] != room.UNLIMITED
        columns = {n[5:]: [cell(n, k) for k in slots] for n in BY_SLOT[: 1 + can_fill]}
        by_station = [
            {
                f"{name[5:].replace('_', ' ')} at {at}": [cell(name, (k, j)) for k in slots]
                for j, at in enumerate(station_labels(model))
            }
            for name in BY_SLOT[2:]
        ]
        if model.stations <= _MOST_IN_ONE_TABLE:
            columns, by_station = columns | by_station[0] | by_station[1], []
        tables += [Table({WHEN: labels} | each, model) for each in (columns, *by_station)]
    return tables


def class_table(model: Model) -> dict[str, list[str]]:
    """Return what the model says of each class of customers, or {} if it has none."""
    classes = customer_classes(model) if model.classes else ()
    columns = {
        "class": [str(each.name) for each in classes],
        with_unit("customers", rate_unit(model)): [_mean_rate(each.model) for each in classes],
    }
    per_wait = f"{model.currency or ''} {rate_unit(model)}".strip()
    for key, label in (
        ("job_cost", with_unit("cost of a job", model.currency)),
        ("delay_cost", with_unit("cost of delay to the customer", per_wait)),
    ):
        if any(costs := [getattr(each.model, key) for each in classes]):
            columns[label] = list(map(show_price, costs))
    return columns if classes else {}


def _mean_rate(model: Model) -> str:
    return show_figure(mean_arrival_rate(model) * schedule_of(model).mean_demand, 3)


def slot_table(model: Model) -> dict[str, list[str]]:
    """Return the schedule, with a row for the slots that are alike, or {} if there is none."""
    if (schedule := model.schedule) is None:
        return {}
    alike: dict[tuple[Any, ...], list[int]] = {}
    for k, demand in enumerate(schedule.demand):
        alike.setdefault((demand, *(schedule.servers or [()] * (k + 1))[k]), []).append(k)
    names, (demands, *servers) = SlotNames(model), zip(*alike, strict=True)
    columns = {WHEN: list(map(names.show, alike.values()))}
    if names.minutes is None:
        lengths = (sum(schedule.lengths[k] for k in slots) for slots in alike.values())
        columns[with_unit("length", time_units(model))] = list(map(show_figure, lengths))
    if rate := mean_arrival_rate(model):
        label = with_unit("customers", rate_unit(model))
        columns[label] = [show_figure(rate * demand, 3) for demand in demands]
    for label, on_duty in zip(station_labels(model), servers, strict=False):
        columns[f"on duty at {label}"] = list(map(str, on_duty))
    return columns


def no_prices(model: Model) -> str:
    """Say that the line has no prices, and what its gain then means."""
    note = "The line has no prices: everyone who finds room enters."
    if is_saturated(model):
        note = f"The line is saturated: {station_label(model, 0)} always has work."
    return f"{note} The gain is the throughput less the cost." if is_charged(model) else note


def unseen(model: Model, subject: str, earned: str, bounds: tuple[float, float]) -> str:
    """Say what prices may lose by not seeing the phases or the moment, or to a promise's search.

    They earn at least the first of the `bounds`, and no policy earns more than the second.
    """
    seen = ["the jobs at each station"]
    if model.blocking == "after_service" and model.stations > 1:
        seen.append("the blocked jobs")
    if any(model.failure_rates):
        seen.append("the servers that are down")
    if model.arrival_regimes is not None:
        seen.append("the regime")
    if model.schedule is not None:
        seen.append("the slot")
    lower, upper = bounds
    more = f"{float(round_up(upper - lower)):,.10g} more"
    if lower > 0:
        more += f", or {float(round_up(100 * (upper - lower) / lower)):,.10g}%"
    means = ["also saw the phases of the times, in their Coxian form,"] * has_phases(model)
    means += ["could change at any moment"] * bool(model.schedule)
    means += ["ignored the promise"] * bool(model.promise and model.promise.share)
    if not means:
        return f"It is proved that no prices that keep the promise earn over {more}."
    return (
        f"{subject} depends only on what can be seen: {listed(seen)}. It earns {earned}. "
        f"Prices that {listed(means)} could earn at most {more}."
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
