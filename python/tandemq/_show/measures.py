"""The views of how a line behaves: evaluations, simulations and sensitivities."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._base.digits import TABLE_DIGITS, show_amount, show_between, show_estimate
from .._model.classes import customer_classes, is_one_offer
from .._model.features import has_phases, is_priced, is_saturated, mean_arrival_rate
from .._model.labels import (
    gain_label,
    promised,
    station_label,
    station_labels,
    time_units,
    unit_of,
    with_unit,
)
from .._model.model import Model, is_charged
from .._model.prices.cautions import few_accept
from .._model.prices.rules import price_spans
from .._model.room import UNLIMITED
from .._pricing.exact.evaluate import Evaluation, show_measure
from .._pricing.exact.truncation import truncation_error
from .._pricing.sensitivity import Sensitivity, checked_bottleneck, show_slope, speed_gains
from .._pricing.simulation.run import Simulation
from .._pricing.verdict import on_bottleneck, on_measures, on_promise
from . import notes
from .view import Part, Table, Values, View, attributes

M = TypeVar("M", Evaluation, Simulation)

_TOTALS = "gain gain_bounds revenue cost throughput blocking_probability loss_probability"
_BY_STATION = ("mean_jobs", "mean_blocked", "utilization", "drop_rates", "station_times")
_RUN = "confidence customers warmup time seed"
_SLOPES = "service_rates holding_costs abandonment_rates drop_costs failure_rates repair_rates"
_BY_CLASS = {"class_rates": "arrival_rate", "job_cost": "job_cost", "delay_cost": "delay_cost"}
_NOTABLE_TIES = 1e-4  # as a share of time


@dataclass(frozen=True)
class _MeasuresView(View[M]):
    """Shows a policy's measures. The caller gives the `policy`, which a result does not keep."""

    policy: Any = None

    @property
    def counts_jobs(self) -> bool:
        """Whether the revenue only counts jobs. A line without prices may still be given one."""
        run = self.result
        if is_priced(run.model):
            return False
        if self.policy is None:
            return math.isclose(run.revenue, run.throughput, rel_tol=1e-6)
        return all(end == 1 or math.isnan(end) for (end,) in price_spans(run.model, self.policy))

    def is_telling(self, name: str) -> bool:
        """Whether a measure says something about this line that no other says."""
        model = self.result.model
        can_fill = not is_saturated(model) and model.buffers[0] != UNLIMITED
        return {
            "revenue": is_charged(model) and not self.counts_jobs,
            "cost": is_charged(model),
            "blocking_probability": can_fill,
            "loss_probability": can_fill,
            "mean_blocked": model.blocking == "after_service",
            "drop_rates": any(model.abandonment_rates) or model.blocking == "drop",
        }.get(name, True)

    def cautions(self) -> Sequence[str]:
        model, found = self.result.model, list(super().cautions())
        if self.policy is not None and is_priced(model):
            lows = zip(customer_classes(model), price_spans(model, self.policy)[0], strict=True)
            few = [few_accept(each.model, low) for each, low in lows if low >= 0]
            found += few[:1] if all(few) else []  # It may pay to turn one class away.
        return found

    def columns(self) -> Mapping[str, Any]:
        names = "utilization mean_jobs mean_blocked drop_rates station_times"
        return {"station": station_labels(self.result.model)} | attributes(self.result, names)


class EvaluationView(_MeasuresView[Evaluation]):
    def _measures(self) -> dict[str, Any]:
        names = (*_TOTALS.split(), *_BY_STATION, "mean_time", "errors", "gain_interval", "proved")
        return attributes(self.result, names) | notes.market_fields(self.result)

    def fields(self) -> dict[str, Any]:
        checked = notes.run_fields(self.result._checked)
        return self._measures() | notes.solver_fields(self.result.model, checked)

    def _text(self, name: str) -> str:
        return show_measure(self.result, name, TABLE_DIGITS).replace("nan", "undefined")

    def table(self) -> Table:
        """Return a row for each station."""
        columns = {
            name.replace("station_times", "mean_time"): self._text(name).split(", ")
            for name in filter(self.is_telling, _BY_STATION)
        }
        return Table({"station": station_labels(self.result.model)} | columns, self.result.model)

    def parts(self) -> Iterator[Part]:
        run, model = self.result, self.result.model
        values = {
            name: run.gain_bounds if name == "gain_bounds" else self._text(name)
            for name in filter(self.is_telling, (*_TOTALS.split(), "mean_time"))
        }
        if self.counts_jobs and not is_charged(model):
            del values["throughput"]
            values = notes.in_jobs(model, values)
        yield from (Values(values, model), self.table())
        yield from notes.market_tables(run, self._cell)
        if self.counts_jobs:
            yield notes.no_prices(model)
        yield from (*notes.approximations(model), on_measures(run), on_promise(run))

    def _cell(self, name: str, at: Any) -> str:
        value = getattr(self.result, name)[at]
        error = (self.result.errors or {}).get("stationary", 0.0) * max(value, 1)
        return "-" if math.isnan(value) else show_amount(value, error if value else 0.0, 4)


