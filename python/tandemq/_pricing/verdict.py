"""Results in a sentence or two, for people who do not know the field's terms."""

from __future__ import annotations

import numpy as np

from .._base.digits import show_figure, show_share
from .._model.features import is_priced, is_saturated
from .._model.labels import duration, earns, money, per_time, quote
from .._model.model import Model, is_charged, probe_prices
from .._model.prices.policy import is_closed
from .._model.prices.simple import simple_offer
from .compare import Comparison
from .exact.evaluate import Evaluation
from .exact.solve import Solution
from .simulation.run import Simulation

# A simpler way to price that comes within this share of the gain is as good in practice.
NEARLY = 0.01

_NO_DIFFERENCE = 1e-5  # Gains that differ by less than this share count as equal.


def more_than(model: Model, gain: float, other: float) -> str:
    """Say how much more or less `gain` is than `other`, as in "139 EUR (5.7%) more"."""
    share = f" ({show_share(abs(gain - other) / other)})" if abs(gain - other) < 10 * other else ""
    return f"{money(model, abs(gain - other))}{share} {'more' if gain >= other else 'less'}"


def why_closed(model: Model) -> str:
    """Say why a line earns most by turning every customer away."""
    if is_closed(model, probe_prices(model).min()):
        return "Nobody accepts the prices that are allowed"
    return "No price covers its costs"


def on_losses(result: Evaluation | Simulation) -> str:
    """Return a sentence, after a space, on the jobs that enter but do not finish, or else ""."""
    if not (lost := result.drop_rates.sum()) > 0.0005 * result.throughput:
        return ""
    share = show_share(lost / result.throughput)
    return f" These times include the {share} of jobs that give up or are dropped."


def on_comparison(row: Comparison) -> str:
    model, best, single = row.model, row.dynamic_gain, row.static_gain
    if not is_priced(model):
        return ""
    first = f"The best single price, {quote(model, row.static_price)}, {earns(model, single)}."
    if is_closed(model, row.static_price):
        if best <= _NO_DIFFERENCE * simple_offer(model).price * min(model.service_rates):
            return f"{why_closed(model)}."
        first = "No single price does better than closing the door."
        return f"{first} A price for each state {earns(model, best)}."
    if best - single <= _NO_DIFFERENCE * abs(best):
        return f"One price is enough. {first} A price for each state earns next to nothing more."
    more = more_than(model, best, single)
    if best - single <= NEARLY * abs(best):
        return f"One price is nearly enough. {first} A price for each state earns only {more}."
    return f"A price that follows the congestion pays. {first} A price for each state earns {more}."


def on_solution(best: Solution) -> str:
    model = best.model
    if not is_priced(model):
        return ""
    ends = np.array(
        [np.fmin.reduce(best.policy, axis=None), np.fmax.reduce(best.policy, axis=None)]
    )
    if is_closed(model, ends[0]):
        return f"{why_closed(model)}, so the best policy turns every customer away."
    low, high = (quote(model, end) for end in ends)
    quoted = low if low == high else f"from {low} to {high}"
    if is_closed(model, ends[1]):
        quoted = f"from {low} up, closes the door when the line is busy,"
    return f"The best policy quotes {quoted} and {earns(model, best.gain)}."


def on_measures(result: Evaluation | Simulation) -> str:
    model = result.model
    flow = f"{show_figure(result.throughput)} jobs enter {per_time(model)}"
    if result.mean_time >= 0:
        flow += f", and stay {duration(model, result.mean_time)} on average"
    text = f"{flow}.{on_losses(result)}"
    if is_priced(model) or is_charged(model):
        text = f"The line {earns(model, result.gain)}. {text}"
    if is_saturated(model) or not result.loss_probability >= 0.0005:
        return text
    return f"{text} {show_share(result.loss_probability)} of customers find no room."
