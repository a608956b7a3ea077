"""The views of best prices: solutions, comparisons, price lists, sweeps and guarantees."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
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
from .._model.features import has_phases, is_priced, is_saturated
from .._model.labels import column_labels, earns, gain_label, quote, with_unit
from .._model.laws.base import Floats
from .._model.model import Model, is_charged
from .._model.prices.policy import CLOSED, is_closed
from .._model.prices.ranges import ANY, columns_in_use
from .._model.prices.shortcuts import has_costs
from .._model.states import price_list
from .._pricing.compare import (
    FIELDS,
    PROOF_FIELDS,
    Comparison,
    gap_in,
    measures_of,
    own_bounds,
    unrefined_note,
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
from .._pricing.verdict import on_comparison, on_solution
from . import notes
from .view import Listing, Part, Table, Values, View, as_columns, attributes, cell_text

KINDS = ("dynamic", "static", "simple")
RULES = {"cutoff": "cut-off", "two_prices": "two prices"}
OVERLOADS = "overloads"  # A queue grows without end at this price.


@dataclass(frozen=True)
class SolutionView(View[Solution]):
    """`cost` holds the cost and its error, if they were found, which takes a second solve."""

    seconds: float | None = None
    cost: tuple[float, float] | None = None
    lists_states: bool = True

    @property
    def is_blind(self) -> bool:
        """Whether the policy chooses its prices without seeing all of the state."""
        return is_priced(self.result.model) and self.result.policy.shape != self.result.bias.shape

    @property
    def gain_error(self) -> float:
        """The upper bound of a blind policy is another policy's, and says nothing of this gain."""
        gain, (lower, upper) = self.result.gain, self.result.gain_bounds
        return gain - lower if self.is_blind else max(gain - lower, upper - gain)

    @property
    def gain_text(self) -> str:
        return show_estimate(self.result.gain, self.gain_error, TABLE_DIGITS)

    def _values(self) -> dict[str, Any]:
        best = self.result
        return attributes(best, "gain gain_bounds informed_gain") | {
            "revenue": self.cost and best.gain + self.cost[0],
            "cost": self.cost and self.cost[0],
            "lowest_price": np.fmin.reduce(best.policy, axis=None),
            "highest_price": np.fmax.reduce(best.policy, axis=None),
            "states": best.bias.size,
            **attributes(best, "method iterations sweeps threads instruction_set"),
            "seconds": self.seconds,
        }

    def columns(self) -> Mapping[str, Any]:
        return self.result.price_list()

    def fields(self) -> dict[str, Any]:
        fields = self._values() | attributes(self.result, "axes gain_interval proved")
        fields |= notes.solver_fields(self.result.model, notes.run_fields(self.result._checked))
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
        elif is_closed(model, values["highest_price"]):
            values["highest_price"] = CLOSED
        yield Values(values, model)
        if not is_priced(model):
            yield f"{notes.no_prices(model)} There is no price list, as there is nothing to choose."
        elif self.is_blind:
            yield notes.unseen_phases(model, "The price list", self.gain_text, best.gain_bounds)
        elif has_phases(model):
            yield (
                "These prices depend on the phases of the times in their Coxian form, which nobody "
                "can see. They are the exact optimum for those phases. Other phases of the same "
                "times, such as a hyperexponential's branches, may allow more. For a price list "
                "that an operator can run, solve again without seeing the phases."
            )
        yield from notes.approximations(model)
        yield on_solution(best)
        if self.lists_states and is_priced(model) and best.policy.shape == model.shape:
            yield list_states(model, best.policy)


def list_states(model: Model, policy: Floats) -> Listing:
    from rich.cells import cell_len

    headings = [*column_labels(model), with_unit("price", model.currency).rjust(12)]
    return Listing(headings, list(map(cell_len, headings)), _states(model, policy))


def _informed(gain: float, bounds: tuple[float, float]) -> str:
    return show_estimate(gain, bounds[1] - gain, TABLE_DIGITS)


