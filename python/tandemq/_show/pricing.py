"""The views of best prices: solutions, comparisons, price lists, sweeps and guarantees."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from functools import cached_property
from typing import Any

import numpy as np

from .._base.digits import (
    TABLE_DIGITS,
    count_of,
    show_amount,
    show_between,
    show_estimate,
    show_figure,
)
from .._base.errors import ConvergenceError, ModelError
from .._model import room
from .._model.classes import customer_classes
from .._model.features import has_phases, is_priced, is_saturated
from .._model.labels import (
    column_labels,
    earns,
    gain_label,
    price_label,
    quote,
    slot_labels,
    time_units,
    with_unit,
)
from .._model.laws.base import Floats
from .._model.model import Model, is_charged
from .._model.prices.plans import Plan, by_class, sees_phases, state_blocks
from .._model.prices.policy import CLOSED, is_closed
from .._model.prices.ranges import (
    ANY,
    QUOTED_TIME,
    WHEN,
    clock_rows,
    columns_in_use,
    show_rows,
    when_column,
)
from .._model.prices.rules import price_spans
from .._model.prices.shortcuts import has_costs
from .._pricing.compare import (
    FIELDS,
    PROOF_FIELDS,
    Comparison,
    gap_in,
    measures_of,
    own_bounds,
    unrefined_note,
    ways_in,
)
from .._pricing.decay import decay_rate
from .._pricing.doubts import truncation_note
from .._pricing.exact.engine import DEFAULT_TOL
from .._pricing.exact.solve import Solution
from .._pricing.gaps import PolicyMeasures, show_gap, show_gap_in_percent
from .._pricing.price_list import PriceList, describe_costs, rows_of, shown_table
from .._pricing.rates import BufferSweep, RateFit, gaps_in
from .._pricing.static import StaticSweep
from .._pricing.theorem import Guarantee
from .._pricing.thresholds import ThresholdPolicy
from .._pricing.verdict import best_single, on_comparison, on_promise, on_solution
from . import notes
from .view import Listing, Part, Table, Values, View, as_columns, attributes, cell_text

KINDS = ("dynamic", "static", "simple")
RULES = {"cutoff": "cut-off", "two_prices": "two prices"}


@dataclass(frozen=True)
class SolutionView(View[Solution]):
    """`cost` holds the cost and its error, if they were found, which takes a second solve."""

    seconds: float | None = None
    cost: tuple[float, float] | None = None
    lists_states: bool = True

    @property
    def is_blind(self) -> bool:
        """Whether the policy chooses its prices without seeing all of the state."""
        model = self.result.model
        hides_phases = has_phases(model) and not sees_phases(model, self.result.policy)
        return is_priced(model) and (hides_phases or model.schedule is not None)

    @property
    def gain_error(self) -> float:
        """The upper bound may be another policy's, and then says nothing of this gain."""
        gain, (lower, upper) = self.result.gain, self.result.gain_bounds
        is_apart = self.is_blind or self.result.promise_cost > 0
        return gain - lower if is_apart else max(gain - lower, upper - gain)

    @property
    def gain_text(self) -> str:
        return show_estimate(self.result.gain, self.gain_error, TABLE_DIGITS)

    def _values(self) -> dict[str, Any]:
        best = self.result
        return attributes(best, "gain gain_bounds informed_gain") | {
            "revenue": self.cost and best.gain + self.cost[0],
            "cost": self.cost and self.cost[0],
            **price_range(best),
            "states": best.bias.size,
            **attributes(best, "method iterations sweeps threads instruction_set"),
            "seconds": self.seconds,
        }

    def columns(self) -> Mapping[str, Any]:
        return self.result.price_list()

    def fields(self) -> dict[str, Any]:
        fields = self._values() | attributes(self.result, "axes gain_interval proved")
        fields |= notes.solver_fields(self.result.model, notes.run_fields(self.result._checked))
        fields |= notes.slot_field(self.result.model) | notes.promise_fields(self.result)
        return fields | {"price_list": self.columns()} if self.lists_states else fields

    def parts(self) -> Iterator[Part]:
        best, model = self.result, self.result.model
        values = self._values()
        values.update(informed_gain=None, revenue=None, cost=None)
        values["gain"] = self.gain_text
        if self.is_blind:
            values["informed_gain"] = _informed(best.informed_gain, best.gain_bounds)
        if self.cost and is_charged(model):
            cost, error = self.cost
            values["revenue"] = show_amount(best.gain + cost, error + self.gain_error, TABLE_DIGITS)
            values["cost"] = show_amount(cost, error, TABLE_DIGITS)
        values = {name: value for name, value in values.items() if value is not None}
        if not is_priced(model):
            del values["lowest_price"], values["highest_price"]
            values = notes.in_jobs(model, values)
        else:
            pairs = zip(customer_classes(model), price_spans(model, best.policy)[1], strict=True)
            tops = (CLOSED if is_closed(each.model, top) else top for each, top in pairs)
            values["highest_price"] = by_class(model, tops)
        yield Values(values, model)
        if not is_priced(model):
            yield f"{notes.no_prices(model)} There is no price list, as there is nothing to choose."
        elif self.is_blind or best.promise_cost > 0:
            yield notes.unseen(model, "The price list", self.gain_text, best.gain_bounds)
        elif has_phases(model):
            yield (
                "These prices depend on the phases of the times in their Coxian form, which nobody "
                "can see. They are the exact optimum for those phases. Other phases of the same "
                "times, such as a hyperexponential's branches, may allow more. For a price list "
                "that an operator can run, solve again without seeing the phases."
            )
        yield from notes.approximations(model)
        yield from (on_solution(best), on_promise(best))
        if self.lists_states and is_priced(model) and not sees_phases(model, best.policy):
            yield list_states(best)


