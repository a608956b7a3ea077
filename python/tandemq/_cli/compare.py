"""`tandemq compare`."""

from .._compare import FIELDS, Comparison, compare
from .._engine import DEFAULT_TOL
from .._files.models import load_model
from .._gaps import show_gap
from .._rates import gap_in
from .columns import print_columns
from .options import Json, Method, ModelFile, Threads, Tol
from .output import attributes, report

_KINDS = ("dynamic", "static", "simple")
_MONEY = ("revenue", "cost")


def run(
    model_file: ModelFile,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Set dynamic pricing beside the best single price and the simple price."""
    model = load_model(model_file)
    row = compare(model, tol=tol, method=method, threads=threads)
    if as_json:
        money = [f"{kind}_{part}" for kind in _KINDS for part in _MONEY]
        report(attributes(row, (*FIELDS, *money)), as_json)
    else:
        _print(row)


def _print(row: Comparison) -> None:
    money = _MONEY if any(row.model.holding_costs) else ()
    lines: list[list[str | float]] = [["upper bound", "", *[""] * len(money), row.upper_bound, ""]]
    for kind in _KINDS:
        amounts = [getattr(row, f"{kind}_{part}") for part in (*money, "gain")]
        if kind == "dynamic":
            lines.append([kind, "by state", *amounts, ""])
        else:
            gap = gap_in(row, kind)
            shown = show_gap(gap.value, gap.upper, gap.resolved)
            lines.append([kind, getattr(row, f"{kind}_price"), *amounts, shown])
    print_columns(("pricing", "price", *money, "gain", "gap"), lines)
