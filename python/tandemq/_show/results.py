"""Each result's view by its class, and the views of models, fits, studies and designs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import show
from .._base.digits import (
    MOST_DIGITS,
    TABLE_DIGITS,
    round_up,
    show_between,
    show_figure,
    show_price,
    show_share,
)
from .._data.demand.fit import Demand, parameters
from .._data.logs.fit import LogFit, describe_check, describe_guesses
from .._model.features import mean_arrival_rate
from .._model.keys import brief, plain
from .._model.labels import gain_label, per_time, station_labels, time_units
from .._model.model import STATION_KEYS, Model, given_keys, time_laws
from .._pricing.simulation.coupling import CoupledPaths
from .._studies.design.results import Candidate, Design, DesignSweep, show_net_gain, show_sizes
from .._studies.results import StudyResults
from . import measures, notes, pricing
from .view import Part, Table, Values, View, as_columns, attributes

_SHOWN = 7  # prices on a demand curve, or answers that were skipped


class ModelView(View[Model]):
    def columns(self) -> Mapping[str, Any]:
        model = self.result
        keys = attributes(model, "servers buffers service_rates")
        keys |= {k: v for k, v in given_keys(model).items() if k in STATION_KEYS and k != "names"}
        if model.service_times:
            keys["service_times"] = [brief(plain(law)) for law in model.service_times]
        return {"station": station_labels(model)} | keys

    def parts(self) -> list[Part]:
        keys = given_keys(self.result)
        rest = {k: brief(plain(v)) for k, v in keys.items() if k not in (*STATION_KEYS, "notes")}
        return [Table(self.columns(), self.result), *(f"{k} = {v}" for k, v in rest.items())]


class PathsView(View[CoupledPaths]):
    def columns(self) -> Mapping[str, Any]:
        """There is a row for each customer whom both the line and the queue admit."""
        paths, size = self.result, self.result.queue_admissions.size
        return {
            "line_admission": paths.line_admissions[:size],
            "line_departure": paths.line_departures[:size, -1],
            "queue_admission": paths.queue_admissions,
            "queue_departure": paths.queue_departures,
        }


class StudyView(View[StudyResults]):
    def columns(self) -> Mapping[str, Any]:
        return self.result.columns


@dataclass(frozen=True)
class DemandView(View[Demand]):
    """It gives the acceptance at `prices`, and with `compares` the fit of every curve."""

    prices: Sequence[float] | None = None
    compares: bool = False

    def _prices(self) -> Sequence[float]:
        """The default is the two ends of the data, and a few round prices between them."""
        if self.prices:
            return self.prices
        low, high = self.result.covers
        least = (high - low) / _SHOWN
        if not least:
            return [low]
        unit = 10.0 ** np.floor(np.log10(least))
        step = next(k * unit for k in (1, 2, 5, 10, 20) if k * unit >= least)
        inner = (float(f"{(low // step + k) * step:.12g}") for k in range(1, _SHOWN + 1))
        return [low, *(a for a in inner if low < a < high), high]

    def columns(self) -> Mapping[str, Any]:
        data = self.result._data
        if data.accepted is None:
            seen = np.cumsum(data.counts[::-1])[::-1] / data.counts.sum()
        else:
            seen = data.accepted / data.counts
        shares = {"observed": seen, "fitted": self.result._law(data.prices)}
        return {"price": data.prices, "count": data.counts.astype(np.int64)} | shares

    def fields(self) -> dict[str, Any]:
        demand, prices = self.result, self._prices()
        return {
            **attributes(demand, "kind observations covers distribution log_likelihood aic"),
            "laws": demand.compare_laws() if self.compares else None,
            **attributes(demand, "skipped columns unused_columns"),
            "prices": prices,
            "acceptance": demand(prices),
            "reservation_price": demand.to_dict(),
        }

    def parts(self) -> Iterator[Part]:
        demand, prices = self.result, self._prices()
        values = attributes(demand, "kind observations covers distribution") | parameters(demand)
        values["covers"] = "{:.10g} to {:.10g}".format(*demand.covers)
        if np.isfinite(demand.log_likelihood):
            values["log_likelihood"] = f"{demand.log_likelihood:.2f}"
        for price, chance in zip(prices, demand(prices), strict=True):
            values[f"accept {price:.10g}"] = f"{chance:.1%}"
        if demand.columns:
            values["columns"] = "\n".join(f"{k} = {v}" for k, v in demand.columns.items())
        if demand.unused_columns:
            values["unused_columns"] = demand.unused_columns
        if skipped := [f"{n:,} with {checks.show(text)}" for text, n in demand.skipped.items()]:
            skipped[_SHOWN:] = ["and others"] if skipped[_SHOWN:] else []
            values["skipped"] = "\n".join(skipped)
        yield Values(values)
        if self.compares:
            yield from self._laws()

    def _laws(self) -> Iterator[Part]:
        """Yield every curve's fit to the same data, the best first."""
        laws = self.result.compare_laws()
        rows = [
            {"distribution": name, "parameters": size, "log likelihood": f"{likelihood:.2f}"}
            | {"AIC": f"{aic:.2f}", "above the best": f"{aic - laws['aic'][0]:.2f}"}
            for name, size, likelihood, aic, _ in zip(*laws.values(), strict=True)
            if not np.isnan(aic)
        ]
        yield Table(as_columns(rows))
        failed = zip(laws["distribution"], laws["error"], strict=True)
        if names := [name for name, cause in failed if cause]:
            yield f"These could not be fitted to the data: {', '.join(names)}."


