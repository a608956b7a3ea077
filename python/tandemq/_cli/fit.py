"""`tandemq fit`."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .._base.digits import show_figure
from .._base.errors import ModelError
from .._data.logs.draft import is_untouched
from .._data.logs.fit import LogFit, check_model_path, describe_check, fit_log
from .._data.logs.moments import SECONDS
from .._model.features import mean_arrival_rate
from .._model.labels import per_time, time_units
from .._show.tables import columns_of
from .options import (
    Answer,
    Decimal,
    Ignore,
    Json,
    Sheet,
    SkipPending,
    named_answers,
    named_columns,
    numbers,
)
from .output import attributes, print_columns, print_lead, print_notes, report, warn

_FIELDS = (
    *("jobs", "visits", "log_station_times", "model_station_times", "log_mean_time"),
    *("model_mean_time", "columns", "unused_columns", "guesses", "notes", "cautions"),
)
_EACH = "one number, or one a station, as 6,2,1."
_LARGEST_DRAFT = 16 * 2**20  # bytes


def _text(metavar: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=default)


def run(
    log_file: Annotated[
        Path,
        typer.Argument(
            metavar="LOG",
            help="A CSV file or a workbook with a row a visit: job, station, start, end, arrived.",
            show_default=False,
        ),
    ],
    out: Annotated[Path | None, typer.Option(help="Save the model, as .toml.")] = None,
    quotes: Annotated[
        Path | None, typer.Option(help="A table of quotes: date, price and accepted.")
    ] = None,
    time_unit: Annotated[
        str | None, _text("UNIT", f"The model's: {', '.join(SECONDS)}.", "one that suits")
    ] = None,
    currency: Annotated[str | None, _text("NAME", "Such as EUR.", "the quotes' own")] = None,
    hours: Annotated[
        str | None, _text("HOURS", "As 'Mon-Fri 08:00-17:00', or always.", "found from the log")
    ] = None,
    time_zone: Annotated[
        str | None, _text("ZONE", "Of the hours, and of times that name none, as Europe/Berlin.")
    ] = None,
    date_order: Annotated[
        str | None, _text("dmy|mdy|ymd", "For dates such as 03/04/2025.", "proved from the dates")
    ] = None,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Leave out rows that cannot be true.")
    ] = False,
    buffers: Annotated[str | None, _text("LIST", f"Waiting places: {_EACH}", "a guess")] = None,
    servers: Annotated[str | None, _text("LIST", f"Servers: {_EACH}", "from the log")] = None,
    holding_costs: Annotated[
        str | None, _text("LIST", f"The cost per job and unit time: {_EACH}")
    ] = None,
    prices: Annotated[
        str | None, _text("LIST", "The menu, as 500,600,700.", "those that were quoted")
    ] = None,
    distribution: Annotated[str, _text("LAW", "The demand curve, as in demand.", True)] = "best",
    answer: Answer = None,
    skip_pending: SkipPending = False,
    column: Annotated[
        list[str] | None,
        _text(
            "NAME=HEADER",
            "A table's own header for job, station, start, end, arrived or date, or for the "
            "quotes' price, accepted or quote_date. Repeat it for more.",
        ),
    ] = None,
    ignore: Ignore = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    quotes_sheet: Annotated[str | None, _text("NAME", "The quotes' sheet.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file even if it has been edited.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Fit a model to a log of visits, and its demand to a log of quotes."""
    if out is not None:
        check_model_path(out)
        if out.exists() and not overwrite and not _may_replace(out):
            raise ModelError(
                f"{out}: the file was written or edited by someone, and is left as it is. Name "
                "another, or add --overwrite."
            )
    menu = numbers("--prices", prices)
    fit = fit_log(
        log_file,
        quotes=quotes,
        time_unit=time_unit,
        currency=currency,
        hours=hours,
        time_zone=time_zone,
        date_order=date_order,
        skip_bad=skip_bad,
        buffers=numbers("--buffers", buffers),
        servers=numbers("--servers", servers),
        holding_costs=numbers("--holding-costs", holding_costs),
        prices=None if menu is None else np.atleast_1d(menu),
        distribution=distribution,
        answers=named_answers(answer),
        skip_pending=skip_pending,
        columns=named_columns(column),
        ignore=ignore,
        decimal=decimal,
        sheet=sheet,
        quotes_sheet=quotes_sheet,
    )
    try:
        if out is not None:
            fit.save(out)
    finally:
        if as_json:
            report(attributes(fit, _FIELDS) | {"model": fit.model.to_dict()}, as_json)
        else:
            _show(fit)
    if not as_json:
        print_notes([f"The model is in {out}." if out else "To save the model, add --out."])
    warn(fit.cautions)


def _may_replace(path: Path) -> bool:
    size = path.stat().st_size
    return not size or (
        size < _LARGEST_DRAFT and is_untouched(path.read_text("utf-8", errors="replace"))
    )


def _cell(value: str | float) -> str | float:
    if not isinstance(value, float):
        return value
    return "-" if math.isnan(value) else show_figure(value, 3)


def _show(fit: LogFit) -> None:
    model, columns = fit.model, columns_of(fit)
    print_lead(describe_check(fit))
    rows = (list(map(_cell, row)) for row in zip(*columns.values(), strict=True))
    print_columns([name.replace("_", " ") for name in columns], rows)
    kind = "potential customers" if fit.demand else "jobs"
    flow = f"{show_figure(mean_arrival_rate(model))} {kind} come {per_time(model)}."
    if unit := time_units(model):
        flow = f"Times are in {unit}, and {flow}"
    if demand := fit.demand:
        flow += f" The demand curve is {demand.distribution}, from {demand.observations:,} quotes."
    guesses = f"These are guesses, which the file explains: {', '.join(fit.guesses)}."
    used = [f"{name} = {text}" for name, text in fit.columns.items() if name != text.lower()]
    own = [f"The columns were read as {', '.join(used)}."] * bool(used)
    own += [f"Not used: {', '.join(fit.unused_columns)}."] * bool(fit.unused_columns)
    print_notes([" ".join([flow, *own, *fit.notes]), *[guesses] * bool(fit.guesses)])