def price_range(best: Solution) -> dict[str, Any]:
    ends = (by_class(best.model, each) for each in price_spans(best.model, best.policy))
    return dict(zip(("lowest_price", "highest_price"), ends, strict=True))


def list_states(best: Solution) -> Listing:
    from rich.cells import cell_len

    model = best.model
    labels = [with_unit(price_label(name), model.currency) for name, *_ in customer_classes(model)]
    if best._times is not None:
        labels.append(with_unit(QUOTED_TIME, time_units(model)))
    when = [WHEN.rjust(max(map(cell_len, slot_labels(model))))] if model.schedule else []
    headings = [*when, *column_labels(model), *(label.rjust(12) for label in labels)]
    rows = _states(model, best._seen_plan(), best._times)
    return Listing(headings, list(map(cell_len, headings)), rows)


def _informed(gain: float, bounds: tuple[float, float]) -> str:
    return show_estimate(gain, bounds[1] - gain, TABLE_DIGITS)


def _states(model: Model, plan: Plan[Floats], times: Floats | None) -> Iterator[list[str]]:
    """Yield each state's row. A count such as 30+ stands for all longer unlimited queues."""
    full, classes, slots = model.capacities[0], customer_classes(model), slot_labels(model)
    ends = {j: room.last_position(model, j) for j in room.unlimited_stations(model)}
    for slot, block, values in state_blocks(model, plan, times):
        kept = np.ones(values[0].size, np.bool_)
        for j, end in ends.items():
            kept &= block[f"jobs_{j + 1}"] <= end
        no_sale = np.where(block["jobs_1"][kept] == full, "full", "no arrivals").tolist()
        columns = [list(map(str, column[kept].tolist())) for column in block.values()]
        for j, end in ends.items():
            columns[j] = [f"{end}+" if cell == str(end) else cell for cell in columns[j]]
        for each, column in zip(classes, values, strict=False):
            prices = np.unique(column[~np.isnan(column)])
            quotes = {price: cell_text(price, "price") for price in prices.tolist()}
            quotes |= dict.fromkeys(prices[is_closed(each.model, prices)].tolist(), CLOSED)
            columns.append(list(map(quotes.get, column[kept].tolist(), no_sale)))
        if times is not None:
            columns.append([show_figure(t, 3) if t >= 0 else "-" for t in values[-1][kept]])
        when = [slots[slot]] if model.schedule else []
        yield from ([*when, *cells] for cells in zip(*columns, strict=True))


def _earnings(measures: PolicyMeasures, model: Model, gap: str | None = None) -> dict[str, str]:
    """Return the cells that every way to price has."""
    if measures.gain == -math.inf:
        return {"gain": notes.ruled_out(model, measures.policy())}
    cells = {}
    if has_costs(model):
        cells["revenue"], cells["cost"] = measures.show()
    cells["gain"] = show_between(measures.gain, measures.gain_bounds, TABLE_DIGITS)
    if gap is not None:
        cells["gap"] = gap
    cells |= notes.flow_cells(notes.flow(measures.measure))
    return cells if is_priced(model) else notes.in_jobs(model, cells)


