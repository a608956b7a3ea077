"""The views of models, fits and studies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._base.digits import show_figure
from .._data.demand.fit import Demand, parameters
from .._data.logs.fit import LogFit, describe_check, describe_guesses
from .._model.features import mean_arrival_rate
from .._model.keys import brief, plain
from .._model.labels import per_time, station_labels, time_units
from .._model.model import STATION_KEYS, Model, given_keys
from .._pricing.simulation.coupling import CoupledPaths
from .._studies.results import StudyResults
from . import notes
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
        others = (*STATION_KEYS, "notes", "cautions", "guesses")
        rest = [f"{k} = {brief(plain(v))}" for k, v in keys.items() if k not in others]
        if guesses := dict(self.result.guesses or ()):
            rest += [f"{k} is a guess, and may be {brief(plain(v))}." for k, v in guesses.items()]
        tables = filter(None, (notes.class_table(self.result), notes.slot_table(self.result)))
        return [Table(self.columns(), self.result), *map(Table, tables), *rest]


class PathsView(View[CoupledPaths]):
    def columns(self) -> Mapping[str, Any]:
        """Return a row for each customer whom both the line and the queue admit."""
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
    """Shows the acceptance at `prices`, and with `compares` the fit of every curve."""

    prices: Sequence[float] | None = None
    compares: bool = False

    def _prices(self) -> Sequence[float]:
        """Return the prices asked for, or else the data's two ends and a few round ones between."""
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
        yield " ".join(self._reading())
        yield from fit.notes
        if row := dict(fit.first_row or {}):
            place, job = row.pop("place"), checks.show(row.pop("job"))
            cells = "".join(f", {key.replace('_', ' ')} {text}" for key, text in row.items())
            cells = cells.replace(", station station,", ",")  # A log of one station names none.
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
        if used := [
            f"{k} = {text}" for k, text in fit.columns.items() if k.lower() != text.lower()
        ]:
            yield f"The columns were read as {', '.join(used)}."
        if fit.unused_columns:
            yield f"Not used: {', '.join(fit.unused_columns)}."