@dataclass(frozen=True)
class LogFitView(View[LogFit]):
    """With `is_brief` the guesses are only named, since the model's file explains them."""

    is_brief: bool = False

    def columns(self) -> Mapping[str, Any]:
        fit, model, laws = self.result, self.result.model, self.result.model.service_times or ()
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

    def fields(self) -> dict[str, Any]:
        names = (
            "jobs visits log_station_times model_station_times log_mean_time model_mean_time "
            "columns unused_columns first_row guesses notes cautions"
        )
        return attributes(self.result, names) | {"model": self.result.model.to_dict()}

    def parts(self) -> Iterator[Part]:
        def rounded(cell: Any) -> Any:
            return show_figure(cell, 3) if isinstance(cell, float) and cell >= 0 else cell

        fit = self.result
        yield describe_check(fit)
        yield Table({name: list(map(rounded, cells)) for name, cells in self.columns().items()})
        yield " ".join([*self._reading(), *fit.notes])
        if row := dict(fit.first_row or {}):
            place, job = row.pop("place"), show(row.pop("job"))
            cells = "".join(f", {key.replace('_', ' ')} {text}" for key, text in row.items())
            cells = cells.replace(", quote date", ". The first quote is dated")
            yield f"The first row ({place}) was read as job {job}{cells}."
        if not self.is_brief:
            yield from describe_guesses(fit)
        elif fit.guesses:
            yield f"These are guesses, which the file explains: {', '.join(fit.guesses)}."

    def _reading(self) -> Iterator[str]:
        """Yield sentences on how the log was understood."""
        fit, model, unit = self.result, self.result.model, time_units(self.result.model)
        kind = "potential customers" if fit.demand else "jobs"
        flow = f"{show_figure(mean_arrival_rate(model))} {kind} come {per_time(model)}."
        yield f"Times are in {unit}, and {flow}" if unit else flow
        if demand := fit.demand:
            yield f"The demand curve is {demand.distribution}, from {demand.observations:,} quotes."
        if used := [f"{k} = {text}" for k, text in fit.columns.items() if k != text.lower()]:
            yield f"The columns were read as {', '.join(used)}."
        if fit.unused_columns:
            yield f"Not used: {', '.join(fit.unused_columns)}."


@dataclass(frozen=True)
class DesignView(View[Candidate]):
    """`given` is the model that the search began from, if the caller knows it."""

    given: Model | None = None

    @property
    def ranked(self) -> tuple[Candidate, ...]:
        return self.result, *getattr(self.result, "runners_up", ())

    def columns(self) -> Mapping[str, Any]:
        return as_columns([_design_row(one) | _flow(one) for one in self.ranked])

    def fields(self) -> dict[str, Any]:
        best, *others = (
            attributes(one.model, "buffers servers service_rates")
            | attributes(one, "gain gain_bounds cost net_gain price")
            | _flow(one)
            | {"simulated_time_90_interval": vars(one).get("_time_90", (None, None))[1]}
            for one in self.ranked
        )
        proof = "varied proved upper_bound reason ties designs solved dropped computed"
        # At a new rate, a design has a fitted law's stand-in for its own law.
        model, laws = self.result.model, time_laws(self.result.model)
        stand_ins = {name: laws[name].source() for name in (self.given or model).stand_ins}
        rest = {"runners_up": others, "stand_ins": stand_ins | model.stand_ins}
        return best | attributes(self.result, proof) | rest

    def parts(self) -> Iterator[Part]:
        best, model = self.result, self.given or self.result.model
        ranks = {"rank": range(1, len(self.ranked) + 1)}
        yield Table(ranks | _design_cells(self.ranked), model)
        yield _on_designs(self.ranked)
        if isinstance(best, Design):
            yield _proof(best)
        fitted = notes.stand_ins(model)
        if "service_rates" in best.varied and not all(x.exact for x in model.service_times or ()):
            fitted[-1] += " Each service time is scaled to the design's rate."
        yield from fitted