def _flow(measures: PolicyMeasures, prefix: str = "") -> dict[str, float]:
    return {prefix + name: value for name, (value, _) in notes.flow(measures.measure).items()}


def _percent(gap: float) -> str:
    return "undefined" if math.isnan(gap) else f"{show_figure(round(100 * gap, 4), 3)}%"


class RuleView(View[ThresholdPolicy]):
    def columns(self) -> Mapping[str, Any]:
        rule = self.result
        row = notes.price_columns(rule.model, rule.price) | attributes(rule, "threshold")
        row |= notes.price_columns(rule.model, rule.busy_price, "busy_price")
        return as_columns([row | attributes(rule, "gain share") | _flow(rule._policy_measures())])

    def fields(self) -> dict[str, Any]:
        names = "price threshold busy_price gain share revenue cost exhaustive"
        return attributes(self.result, names) | _flow(self.result._policy_measures())

    def cells(self) -> dict[str, str]:
        """Return the rule's row in a table of ways to price."""
        rule = self.result
        prices = notes.price_cells(rule.model, rule.price, rule.busy_price)
        return prices | _earnings(rule._policy_measures(), rule.model, _percent(1 - rule.share))

    def sentence(self) -> str:
        if self.result.gain == -math.inf and self.result.model.promise:
            return "none was found that keeps the promise."
        return f"{self.result}{'' if self.result.exhaustive else ' (by local search)'}."

    def parts(self) -> Iterator[Part]:
        yield Table(as_columns([self.cells()]), self.result.model)
        yield f"The rule{notes.for_stand_in(self.result.model)}: {self.sentence()}"
        yield from notes.approximations(self.result.model)


