"""`fit_log`, and its result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.digits import count_of, show_share
from ..._base.errors import ModelError
from ..._base.files import PathLike, file_name
from ..._base.progress import report_stage, showing_stages
from ..._base.tabular import Tabular
from ..._base.writing import atomic_write, check_writable
from ..._model.keys import MAX_NOTE, MAX_NOTES, plain, read_name
from ..._model.labels import duration, station_label
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.policy import free_waiting
from ..._model.room import OverloadError, unit_loads
from ..demand.columns import COLUMNS
from ..demand.fit import Demand, check_distribution
from ..demand.from_table import Options
from ..tables.dates import ORDERS
from ..tables.headers import find_columns, listed_headings
from ..tables.numbers import decimal_mark
from .clock import make_clock
from .columns import QUOTES, VISIT_COLUMNS, LogOptions
from .draft import GUESS, Entry, write_draft
from .journeys import Journeys, trace_jobs
from .line import Line
from .moments import read_zone
from .quotes import read_quotes
from .visits import read_visits

ALL_COLUMNS = (*VISIT_COLUMNS, *COLUMNS, *QUOTES)

_SIMULATED_VISITS = 4_000_000
# The model's mean times miss the log's if they differ by this share of the time in the line, and by
# this many half-widths of a 95% interval for a log of that length. The last share is always too
# much.
_POOR_FIT, _BY_CHANCE, _NEVER_BY_CHANCE = 0.15, 1.25, 0.5
_FOR_ADVICE = {
    "observed_visits": "The visits that the times and routes rest on, for the ranges in a report.",
    "guesses": "Other values that the log allows. Advice says so if it would change with one of "
    "them. Delete a key here once you know its value.",
    "cautions": "These come before any advice. Delete any that your changes outdate.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogFit(Tabular):
    """A model fitted to a log, with what is needed to judge it. `fit_log` returns it.

    The model's times are simulated with jobs arriving as they did in the log, and so without
    prices. A time at a station runs from the job's arrival, or from the end of its service before,
    to the end of its service there. If the log has no arrivals, the first wait is left out of both.

    Attributes:
        model: The fitted model.
        jobs: The number of jobs in the log.
        visits: The number of finished visits to each station.
        log_station_times: The mean time at each station in the log.
        model_station_times: The same in the model.
        log_mean_time: The mean time in the line in the log.
        model_mean_time: The same in the model.
        demand: The fit to the quotes, or None if there were none.
        columns: The heading of each column that was used, by its meaning.
        unused_columns: The headings of the other columns, in the log and then in the quotes.
        first_row: How the first row was understood: its place, job, station and times, and the
            first quote's date. It is None in a result that was pickled without it.
        guesses: For each key of the model that a log cannot tell, how its value was chosen.
        notes: Sentences on what was assumed or left out.
        cautions: Sentences on what looks wrong, such as a mean time that the model misses.
        text: The model file, with its comments.
    """

    model: Model
    jobs: int
    visits: tuple[int, ...]
    log_station_times: Floats
    model_station_times: Floats
    log_mean_time: float
    model_mean_time: float
    demand: Demand | None
    columns: dict[str, str]
    unused_columns: tuple[str, ...]
    guesses: dict[str, str]
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    text: str
    first_row: dict[str, str] | None = None

    def save(self, path: PathLike) -> None:
        """Write the model to a .toml file, which `load_model` reads."""
        check_model_path(path)
        with atomic_write(path) as file:
            file.write(self.text.encode())

    def __repr__(self) -> str:
        return (
            f"LogFit({self.jobs:,} jobs at {checks.show(list(self.model.names or ()))}, "
            f"log_mean_time={self.log_mean_time:.4g}, model_mean_time={self.model_mean_time:.4g}, "
            f"guesses={list(self.guesses)})"
        )


def check_model_path(path: PathLike) -> None:
    if Path(file_name(path)).suffix.lower() != ".toml":
        raise ModelError(f"{file_name(path)}: a fitted model's name must end in .toml")
    check_writable(path)


def fit_log(
    log: object,
    *,
    quotes: object = None,
    time_unit: str | None = None,
    currency: str | None = None,
    hours: str | None = None,
    time_zone: str | None = None,
    date_order: str | None = None,
    skip_bad: bool = False,
    buffers: ArrayLike | None = None,
    servers: ArrayLike | None = None,
    holding_costs: ArrayLike | None = None,
    prices: ArrayLike | None = None,
    distribution: str = "best",
    answers: Mapping[str, str | bool | None] | None = None,
    skip_pending: bool = False,
    columns: Mapping[str, str] | None = None,
    ignore: str | Sequence[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    quotes_sheet: str | None = None,
    encoding: str | None = None,
) -> LogFit:
    """Fit a model to a log of the visits that jobs made to stations.

    Args:
        log: A CSV, Parquet or XES file, a workbook or a DataFrame with the columns job, station,
            start and end, and if possible arrived. Times are dates, or plain numbers. A duration
            may stand for the end, and a row may also be one event or one whole job.
        quotes: A table of quotes as `fit_demand` takes it, with their dates. It gives the demand
            curve and the rate of potential customers. Without it the model has no prices.
        time_unit: The model's: "second", "minute", "hour", "day" or "week". By default one that
            suits the services. For plain numbers, what they count, unless a heading says so.
        currency: What to call the money. By default, what the quotes call it.
        hours: The opening hours, such as "Mon-Fri 08:00-17:00", or "always". By default they are
            found from the log.
        time_zone: That of the opening hours and of times that name none, such as "Europe/Berlin".
        date_order: "dmy", "mdy" or "ymd", for dates that do not show it themselves.
        skip_bad: Leave out rows that cannot be true, such as an end before its start.
        buffers: The waiting places at each station, or "unlimited", in place of a guess.
        servers: The servers at each station, in place of those that the log shows.
        holding_costs: The cost per job and unit time at each station. By default none.
        prices: The menu. By default it spans the prices that were quoted.
        distribution: The demand curve, as in `fit_demand`. By default the one of lowest AIC.
        answers: What the quotes' own answers mean, as in `fit_demand`.
        skip_pending: Leave quotes that are neither yes nor no out of the demand curve.
        columns: The tables' own headers, as in `{"job": "Order", "quote_date": "Sent"}`.
        ignore: The headers of columns that must not be used, in either table.
        decimal: "point" or "comma", the decimal mark. By default it is inferred.
        sheet: The log's sheet in a workbook. By default, the one with these columns.
        quotes_sheet: The same for the quotes.
        encoding: That of the text files, such as "cp1250". By default it is detected.

    Raises:
        ModelError: A table cannot be read, or has a row that cannot be true. It names the row.
    """
    if not isinstance(skip_bad, bool | np.bool_):
        raise ModelError(f"skip_bad must be True or False, not {checks.show(skip_bad)}")
    named = _checked_columns(columns)
    options = LogOptions(
        {name: named[name] for name in VISIT_COLUMNS if name in named},
        listed_headings("ignore", ignore),
        decimal_mark(decimal),
        sheet,
        date_order and checks.choice("date_order", date_order, ORDERS),
        read_zone(time_zone),
        None if time_unit is None else read_name("time_unit", time_unit),
        bool(skip_bad),
        encoding,
        has_single_servers=bool(np.all(np.asarray(servers, object) == 1)),
    )
    of_demand = {name: named[name] for name in COLUMNS if name in named}
    answering = Options.checked(of_demand, None, decimal, False, answers, skip_pending)
    distribution = check_distribution("distribution", distribution)
    if quotes is None and (prices is not None or answering.answers.are_given or of_demand):
        raise ModelError("prices, answers and the columns of quotes need the quotes themselves")

    with showing_stages("fitting"):
        visits = read_visits(log, options)
        report_stage("following the jobs")
        clock = make_clock(visits, hours, options.time_unit)
        journeys = trace_jobs(visits, clock)
        offers = None
        if quotes is not None:
            dated = {name: named[name] for name in QUOTES if name in named}
            own = replace(options, columns=dated, sheet=quotes_sheet)
            offers = read_quotes(quotes, distribution, answering, own, clock, visits.notes)
        for text in options.ignore:
            if not find_columns([*visits.headings, *(offers.headings if offers else ())], text):
                raise ModelError(
                    f"no column is headed {checks.show(text)}, so it cannot be ignored"
                )
        line = Line(journeys, visits.resolution / clock.length, visits.notes, visits.cautions)
        given = {"servers": servers, "buffers": buffers, "holding_costs": holding_costs}
        given = {key: values for key, values in given.items() if values is not None}
        for key, values in given.items():
            line.give(key, values)
        report_stage("simulating the model")
        stays, mean_time = _simulated_times(line, journeys)
        if offers is not None:
            line.add_demand(offers, prices)
            if "servers" not in given:
                line.doubt_servers()
        line.limit_phases()

    labels = {"time_unit": clock.unit, "currency": currency or (offers and offers.currency)}
    model = line.model(**labels)
    timed = journeys.station[~np.isnan(journeys.service)]
    fit = LogFit(
        model=model,
        jobs=int(np.count_nonzero(journeys.is_first)),
        visits=tuple(np.bincount(timed, minlength=len(journeys.names)).tolist()),
        log_station_times=journeys.mean_stays(),
        model_station_times=stays,
        log_mean_time=journeys.mean_time(),
        model_mean_time=mean_time,
        demand=offers and offers.demand,
        columns=visits.columns | (offers.columns if offers else {}),
        unused_columns=(*visits.unused, *(offers.unused if offers else ())),
        first_row=visits.first_row | (offers.first_row if offers else {}),
        guesses={
            key: entry.comment.partition(GUESS)[2]
            for key, entry in line.entries.items()
            if GUESS in entry.comment
        },
        notes=tuple(line.notes),
        cautions=(*filter(None, [free_waiting(model)]), *line.cautions, *line.tips),
        text="",
    )
    return _with_text(fit, line, [*visits.titles[:2], *(offers.titles[:2] if offers else ())])


def _checked_columns(columns: object) -> dict[str, str]:
    if not isinstance(columns, Mapping | None):
        raise ModelError(f"columns must be such as {{'job': 'Order'}}, not {checks.show(columns)}")
    checks.keys("columns", columns or {}, (), ALL_COLUMNS)
    for name, text in (columns or {}).items():
        if not (isinstance(text, str) and text.strip()):
            raise ModelError(f"columns.{name} must be a header, not {checks.show(text)}")
    return dict(columns or {})


def _simulated_times(line: Line, journeys: Journeys) -> tuple[Floats, float]:
    """Return the model's mean times at each station and in the line, measured as a log does.

    If they miss the log's by more than its length explains, add a caution.
    """
    from ..._pricing.simulation.run import simulate

    model, logged = line.model(), int(np.count_nonzero(journeys.is_first))
    customers = max(int(_SIMULATED_VISITS * logged / journeys.station.size), 1000)
    try:
        run = simulate(model, customers=customers, seed=0)
    except OverloadError:
        worst = station_label(model, int(unit_loads(model).argmax()))
        line.cautions.append(
            f"In the model, {worst} gets more work than it can do, so its queue grows without end. "
            "The log may be short, or there may be more servers or less room than it shows."
        )
        return np.full(model.stations, math.inf), math.inf
    # A log counts a blocked job with the station that it waits for.
    jobs = run.mean_jobs - run.mean_blocked + np.roll(run.mean_blocked, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        stays = run.mean_jobs / run.station_times
        if not journeys.has_arrivals:
            waiting = run.mean_jobs - run.mean_blocked - run.utilization * model.servers
            firsts = journeys.station[np.flatnonzero(journeys.enters) + journeys.has_doorway]
            entering = run.throughput * np.bincount(firsts, minlength=model.stations) / firsts.size
            jobs -= np.nan_to_num(waiting * entering / stays)
        times, whole = jobs / stays, float(jobs.sum() / run.throughput)
    # The run's interval, widened to the log's length, is how far a true model may be from the log.
    spreads = [
        np.diff(run.intervals[name], axis=0)[0] / 2 for name in ("station_times", "mean_time")
    ]
    chance = _BY_CHANCE * math.sqrt(run.throughput * run.time / logged) * np.append(*spreads)
    seen = journeys.mean_time()
    misses = np.nan_to_num(np.abs(np.append(times - journeys.mean_stays(), whole - seen)))
    if (
        misses > np.fmax(_POOR_FIT * seen, np.fmin(chance, _NEVER_BY_CHANCE * max(seen, whole)))
    ).any():
        line.cautions.append(
            f"The model misses the log's mean times, most of all at "
            f"{station_label(model, int(misses[:-1].argmax()))}: a job's time in the line is "
            f"{_difference(whole, seen)} in the model. The servers or the guesses may be wrong, or "
            "jobs may wait for what the model lacks: transport, batches, shifts or rush hours."
        )
    return times, whole


def _difference(found: float, seen: float) -> str:
    share = abs(found / seen - 1)
    return (
        f"{show_share(share)} {'more' if found > seen else 'less'}" if share >= 1e-3 else "the same"
    )


def describe_check(fit: LogFit) -> str:
    """The model's mean time beside the log's, as a sentence."""
    seen, found = fit.log_mean_time, fit.model_mean_time
    if not (seen > 0 and found >= 0):
        return "No job is in the log from beginning to end, so there is no mean time to check."
    text = f"A job spends {duration(fit.model, seen)} in the line in the log"
    if found == math.inf:
        return f"{text}, but in the model the time grows without end."
    return f"{text}, and {duration(fit.model, found)} in the model: {_difference(found, seen)}."


def describe_guesses(fit: LogFit) -> list[str]:
    return [f"A guess, for {key.replace('_', ' ')}: {text}" for key, text in fit.guesses.items()]


def _with_text(fit: LogFit, line: Line, titles: Sequence[str]) -> LogFit:
    """Add the file, and the notes, cautions and guesses that a report will use."""
    source = f"The model was fitted to a log of {count_of(fit.jobs, 'job')}"
    source += f" and {count_of(fit.demand.observations, 'quote')}." if fit.demand else "."
    notes = [
        source + "".join(f" One is headed \u201c{title}\u201d." for title in dict.fromkeys(titles)),
        describe_check(fit),
        *describe_guesses(fit),
        *fit.notes,
    ]
    model = fit.model.replace(
        notes=[note[:MAX_NOTE] for note in notes[:MAX_NOTES]],
        cautions=[text[:MAX_NOTE] for text in line.cautions[:MAX_NOTES]],
        guesses=line.others,
        observed_visits=fit.visits,
    )
    entries = [Entry(key, getattr(model, key)) for key in ("time_unit", "currency")]
    entries = [entry for entry in entries if entry.value] + list(line.entries.values())
    for key, comment in _FOR_ADVICE.items():
        if value := plain(getattr(model, key)):
            entries.append(
                Entry(key, value, comment, [""] * len(value) if key == "cautions" else ())
            )
    comment = "A report lists these with what it assumes. Delete any that your changes outdate."
    entries.append(Entry("notes", model.notes, comment, [""] * len(model.notes or ())))
    rows = zip(model.names or (), fit.log_station_times, fit.model_station_times, strict=True)
    heading = [
        f"Written by tandemq fit. Check each value that is marked {GUESS.rstrip(': ')}.",
        "",
        f" {'mean time at':<24}{'in the log':>12}{'in the model':>14}",
        *(f" {name[:23]:<24}{seen:>12.4g}{found:>14.4g}" for name, seen, found in rows),
        f" {'all stations':<24}{fit.log_mean_time:>12.4g}{fit.model_mean_time:>14.4g}",
    ]
    return replace(fit, model=model, text=write_draft(heading, entries))
