"""What tables and figures call the stations, the parts of a state, money and time."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from itertools import accumulate, pairwise

from .._base.digits import show_figure, show_money, show_price, show_share
from .._base.hours import MINUTES, SECONDS, show_span, standard_unit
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
    last = name.replace("_", " ").split(" ")[-1]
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


def quote(model: Model, price: float) -> str:
    """Write a price for a sentence, with its currency."""
    return _in_currency(model, show_price(price))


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