class ComparisonView(View[Comparison]):
    @property
    def rules(self) -> dict[str, RuleView]:
        rules = attributes(self.result, RULES)
        return {name: RuleView(rule) for name, rule in rules.items() if rule}

    def columns(self) -> Mapping[str, Any]:
        row, rows = self.result, list[dict[str, Any]]()
        for kind in ways_in(row):
            cells = notes.price_columns(row.model, getattr(row, f"{kind}_price", None))
            cells |= {"gain": getattr(row, f"{kind}_gain"), "gap": self._gap(kind)}
            rows.append({"pricing": kind} | cells | _flow(measures_of(row, kind)))
        for name, rule in self.rules.items():
            cells = {key: cell for key, (cell,) in rule.columns().items()}
            rows.append({"pricing": name, "gap": 1 - cells.pop("share")} | cells)
        columns = as_columns(rows)
        return dict(sorted(columns.items(), key=lambda column: column[0] in notes.FLOW))

    def _gap(self, kind: str) -> float:
        if kind == "clock":
            best = self.result.dynamic_gain
            return (best - self.result.clock_gain) / abs(best) if best else math.nan
        return getattr(self.result, f"{kind}_gap", 0.0)

    def _rows(self, cells: Callable[[str], dict[str, str]]) -> list[dict[str, Any]]:
        """Return a row for each way to price, from the finest to the plainest."""
        row = self.result
        prices = {"dynamic": "by state", "clock": "by slot"}
        prices |= {"static": row.static_price, "simple": row.simple_price}
        rows = [
            {"pricing": kind} | notes.price_cells(row.model, price) | cells(kind)
            for kind, price in prices.items()
            if kind in ways_in(row)
        ]
        return rows + [{"pricing": RULES[k]} | rule.cells() for k, rule in self.rules.items()]

    def _by_the_clock(self) -> Iterator[Part]:
        row = self.result
        if row.clock_gain > -math.inf and is_priced(row.model):
            best = f"The best prices by the clock{'' if row.clock_proved else ' that were found'}"
            if (rows := clock_rows(row.model, row.clock_prices))[1:]:
                yield from (f"{best}:", Table(show_rows(row.model, rows).columns))
            else:
                yield f"{best} are the same in every slot: {quote(row.model, rows[0].price)}."

    def _ways(self) -> dict[str, Any]:
        row = self.result
        amounts = [f"{kind}_{name}" for kind in KINDS for name in ("revenue", "cost")]
        others = ("informed_gain", "gain_interval", "intervals", "proved")
        fields = attributes(row, (*FIELDS, *PROOF_FIELDS, *amounts, *others))
        if row.clock_prices is not None:
            fields |= attributes(row, "clock_prices clock_gain clock_proved")
        fields |= notes.slot_field(row.model) | notes.promise_fields(row)
        for kind in ways_in(row):
            fields |= _flow(measures_of(row, kind), f"{kind}_")
        return fields | {name: rule.fields() for name, rule in self.rules.items()}

    def fields(self) -> dict[str, Any]:
        checked = notes.against_one_price(self.result._checked)
        return self._ways() | notes.solver_fields(self.result.model, checked)

    def table(self) -> Table:
        """Return a row for each way to price, under the bounds on them all."""
        row, model = self.result, self.result.model

        def cells(kind: str) -> dict[str, str]:
            gap = _percent(self._gap(kind)) if kind == "clock" else None
            gap = show_gap_in_percent(gap_in(row, kind)) if kind in KINDS[1:] else gap
            return _earnings(measures_of(row, kind), model, gap)

        rows: list[dict[str, Any]]
        if not is_priced(model):  # All ways are then one, but a cut-off may pay if jobs have costs.
            rows = [{"": "the line"} | cells("dynamic")]
            if row.cutoff and not is_saturated(model):
                name = f"admitting below {count_of(row.cutoff.threshold, 'job')}"
                if row.cutoff.threshold == sum(model.capacities):
                    name = "with no cut-off"
                rows.append({"": name} | _earnings(row.cutoff._policy_measures(), model))
            bounds = [{"": "upper bound", gain_label(model): row.upper_bound}]
        else:
            rows = self._rows(cells)
            bounds = [{"pricing": "upper bound", "gain": row.upper_bound}]
            if has_phases(model) or model.schedule:
                by = notes.price_cells(model, "by moment" if model.schedule else "by phase")
                gain = _informed(row.informed_gain, row.dynamic_gain_bounds)
                bounds.append({"pricing": "informed", **by, "gain": gain})
        blank = dict.fromkeys(sorted(rows, key=len)[-1], "")
        return Table(as_columns([blank | cells for cells in bounds + rows]), model)

    def parts(self) -> Iterator[Part]:
        model = self.result.model
        yield self.table()
        if is_priced(model):
            yield from (*self._by_the_clock(), *self._notes())
        else:
            yield f"{notes.no_prices(model)} There are no prices to compare."
        yield from notes.approximations(model)
        yield from (on_comparison(self.result), on_promise(self.result, "The dynamic prices"))

    def _notes(self) -> Iterator[str]:
        row, model = self.result, self.result.model
        for name, rule in self.rules.items():
            yield f"{RULES[name].capitalize()}{notes.for_stand_in(model)}: {rule.sentence()}"
        if row.cutoff and (gain := row.cutoff.gain) - row.dynamic_gain_bounds[1] > row.tol * abs(
            gain
        ):
            yield "The cut-off beats dynamic pricing, which has no price that turns everyone away."
        if row.static_proved is False and row.static_gain > -math.inf:
            most = Context(TABLE_DIGITS, ROUND_CEILING).create_decimal(row.static_gain_bounds[1])
            yield (
                "The static price is the best that was found, but is not proved to be the best. "
                f"No single price earns more than {float(most):.10g}."
            )
        if row.assumption:
            yield f"The bounds on the best gains assume that {row.assumption}."
        if has_phases(model) or model.schedule or row.promise_cost > 0:
            earned = show_between(row.dynamic_gain, own_bounds(row, "dynamic"), TABLE_DIGITS)
            yield notes.unseen(model, "The dynamic price", earned, row.dynamic_gain_bounds)
        if note := unrefined_note(model, row.simple_gap_resolved and row.static_gap_resolved):
            yield f"A gap is known only by its bounds, as {note}."


class PriceListView(View[PriceList]):
    def columns(self) -> Mapping[str, Any]:
        """Return two columns for each range, and the price, which is NaN in a closed row."""
        model, rows = self.result.model, rows_of(self.result)
        columns: dict[str, Any] = when_column(model, rows)
        for name in columns_in_use(model, rows):
            ends = zip(*(row.ranges.get(name, ANY) for row in rows), strict=True)
            columns[f"{name}_from"], columns[f"{name}_to"] = map(list, ends)
        columns |= as_columns([notes.price_columns(model, row.price) for row in rows])
        if times := self.result.times:
            columns["time_from"], columns["time_to"] = map(list, zip(*times, strict=True))
        return columns

    def fields(self) -> dict[str, Any]:
        rows = [{"ranges": ranges, "price": price} for ranges, price in self.result.rows]
        for row, times in zip(rows, self.result.times or (), strict=False):
            row["time"] = times
        names = "gain gain_bounds gain_interval proved dynamic_gain step rounding_cost merging_cost"
        checked = notes.against_one_price(self.result._checked)
        solver = notes.solver_fields(self.result.model, checked)
        solver |= notes.slot_field(self.result.model) | notes.promise_fields(self.result)
        return {"rows": rows} | attributes(self.result, names) | solver

    def parts(self) -> list[Part]:
        above, columns, _ = shown_table(self.result)
        return [
            above,
            Table(columns),
            " ".join(describe_costs(self.result)),
            truncation_note(self.result.model),
        ]


