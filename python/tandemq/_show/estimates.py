"""The views of answers by simulation, in which each gain stands beside its interval."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.digits import TABLE_DIGITS, show_figure
from .._model.features import is_priced
from .._model.labels import (
    earnings,
    earns,
    gain_label,
    quote,
    station_label,
    station_labels,
    unit_of,
    with_unit,
)
from .._model.prices.rules import open_prices, tabulated
from .._pricing.check import lead
from .._pricing.estimation.answers import (
    Estimated,
    EstimatedComparison,
    EstimatedEvaluation,
    EstimatedList,
    EstimatedSolution,
    EstimatedSweep,
    EstimatedThreshold,
)
from .._pricing.estimation.bottleneck import EstimatedSensitivity
from .._pricing.price_list import describe_costs, shown_table
from .._pricing.simulation.run import Simulation
from .._pricing.verdict import line_takes, on_bottleneck, on_measures, one_price_or_many, why_closed
from . import notes
from .measures import EvaluationView, SensitivityView, SimulationView, derivatives, with_interval
from .pricing import (
    OVERLOADS,
    RULES,
    ComparisonView,
    PriceListView,
    RuleView,
    StaticSweepView,
    list_states,
)
from .view import Part, Table, Values, View, as_columns, attributes, cell_text


def _fields(result: Estimated) -> dict[str, Any]:
    solver = {"stand_ins": {}, "truncation": None, "simulated": notes.run_fields(result._run)}
    return attributes(result, "gain_interval proved seed") | solver


def _how_sure(result: Estimated, upper: float = math.inf) -> str:
    """Say that the figures are estimates, and what is proved."""
    text = (
        "These are estimates from simulating the line as it is, with their 95% intervals. "
        f"The seed {result.seed} repeats them."
    )
    if upper == math.inf:
        return text
    scale = 10.0 ** (math.floor(math.log10(upper or 1)) - 2)
    most = earnings(result._run.model, math.ceil(upper / scale) * scale)
    return f"{text} It is proved that no more than {most} can be earned."


def _plus_minus(value: float, low: float, high: float) -> str:
    """Write an estimate with half the width of its interval, which fits a narrow column."""
    if not (half := max(high - value, value - low)) > 1e-9 * abs(value):
        return "-" if math.isnan(value) else f"{value:.6g}"
    places = max(1 - math.floor(math.log10(half)), 0)
    return f"{value:.{places}f} \u00b1 {half:.{places}f}"


def _cells(run: Simulation | None) -> dict[str, str]:
    if run is None:
        return {"gain": OVERLOADS}
    flow = run.throughput - float(run.drop_rates.sum()), run.mean_time
    return {gain_label(run.model): with_interval(run.gain, *run.intervals["gain"])} | {
        name: show_figure(value, 3) if value >= 0 else "-"
        for name, value in zip(notes.FLOW, flow, strict=True)
    }


class EstimatedEvaluationView(EvaluationView):
    result: EstimatedEvaluation

    def fields(self) -> dict[str, Any]:
        return self._measures() | {"intervals": self.result.intervals} | _fields(self.result)

    def parts(self) -> Iterator[Part]:
        run, model = self.result._run, self.result.model
        is_telling = SimulationView(run, self.policy).is_telling
        values, columns = {}, {"station": station_labels(model)}
        for name in filter(is_telling, run.intervals):
            rows = np.column_stack([getattr(run, name), *run.intervals[name]])
            if np.ndim(getattr(run, name)):
                columns[name.replace("station_times", "mean_time")] = [
                    _plus_minus(*row) for row in rows
                ]
            else:
                values[with_unit(name, unit_of(model, name))] = with_interval(*rows[0])
        yield from (Values(values | {"customers": run.customers}), Table(columns, model))
        yield from (_how_sure(self.result, self.result.gain_bounds[1]), on_measures(run))


@dataclass(frozen=True)
class EstimatedSolutionView(View[EstimatedSolution]):
    seconds: float | None = None
    lists_states: bool = False

    def columns(self) -> Mapping[str, Any]:
        return self.result.price_list()

    def fields(self) -> dict[str, Any]:
        best, prices = self.result, open_prices(self.result.policy).tolist() or [None]
        names = "gain gain_bounds informed_gain revenue cost method iterations sweeps threads axes"
        fields = attributes(best, names) | dict.fromkeys(("states", "instruction_set"))
        fields |= {"lowest_price": prices[0], "highest_price": prices[-1], "seconds": self.seconds}
        return (
            fields | _fields(best) | ({"price_list": self.columns()} if self.lists_states else {})
        )

    def parts(self) -> Iterator[Part]:
        best, model = self.result, self.result.model
        yield Values(_cells(best._run) | ({"seconds": self.seconds} if self.seconds else {}), model)
        yield _how_sure(best, best.gain_bounds[1])
        prices = [quote(model, price) for price in open_prices(best.policy).tolist()]
        if not is_priced(model):
            yield line_takes(best._run)
        elif not prices:
            yield f"{why_closed(model)}, so the best policy found turns every customer away."
        else:
            span = f"from {prices[0]} to {prices[-1]}" if prices[1:] else prices[0]
            yield f"The best policy found quotes {span} and {earns(model, best.gain)}."
        if self.lists_states and is_priced(model):
            yield list_states(model, tabulated(model, best.policy))


class EstimatedRuleView(RuleView):
    result: EstimatedThreshold

    def fields(self) -> dict[str, Any]:
        return super().fields() | attributes(self.result, "gain_interval")

    def cells(self) -> dict[str, str]:
        prices = dict.fromkeys(row.price for row in self.result._rows if row.price is not None)
        quoted = ", ".join(cell_text(price, "price") for price in prices)
        return {"price": quoted} | _cells(self.result._run)

    def parts(self) -> Iterator[Part]:
        yield Table(as_columns([self.cells()]), self.result.model)
        yield from (f"The rule: {self.sentence()}", _how_sure(self.result))


class EstimatedComparisonView(ComparisonView):
    result: EstimatedComparison

    @property
    def rules(self) -> dict[str, RuleView]:
        rules = attributes(self.result, RULES)
        return {name: EstimatedRuleView(rule) for name, rule in rules.items() if rule}

    def fields(self) -> dict[str, Any]:
        return self._ways() | _fields(self.result)

    def parts(self) -> Iterator[Part]:
        row, model = self.result, self.result.model
        rows: list[dict[str, Any]] = [
            {"pricing": "dynamic", "price": "by state"} | _cells(row._run)
        ]
        for kind in ("static", "simple") if is_priced(model) else ():
            gap, ends = getattr(row, f"{kind}_gap"), row.intervals[f"{kind}_gap"]
            cells = {"pricing": kind, "price": getattr(row, f"{kind}_price")}
            cells |= _cells(row._runs[kind])
            if math.isfinite(gap):
                cells["gap"] = f"{gap:.2%} ({ends[0]:.2%} to {ends[1]:.2%})" if gap else "0"
            rows.append(cells)
        rows += [{"pricing": RULES[name]} | rule.cells() for name, rule in self.rules.items()]
        yield Table(as_columns(rows if is_priced(model) else [_cells(row._run)], ""), model)
        for name, rule in self.rules.items():
            yield f"{RULES[name].capitalize()}: {rule.sentence()}"
        yield _how_sure(row, row.dynamic_gain_bounds[1])
        if is_priced(model) and row._is_cut_short:
            best = f"{quote(model, row.static_price)}, which {earns(model, row.static_gain)}"
            yield f"The best single price found in the time is {best}."
        elif is_priced(model) and (single := row._runs["static"]):
            noise = lead(row._run, single).error
            yield one_price_or_many(model, row.dynamic_gain, row.static_price, single.gain, noise)
        else:
            yield line_takes(row._run)


class EstimatedListView(PriceListView):
    result: EstimatedList

    def fields(self) -> dict[str, Any]:
        fields = super().fields()
        return fields | _fields(self.result) | {"simulated": fields["simulated"]}

    def parts(self) -> list[Part]:
        above, columns, _ = shown_table(self.result)
        return [above, Table(columns), " ".join(describe_costs(self.result))]


class EstimatedSweepView(StaticSweepView):
    result: EstimatedSweep

    def columns(self) -> Mapping[str, Any]:
        low, high = self.result.gain_intervals.T
        return {**super().columns(), "gain_low": low, "gain_high": high}

    def parts(self) -> list[Part]:
        sweep, model = self.result, self.result.model
        best = f"{quote(model, sweep.best_price)}, which {earns(model, sweep.best_gain)}"
        gains = [
            with_interval(gain, *ends) if gain > -math.inf else OVERLOADS
            for gain, ends in zip(sweep.gains, sweep.gain_intervals, strict=True)
        ]
        table = Table({"price": sweep.prices, "gain": gains}, model)
        return [f"The best single price found is {best}.", table, _how_sure(sweep)]


class EstimatedSensitivityView(SensitivityView):
    result: EstimatedSensitivity

    def cautions(self) -> Sequence[str]:
        self.fields()  # Time may run out in any of the trials that are left for first use.
        return self.result.cautions

    def fields(self) -> dict[str, Any]:
        own = attributes(self.result, "intervals is_bottleneck_sure")
        return self._slopes() | own | _fields(self.result)

    def table(self) -> Table:
        result = self.result
        speeds = [_change(value, value - error) for value, error in result._speed_leads()]
        columns = {"station": station_labels(result.model), "1% more speed": speeds}
        for key in self.sizes:
            lows = getattr(result, f"{key}_interval")[:, 0]
            name = "one more place" if key == "buffers" else "one more server"
            columns[name] = list(map(_change, getattr(result, key), lows))
        return Table(columns, result.model)

    def parts(self) -> Iterator[Part]:
        result, model, j = self.result, self.result.model, self.result.bottleneck
        gain = with_interval(result.gain, *result.gain_interval)
        where = "none" if j is None else station_label(model, j)
        yield Values({gain_label(model): gain, "bottleneck": where}, model)
        yield self.table()
        intervals = result.intervals
        regimes = {part: low for part, (low, _) in (intervals.pop("arrival_regimes") or {}).items()}
        lows = {key: ends and ends[0] for key, ends in intervals.items()}
        pairs = zip(
            derivatives(model, partial(getattr, result)),
            derivatives(model, (lows | {"arrival_regimes": regimes}).get),
            strict=True,
        )
        rows = [
            {"key": name, "value": f"{value:.{TABLE_DIGITS}g}", "derivative": _change(slope, low)}
            for (name, value, slope, _), (_, _, low, _) in pairs
            if not math.isnan(slope)
        ]
        yield Table(as_columns(rows)) if rows else ""
        note = _how_sure(result)
        if self.sizes and result._price is None:
            note += " A larger line keeps these prices, so new ones may earn it more."
        yield from (note, on_bottleneck(result))


def _change(value: float, low: float) -> str:
    """Write an estimate and its interval, to the first digit or two that are uncertain."""
    if math.isnan(value):
        return "-"
    if not (error := max(value - low, 1e-4 * abs(value))):
        return "0"
    places = -math.floor(math.log10(error / 2))
    form = f".{places}f" if 0 <= places <= 9 else ".6g"
    ends = (format(round(x, places) + 0.0, form) for x in (value, low, 2 * value - low))
    return "{}  ({} to {})".format(*ends)
