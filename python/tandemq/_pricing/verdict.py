"""Results in a sentence or two, for people who do not know the field's terms."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.digits import show_figure, show_share
from .._base.errors import ConvergenceError, ModelError
from .._model.classes import customer_classes
from .._model.coverage import silences_inner_calls
from .._model.features import is_priced, is_saturated
from .._model.labels import (
    duration,
    earnings,
    earns,
    listed,
    more_than,
    per_time,
    promised,
    quote,
    station_labels,
)
from .._model.model import Model, is_charged, probe_prices
from .._model.prices.policy import is_closed, simple_offer
from .._model.prices.rules import price_spans
from .._model.room import OverloadError, unit_loads
from .check import checking, lead, measured, simulated_note
from .compare import Comparison, compare
from .doubts import about_promise, other_readings, stand_in
from .estimation.promises import breaks_promise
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
    if all(is_closed(own, probe_prices(own).min()) for _, own, _ in customer_classes(model)):
        return "Nobody accepts the prices that are allowed"
    return "No price covers its costs" + (" and keeps the promise" if model.promise else "")


def closes(model: Model, policy: Any) -> bool:
    """Return whether nobody accepts any price of this policy."""
    pairs = zip(customer_classes(model), price_spans(model, policy)[0], strict=True)
    return all(math.isnan(low) or is_closed(each.model, low) for each, low in pairs)


def quoted_span(model: Model, policy: Any) -> str:
    """Say which prices a policy quotes, as in "from 500 EUR to 900 EUR"."""
    spans = []
    for (name, own, _), *ends in zip(
        customer_classes(model), *price_spans(model, policy), strict=True
    ):
        low, high = (quote(model, end) for end in ends)
        span, whom = low if low == high else f"from {low} to {high}", f" for {name}" if name else ""
        if math.isnan(ends[0]) or is_closed(own, ends[0]):
            span = quote(model, None)
        elif is_closed(own, ends[1]):
            span = f"from {low} up"
            whom += " (or no offer)" if name else ", closes the door when the line is busy,"
        spans.append(span + whom)
    return listed(spans)


def is_broken(result: Any) -> bool:
    """Return whether the prices of a result, or of a simulation, break the model's promise."""
    run = _run_behind(result)
    return breaks_promise(run) if run else bool(about_promise(result.model, result.promise_value))


def _run_behind(result: Any) -> Simulation | None:
    """Return the simulation of the line as it is that a result rests on, or that checked it."""
    if isinstance(result, Simulation) or result.model.promise is None:
        return result if isinstance(result, Simulation) else None
    run: Any = getattr(result, "_run", None) or getattr(result, "_checked", None)
    own: Simulation | None = getattr(run, "own", run)
    return own


def show_promised(model: Model, value: float | None) -> str:
    """Write a value of the measure that is promised."""
    if model.promise is None or value is None or math.isnan(value):
        return "-"
    if model.promise.kind == "mean_time":
        return duration(model, value)
    return f"{show_figure(100 * value, 3 + (0.99 < value < 1)) if value >= 1e-5 else 0}%"


def on_promise(result: Any, who: str = "These prices") -> str:
    """Say whether a result's prices keep the promise, how that is known, and what it costs."""
    model, run = result.model, _run_behind(result)
    if model.promise is None:
        return ""
    value = (run or result).promise_value
    if value is None or math.isnan(value):
        return f"Nobody enters, so nothing breaks the promise that {promised(model)}."
    verb, figure = "break" if is_broken(result) else "keep", show_promised(model, value)
    how = f"Solving the line exactly gives {figure}."
    if run is not None:
        low, high = run.intervals["promise_value"]
        least, most = (show_promised(model, end) for end in (low, high))
        ends = f" ({least} to {most})" if least != most else ""
        if unit := figure.partition(" ")[2]:
            ends = ends.replace(f" {unit}", "") if ends.count(unit) == 2 else ends
        how = f"A simulation gives {figure}{ends}, which is evidence and no proof."
        if verb == "keep" and any(about_promise(model, end) for end in (low, high)):
            verb = "may just keep"
    elif result.promise_simulated:
        how = f"A simulation gives {figure}, which is evidence and no proof."
    elif model.stand_ins:
        how = f"Solving {stand_in(model)} gives {figure}."
    if not is_priced(model):
        who, verb = "The line", verb if " " in verb else f"{verb}s"
    text = f"{who} {verb} the promise that {promised(model)}. {how}"
    return _sentences(text, on_promise_cost(result))