@dataclass(frozen=True)
class SimulationView(_MeasuresView[Simulation]):
    """`has_other_gaps` says that the times between customers were not the model's."""

    has_other_gaps: bool = False

    def is_telling(self, name: str) -> bool:
        model = self.result.model
        if name in (*notes.BY_CLASS, *notes.BY_SLOT, "promise_value"):  # These are shown apart.
            return False
        if name == "gain":
            return is_charged(model) or not self.counts_jobs
        if name == "loss_probability":  # With Poisson arrivals it is the blocking probability.
            is_other = self.has_other_gaps or model.interarrival_times or model.arrival_regimes
            return bool(is_other or model.schedule) and super().is_telling(name)
        return super().is_telling(name)

    def cautions(self) -> Sequence[str]:
        found = list(super().cautions())
        doubted = [n for n in self.result.unreliable if self.is_telling(n) or n == "promise_value"]
        if names := ", ".join(doubted):
            found.append(
                f"the run is too short to trust the intervals of: {names.replace('_', ' ')}. "
                "Their events are rare, or the line changes slowly. Simulate more customers."
            )
        return found

    def fields(self) -> dict[str, Any]:
        names = f"intervals unreliable {_RUN} time_percentiles percentile_intervals"
        fields = attributes(self.result, (*self.result.intervals, *names.split()))
        return fields | notes.market_fields(self.result)

    def tables(self) -> list[Table]:
        """Return the measures by class and by slot."""
        run = self.result

        def cell(name: str, at: Any) -> str:
            return plus_minus(*(each[at] for each in (getattr(run, name), *run.intervals[name])))

        return notes.market_tables(run, cell)

    def parts(self) -> list[Part]:
        run, model = self.result, self.result.model
        values = {
            with_unit(name, unit_of(model, name)): self._estimate(name)
            for name in filter(self.is_telling, run.intervals)
        }
        for level, time in run.time_percentiles.items():
            label = with_unit(f"{level}% leave within", time_units(model))
            values[label] = with_interval(time, *run.percentile_intervals[level])
        values |= attributes(run, _RUN) | {"seed": str(run.seed)}
        return [Values(values), *self.tables(), on_measures(run), on_promise(run)]

    def _estimate(self, name: str) -> str:
        """Write a measure with its interval, on a line for each station."""
        run = self.result
        rows = np.column_stack([getattr(run, name), *run.intervals[name]])
        lines = [with_interval(*row) for row in rows]
        if np.ndim(getattr(run, name)) and (run.model.names or lines[1:]):
            longest, names = max(map(len, lines)), station_labels(run.model)
            lines = [f"{line.ljust(longest)}  {at}" for line, at in zip(lines, names, strict=True)]
        return "\n".join(lines)


def plus_minus(value: float, low: float, high: float) -> str:
    """Write an estimate with half the width of its interval, which fits a narrow column."""
    if not 1e-9 * abs(value) < (half := max(high - value, value - low)) < math.inf:
        return "-" if math.isnan(value) else f"{value:.6g}"
    places = max(1 - math.floor(math.log10(half)), 0)
    return f"{value:.{places}f} \u00b1 {half:.{places}f}"


def with_interval(value: float, low: float, high: float) -> str:
    """Write an estimate and its interval, with the digits that the interval warrants."""
    if math.isnan(value):
        return "undefined"
    if high == math.inf:
        return f"{value:.2g}  (too few customers for an interval)"
    width = (high - low) / max(abs(low), abs(high)) if high > low else 1e-4
    digits = min(2 + math.ceil(-math.log10(width)), 12)
    return "{}  ({} to {})".format(
        *(f"{float(f'{x:.{digits}g}'):.12g}" for x in (value, low, high))
    )


