"""The views of a chain's results, and of the discounted values of a chain or a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.digits import round_up, show_between, show_estimate
from .._model.chain import Chain
from .._model.chain_labels import headings, state_rows
from .._model.features import is_priced
from .._model.model import Model
from .._model.states import can_sell, from_index, state_columns
from .._pricing.chains.results import ChainEvaluation, ChainSolution, DiscountedValues
from .._pricing.exact.compiling import Layout, compile_model
from . import notes
from .view import Part, Values, View, attributes, cell_text, listing


def _by_state(chain: Chain, policy: Mapping[str, Any], name: str, array: Any) -> dict[str, Any]:
    names = headings(chain, name)
    columns = next(state_rows(chain, policy, array, chain.states))
    return dict(zip([*names[: len(columns) - 1], name], columns, strict=True))


def _gain(result: ChainSolution | ChainEvaluation) -> dict[str, Any]:
    gain = show_between(result.gain, result.gain_bounds)
    return {"gain": gain, "gain_bounds": result.gain_bounds, "states": result.chain.states}


class ChainSolutionView(View[ChainSolution]):
    def columns(self) -> Mapping[str, Any]:
        return _by_state(self.result.chain, self.result.policy, "bias", self.result.bias)

    def parts(self) -> list[Part]:
        return [Values(_gain(self.result) | attributes(self.result, "method iterations sweeps"))]


class ChainEvaluationView(View[ChainEvaluation]):
    def columns(self) -> Mapping[str, Any]:
        return _by_state(self.result.chain, {}, "stationary", self.result.stationary)

    def parts(self) -> list[Part]:
        return [Values(_gain(self.result))]


@dataclass(frozen=True)
class DiscountedView(View[DiscountedValues]):
    lists_states: bool = False

    def columns(self) -> Mapping[str, Any]:
        """Return a row for each state. Those of a model include its phases."""
        model, policy, values = self.result.model, self.result.policy, self.result.values
        if isinstance(model, Chain):
            return _by_state(model, policy, "value", values)
        index = np.nonzero(~np.isnan(values))
        jobs, blocked, _ = from_index(model, index)
        jobs_names, blocked_names, _ = state_columns(model)
        further = Layout(model, compile_model(model)).axes[model.stations :]
        counts = [*jobs, *blocked[: len(blocked_names)], *index[model.stations :]]
        columns = dict(zip([*jobs_names, *blocked_names, *further], counts, strict=True))
        if is_priced(model):
            prices = np.asarray(policy)[index[: np.ndim(policy)]]
            columns["price"] = np.where(can_sell(model)[index[: len(model.shape)]], prices, np.nan)
        return columns | {"value": values[index]}

    def _values(self) -> dict[str, Any]:
        found, values = self.result, self.result.values
        return {
            "discount_rate": found.discount_rate,
            "value": values.item(np.isnan(values).argmin()),
            "lowest_value": np.nanmin(values),
            "highest_value": np.nanmax(values),
            "value_error": found.value_error,
            "states": values.size,
            **attributes(found, "method iterations sweeps"),
        }

    def fields(self) -> dict[str, Any]:
        fields = self._values() | {"proved": self.result.proved}
        if isinstance(self.result.model, Model):
            fields["stand_ins"] = self.result.model.stand_ins
        return fields | {"price_list": self.columns()} if self.lists_states else fields

    def parts(self) -> Iterator[Part]:
        model, error, values = self.result.model, self.result.value_error, self._values()
        values |= {k: show_estimate(v, error) for k, v in values.items() if k.endswith("value")}
        yield Values(values | {"value_error": round_up(error) if error else "0"})
        if isinstance(model, Chain):
            yield "The value is that of the first state, where every coordinate is 0."
        else:
            yield "The value is that of the first state, in which the line is as empty as can be."
            yield from notes.stand_ins(model)
        if self.lists_states:
            columns = {name: column.tolist() for name, column in self.columns().items()}
            if "price" in columns:
                columns["price"] = [cell_text(price, "price", "-") for price in columns["price"]]
            yield listing(columns | {"value": [show_estimate(v, error) for v in columns["value"]]})
