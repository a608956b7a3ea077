"""The views of answers by simulation, in which each gain stands beside its interval."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.digits import TABLE_DIGITS, show_figure
from .._model.features import is_priced, is_saturated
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
from .._pricing.check import lead
from .._pricing.compare import measures_of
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
from .._pricing.simulation.run import Simulation, volume_of
from .._pricing.verdict import (
    closes,
    line_takes,
    on_bottleneck,
    on_measures,
    on_promise,
    one_price_or_many,
    quoted_span,
    why_closed,
)
from . import notes
from .measures import (
    EvaluationView,
    SensitivityView,
    SimulationView,
    derivatives,
    on_sensitivity,
    plus_minus,
    with_interval,
)
from .pricing import (
    RULES,
    ComparisonView,
    PriceListView,
    RuleView,
    StaticSweepView,
    list_states,
    price_range,
)
from .view import Part, Table, Values, View, as_columns, attributes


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


def _cells(run: Simulation) -> dict[str, str]:
    flow = volume_of(run), run.mean_time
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
        view = SimulationView(run, self.policy)
        values, columns = {}, {"station": station_labels(model)}
        for name in filter(view.is_telling, run.intervals):
            rows = np.column_stack([getattr(run, name), *run.intervals[name]])
            if np.ndim(getattr(run, name)):
                columns[name.replace("station_times", "mean_time")] = [
                    plus_minus(*row) for row in rows
                ]
            else:
                values[with_unit(name, unit_of(model, name))] = with_interval(*rows[0])
        yield from (Values(values | {"customers": run.customers}), Table(columns, model))
        yield from view.tables()
        yield _how_sure(self.result, self.result.gain_bounds[1])
        yield from (on_measures(run), on_promise(run))


@dataclass(frozen=True)
class EstimatedSolutionView(View[EstimatedSolution]):
    seconds: float | None = None
    lists_states: bool = False

    def columns(self) -> Mapping[str, Any]:
        return self.result.price_list()

    def fields(self) -> dict[str, Any]:
        best = self.result
        names = "gain gain_bounds informed_gain revenue cost method iterations sweeps threads axes"
        fields = attributes(best, names) | dict.fromkeys(("states", "instruction_set"))
        fields |= price_range(best) | {"seconds": self.seconds}
        fields |= notes.slot_field(best.model) | notes.promise_fields(best)
        if self.lists_states and not is_saturated(best.model):
            fields["price_list"] = self.columns()
        return fields | _fields(best)

    def parts(self) -> Iterator[Part]:
        best, model = self.result, self.result.model
        yield Values(_cells(best._run) | ({"seconds": self.seconds} if self.seconds else {}), model)
        yield _how_sure(best, best.gain_bounds[1])
        if not is_priced(model):
            yield line_takes(best._run)
        elif closes(model, best.policy):
            yield f"{why_closed(model)}, so the best policy found turns every customer away."
        else:
            span = quoted_span(model, best.policy)
            yield f"The best policy found quotes {span} and {earns(model, best.gain)}."
        yield on_promise(best)
        if self.lists_states and is_priced(model):
            yield list_states(best)


class EstimatedRuleView(RuleView):
    result: EstimatedThreshold

    def fields(self) -> dict[str, Any]:
        return super().fields() | attributes(self.result, "gain_interval")

    def cells(self) -> dict[str, str]:
        prices = (row.price for row in self.result._rows)
        return notes.price_cells(self.result.model, *prices) | _cells(self.result._run)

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

        def cells(kind: str) -> dict[str, str]:
            if (run := row._runs[kind]) is None:
                return {"gain": notes.ruled_out(model, measures_of(row, kind).policy())}
            if kind == "dynamic" or not math.isfinite(gap := self._gap(kind)):
                return _cells(run)
            error = lead(row._run, run).error / abs(row.dynamic_gain) if gap else 0.0
            text = f"{gap:.2%} ({gap - error:.2%} to {gap + error:.2%})" if gap else "0"
            return _cells(run) | {"gap": text}

        rows = self._rows(cells) if is_priced(model) else [_cells(row._run)]
        yield from (Table(as_columns(rows, ""), model), *self._by_the_clock())
        for name, rule in self.rules.items():
            yield f"{RULES[name].capitalize()}: {rule.sentence()}"
        yield _how_sure(row, row.dynamic_gain_bounds[1])
        single, price = row._runs["static"], row.static_price
        if not is_priced(model):
            yield line_takes(row._run)
        elif row._is_cut_short and single:
            best = f"{quote(model, price)}, which {earns(model, row.static_gain)}"
            yield f"The best single price found in the time is {best}."
        else:
            noise = lead(row._run, single).error if single else 0.0
            gains = row.dynamic_gain, price, row.static_gain
            yield one_price_or_many(model, *gains, noise, row.clock_gain)
        yield on_promise(row, "The dynamic prices")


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
        low, high = self._flat("gain_intervals").T
        return {**super().columns(), "gain_low": low, "gain_high": high}

    def parts(self) -> list[Part]:
        pairs = zip(self._flat("gains"), self._flat("gain_intervals"), strict=True)
        gains = [with_interval(gain, *ends) if gain > -math.inf else "" for gain, ends in pairs]
        return [*self._parts(gains, " found"), _how_sure(self.result)]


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
        yield from (note, on_sensitivity(result, self.sizes), on_bottleneck(result))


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
