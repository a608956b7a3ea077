"""Short price lists by simulation, for a line with classes, costs, a schedule or a promise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.progress import report_stage
from ..._model.classes import slot_count
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.plans import by_class
from ..._model.prices.ranges import FURTHER_ON, IN_LINE, SLOTS, Row, count_names, within
from ..._model.prices.rules import Table
from ..merging import Sold, joined, merge_sales
from ..price_list import USUAL_TIMES, allowed_loss
from .bias import Terms
from .fitted import running
from .markets import Fit, Samples, found_states
from .prices import policy_of_rows, shown_prices, tuned
from .runs import Effort

_MOST_COUNTS = 8  # among which a list's columns are chosen
_MERGED_SAMPLES, _TIMED_SAMPLES = 15_000, 40_000


def fitted_rows(model: Model, start: Any, gain: float, most: int, effort: Effort) -> list[Row]:
    """Return at most so many rows of the model's own prices, from static prices among them."""
    fit = Fit(model, start)
    fit.fit(effort.part(0.5))
    if not fit.is_fitted:
        return [Row({}, shown_prices(model, start))]
    report_stage("merging states")
    samples = fit.samples
    every = slice(None, None, -(-samples.slots.size // _MERGED_SAMPLES))
    counts = {name: values[every] for name, values in _columns(model, samples).items()}
    size = samples.slots[every].size
    weights = np.full(size, samples.weight * samples.slots.size / size)

    def rows_for(tables: Sequence[Table]) -> list[Row]:
        costs = samples.sum(tables)
        sold = [
            Sold(s.model, s.prices, s.best(costs)[every], (each[every] for each in s.values(costs)))
            for s in fit.sellers
        ]
        sizes, sums = (np.bincount(samples.slots, w, slot_count(model)) for w in (None, costs))
        slots = np.argsort(-sums / np.maximum(sizes, 1), kind="stable")
        allowed = allowed_loss(gain, most)
        return merge_sales(model, counts, weights, costs[every], sold, slots, most, allowed)

    rows = rows_for(
        fit.settled(lambda costs: policy_of_rows(model, rows_for(costs)), effort.part(0.5))
    )

    def repriced(table: Floats) -> list[Row]:
        prices = (shown_prices(model, by_class(model, column)) for column in table.T.tolist())
        return [Row(row.ranges, price) for row, price in zip(rows, prices, strict=True)]

    table = np.transpose([open_column(model, row.price, fit.menus) for row in rows])
    table = tuned(model, table, lambda each: policy_of_rows(model, repriced(each)), effort)
    return joined(repriced(table))


def open_column(model: Model, price: Any, menus: Sequence[Sequence[float]]) -> list[float]:
    """Return a row's price for each class, with the highest on its menu in place of closed."""
    prices = [price[each.name] for each in model.classes] if model.classes else [price]
    return [max(menu) if a is None else a for a, menu in zip(prices, menus, strict=True)]


def _columns(model: Model, samples: Samples) -> dict[str, Any]:
    """Return the counts that a row may use, which are the plainest if there are many."""
    names = [name for name in count_names(model) if name in samples.counts]
    plain = sorted(names, key=lambda name: name not in ("regime", "jobs_1", FURTHER_ON, IN_LINE))
    counts = {name: samples.counts[name] for name in names if name in plain[:_MOST_COUNTS]}
    return counts if model.schedule is None else {SLOTS: samples.slots} | counts


def times_by_row(
    model: Model, rows: Sequence[Row], effort: Effort
) -> tuple[tuple[float, float], ...]:
    """Return the usual range of the times that are quoted under each row."""
    terms, policy = Terms(model), policy_of_rows(model, rows)
    with running(model, policy, effort) as lines:
        paths = lines.paths(policy, _TIMED_SAMPLES, lines.gap, terms, terms.spans)
    samples, spans = found_states(model, terms, paths)[0], []
    for ranges, _ in rows:
        inside = within(samples.counts | {SLOTS: samples.slots}, ranges)
        times = samples.quoted[np.broadcast_to(inside, samples.quoted.shape)]
        low, high = np.quantile(times, USUAL_TIMES).tolist() if times.size else (np.nan, np.nan)
        spans.append((low, high))
    return tuple(spans)