def _states(model: Model, policy: Floats) -> Iterator[list[str]]:
    """Yield each state's row. A count such as 30+ stands for all longer unlimited queues."""
    full = model.capacities[0]
    ends = {j: room.last_position(model, j) for j in room.unlimited_stations(model)}
    for block in price_list(model, policy):
        for j, end in ends.items():
            kept = block[f"jobs_{j + 1}"] <= end
            block.update({name: column[kept] for name, column in block.items()})
        prices = np.unique(block["price"][~np.isnan(block["price"])])
        quotes = {price: cell_text(price, "price") for price in prices.tolist()}
        quotes |= dict.fromkeys(prices[is_closed(model, prices)].tolist(), CLOSED)
        for *counts, price in zip(*(column.tolist() for column in block.values()), strict=True):
            no_sale = "full" if counts[0] == full else "no arrivals"
            cells = [*map(str, counts), quotes.get(price, no_sale)]
            for j, end in ends.items():
                cells[j] += "+" if counts[j] == end else ""
            yield cells


def _earnings(measures: PolicyMeasures, model: Model, gap: str | None = None) -> dict[str, str]:
    """Return the cells that every way to price has."""
    if measures.gain == -math.inf:
        return {"gain": OVERLOADS}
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


class RuleView(View[ThresholdPolicy]):
    def columns(self) -> Mapping[str, Any]:
        row = attributes(self.result, "price threshold busy_price gain share")
        row |= _flow(self.result._policy_measures())
        return {name: [math.nan if value is None else value] for name, value in row.items()}

    def fields(self) -> dict[str, Any]:
        names = "price threshold busy_price gain share revenue cost exhaustive"
        return attributes(self.result, names) | _flow(self.result._policy_measures())

    def cells(self) -> dict[str, str]:
        """Return the rule's row in a table of ways to price."""
        rule = self.result
        prices = dict.fromkeys(p for p in (rule.price, rule.busy_price) if p is not None)
        percent = round(100 * (1 - rule.share), 4)
        gap = "undefined" if math.isnan(percent) else f"{show_figure(percent, 3)}%"
        quoted = ", ".join(cell_text(price, "price") for price in prices)
        return {"price": quoted} | _earnings(rule._policy_measures(), rule.model, gap)

    def sentence(self) -> str:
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
        row = self.result
        rows = [{"pricing": "dynamic", "price": math.nan, "gain": row.dynamic_gain, "gap": 0.0}]
        for kind in KINDS[1:]:
            cells = {name: getattr(row, f"{kind}_{name}") for name in ("price", "gain", "gap")}
            rows.append({"pricing": kind} | cells)
        for kind, cells in zip(KINDS, rows, strict=True):
            cells |= _flow(measures_of(row, kind))
        for name, rule in self.rules.items():
            cells = {key: cell for key, (cell,) in rule.columns().items()}
            rows.append({"pricing": name, "gap": 1 - cells.pop("share")} | cells)
        columns = as_columns(rows)
        return dict(sorted(columns.items(), key=lambda column: column[0] in notes.FLOW))

    def _ways(self) -> dict[str, Any]:
        amounts = [f"{kind}_{name}" for kind in KINDS for name in ("revenue", "cost")]
        others = ("informed_gain", "gain_interval", "intervals", "proved")
        fields = attributes(self.result, (*FIELDS, *PROOF_FIELDS, *amounts, *others))
        for kind in KINDS:
            fields |= _flow(measures_of(self.result, kind), f"{kind}_")
        return fields | {name: rule.fields() for name, rule in self.rules.items()}

    def fields(self) -> dict[str, Any]:
        checked = notes.against_one_price(self.result._checked)
        return self._ways() | notes.solver_fields(self.result.model, checked)

    def table(self) -> Table:
        """Return a row for each way to price, under the bounds on them all."""
        row, model = self.result, self.result.model
        dynamic = _earnings(measures_of(row, "dynamic"), model)
        rows: list[dict[str, Any]]
        if not is_priced(model):  # All ways are then one, but a cut-off may pay if jobs have costs.
            rows = [{"": "the line"} | dynamic]
            if row.cutoff and not is_saturated(model):
                name = f"admitting below {count_of(row.cutoff.threshold, 'job')}"
                if row.cutoff.threshold == sum(model.capacities):
                    name = "with no cut-off"
                rows.append({"": name} | _earnings(row.cutoff._policy_measures(), model))
            bounds = [{"": "upper bound", gain_label(model): row.upper_bound}]
        else:
            rows = [{"pricing": "dynamic", "price": "by state"} | dynamic]
            for kind in KINDS[1:]:
                gap = show_gap_in_percent(gap_in(row, kind))
                cells = _earnings(measures_of(row, kind), model, gap)
                rows.append({"pricing": kind, "price": getattr(row, f"{kind}_price")} | cells)
            rows += [{"pricing": RULES[name]} | rule.cells() for name, rule in self.rules.items()]
            bounds = [{"pricing": "upper bound", "gain": row.upper_bound}]
            if has_phases(model):
                gain = _informed(row.informed_gain, row.dynamic_gain_bounds)
                bounds.append({"pricing": "informed", "price": "by phase", "gain": gain})
        blank = dict.fromkeys(sorted(rows, key=len)[-1], "")
        return Table(as_columns([blank | cells for cells in bounds + rows]), model)

    def parts(self) -> Iterator[Part]:
        model = self.result.model
        yield self.table()
        if is_priced(model):
            yield from self._notes()
        else:
            yield f"{notes.no_prices(model)} There are no prices to compare."
        yield from notes.approximations(model)
        yield on_comparison(self.result)

    def _notes(self) -> Iterator[str]:
        row, model = self.result, self.result.model
        for name, rule in self.rules.items():
            yield f"{RULES[name].capitalize()}{notes.for_stand_in(model)}: {rule.sentence()}"
        if row.cutoff and (gain := row.cutoff.gain) - row.dynamic_gain_bounds[1] > row.tol * abs(
            gain
        ):
            yield "The cut-off beats dynamic pricing, which has no price that turns everyone away."
        if row.static_proved is False:
            most = Context(TABLE_DIGITS, ROUND_CEILING).create_decimal(row.static_gain_bounds[1])
            yield (
                "The static price is the best that was found, but is not proved to be the best. "
                f"No single price earns more than {float(most):.10g}."
            )
        if row.assumption:
            yield f"The bounds on the best gains assume that {row.assumption}."
        if has_phases(model):
            earned = show_between(row.dynamic_gain, own_bounds(row, "dynamic"), TABLE_DIGITS)
            yield notes.unseen_phases(model, "The dynamic price", earned, row.dynamic_gain_bounds)
        if note := unrefined_note(model, row.simple_gap_resolved and row.static_gap_resolved):
            yield f"A gap is known only by its bounds, as {note}."


