"""`tandemq demand`."""

from pathlib import Path
from typing import Annotated

import typer

from .._data.demand.columns import COLUMNS
from .._data.demand.fit import DISTRIBUTIONS, fit_demand
from .._show.plots import plot_demand
from .._show.results import DemandView
from .._show.style import check_plot
from .options import (
    Answer,
    Decimal,
    Encoding,
    Ignore,
    Json,
    Sheet,
    SkipPending,
    named_answers,
    named_columns,
)


def run(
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
    plot: Annotated[
        Path | None, typer.Option(help="Draw the curve over the data, as .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit an acceptance curve to a quote log or to reservation prices."""
    if plot is not None:
        check_plot(plot)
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