def on_promise_cost(result: Any) -> str:
    """Say what the promise costs the best prices, if the result knows that."""
    model, cost = result.model, getattr(result, "promise_cost", math.nan)
    if math.isnan(cost) or not is_priced(model):
        return ""
    gain = getattr(result, "dynamic_gain", None) or getattr(result, "gain", 0.0)
    if cost <= max(_NO_DIFFERENCE * abs(gain), getattr(result, "_promise_cost_error", 0.0)):
        why = "next to nothing" if cost else "nothing, since the best prices keep it anyway"
        return f"The promise costs {why}."
    share = f", or {show_share(cost / (gain + cost))} of" if gain > 0 else ", against"
    return (
        f"The promise costs {earnings(model, cost)}{share} what the best prices would earn without "
        "it."
    )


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
    noise, clock = _NO_DIFFERENCE * abs(best), row.clock_gain
    if row._checked is not None:
        own, price, run = row._checked
        best, single, noise = own.gain, _kept_gain(run), noise + lead(own, run).error
        if clock > -math.inf:
            clock = -math.inf
            with suppress(OverloadError):
                clock = _kept_gain(measured(model, row.clock_prices, checking()))
    return _sentences(
        one_price_or_many(model, best, price, single, noise, clock),
        simulated_note(row._checked.own) if row._checked else "",
        on_guesses(model, best, price),
    )


def _kept_gain(run: Simulation) -> float:
    return -math.inf if breaks_promise(run) else run.gain


def best_single(model: Model, price: Any, gain: float, found: str = "") -> str:
    """Return a sentence on the best single price. `found` may qualify it, as " found" does."""
    if gain == -math.inf:
        return f"No single price {'keeps the promise' if model.promise else 'can be carried'}."
    each = " for each class" if model.classes else ""
    return f"The best single price{found}{each}, {quote(model, price)}, {earns(model, gain)}."


def one_price_or_many(
    model: Model, best: float, price: Any, single: float, noise: float, clock: float = math.nan
) -> str:
    """Set one price beside a price by the `clock`, if there is a schedule, and one by state."""
    first = best_single(model, price, single)
    has_rival = single > -math.inf and not closes(model, price)
    if single > -math.inf and not has_rival:
        offers = [simple_offer(each.model).price for each in customer_classes(model)]
        if best <= _NO_DIFFERENCE * max(offers) * min(model.service_rates):
            return f"{why_closed(model)}."
        first = "No single price does better than closing the door."

    def lead_of(gain: float, only: str = "") -> str:
        if not has_rival:
            return earns(model, gain)
        if abs(gain - single) <= noise:
            return "earns next to nothing more"
        return f"earns {only}{more_than(model, gain, single)}"

    than = ""
    if clock == -math.inf:
        first += " No price by the clock was found that keeps the promise."
    elif not math.isnan(clock):
        first += f" A price by the clock {lead_of(clock)}."
        than = " than one price" if has_rival else ""
    if not has_rival:
        return f"{first} A price for each state {lead_of(best)}."
    if best - single <= noise:
        whose = "The solver's" if best - single < -noise else "A"
        return f"One price is enough. {first} {whose} price for each state {lead_of(best)}{than}."
    if best - single <= NEARLY * abs(best):
        verdict, last = "One price is nearly enough.", lead_of(best, "only ")
    elif best - clock <= NEARLY * abs(best):
        verdict, last = "A price by the clock is nearly enough.", lead_of(best)
    else:
        verdict, last = "A price that follows the congestion pays.", lead_of(best)
    return f"{verdict} {first} A price for each state {last}{than}."


def on_solution(best: Solution) -> str:
    model = best.model
    if not is_priced(model):
        return _on_throughput(best._checked)
    if closes(model, best.policy):
        return f"{why_closed(model)}, so the best policy turns every customer away."
    quoted = quoted_span(model, best.policy)
    found = " found" if best.promise_cost > 0 else ""
    text = f"The best policy{found} quotes {quoted} and {earns(model, best.gain)}."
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
def on_guesses(model: Model, gain: float, price: Any = None) -> str:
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