class StaticSweepView(View[StaticSweep]):
    def _flat(self, name: str) -> Any:
        """Return an attribute's array, or those of the classes one after another."""
        values = getattr(self.result, name)
        return np.concatenate(list(values.values())) if isinstance(values, dict) else values

    def columns(self) -> Mapping[str, Any]:
        prices = self.result.prices
        who = {"class": [k for k in prices for _ in prices[k]]} if isinstance(prices, dict) else {}
        return who | {"price": self._flat("prices"), "gain": self._flat("gains")}

    def _parts(self, gains: Iterable[Any], found: str, ending: str = "") -> list[Part]:
        """Return the best price and the table, in which `gains` stand where they are finite."""
        sweep, model, columns = self.result, self.result.model, dict(self.columns())
        best = f"{quote(model, sweep.best_price)}, which {earns(model, sweep.best_gain)}"
        text = f"The best single price{found} is {best}{ending}."
        if sweep.best_gain == -math.inf:
            text = best_single(model, sweep.best_price, sweep.best_gain)
        if model.classes:
            text += " Each class's gains are with the other classes at their best prices."
        names = columns.get("class", [None] * len(columns["price"]))
        columns["gain"] = [
            cell
            if gain > -math.inf
            else notes.ruled_out(model, sweep.best_price | {k: a} if k else a)
            for cell, gain, a, k in zip(
                gains, columns["gain"], columns["price"], names, strict=True
            )
        ]
        shown = {name: cells for name, cells in columns.items() if "_" not in name}
        return [text, Table(shown, model)]

    def parts(self) -> list[Part]:
        model = self.result.model
        parts = self._parts(self._flat("gains"), "", notes.for_stand_in(model))
        return [*parts, *notes.approximations(model)]


class RateFitView(View[RateFit]):
    def columns(self) -> Mapping[str, Any]:
        return as_columns([attributes(self.result, "rate constant standard_error r_squared")])


