"""What tables and figures call the stations, the parts of a state, money and time."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import show
from .._base.digits import show_figure, show_money, show_price, show_share
from .._base.errors import ModelError
from .._base.hours import (
    ALWAYS,
    MINUTES,
    SECONDS,
    read_hours,
    read_span,
    show_hours,
    show_span,
    standard_unit,
)
from .classes import schedule_of
from .features import is_priced
from .model import Model, is_charged
from .states import state_columns

_PLURAL_IN_S = ("second", "minute", "hour", "shift", "day", "week", "month", "quarter", "year")
# A working day has no fixed number of hours, so it is not listed.
_SMALLER_UNITS = {
    "week": (7, "day"),
    "day": (24, "hour"),
    "hour": (60, "minute"),
    "working hour": (60, "working minute"),
    "minute": (60, "second"),
    "working minute": (60, "second"),
}
_PART = 0.9995  # A time of less than this would be written as under 1.


def station_label(model: Model, j: int) -> str:
    """Return the name of the station of index j, on one line, or else its number."""
    return " ".join(model.names[j].split()) if model.names else f"station {j + 1}"


def station_labels(model: Model) -> list[str]:
    return [station_label(model, j) for j in range(model.stations)]


def slot_labels(model: Model) -> list[str]:
    """Return the name of each slot, or else its time in a period of a day or a week, or its number.

    Such a period is taken to begin at midnight, and a week on Monday.
    """
    schedule = schedule_of(model)
    if schedule.names:
        return list(schedule.names)
    minutes = SECONDS.get(standard_unit(model.time_unit or "") or "", 0) / 60
    ends = [minutes * end for end in accumulate(schedule.lengths, initial=0.0)]
    whole = [round(min(end, 8 * MINUTES)) for end in ends]
    is_on_minutes = all(abs(a - b) < 1e-6 for a, b in zip(ends, whole, strict=True))
    if model.schedule and is_on_minutes and whole[-1] in (MINUTES, 7 * MINUTES):
        return [show_span(a, b, with_days=whole[-1] > MINUTES) for a, b in pairwise(whole)]
    return [f"slot {k}" for k in range(1, len(ends))]


class SlotNames:
    """Writes a set of a model's slots for people, as in "Mon-Fri 08:00-11:00", and reads it back.

    Attributes:
        minutes: Whether each minute of the week is in each slot, or None if the slots are not
            named by their hours.
    """

    def __init__(self, model: Model) -> None:
        self.labels = [" ".join(name.replace(";", ",").split()) for name in slot_labels(model)]
        spans = [span for span in map(read_span, self.labels) if span is not None]
        is_timed = len(spans) == len(self.labels) and np.sum(spans, axis=0).max() == 1
        self.minutes: NDArray[np.bool_] | None = np.array(spans) if is_timed else None

    def show(self, slots: Sequence[int]) -> str:
        if len(slots) in (0, len(self.labels)) and ALWAYS not in map(str.casefold, self.labels):
            return ALWAYS
        if self.minutes is None or len(slots) == 1:
            return "; ".join(self.labels[k] for k in slots or range(len(self.labels)))
        return show_hours(self.minutes[list(slots)].max(axis=0)).removeprefix("Mon-Sun ")

    def read(self, text: str) -> list[int]:
        places = {label.casefold(): k for k, label in enumerate(self.labels)}
        names = [" ".join(part.split()).casefold() for part in text.split(";")]
        if all(name in places for name in names):
            return [places[name] for name in names]
        if names in ([ALWAYS], ["any"], ["all"]):
            return list(range(len(self.labels)))
        if self.minutes is None or not text.strip():
            raise ModelError(f"{show(text)} is none of the model's slots, {show(self.labels)}")
        inside = (self.minutes & read_hours(text)).sum(axis=(1, 2))
        if (is_cut := (inside > 0) & (inside < self.minutes.sum(axis=(1, 2)))).any():
            cut = self.labels[is_cut.argmax()]
            raise ModelError(f"{show(text)} holds only a part of the model's slot {show(cut)}")
        if not inside.any():
            raise ModelError(f"{show(text)} holds none of the model's slots")
        return list(map(int, np.flatnonzero(inside)))


def price_label(name: str | None) -> str:
    """Return the heading of a class's prices, or of the prices if there are no classes."""
    return f"price for {' '.join(name.split())}" if name else "price"


def promised(model: Model) -> str:
    """Return the promise as a clause, such as "90% of jobs leave within 8 hours"."""
    promise = model.promise
    assert promise is not None
    if promise.kind == "loss_probability":
        return f"at most {100 * promise.limit:.6g}% of customers find no room"
    if promise.share is None:
        return f"a job spends at most {duration(model, promise.limit)} in the line on average"
    return f"{100 * promise.share:.6g}% of jobs leave within {duration(model, promise.limit)}"


