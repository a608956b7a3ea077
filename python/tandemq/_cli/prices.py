"""`tandemq prices`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._data.models import load_model
from .._data.tables.table_files import check_table_path
from .._pricing.exact.engine import DEFAULT_TOL
from .._pricing.price_list import DEFAULT_ROWS, PriceList, describe_costs, price_list, shown_table
from .options import Json, Method, ModelFile, Rows, Step, Threads, Tol
from .output import attributes, print_columns, print_lead, print_notes, report, warn

_FIELDS = ("gain", "gain_bounds", "dynamic_gain", "step", "rounding_cost", "merging_cost")


def run(
    model_file: ModelFile,
    out: Annotated[Path | None, typer.Option(help="Save the list, as .csv or .xlsx.")] = None,
    step: Step = None,
    rows: Rows = DEFAULT_ROWS,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Make a price list that fits on a page, and say what its shortness costs."""
    model = load_model(model_file)
    if out is not None:
        check_table_path(out)
    prices = price_list(model, step=step, rows=rows, tol=tol, method=method, threads=threads)
    try:
        if out is not None:
            prices.save(out)
    finally:
        if as_json:
            report(list_fields(prices), as_json)
        else:
            above, columns, _ = shown_table(prices)
            print_lead(above)
            print_columns(list(columns), zip(*columns.values(), strict=True))
            print_notes([" ".join(describe_costs(prices))])
    warn(prices.cautions)


def list_fields(prices: PriceList) -> dict[str, Any]:
    rows = [{"ranges": ranges, "price": price} for ranges, price in prices.rows]
    return {"rows": rows} | attributes(prices, _FIELDS)