@dataclass(frozen=True)
class BufferSweepView(View[BufferSweep]):
    """`search` holds a "target" and, if the search for it ended, the "smallest_buffer"."""

    gap: str = "simple"
    tol: float = DEFAULT_TOL
    search: Mapping[str, Any] = field(default_factory=dict)

    @property
    def _line(self) -> Model:
        """The model with a limited first buffer, as each case has."""
        model = self.result.model
        return model.replace(buffers=(0, *model.buffers[1:]))

    @cached_property
    def _decay(self) -> tuple[RateFit | None, float | None, list[str]]:
        """The fit to the gaps, the exact rate of decay, and the notes on both."""
        model, found = self.result.model, list(self._notes())
        priced, fit, exact = is_priced(model), None, None
        try:
            fit = self.result.fit(gap=self.gap)
        except ModelError as error:
            found.append(f"No fit: {error if priced else 'without prices there is no gap'}.")
        try:
            exact = decay_rate(model)
        except (ModelError, ConvergenceError) as error:
            found.append(f"No exact decay rate: {str(error).rstrip('.')}.")
        if exact == 1 and not priced:
            found.append("The line is overloaded, so blocking does not fall geometrically.")
        elif exact == 1:
            found.append(
                "The simple price overloads the line, so the gap does not fall geometrically."
            )
        elif has_costs(model) and priced:
            found.append("With costs the gap need not tend to 0, as blocking does.")
        if self.search.get("smallest_buffer", 0) is None:
            target = self.search["target"]
            found.append(f"No first buffer was found to bring the {self.gap} gap under {target:g}.")
        return fit, exact, found

    def _notes(self) -> Iterator[str]:
        sweep, model = self.result, self.result.model
        if not is_priced(model):
            yield notes.no_prices(model)
            return
        if sweep.static_proved is not None and not sweep.static_proved.all():
            listed = ", ".join(map(str, sweep.buffers[~sweep.static_proved]))
            yield f"The static price is not proved to be the best at buffers {listed}."
        if has_phases(model):
            yield "The gaps are to dynamic prices, which do not see the phases."
        if note := unrefined_note(model, bool(all(sweep.simple_resolved & sweep.static_resolved))):
            yield f"Some gaps are known only by their bounds, as {note}."

    def columns(self) -> Mapping[str, Any]:
        names = "buffer dynamic_gain static_price static_gain static_gap simple_gain simple_gap"
        return {name: getattr(self.result, f"{name}s") for name in names.split()}

    def fields(self) -> dict[str, Any]:
        fit, exact, found = self._decay
        fields = attributes(
            self.result,
            "buffers dynamic_gains static_prices static_gains simple_gains simple_gaps static_gaps "
            "simple_gap_bounds static_gap_bounds simple_resolved static_resolved static_proved "
            "simple_price upper_bound informed_gains",
        )
        fitted = ("rate", "constant", "standard_error", "r_squared", "used", "left_out")
        fields |= {"gap": self.gap} | {name: getattr(fit, name, None) for name in fitted}
        fields |= {"decay_rate": exact, **self.search}
        if self.search:
            fields.setdefault("smallest_buffer", None)
        return fields | {"notes": found} | notes.solver_fields(self._line)

    def table(self) -> Table:
        sweep, model = self.result, self.result.model
        if sweep._dynamic_bounds is None or sweep._shown_gaps is None:  # an early release's pickle
            return Table(self.columns(), model)
        pairs = zip(sweep.dynamic_gains, sweep._dynamic_bounds, strict=True)
        gains = [show_between(gain, bounds, TABLE_DIGITS) for gain, bounds in pairs]
        columns: dict[str, Any] = {"buffer": list(map(str, sweep.buffers))}
        if not is_priced(model):
            return Table(columns | {gain_label(model): gains}, model)
        if has_phases(model):
            columns["informed_gain"] = [
                show_estimate(g, self.tol * abs(g), TABLE_DIGITS) for g in sweep.informed_gains
            ]
        columns |= {"dynamic_gain": gains, "static_price": sweep.static_prices}
        columns |= {f"{kind}_gap": list(map(show_gap, gaps_in(sweep, kind))) for kind in KINDS[1:]}
        return Table(columns, model)

    def parts(self) -> Iterator[Part]:
        yield self.table()
        fit, exact, found = self._decay
        values: dict[str, Any] = {}
        if fit is not None:
            values = {
                "fit": f"{self.gap} gap = {fit.constant:.6g} x {fit.rate:.6g} ^ buffer",
                "r_squared": fit.r_squared,
                "fitted_rate": fit.rate,
                "standard_error": f"{fit.standard_error:.2g}" if fit.used[2:] else "undefined",
            }
        values |= {k: v for k, v in {"decay_rate": exact, **self.search}.items() if v is not None}
        if values.get("smallest_buffer") is not None and self.result.model.stand_ins:
            values["smallest_buffer"] = (
                f"{values['smallest_buffer']}{notes.for_stand_in(self._line)}"
            )
        if values:
            yield Values(values)
        if fit is not None and fit.left_out:
            listed = ", ".join(map(str, fit.left_out))
            yield f"Left out of the fit, as zero or not resolved: buffers {listed}."
        yield from found
        if room.UNLIMITED in self._line.buffers:
            yield "The later stations' unlimited queues were cut off to suit each first buffer."
        yield from notes.stand_ins(self.result.model)


class GuaranteeView(View[Guarantee]):
    def columns(self) -> Mapping[str, Any]:
        names = "price upper_bound load guaranteed_gain guaranteed_share largest_gap"
        return as_columns([attributes(self.result, names)])

    def fields(self) -> dict[str, Any]:
        return attributes(
            self.result,
            "price upper_bound applies reason load hypo_blocking_probability guaranteed_gain "
            "guaranteed_share largest_gap p c theorem_bound",
        )

    def parts(self) -> list[Part]:
        model = self.result.model
        values = {name: value for name, value in self.fields().items() if value is not None}
        if model.classes and not isinstance(self.result.price, dict):
            del values["price"]
        if not is_priced(model) and self.result.price == 1:
            del values["price"]
            values = notes.in_jobs(model, values)
        return [Values(values, model)]
