"""What a report says of other lines: those with more capacity, and those with other guesses."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ..._base.errors import ConvergenceError, ModelError
from ..._model import room
from ..._model.features import is_priced, is_saturated
from ..._model.labels import earnings, more_than, quote
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.rules import Policy, PriceRule, carried_to
from ..._pricing.check import Bench, lead
from ..._pricing.compare import compare
from ..._pricing.doubts import other_readings
from ..._pricing.estimation.bottleneck import EstimatedSensitivity
from ..._pricing.estimation.prices import best_price, policy_of_rows
from ..._pricing.estimation.runs import Effort
from ..._pricing.exact.engine import Options
from ..._pricing.exact.evaluate import evaluate
from ..._pricing.price_list import PriceList, rows_of
from ..._pricing.sensitivity import Sensitivity, goes_by_load, speed_gains
from ..._pricing.simulation.measures import Lead
from ..._pricing.simulation.run import Simulation
from ..._pricing.verdict import CHANGES, NEARLY
from .choices import Choices, rough
from .ranges import arguments

_SERVER_TRIALS = 100  # One more server is simulated at as many stations as this, over their number.
_SIZES = {"one more place": "buffers", "one more server": "servers"}


def additions(
    slopes: Sensitivity, bench: Bench | None, choices: Choices | None
) -> dict[str, Floats | None]:
    """Return what more capacity earns at each station. It is None if a larger line does not fit."""
    model, found = slopes.model, dict[str, Floats | None]()
    if goes_by_load(model) and not is_priced(model):
        return found
    for name, key in _SIZES.items():
        if key == "servers" or set(model.buffers) != {room.UNLIMITED}:
            found[name] = None
            with suppress(ModelError):
                if bench:
                    found[name] = _simulated(model, key, bench, choices)
                elif key == "servers" and isinstance(slopes, EstimatedSensitivity):
                    found[name] = slopes._servers_at_slowest(
                        max(_SERVER_TRIALS // model.stations, 1)
                    )
                else:
                    found[name] = getattr(slopes, key)
    checked = slopes._checked
    speeds = speed_gains(slopes) if checked is None else np.array(list(map(_if_sure, checked)))
    return found | {"1% more speed": speeds}


def _simulated(model: Model, key: str, bench: Bench, choices: Choices | None) -> Floats:
    """Simulate each larger line under the advice and its best single price, and take the better.

    The solver's prices for a larger stand-in would mix its errors into so small a difference.
    """
    model, found = room.truncated(model, is_fixed=False), []

    def run(line: Model) -> Simulation:
        if choices is None:
            return bench.try_out(line, None)
        runs = [bench.try_out(line, _rule(line, choices.lists[choices.recommended]))]
        if (price := choices.lists["one_price"].rows[0][1]) is not None:
            price = bench.best_price(line, price) if key == "servers" else price
            runs.append(bench.try_out(line, price))
        return max(runs, key=lambda each: each.gain)

    base = run(model)
    for j, size in enumerate(sizes := getattr(model, key)):
        if size == room.UNLIMITED or (key == "buffers" and j == 0 and is_saturated(model)):
            found.append(math.nan)
            continue
        larger = model.replace(**{key: [*sizes[:j], size + 1, *sizes[j + 1 :]]})
        found.append(_if_sure(lead(run(larger), base)))
    return np.array(found)


def _rule(line: Model, prices: PriceList) -> Policy:
    """Return a list's policy for a line like its own."""
    policy = policy_of_rows(prices.model, rows_of(prices))
    return carried_to(policy, line) if isinstance(policy, PriceRule) else policy


def _if_sure(gained: Lead) -> float:
    return gained.value if gained.is_sure else 0.0


def on_guesses(choices: Choices, how: Options | Effort) -> tuple[list[str], list[str]]:
    """Return sentences on the guesses that would change the verdict, and cautions.

    A caution is for a guess under which the advice would lose to today's price.
    """
    model, remarks, cautions = choices.comparison.model, list[str](), list[str]()
    advice = choices.lists[choices.recommended]
    how = rough(how) if isinstance(how, Options) else how.rough(1.5)

    def gain_on(line: Model, prices: PriceList | float) -> float:
        policy = _rule(line, prices) if isinstance(prices, PriceList) else prices
        try:
            run = (
                choices.bench.try_out(line, policy)
                if choices.bench
                else evaluate(line, policy, **arguments(how))
            )
        except room.OverloadError:
            return -math.inf
        return run.gain

    for supposing, other in other_readings(model):
        with suppress(ModelError, ConvergenceError):
            gain, theirs = gain_on(model, advice), gain_on(other, advice)
            margin = NEARLY * abs(gain)
            if theirs == -math.inf:
                cautions.append(
                    f"{supposing}, the line cannot carry the load that the advice brings."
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
                else compare(other, **arguments(how)).static_price
            )
            ahead = max(choices.gains["one_price"] - choices.gains[choices.recommended], 0)
            if (single := gain_on(other, price)) - theirs > ahead + margin:
                more = more_than(model, single, theirs)
                changes.append(f"one price of {quote(model, price)} earns {more} than the advice")
            remarks += [f"{supposing}, {', and '.join(changes)}."] if changes else []
    return remarks, cautions