@dataclass(frozen=True)
class SensitivityView(View[Sensitivity]):
    """What one more place or server adds takes further solves, which `solves_sizes` allows."""

    solves_sizes: bool = False

    @property
    def sizes(self) -> list[str]:
        """The keys among "buffers" and "servers" that may be solved for, or have been."""
        known = vars(self.result)
        return [k for k in ("buffers", "servers") if self.solves_sizes or f"_more_{k}" in known]

    def columns(self) -> Mapping[str, Any]:
        result, slopes = self.result, _SLOPES.replace("drop_costs", "").split()
        columns = {"station": station_labels(result.model), "1%_more_speed": speed_gains(result)}
        return columns | attributes(result, (*self.sizes, *slopes))

    def _slopes(self) -> dict[str, Any]:
        names = f"gain gain_bounds bottleneck {_SLOPES} arrival_rate routing arrival_regimes"
        fields = attributes(self.result, f"{names} tied_share gain_interval proved")
        if not is_one_offer(self.result.model):
            fields |= attributes(self.result, _BY_CLASS)
        for key in ("buffers", "servers"):
            for name in (key, f"{key}_bounds", f"{key}_interval"):
                fields[name] = getattr(self.result, name) if key in self.sizes else None
        return fields

    def fields(self) -> dict[str, Any]:
        checked = self.result._checked and {
            "speed_gains": [each.value for each in self.result._checked],
            "intervals": [(value - error, value + error) for value, error in self.result._checked],
            "bottleneck": checked_bottleneck(self.result),
        }
        return self._slopes() | notes.solver_fields(self.result.model, checked)

    def table(self) -> Table:
        """Return what more speed, a place and a server would add at each station."""
        result = self.result
        cut = truncation_error(result.model) if UNLIMITED in result.model.buffers else 0.0
        columns = {
            "station": station_labels(result.model),
            "1% more speed": [show_slope(result, each, 100) for each in speed_gains(result)],
        }
        for key in self.sizes:
            pairs = zip(getattr(result, key), getattr(result, f"{key}_bounds"), strict=True)
            name = "one more place" if key == "buffers" else "one more server"
            columns[name] = [_added(value, upper - lower + cut) for value, (lower, upper) in pairs]
        return Table(columns, result.model)

    def parts(self) -> Iterator[Part]:
        result, model, j = self.result, self.result.model, self.result.bottleneck
        gain = show_between(result.gain, result.gain_bounds, TABLE_DIGITS)
        where = "none" if j is None else station_label(model, j)
        where += notes.for_stand_in(model)
        yield Values({gain_label(model): gain, "bottleneck": where}, model)
        yield self.table()
        rows = [
            (name, f"{value:.{TABLE_DIGITS}g}", show_slope(result, slope, scale))
            for name, value, slope, scale in derivatives(result.model, partial(getattr, result))
            if not math.isnan(slope)
        ]
        yield Table(dict(zip(("key", "value", "derivative"), zip(*rows, strict=True), strict=True)))
        note, is_best = "The derivatives are estimates, without bounds.", result._price is None
        if self.sizes:
            anew = ", with the prices chosen anew" if is_best and is_priced(model) else ""
            is_exact = result.proved and not (model.schedule or model.promise)
            how = "proved" if is_exact else "solved for"
            note += f" What a place or a server adds is {how}{anew}."
        if words := notes.for_stand_in(model):
            note += f" The tables are {words.removeprefix(', ')}."
        yield note
        if is_best and is_priced(model) and has_phases(model):
            yield "All is for the prices that `solve` finds, which do not see the phases."
        yield on_sensitivity(result, self.sizes)
        if result.tied_share > _NOTABLE_TIES:
            yield (
                f"Two prices are equally good {100 * result.tied_share:.2g}% of the time, so the "
                "gain may have a kink. A change either way then does better than the derivative "
                "says."
            )
        yield from notes.approximations(model)
        yield on_bottleneck(result)


def on_sensitivity(result: Sensitivity, sizes: Sequence[str]) -> str:
    """Say what a change means under a promise or a schedule."""
    model, found = result.model, []
    if model.promise and result._price is None and is_priced(model):
        found.append(
            f"After each change, the prices still keep the promise that {promised(model)}."
        )
    elif model.promise:
        found.append("The prices stay as they are, whether or not they keep the promise.")
    if "servers" in sizes and model.schedule and model.schedule.servers:
        found.append("One more server is on duty in every slot in which the station has any.")
    return " ".join(found)


def _added(value: float, error: float) -> str:
    return "-" if math.isnan(value) else show_estimate(value, error, TABLE_DIGITS) if value else "0"


def derivatives(
    model: Model, of: Callable[[str], Any]
) -> Iterator[tuple[str, float, float, float]]:
    """Yield each key in use, as a study names it, with its value, derivative and scale.

    `of` gives the derivatives for the name of an attribute of a `Sensitivity`.
    """
    names = model.names or [str(j + 1) for j in range(model.stations)]
    rate = mean_arrival_rate(model)
    yield "arrival_rate", rate, of("arrival_rate"), rate
    for attribute, key in _BY_CLASS.items() if not is_one_offer(model) else ():
        for who, own, _ in customer_classes(model) if (slopes := of(attribute)) is not None else ():
            if value := getattr(own, key):
                name, slope = (f"classes.{who}.{key}", slopes[who]) if who else (key, slopes)
                yield name, value, slope, value
    for key in _SLOPES.split():
        values = getattr(model, key)
        for name, value, slope in zip(names, values, of(key), strict=True):
            if any(values):
                yield f"{key}.{name}", value, slope, max(values)
    if model.routing is not None:
        for j, k in np.argwhere(model.routing):
            yield f"routing.{names[j]}.{names[k]}", model.routing[j][k], of("routing")[j, k], 1
    for part, slopes in (of("arrival_regimes") or {}).items():
        given = np.array(getattr(model.arrival_regimes, part))
        for at in map(tuple, np.argwhere(given)):
            name = ".".join(["arrival_regimes", part, *map(str, at)])
            yield name, given[at], slopes[at], given[at]
