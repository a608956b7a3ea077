"""What a report says of other lines: those with more capacity, and those with other guesses."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache
from typing import Any

from ..._base.errors import ConvergenceError, ModelError
from ..._model import room
from ..._model.features import is_priced
from ..._model.labels import earnings, more_than, quote
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._pricing.check import measured
from ..._pricing.compare import compare
from ..._pricing.doubts import other_readings
from ..._pricing.estimation.bottleneck import EstimatedSensitivity
from ..._pricing.estimation.prices import best_price, policy_of_rows
from ..._pricing.estimation.runs import Effort
from ..._pricing.estimation.slopes import carried
from ..._pricing.exact.engine import Options
from ..._pricing.exact.evaluate import evaluate
from ..._pricing.price_list import PriceList, rows_of
from ..._pricing.sensitivity import Sensitivity, goes_by_load, speed_gains
from ..._pricing.verdict import CHANGES, NEARLY, is_broken
from .choices import Choices, rough

_SERVER_TRIALS = 100  # One more server is simulated at as many stations as this, over their number.
_SIZES = {"one more place": "buffers", "one more server": "servers"}


def additions(slopes: Sensitivity) -> dict[str, Floats | None]:
    """Return what more capacity earns at each station. It is None if a larger line does not fit."""
    model, found = slopes.model, dict[str, Floats | None]()
    if goes_by_load(model) and not is_priced(model):
        return found
    for name, key in _SIZES.items():
        if key == "servers" or set(model.buffers) != {room.UNLIMITED}:
            found[name] = None
            with suppress(ModelError):
                if key == "servers" and isinstance(slopes, EstimatedSensitivity):
                    found[name] = slopes._servers_at_slowest(
                        max(_SERVER_TRIALS // model.stations, 1)
                    )
                else:
                    found[name] = getattr(slopes, key)
    return found | {"1% more speed": speed_gains(slopes)}


def on_guesses(choices: Choices, how: Options | Effort) -> tuple[list[str], list[str]]:
    """Return sentences on the guesses that would change the verdict, and cautions.

    A caution is for a guess under which the advice would lose to today's price.
    """
    model, remarks, cautions = choices.comparison.model, list[str](), list[str]()
    advice = choices.lists[choices.recommended]
    how = rough(how) if isinstance(how, Options) else how.rough(1.5)

    def gain_on(line: Model, prices: Any) -> float:
        policy = (
            carried(policy_of_rows(model, rows_of(prices)), line)
            if isinstance(prices, PriceList)
            else prices
        )
        try:
            run = (
                measured(line, policy, how)
                if isinstance(how, Effort)
                else evaluate(line, policy, **how._asdict())
            )
        except room.OverloadError:
            return -math.inf
        return -math.inf if is_broken(run) else run.gain

    own_gain = cache(lambda: gain_on(model, advice))
    for supposing, other in other_readings(model):
        with suppress(ModelError, ConvergenceError):
            gain, theirs = own_gain(), gain_on(other, advice)
            margin = NEARLY * abs(gain)
            if theirs == -math.inf:
                fault = "the line cannot carry the load that the advice brings"
                cautions.append(
                    f"{supposing}, {'the advice breaks the promise' if model.promise else fault}."
                )
                continue
            today = choices.current_price
            if today is not None and (lost := gain_on(other, today) - theirs) > margin:
                less = f"{earnings(model, lost)} less than today's price"
                cautions.append(f"{supposing}, the advice earns {less}.")
                continue
            changes = []
            if abs(theirs - gain) > CHANGES * abs(gain):
                changes.append(f"the advice earns {more_than(model, theirs, gain)}")
            price = (
                best_price(other, how)
                if isinstance(how, Effort)
                else compare(other, **how._asdict()).static_price
            )
            ahead = max(choices.gains.get("one_price", 0) - choices.gains[choices.recommended], 0)
            if (single := gain_on(other, price)) - theirs > ahead + margin:
                more = more_than(model, single, theirs)
                changes.append(f"one price of {quote(model, price)} earns {more} than the advice")
            remarks += [f"{supposing}, {', and '.join(changes)}."] if changes else []
    return remarks, cautions
