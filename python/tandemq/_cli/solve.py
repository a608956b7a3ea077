"""`tandemq solve`."""

import sys
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .._base.digits import show_amount, show_between
from .._base.errors import ModelError
from .._files.models import load_model
from .._files.policies import check_format
from .._formats.writing import check_writable
from .._model.model import is_charged
from .._model.states import price_list
from .._plots.policy import make_slice, plot_policy
from .._plots.style import check_plot
from .._solving.checkpoint import CHECKPOINT_SECONDS
from .._solving.engine import DEFAULT_TOL
from .._solving.evaluate import cost_with_error
from .._solving.solve import Solution, solve
from .options import Json, Method, ModelFile, Plot, Threads, Tol
from .output import attributes, report, show_price_list

_LONG_SOLVE = 1.0  # seconds


def run(
    model_file: ModelFile,
    out: Annotated[Path | None, typer.Option(help="Save the policy, as .npz or .csv.")] = None,
    show: Annotated[bool, typer.Option("--show", help="Print the price for each state.")] = False,
    plot: Plot = None,
    slice_jobs: Annotated[
        str | None,
        typer.Option(
            "--slice",
            help="The states to draw: x, y or a number of jobs for each station.",
            show_default="x,y,0,...",
        ),
    ] = None,
    slice_blocked: Annotated[
        str | None, typer.Option(help="The blocked jobs at each station, such as 0,1,0.")
    ] = None,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
    checkpoint: Annotated[
        Path | None, typer.Option(help="Save progress here, on SIGTERM too, and resume from it.")
    ] = None,
    checkpoint_every: Annotated[
        float, typer.Option(help="Seconds between checkpoints.")
    ] = CHECKPOINT_SECONDS,
) -> None:
    """Find the optimal dynamic policy, and bounds that prove its gain."""
    model = load_model(model_file)
    if out is not None:
        check_format(out, model)
        check_writable(out)
        if checkpoint is not None and out.resolve() == checkpoint.resolve():
            raise ModelError("--out and --checkpoint must be different files")
    jobs, blocked = _entries(slice_jobs), _entries(slice_blocked)
    if plot is not None:
        check_plot(plot)
        make_slice(model, jobs, blocked)
    elif jobs or blocked:
        raise ModelError("a slice is part of a plot: give --plot too")
    start = time.perf_counter()
    best = solve(
        model,
        tol=tol,
        method=method,
        threads=threads,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    seconds = time.perf_counter() - start
    try:
        if out is not None:
            best.save(out)
    finally:  # a full disk must not cost the user the gain as well
        _report(best, seconds, show=show, as_json=as_json)
    if plot is not None:
        plot_policy(model, best.policy, plot, jobs=jobs, blocked=blocked)


def _report(best: Solution, seconds: float, *, show: bool, as_json: bool) -> None:
    """Costs take a second, larger solve, and the gain is printed whatever becomes of that."""
    model = best.model
    fields: dict[str, Any] = {"gain": best.gain, "gain_bounds": best.gain_bounds}
    if as_json:
        fields |= {"revenue": None, "cost": None}
    fields["lowest_price"] = np.fmin.reduce(best.policy, axis=None)
    fields["highest_price"] = np.fmax.reduce(best.policy, axis=None)
    fields["states"] = model.states
    fields |= attributes(best, ("method", "iterations", "sweeps", "threads", "instruction_set"))
    fields["seconds"] = float(f"{seconds:.3g}")
    if as_json:
        if show:
            fields["price_list"] = best.price_list()
        _report_json(best, fields)
        return
    report(fields | {"gain": show_between(best.gain, best.gain_bounds)}, as_json)
    if is_charged(model):
        cost, error = cost_with_error(model, best.policy, best.threads)
        lower, upper = best.gain_bounds
        money = {
            "revenue": show_amount(best.gain + cost, error + (upper - lower) / 2),
            "cost": show_amount(cost, error),
        }
        width = max(map(len, fields))  # so that these rows line up with those above
        report({name.ljust(width): text for name, text in money.items()}, as_json)
    if show:
        show_price_list(price_list(model, best.policy))


def _report_json(best: Solution, fields: dict[str, Any]) -> None:
    # One object cannot be printed in parts, and a job that is killed prints nothing more.
    if is_charged(best.model) and fields["seconds"] >= _LONG_SOLVE:
        gain = show_between(best.gain, best.gain_bounds)
        print(f"The gain is {gain}. Finding the cost.", file=sys.stderr, flush=True)
    try:
        fields |= attributes(best, ("revenue", "cost"))
    finally:
        report(fields, as_json=True)


def _entries(text: str | None) -> list[Any] | None:
    if text is None:
        return None
    parts = [part.strip().lower() for part in text.split(",")]
    return [float(part) if part.isdecimal() else part for part in parts]
