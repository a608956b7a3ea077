"""The commands that fit data: `fit` and `demand`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .._base.errors import ModelError
from .._base.hours import SECONDS
from .._data.demand.columns import COLUMNS
from .._data.demand.fit import DISTRIBUTIONS, fit_demand
from .._data.logs.draft import is_untouched
from .._data.logs.fit import check_model_path, fit_log
from .._show.plots import plot_demand
from .._show.results import DemandView, LogFitView
from .options import (
    Answer,
    Decimal,
    Encoding,
    Ignore,
    Json,
    Plot,
    Sheet,
    SkipPending,
    named_answers,
    named_columns,
    numbers,
)

_EACH = "one number, or one a station, as 6,2,1."
_LARGEST_DRAFT = 16 * 2**20  # bytes


def _text(metavar: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=default)


def fit(
    log_file: Annotated[
        Path,
        typer.Argument(
            metavar="LOG",
            help="A CSV, Excel, Parquet or XES file of visits: job, station, start, end, arrived.",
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
    distribution: Annotated[str, _text("NAME", "The demand curve, as in demand.", True)] = "best",
    answer: Answer = None,
    skip_pending: SkipPending = False,
    column: Annotated[
        list[str] | None,
        _text(
            "NAME=HEADER",
            "A table's own header for job, station, start, end, arrived, date, duration, "
            "timestamp or lifecycle, or for the quotes' price, accepted or quote_date. Repeat it "
            "for more.",
        ),
    ] = None,
    ignore: Ignore = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    quotes_sheet: Annotated[str | None, _text("NAME", "The quotes' sheet.")] = None,
    encoding: Annotated[str | None, _text("NAME", "Of text files, as cp1250.", "detected")] = None,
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
    found = fit_log(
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
        encoding=encoding,
    )
    try:
        if out is not None:
            found.save(out)
    finally:
        LogFitView(found, is_brief=True).show(as_json)
    if not as_json:
        print(f"\nThe model is in {out}." if out else "\nTo save the model, add --out.")


def _may_replace(path: Path) -> bool:
    size = path.stat().st_size
    return not size or (
        size < _LARGEST_DRAFT and is_untouched(path.read_text("utf-8", errors="replace"))
    )


def demand(
    data_file: Annotated[
        Path,
        typer.Argument(
            metavar="DATA",
            help="A CSV file or a workbook, with price and accepted, or with reservation_price.",
            show_default=False,
        ),
    ],
    distribution: Annotated[
        str, typer.Option(help=f"One of {', '.join(DISTRIBUTIONS)}. best compares all by AIC.")
    ] = "isotonic",
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=HEADER", help=f"The file's own header for one of {', '.join(COLUMNS)}."
        ),
    ] = None,
    ignore: Ignore = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    answer: Answer = None,
    skip_pending: SkipPending = False,
    all_rows: Annotated[
        bool, typer.Option("--all-rows", help="Take even a row that looks like a total for data.")
    ] = False,
    price: Annotated[
        list[float] | None,
        typer.Option(help="A price at which to show acceptance. Repeat it for more."),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit an acceptance curve to a quote log or to reservation prices."""
    demand = fit_demand(
        data_file,
        distribution=distribution,
        columns=named_columns(column),
        ignore=ignore,
        decimal=decimal,
        all_rows=all_rows,
        answers=named_answers(answer),
        skip_pending=skip_pending,
        sheet=sheet,
        encoding=encoding,
    )
    if plot is not None:
        plot_demand(demand, plot)
    DemandView(demand, price, compares=distribution.strip().lower() == "best").show(as_json)
