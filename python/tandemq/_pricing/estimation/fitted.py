"""Prices for each state, and a short list of them."""

from __future__ import annotations

from ..._model.model import Model
from ..._model.prices.ranges import Row
from ..._model.prices.rules import PriceRule, rows_of, rule_of_rows
from .prices import best_threshold
from .runs import Effort


def fitted_rule(model: Model, price: float, effort: Effort) -> PriceRule:
    return rule_of_rows(model, best_threshold(model, price, effort, closes=False))


def short_rows(
    model: Model, rule: PriceRule, most: int, step: float | None, effort: Effort
) -> list[Row]:
    return list(rows_of(rule))
