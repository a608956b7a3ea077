"""`tandemq report`."""

from pathlib import Path
from typing import Annotated

import typer

from .._base.errors import ModelError
from .._data.models import load_model
from .._data.tables.table_files import check_table_path
from .._model.features import is_priced
from .._pricing.price_list import DEFAULT_ROWS
from .._show.lookup import view_of
from .._show.report.run import report
from .._show.view import attributes, print_json, print_parts, warn
from .options import EitherMethod, Json, ModelFile, Rows, Step, Threads, TimeLimit, read_prices

_FIELDS = "verdict recommended gains gain_ranges cautions volumes lead_times gain_intervals method"


def run(
    model_file: ModelFile,
    out: Annotated[Path, typer.Option(help="The page to write, as .html.")],
    current_price: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[CLASS=]PRICE",
            help="Today's price, to measure the others against. Repeat it for each class.",
        ),
    ] = None,
    out_list: Annotated[
        Path | None, typer.Option(help="Save the recommended list, as .csv or .xlsx.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's title.")] = None,
    step: Step = None,
    rows: Rows = DEFAULT_ROWS,
    as_json: Json = False,
    tol: Annotated[
        float | None,
        typer.Option(
            help="The relative tolerance on each gain.", show_default="1e-6, or 2e-3 if simulated"
        ),
    ] = None,
    method: EitherMethod = "auto",
    threads: Threads = None,
    seed: Annotated[int, typer.Option(help="Repeats a simulation.")] = 0,
    time_limit: TimeLimit = None,
) -> None:
    """Write one page for a manager: how to price, what that earns, and what was assumed."""
    model = load_model(model_file)
    if out_list is not None:
        check_table_path(out_list)
        if not is_priced(model):
            raise ModelError("the model has no prices, so --out-list has no list to save")
    page = report(
        model,
        out,
        current_price=read_prices("--current-price", current_price, model),
        title=title,
        step=step,
        rows=rows,
        tol=tol,
        method=method,
        threads=threads,
        seed=seed,
        time_limit=time_limit,
    )
    if page.price_list is not None and out_list is not None:
        page.price_list.save(out_list)
    warn(text for text in page.cautions if as_json or text not in page.verdict)
    if as_json:
        listed = page.price_list and view_of(page.price_list).fields()
        promise = " promise_values breaks_promise promise_cost" if model.promise else ""
        print_json(attributes(page, _FIELDS + promise) | {"price_list": listed})
    else:
        print_parts([page.verdict])
        print(f"\nThe report is in {out}.", flush=True)
