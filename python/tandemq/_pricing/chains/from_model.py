"""A model's own chain, in the form that a user can change."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._base.errors import ModelError
from ..._model import room
from ..._model.chain import Chain, Event, Option
from ..._model.features import is_saturated
from ..._model.laws.base import Floats
from ..._model.model import Model, PriceInterval
from ..._model.prices.menu import entry_rates
from ..exact.compiling import Layout, compile_model
from ..exact.engine import check_memory


def chain_of(model: Model) -> Chain:
    if isinstance(model.prices, PriceInterval):
        raise ModelError("a chain lists its options, so give the model a list of prices")
    if room.needs_truncation(model):
        raise ModelError("a chain has a finite box of states, so give the model finite buffers")
    compiled = compile_model(model, for_users=True)
    layout = Layout(model, compiled)
    prices = np.array(() if is_saturated(model) else model.prices)
    # Unless the line is plain, each price and each move may need a few arrays over the states.
    arrays = 1 if layout.is_plain and model.blocking != "after_service" else len(prices) + 1
    check_memory(model, compiled, "solve", "auto", extra_bytes=24 * (arrays + len(layout.axes)))
    parts = _core.parts_of(compiled)

    def event(move: list[int], rate: Floats, reward: float = 0) -> Event:
        steps = dict(zip(compiled.axes, move, strict=True))
        return Event([steps.get(axis, 0) for axis in layout.axes], layout.for_user(rate), reward)

    def option(price: float, rate: float) -> Option:
        entering = rate * parts["weight"]
        events = [event(move, share * entering, price) for move, share in parts["entries"]]
        for move, everyone in parts["refusals"]:
            events.append(event(move, np.maximum(everyone - (everyone > 0) * entering, 0)))
        return Option(events, name=f"{price:.10g}")

    options = list(map(option, prices.tolist(), entry_rates(model, prices).tolist()))
    reward = sum(parts["supply"], np.zeros((1,) * len(compiled.shape))) - sum(parts["costs"])
    return Chain(
        layout.shape,
        layout.for_user(reward),
        [event(*pair) for pair in parts["events"]],
        {"price": options} if options else {},
        axes=layout.axes,
        phases=[axis for axis in layout.axes if not axis.startswith("jobs")],
    )