def per_time(model: Model) -> str:
    """Return the words for a rate's unit, such as "per day"."""
    return f"per {model.time_unit or 'unit time'}"


def gain_unit(model: Model) -> str:
    """Return the gain's unit, such as "EUR per day", or "" if the model names none."""
    currency = model.currency if is_priced(model) else None
    return f"{currency} {per_time(model)}" if currency else rate_unit(model)


def rate_unit(model: Model) -> str:
    return per_time(model) if model.time_unit else ""


def time_units(model: Model) -> str:
    """Return the unit of time in the plural, or "" if there is none. A short "h" stays as it is."""
    unit = model.time_unit or ""
    return f"{unit}s" if unit.endswith(_PLURAL_IN_S) else unit


def unit_of(model: Model, name: str) -> str:
    """Return the unit of a row or a column of this name, or "" if the model names none."""
    last = re.split(" for | at ", name)[0].replace("_", " ").split(" ")[-1]
    if last in ("gain", "bound", "revenue", "cost") or name.startswith(("one more", "1%")):
        return gain_unit(model)
    if last in ("throughput", "volume", "rates"):
        return rate_unit(model)
    if last in ("time", "times", "service") or name.startswith("time"):
        return time_units(model)
    return (model.currency or "") if last == "price" else ""


def with_unit(label: str, unit: str | None) -> str:
    """Return a heading with its unit, such as "price (EUR)"."""
    return f"{label} ({unit})" if unit else label


def money(model: Model, amount: float) -> str:
    """Write an amount of money for a sentence, rounded and with its currency."""
    return _in_currency(model, show_money(amount))


def quote(model: Model, price: Any) -> str:
    """Write a price for a sentence, with its currency, or else the price for each class."""
    if isinstance(price, Mapping):
        return listed([f"{quote(model, own)} for {name}" for name, own in price.items()])
    return "no offer" if price is None else _in_currency(model, show_price(price))


def earnings(model: Model, gain: float) -> str:
    """Write a gain for a sentence, such as "2,568 EUR per day"."""
    return f"{money(model, gain)} {per_time(model)}"


def earns(model: Model, gain: float) -> str:
    """Write a gain with its verb, such as "earns 2,568 EUR per day" or "loses 5 EUR per day"."""
    return f"{'loses' if gain < 0 else 'earns'} {earnings(model, abs(gain))}"


def duration(model: Model, time: float) -> str:
    """Write a time with its unit, or with a smaller unit if it is only a part of the model's."""
    unit = model.time_unit or "time unit"
    while 0 < time < _PART and unit in _SMALLER_UNITS:
        count, unit = _SMALLER_UNITS[unit]
        time *= count
    figure = show_figure(time, 3)
    is_plural = figure != "1" and unit.endswith((*_PLURAL_IN_S, "time unit"))
    return f"{figure} {unit}{'s' if is_plural else ''}"


def _in_currency(model: Model, number: str) -> str:
    """Add the currency to a number. A sign such as $ goes before it, and a code after it."""
    currency = model.currency
    if not currency:
        return number
    if unicodedata.category(currency[-1]) == "Sc":
        return f"-{currency}{number[1:]}" if number.startswith("-") else f"{currency}{number}"
    return f"{number} {currency}"


def gain_label(model: Model) -> str:
    """Return what to call the gain, which is the throughput if there are no prices or costs."""
    return "gain" if is_priced(model) or is_charged(model) else "throughput"


def column_labels(model: Model) -> list[str]:
    """Return the headings of a price list's columns, but for the price."""
    labels = []
    for group in state_columns(model):
        for column in group:
            kind, _, number = column.partition("_")
            if number and model.names:
                labels.append(f"{station_label(model, int(number) - 1)} {kind}")
            else:
                labels.append(column.replace("_", " "))
    return labels


def listed(words: Sequence[str]) -> str:
    """Return the words as in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def more_than(model: Model, gain: float, other: float) -> str:
    """Say how much more or less `gain` is than `other`, as in "139 EUR (5.7%) more"."""
    share = f" ({show_share(abs(gain - other) / other)})" if abs(gain - other) < 10 * other else ""
    return f"{money(model, abs(gain - other))}{share} {'more' if gain >= other else 'less'}"


def spell_label(model: Model, regime: int) -> str:
    """Name a regime of arrivals for a manager, as in "busy spells (12 per hour)"."""
    assert model.arrival_regimes is not None
    rates = model.arrival_regimes.rates
    kind = ""
    if rates.count(rates[regime]) == 1:
        kind = {min(rates): "quiet ", max(rates): "busy "}.get(rates[regime], "")
    number = f" of kind {regime + 1}" if rates.count(rates[regime]) > 1 else ""
    return f"{kind}spells{number} ({show_figure(rates[regime], 3)} customers {per_time(model)})"