class DesignSweepView(View[DesignSweep]):
    def columns(self) -> Mapping[str, Any]:
        sweep = self.result
        pairs = zip(sweep.budgets.tolist(), sweep.designs, strict=True)
        return as_columns(
            [{sweep.budget: n, **_design_row(d), "proved": d.proved, **_flow(d)} for n, d in pairs]
        )

    def parts(self) -> list[Part]:
        sweep, model = self.result, self.result.designs[0].model
        columns = {sweep.budget: sweep.budgets, **_design_cells(sweep.designs)}
        columns["proved"] = [design.proved for design in sweep.designs]
        return [Table(columns, model), _on_designs(sweep.designs), *notes.stand_ins(model)]


def _design_row(design: Candidate) -> dict[str, Any]:
    stations = design.model.names or range(1, design.model.stations + 1)
    row = {
        f"{key}.{station}": value
        for key in design.varied
        for station, value in zip(stations, getattr(design.model, key), strict=True)
    }
    row |= {} if design.price is None else {"price": design.price}
    return row | attributes(design, "gain cost net_gain")


def _flow(design: Candidate) -> dict[str, float]:
    return {name: value for name, (value, _) in _flow_with_errors(design).items()}


def _flow_with_errors(design: Candidate) -> dict[str, tuple[float, float]]:
    def measure(name: str) -> tuple[float, float]:
        if name in notes.FLOW:
            return design._measures[name]
        time, (low, high) = design._time_90
        return time, max(time - low, high - time)

    return notes.flow(measure, (*notes.FLOW, "simulated_time_90"))


def _design_cells(designs: Sequence[Candidate]) -> dict[str, Any]:
    """Return columns with enough digits to tell the designs apart."""
    digits = max(
        range(TABLE_DIGITS, MOST_DIGITS + 1),
        key=lambda n: len({f"{one.net_gain:.{n}g}" for one in designs}),
    )
    rows = []
    for one in designs:
        row = {key: show_sizes(one.model, key) for key in one.varied}
        if one.price is not None:
            row["price"] = show_price(one.price, "")
        row[gain_label(one.model)] = show_between(one.gain, one.gain_bounds, digits)
        if any(each.cost for each in designs):
            row |= {"cost": f"{one.cost:.10g}", "net_gain": show_net_gain(one, digits)}
        found = _flow_with_errors(one)
        time = found.pop("simulated_time_90")[0]
        row |= notes.flow_cells(found)
        rows.append(row | {"simulated 90% time": "-" if math.isnan(time) else show_figure(time, 3)})
    return as_columns(rows)


def _on_designs(designs: Sequence[Candidate]) -> str:
    names = designs[0].model.names
    note = f"The stations are {', '.join(names)}. " if names else ""
    note += f"{notes.ON_FLOW} Nine jobs in ten leave within the 90% time, which is simulated"
    if designs[0].model.stand_ins:
        note += " with the times' own distributions"
    spreads = [
        e / t for t, e in (_flow_with_errors(d)["simulated_time_90"] for d in designs) if t > 0
    ]
    if not spreads:
        return f"{note}."
    if max(spreads) == math.inf:
        return f"{note} from too few jobs to trust."
    return f"{note} to within {show_share(max(spreads))}, at a confidence of 95%."


def _proof(best: Design) -> str:
    if best.designs == 1:
        note = "This is the only design that is allowed."
    elif best.reason is None:
        count = f"{best.designs:,}" if best.designs else "all"
        note = f"The first is proved to be the best of {count} designs."
    else:
        note = f"The first is the best found. It is not proved, since {best.reason.rstrip('.')}."
        if math.isfinite(best.upper_bound):
            more = float(round_up(best.upper_bound - (best.gain_bounds[0] - best.cost)))
            note += f" No design earns over {more:,.10g} more."
        if "time limit" in best.reason:
            note += " Raise --time-limit to go further, and give --out to keep the work."
    return f"{note} It ties with {best.ties:,} more." if best.ties else note


_VIEWS: dict[str, type[View[Any]]] = {
    "BufferSweep": pricing.BufferSweepView,
    "Candidate": DesignView,
    "Comparison": pricing.ComparisonView,
    "CoupledPaths": PathsView,
    "Demand": DemandView,
    "DesignSweep": DesignSweepView,
    "Evaluation": measures.EvaluationView,
    "Guarantee": pricing.GuaranteeView,
    "LogFit": LogFitView,
    "Model": ModelView,
    "PriceList": pricing.PriceListView,
    "RateFit": pricing.RateFitView,
    "Sensitivity": measures.SensitivityView,
    "Simulation": measures.SimulationView,
    "Solution": pricing.SolutionView,
    "StaticSweep": pricing.StaticSweepView,
    "StudyResults": StudyView,
    "ThresholdPolicy": pricing.RuleView,
}


def view_of(result: object) -> View[Any]:
    """Return the view of a result, with its default options."""
    name = next(kind.__name__ for kind in type(result).__mro__ if kind.__name__ in _VIEWS)
    return _VIEWS[name](result)
