"""Results in a sentence or two, for people who do not know the field's terms."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.digits import show_figure, show_share
from .._base.errors import ConvergenceError, ModelError
from .._model.coverage import silences_inner_calls
from .._model.features import is_priced, is_saturated
from .._model.labels import duration, earns, more_than, per_time, quote, station_labels
from .._model.model import Model, is_charged, probe_prices
from .._model.prices.policy import is_closed, simple_offer
from .._model.room import OverloadError, unit_loads
from .check import checking, lead, measured, simulated_note
from .compare import Comparison, compare
from .doubts import other_readings, stand_in
from .exact.evaluate import Evaluation, evaluate
from .exact.solve import Solution
from .sensitivity import Sensitivity, checked_bottleneck, goes_by_load, speed_gains
from .simulation.run import Simulation

# A simpler way to price that comes within this share of the gain is as good in practice.
NEARLY = 0.01
CHANGES = 0.03  # A guess that moves a gain by less than this share is not worth a sentence.

_NO_DIFFERENCE = 1e-5  # Gains that differ by less than this share count as equal.
_ROUGH_TOL = 1e-4
_TIED, _CLEARLY_LESS = 0.99, 0.9  # These are shares of what more speed earns at the bottleneck.
_TELLING = 5e-4  # A station holds nothing back if 1% more speed adds less than this share.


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
    """Return the verdict on one price against a price for each state, for the user's own line."""
    model, best, price, single = row.model, row.dynamic_gain, row.static_price, row.static_gain
    if not is_priced(model):
        return _on_throughput(row._checked and row._checked.own)
    noise = _NO_DIFFERENCE * abs(best)
    if row._checked is not None:
        own, price, run = row._checked
        best, single, noise = own.gain, run.gain, noise + lead(own, run).error
    return _sentences(
        one_price_or_many(model, best, price, single, noise),
        simulated_note(row._checked.own) if row._checked else "",
        on_guesses(model, best, price),
    )


def one_price_or_many(model: Model, best: float, price: float, single: float, noise: float) -> str:
    first = f"The best single price, {quote(model, price)}, {earns(model, single)}."
    if is_closed(model, price):
        if best <= _NO_DIFFERENCE * simple_offer(model).price * min(model.service_rates):
            return f"{why_closed(model)}."
        first = "No single price does better than closing the door."
        return f"{first} A price for each state {earns(model, best)}."
    if best - single < -noise:
        less = more_than(model, best, single)
        return f"One price is enough. {first} The solver's price for each state earns {less}."
    if best - single <= noise:
        return f"One price is enough. {first} A price for each state earns next to nothing more."
    more = more_than(model, best, single)
    if best - single <= NEARLY * abs(best):
        return f"One price is nearly enough. {first} A price for each state earns only {more}."
    return f"A price that follows the congestion pays. {first} A price for each state earns {more}."


def on_solution(best: Solution) -> str:
    model = best.model
    if not is_priced(model):
        return _on_throughput(best._checked)
    ends = np.array(
        [np.fmin.reduce(best.policy, axis=None), np.fmax.reduce(best.policy, axis=None)]
    )
    if is_closed(model, ends[0]):
        return f"{why_closed(model)}, so the best policy turns every customer away."
    low, high = (quote(model, end) for end in ends)
    quoted = low if low == high else f"from {low} to {high}"
    if is_closed(model, ends[1]):
        quoted = f"from {low} up, closes the door when the line is busy,"
    text = f"The best policy quotes {quoted} and {earns(model, best.gain)}."
    if run := best._checked:
        text = (
            f"The solver's policy quotes {quoted} and {earns(model, run.gain)}. "
            f"{simulated_note(run)}"
        )
    elif model.stand_ins:
        text = f"{text} That is for {stand_in(model)}."
    return _sentences(text, on_guesses(model, (run or best).gain))


def _on_throughput(run: Simulation | None) -> str:
    if run is None:
        return ""
    return f"{line_takes(run)} {simulated_note(run)}"


def line_takes(run: Evaluation | Simulation) -> str:
    figure = show_figure(run.throughput)
    return f"The line takes {figure} job{'' if figure == '1' else 's'} {per_time(run.model)}."


