"""A model's own chain, in the form that a user can change."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._base.errors import ModelError
from ..._model import room
from ..._model.chain import Chain, Event, Option
from ..._model.classes import customer_classes, minds_delay
from ..._model.features import is_saturated
from ..._model.laws.base import Floats
from ..._model.model import Model, PriceInterval, stated_prices
from ..exact.compiling import Layout, compile_model
from ..exact.engine import check_memory
from ..exact.offers import Offers, Seller


def chain_of(model: Model) -> Chain:
    for key in ("schedule", "promise"):
        if getattr(model, key) is not None:
            raise ModelError(f"a chain has no {key}, so leave that key out of the model")
    if any(isinstance(each.model.prices, PriceInterval) for each in customer_classes(model)):
        raise ModelError("a chain lists its options, so give the model a list of prices")
    if room.needs_truncation(model):
        raise ModelError("a chain has a finite box of states, so give the model finite buffers")
    compiled = compile_model(model, for_users=True)
    layout = Layout(model, compiled)
    classes = () if is_saturated(model) else customer_classes(model)
    # Unless the line is plain, each price and each move may need a few arrays over the states.
    is_plain = layout.is_plain and model.blocking != "after_service" and not minds_delay(model)
    arrays = 1 if is_plain else sum([len(stated_prices(each.model)) for each in classes]) + 1
    check_memory(model, compiled, "solve", "auto", extra_bytes=24 * (arrays + len(layout.axes)))
    parts = _core.parts_of(compiled)

    def event(move: list[int], rate: Floats, reward: float = 0) -> Event:
        steps = dict(zip(compiled.axes, move, strict=True))
        return Event([steps.get(axis, 0) for axis in layout.axes], layout.for_user(rate), reward)

    def option(seller: Seller, share: float, price: float) -> Option:
        entering = seller.rates(np.array(price))
        entering = (layout.for_core(entering) if entering.ndim else entering) * parts["weight"]
        margin = price - seller.cost
        events = [event(move, chance * entering, margin) for move, chance in parts["entries"]]
        for move, everyone in parts["refusals"]:
            events.append(event(move, np.maximum(share * everyone - (everyone > 0) * entering, 0)))
        return Option(events, name=f"{price:.10g}")

    decisions = {
        name or "price": [option(seller, share, price) for price in stated_prices(own)]
        for (name, own, share), seller in zip(classes, Offers(model, None).sellers, strict=False)
    }
    supply = sum(parts["supply"], np.zeros((1,) * len(compiled.shape)))
    reward = (1 - model.job_cost) * supply - sum(parts["costs"])
    return Chain(
        layout.shape,
        layout.for_user(reward),
        [event(*pair) for pair in parts["events"]],
        decisions,
        axes=layout.axes,
        phases=[axis for axis in layout.axes if not axis.startswith("jobs")],
    )
