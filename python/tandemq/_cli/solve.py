"""`tandemq solve`."""

import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from .._engine import DEFAULT_TOL
from .._files.models import load_model
from .._files.policies import check_format
from .._files.writing import check_writable
from .._solve import Solution, solve
from .._states import price_list
from .options import Json, Method, ModelFile, Threads, Tol
from .output import attributes, report, show_price_list


def run(
    model_file: ModelFile,
    out: Annotated[Path | None, typer.Option(help="Save the policy, as .npz or .csv.")] = None,
    show: Annotated[bool, typer.Option("--show", help="Print the price for each state.")] = False,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Find the optimal dynamic policy, and bounds that prove its gain."""
    model = load_model(model_file)
    if out is not None:
        check_format(out, model)
        check_writable(out)
    start = time.perf_counter()
    best = solve(model, tol=tol, method=method, threads=threads)
    seconds = time.perf_counter() - start
    try:
        if out is not None:
            best.save(out)
    finally:  # a full disk must not cost the user the gain as well
        _report(best, seconds, show=show, as_json=as_json)


def _report(best: Solution, seconds: float, *, show: bool, as_json: bool) -> None:
    model = best.model
    money = ("revenue", "cost") if as_json or any(model.holding_costs) else ()
    fields = attributes(best, ("gain", "gain_bounds", *money))
    fields["lowest_price"] = np.fmin.reduce(best.policy, axis=None)
    fields["highest_price"] = np.fmax.reduce(best.policy, axis=None)
    fields["states"] = model.states
    fields |= attributes(best, ("method", "iterations", "sweeps", "threads", "instruction_set"))
    fields["seconds"] = float(f"{seconds:.3g}")
    if show and as_json:
        fields["price_list"] = best.price_list()
    report(fields, as_json)
    if show and not as_json:
        show_price_list(price_list(model, best.policy))