def jobs_that(verb: str, figure: str) -> str:
    return f"1 job {verb}s" if figure == "1" else f"{figure} jobs {verb}"


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


@silences_inner_calls
def on_guesses(model: Model, gain: float, price: float | None = None) -> str:
    """Return a sentence for each guess that would change the best gain or the best single price.

    The gain and the price are those of the line as it is, and so are the figures for each guess.
    """
    found = []
    for supposing, other in other_readings(model):
        with suppress(ModelError, ConvergenceError):
            row = compare(other, tol=_ROUGH_TOL)
            best, best_price, single = row.dynamic_gain, row.static_price, row.static_gain
            if checked := row._checked:
                best, best_price, single = checked.own.gain, checked.price, checked.single.gain
            changes = []
            if price not in (None, best_price) and _gain_at(other, price) < single - NEARLY * abs(
                single
            ):
                changes.append(f"the best single price is {quote(model, best_price)}")
            if abs(best - gain) > CHANGES * abs(gain):
                changes.append(f"the best policy {earns(model, best)}")
            found += [f"{supposing}, {' and '.join(changes)}."] if changes else []
    return _sentences(*found)


def _gain_at(model: Model, price: Any) -> float:
    try:
        if model.stand_ins:
            return measured(model, price, checking()).gain
        return evaluate(model, price, tol=_ROUGH_TOL).gain
    except OverloadError:
        return -math.inf


@silences_inner_calls
def on_bottleneck(slopes: Sensitivity) -> str:
    """Return the sentences that name the bottleneck of the user's own line, if it has one."""
    model, j, labels = slopes.model, checked_bottleneck(slopes), station_labels(slopes.model)
    if j is None:
        if slopes._checked is None:
            return ""
        if not all(error <= _TELLING * abs(slopes.gain) / 10 for _, error in slopes._checked):
            return "The simulation was too short to tell which station is the bottleneck."
        return "In a simulation of the line as it is, no one station's speed adds to what it earns."
    gains = np.array([each.value for each in slopes._checked or ()] or speed_gains(slopes))
    why, also = "that is where more speed earns the most", "It earns about as much at {}."
    if goes_by_load(model):
        gains, why, also = (
            unit_loads(model),
            "it has the highest load",
            "That of {} is about as high.",
        )
    found = [f"The bottleneck is {labels[j]}: {why}."]
    if tied := [labels[k] for k, gain in enumerate(gains) if k != j and gain >= _TIED * gains[j]]:
        found.append(also.format(", ".join(tied)))
    if not getattr(slopes, "is_bottleneck_sure", True):
        found.append("The simulation could not show that it is ahead of every other station.")
    for supposing, other in other_readings(model):
        with suppress(ModelError, ConvergenceError):
            theirs = slopes._roughly(other)
            k, earned = theirs.bottleneck, speed_gains(theirs)
            if k is None or k == j:
                continue
            if goes_by_load(other):
                earned = unit_loads(other)
            elif earned[k] < _TELLING * abs(theirs.gain):
                continue
            if earned[j] < _CLEARLY_LESS * earned[k]:
                found.append(f"{supposing}, it is {labels[k]}.")
    return _sentences(*found)


def on_measures(result: Evaluation | Simulation) -> str:
    """Return the measures in words. They are those of the user's own line, and not a stand-in's."""
    if isinstance(result, Evaluation) and result._checked is not None:
        return f"{on_measures(result._checked)} {simulated_note(result._checked)}"
    model = result.model
    flow = f"{jobs_that('enter', show_figure(result.throughput))} {per_time(model)}"
    if result.mean_time >= 0:
        flow += f", and stay {duration(model, result.mean_time)} on average"
    text = f"{flow}.{on_losses(result)}"
    if is_priced(model) or is_charged(model):
        text = f"The line {earns(model, result.gain)}. {text}"
    if is_saturated(model) or not result.loss_probability >= 0.0005:
        return text
    return f"{text} {show_share(result.loss_probability)} of customers find no room."
