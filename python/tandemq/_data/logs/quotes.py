"""A log of quotes: the demand curve, a menu, and the rate of potential customers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.errors import ModelError
from ..._model.laws.base import Floats
from ..demand.fit import Demand, fit_observations
from ..demand.from_table import Options, from_sheet
from ..demand.observations import Observations, tally
from ..tables.dates import DAY
from ..tables.headers import Heading, find_columns, is_money
from ..tables.numbers import read_amount
from ..tables.sheets import Sheet, open_table
from ..tables.tables import Table
from .clock import Clock
from .columns import QUOTES, Columns
from .laws import rounded
from .moments import SECONDS, Moments, read_moments, refuse_stray_time
from .visits import LogOptions

_DATE = "quote_date"
_MOST_PRICES = 300  # distinct ones in a model file. Beyond them, prices are kept to three digits.
_MOST_ON_MENU = 16
_ENOUGH_DATES = 50  # to tell a stray one


class Quotes(NamedTuple):
    demand: Demand
    rate: float | None  # of all quotes, answered or not. None if they have no dates.
    currency: str | None
    columns: dict[str, str]
    headings: list[Heading]
    titles: tuple[str, ...]


def read_quotes(
    source: object,
    distribution: str,
    answers: Options,
    options: LogOptions,
    clock: Clock,
    notes: list[str],
) -> Quotes:
    """`options` may have the heading of the dates. What is assumed is added to `notes`."""
    with open_table(source, answers.meanings.recognise, sheet=options.sheet) as sheet:
        answers.meanings.ignore = [t for t in options.ignore if find_columns(sheet.headings, t)]
        data = from_sheet(sheet, answers)
        if data.accepted is None:
            raise ModelError("these are reservation prices, but quotes need a price and an answer")
        demand = fit_observations(distribution, _compact(data))
        columns = demand.columns
        taken = sheet.find_all([*answers.meanings.ignore, *filter(None, columns.values())])
        rate = None
        if positions := Columns(QUOTES, options.columns).find(sheet, (), taken):
            table = Table(sheet, positions, options.mark)
            moments = read_moments(table, [_DATE], options.date_order, options.zone, None)
            refuse_stray_time(table, _DATE, moments.times[_DATE])
            span = _span(_on_the_clock(moments, clock), notes)
            rate = (demand.observations + sum(demand.skipped.values())) / span
            columns[_DATE] = table.heading(_DATE).text
        return Quotes(
            demand, rate, _currency(sheet, columns), columns, sheet.headings, tuple(sheet.titles)
        )


def choose_menu(demand: Demand) -> list[float]:
    """The prices that were quoted if they are few, and otherwise round ones across their range."""
    prices = demand._data.prices
    if prices.size <= _MOST_ON_MENU and prices.size > 4:
        return list(prices.tolist())
    low, high = demand.covers
    least = (high - low) / _MOST_ON_MENU
    power = 10.0 ** math.floor(math.log10(least))
    step = next(k * power for k in (1, 2, 2.5, 5, 10, 20) if k * power >= least)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    menu = {rounded(count * step, 12) for count in counts}
    return sorted(menu.union(prices.tolist()) if prices.size <= 4 else menu)


def _compact(data: Observations) -> Observations:
    if data.prices.size <= _MOST_PRICES:
        return data
    # Prices that lie close together keep more digits.
    digits = 3 + max(math.floor(math.log10(data.prices[-1] / np.ptp(data.prices))), 0)
    pooled = tally(np.array([rounded(p, digits) for p in data.prices]), data.counts, data.accepted)
    return replace(data, prices=pooled.prices, counts=pooled.counts, accepted=pooled.accepted)


def _span(times: Floats, notes: list[str]) -> float:
    """From the first to the last, but for a long pause that only a stray date or two lie beyond."""
    gaps, edge = np.diff(times), max(times.size // 100, 2)
    if (
        times.size >= _ENOUGH_DATES
        and (stray := gaps > 3 * (gaps[edge:-edge].max() or np.inf)).any()
    ):
        notes.append("A few quotes lie far from the rest, and the time between is not counted.")
        gaps = gaps[~stray]
    if not gaps.sum():
        raise ModelError("all quotes were made while the line was closed")
    return float(gaps.sum())


def _on_the_clock(moments: Moments, clock: Clock) -> Floats:
    """The distinct times of the quotes and the end of the last, in the model's unit."""
    times, offsets = moments.times[_DATE], moments.offsets
    known = ~np.isnan(times)
    distinct = np.unique(times[known])
    if distinct.size < 2 and moments.resolution() < DAY:
        raise ModelError("all quotes have one date, so they show no rate of customers")
    # Each date stands for a day, or in a tally for the week or the month up to the next.
    step = moments.resolution()
    if step == DAY and distinct.size > 1 and np.diff(distinct).min() >= 7 * DAY:
        step = float(np.median(np.diff(distinct)))
    ends = np.append(distinct, distinct[-1] + step)
    if offsets is None:
        if moments.unit and clock.seconds and clock.week is None:
            return ends * (SECONDS[moments.unit] / clock.seconds)
        if clock.is_dated:
            raise ModelError("the quotes' times are plain numbers, but the log's are dates")
        return ends / clock.length
    if clock.seconds is None:
        raise ModelError(
            "the quotes have dates, but the log has plain numbers. Say what those count, with "
            "--time-unit (the option time_unit in Python)."
        )
    open_time = replace(clock, length=clock.seconds).over(times[known], offsets[known])
    return open_time(ends)


def _currency(sheet: Sheet, columns: Mapping[str, str]) -> str | None:
    row = sheet.row(0)
    for name in ("currency", "price"):
        for position in find_columns(sheet.headings, columns[name]) if name in columns else ():
            heading, cell = sheet.headings[position], row[position].strip()
            if name == "currency" and 0 < len(cell) <= 10:
                return cell
            if (amount := read_amount(cell)) and amount.currency:
                return amount.currency
            if is_money(heading) and len(heading.unit.split()) == 1:
                return heading.unit.upper()
    return None
