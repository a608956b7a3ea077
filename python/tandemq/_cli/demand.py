"""`tandemq demand`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .._base.checks import show
from .._data.demand.columns import COLUMNS
from .._data.demand.fit import DISTRIBUTIONS, Demand, fit_demand, parameters
from .._show.demand import plot_demand
from .._show.style import check_plot
from .options import Answer, Decimal, Ignore, Json, Sheet, SkipPending, named_answers, named_columns
from .output import attributes, print_columns, print_notes, report

_SHOWN = 7  # prices, or answers that were skipped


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
    )
    low, high = demand.covers
    prices = price or _round_prices(low, high)
    chances = demand(prices)
    if plot is not None:
        plot_demand(demand, plot)
    fields: dict[str, Any] = attributes(demand, ("kind", "observations", "covers", "distribution"))
    unused = demand.unused_columns
    compares = distribution.strip().lower() == "best"
    if as_json:
        fields |= attributes(demand, ("log_likelihood", "aic", "skipped"))
        fields |= {"laws": demand.compare_laws() if compares else None}
        fields |= {"columns": demand.columns, "unused_columns": unused}
        fields |= {"prices": prices, "acceptance": chances, "reservation_price": demand.to_dict()}
    else:
        fields["covers"] = f"{low:.10g} to {high:.10g}"
        fields |= parameters(demand)
        if np.isfinite(demand.log_likelihood):
            fields["log_likelihood"] = f"{demand.log_likelihood:.2f}"
        fields |= {f"accept {a:.10g}": f"{p:.1%}" for a, p in zip(prices, chances, strict=True)}
        fields["columns"] = "\n".join(f"{name} = {text}" for name, text in demand.columns.items())
        if unused:
            fields["unused_columns"] = unused
        if skipped := list(demand.skipped.items()):
            lines = [f"{count:,} with {show(text)}" for text, count in skipped[:_SHOWN]]
            fields["skipped"] = "\n".join(lines + ["and others"] * (len(skipped) > _SHOWN))
    report(fields, as_json)
    if compares and not as_json:
        _print_laws(demand)


def _print_laws(demand: Demand) -> None:
    """Every curve's fit to the same data, the best first."""
    laws = demand.compare_laws()
    rows = [
        [name, size, f"{likelihood:.2f}", f"{aic:.2f}", f"{aic - laws['aic'][0]:.2f}"]
        for name, size, likelihood, aic, _ in zip(*laws.values(), strict=True)
        if not np.isnan(aic)
    ]
    print()
    print_columns(("distribution", "parameters", "log likelihood", "AIC", "above the best"), rows)
    failed = zip(laws["distribution"], laws["error"], strict=True)
    if names := [name for name, cause in failed if cause]:
        print_notes([f"These could not be fitted to the data: {', '.join(names)}."])


def _round_prices(low: float, high: float) -> list[float]:
    """The two ends, and a few round prices between them."""
    least = (high - low) / _SHOWN
    unit = 10.0 ** np.floor(np.log10(least))
    step = next(k * unit for k in (1, 2, 5, 10, 20) if k * unit >= least)
    inner = (float(f"{(low // step + k) * step:.12g}") for k in range(1, _SHOWN + 1))
    return [low, *(a for a in inner if low < a < high), high]