class PriceListView(View[PriceList]):
    def columns(self) -> Mapping[str, Any]:
        """Return two columns for each range, and the price, which is NaN in a closed row."""
        rows, columns = rows_of(self.result), {}
        for name in columns_in_use(self.result.model, rows):
            ends = zip(*(row.ranges.get(name, ANY) for row in rows), strict=True)
            columns[f"{name}_from"], columns[f"{name}_to"] = map(list, ends)
        return columns | {"price": [math.nan if row.price is None else row.price for row in rows]}

    def fields(self) -> dict[str, Any]:
        rows = [{"ranges": ranges, "price": price} for ranges, price in self.result.rows]
        names = "gain gain_bounds gain_interval proved dynamic_gain step rounding_cost merging_cost"
        checked = notes.against_one_price(self.result._checked)
        solver = notes.solver_fields(self.result.model, checked)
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
    def columns(self) -> Mapping[str, Any]:
        return {"price": self.result.prices, "gain": self.result.gains}

    def parts(self) -> list[Part]:
        sweep, model = self.result, self.result.model
        best = f"{quote(model, sweep.best_price)}, which {earns(model, sweep.best_gain)}"
        gains = [OVERLOADS if gain == -math.inf else gain for gain in sweep.gains]
        return [
            f"The best single price is {best}{notes.for_stand_in(model)}.",
            Table({"price": sweep.prices, "gain": gains}, model),
            *notes.approximations(model),
        ]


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
        if not is_priced(model) and self.result.price == 1:
            del values["price"]
            values = notes.in_jobs(model, values)
        return [Values(values, model)]
