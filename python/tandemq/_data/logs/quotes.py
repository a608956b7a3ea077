"""Find the demand curve, a menu and the rate of potential customers in a log of quotes."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._base.hours import SECONDS
from ..._model.laws.base import Floats
from ..demand.fit import Demand, fit_observations
from ..demand.from_table import Options, from_sheet
from ..demand.observations import Observations, tally
from ..tables.dates import DAY, sample_dates
from ..tables.headers import Heading, find_columns, is_money
from ..tables.numbers import read_amount
from ..tables.sheets import Sheet, open_table
from ..tables.tables import Table
from .clock import Clock
from .columns import NOT_THE_WORK, QUOTES, LogOptions, find_named, other_headings
from .laws import rounded
from .moments import (
    STRAY,
    Moments,
    holds_numbers,
    read_moments,
    resolution,
    show_moment,
    stray_time,
)

_DATE, _TIME = QUOTES
_LATER = re.compile(f"requested|start|deliver|clos|expir|valid|{NOT_THE_WORK.pattern}")
_MOST_PRICES = 300  # distinct ones in a model file. Beyond them, prices are kept to three digits.
_MOST_ON_MENU = 16
_ENOUGH_DATES = 50  # to tell a stray one


class Quotes(NamedTuple):
    demand: Demand
    rate: float | None  # of all quotes, answered or not. None if they have no dates.
    currency: str | None
    columns: dict[str, str]
    unused: list[str]
    first_row: dict[str, str]  # the first date, as it was understood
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
    """Fit the quotes, and add what is assumed to `notes`. `options` may name their dates."""
    known = answers.meanings.recognise
    with open_table(source, known, sheet=options.sheet, encoding=options.encoding) as sheet:
        answers.meanings.ignore = [t for t in options.ignore if find_columns(sheet.headings, t)]
        data = from_sheet(sheet, answers)
        if data.accepted is None:
            raise ModelError("these are reservation prices, but quotes need a price and an answer")
        demand = fit_observations(distribution, _compact(data))
        columns = demand.columns
        taken = sheet.find_all([*answers.meanings.ignore, *filter(None, columns.values())])
        rate, first = None, {}
        if positions := _date_columns(sheet, options, taken, notes):
            # A time of day takes its date from the column that `read_moments` calls "date".
            name = list(positions)[-1]
            days = {"date": positions[_DATE]} if name != _DATE else {}
            table = Table(sheet, days | {name: positions[name]}, options.mark)
            others = [h.text for h in sheet.headings if h.text]  # none of them is to be searched
            moments = read_moments(table, [name], replace(options, time_unit=None, ignore=others))
            times, offsets = moments.times[0], moments.offsets
            if (row := stray_time(times)) is not None:
                raise table.refusal(next(iter(table.positions)), row, STRAY)
            span = _span(_on_the_clock(moments, clock), notes)
            rate = (demand.observations + sum(demand.skipped.values())) / span
            columns |= {name: sheet.headings[at].text for name, at in positions.items()}
            row = int(np.isfinite(times).argmax())
            first[_DATE] = show_moment(times[row], None if offsets is None else offsets[0, row])
        currency = _currency(sheet, columns)
        unused = other_headings(sheet, sheet.find_all([*filter(None, columns.values())]))
        return Quotes(
            demand, rate, currency, columns, unused, first, sheet.headings, tuple(sheet.titles)
        )


def _date_columns(
    sheet: Sheet, options: LogOptions, taken: set[int], notes: list[str]
) -> dict[str, int]:
    """Find the column that says when each quote was made, and any time of day beside it."""
    found = find_named(sheet, {_DATE: QUOTES[_DATE]}, options.columns, taken)
    free = [i for i in range(len(sheet.headings)) if i not in {*taken, *found.values()}]
    dates = {i: sample_dates(sheet.column(i), sheet.epoch) for i in [*found.values(), *free[:50]]}
    has_days = {i for i, each in dates.items() if each and (each.days > 1).any()}
    # A number such as 45001 is more likely to be the quote's own.
    dated = [i for i in sorted(has_days) if not holds_numbers(sheet.column(i))]
    dated = [i for i in dated if not NOT_THE_WORK.search(sheet.headings[i].name)]
    timely = [i for i in dated if not _LATER.search(sheet.headings[i].name)]
    choices = [found[_DATE]] if _DATE in found else timely or dated
    if _DATE in found and not options.columns and _LATER.search(sheet.headings[choices[0]].name):
        # A date that was requested or promised comes after that of the quote.
        middles = {i: np.nanmedian(each.days) for i in has_days if (each := dates[i])}
        choices += [i for i in timely if middles[i] < middles.get(choices[0], -np.inf)]
    if len(choices) > 1:
        raise sheet.header_error(
            f"any of {show([sheet.headings[i].text for i in choices])} could be the date of the "
            "quote. Choose with --column quote_date=HEADER (the option columns in Python)."
        )
    if not choices:
        return {}
    found[_DATE], heading = choices[0], sheet.headings[choices[0]]
    if not options.columns and _LATER.search(heading.name):
        notes.append(f"{show(heading.text)} was taken for the date on which each quote was made.")
    day = dates[found[_DATE]]
    if day and found[_DATE] in has_days and _TIME not in found and not (day.seconds > 0).any():
        clocks = {i: each for i in free if (each := dates.get(i)) and i not in has_days}
        for at, each in clocks.items():
            is_timed = (each.seconds > 0).any() and sheet.column(at).notna().all()
            if is_timed and re.fullmatch(
                QUOTES[_TIME][0], sheet.headings[at].name.replace("_", "")
            ):
                found[_TIME] = at
    return dict(sorted(found.items()))


def choose_menu(demand: Demand) -> list[float]:
    """Return the prices that were quoted if they are few, or else round ones across them."""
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
    """Time the first to the last, less a long pause that only a stray date or two lie beyond."""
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
    """Return the distinct times of the quotes and the end of the last, in the model's unit."""
    times, offsets = moments.times[0], None if moments.offsets is None else moments.offsets[0]
    known, step = ~np.isnan(times), resolution([times], offsets)
    distinct = np.unique(times[known])
    if distinct.size < 2 and step < DAY:
        raise ModelError("all quotes have one date, so they show no rate of customers")
    # Each date stands for a day, or in a tally for the week or the month up to the next.
    if step == DAY and distinct.size > 1 and np.diff(distinct).min() >= 7 * DAY:
        step = float(np.median(np.diff(distinct)))
    ends: Floats = np.append(distinct, distinct[-1] + step)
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
