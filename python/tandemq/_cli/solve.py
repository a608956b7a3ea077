"""`tandemq solve`."""

import sys
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .._base.digits import TABLE_DIGITS, show_amount, show_estimate
from .._base.errors import ModelError
from .._base.writing import check_writable
from .._data.models import load_model
from .._data.policies import check_format
from .._model.features import has_phases, is_priced
from .._model.labels import gain_label
from .._model.model import is_charged
from .._model.prices.policy import CLOSED, is_closed
from .._pricing.exact.checkpoint import CHECKPOINT_SECONDS
from .._pricing.exact.engine import DEFAULT_TOL
from .._pricing.exact.evaluate import cost_with_error
from .._pricing.exact.solve import Solution, solve
from .._pricing.verdict import on_solution
from .._show.policy import make_slice, plot_policy
from .._show.style import check_plot
from . import notes
from .options import Json, Method, ModelFile, Plot, Threads, Tol
from .output import attributes, print_notes, renamed, report, show_price_list, warn

_LONG_SOLVE = 1.0  # seconds
_EFFORT = ("method", "iterations", "sweeps", "threads", "instruction_set")
_SEES_PHASES = (
    "These prices depend on the phases of the times, which nobody can see. They are the exact "
    "optimum. For a price list that an operator can run, leave out --sees-phases."
)


def run(
    model_file: ModelFile,
    out: Annotated[
        Path | None, typer.Option(help="Save the policy, as .npz, .csv or .xlsx.")
    ] = None,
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
    slice_down: Annotated[
        str | None, typer.Option(help="The servers that are down at each station, such as 1,0,0.")
    ] = None,
    slice_regime: Annotated[
        int | None,
        typer.Option(help="The regime of arrivals, from 0.", show_default="the most common"),
    ] = None,
    sees_phases: Annotated[
        bool,
        typer.Option(
            "--sees-phases",
            help="Let prices depend on the phases of times, which nobody can see.",
        ),
    ] = False,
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
    if sees_phases and has_phases(model) and (show or plot is not None):
        raise ModelError(
            "with --sees-phases the prices depend on phases, which nobody can see, so "
            f"{'--show has no price list to print' if show else '--plot has no map to draw'}. "
            "Leave out --sees-phases, or save the policy with --out as .npz."
        )
    if out is not None:
        check_format(out, model, sees_phases=sees_phases)
        check_writable(out)
        if checkpoint is not None and out.resolve() == checkpoint.resolve():
            raise ModelError("--out and --checkpoint must be different files")
    part: dict[str, Any] = {
        "jobs": _entries(slice_jobs),
        "blocked": _entries(slice_blocked),
        "down": _entries(slice_down),
        "regime": slice_regime,
    }
    if plot is not None:
        check_plot(plot)
        make_slice(model, **part)
    elif any(choice is not None for choice in part.values()):
        raise ModelError("a slice is part of a plot: give --plot too")
    start = time.perf_counter()
    best = solve(
        model,
        tol=tol,
        method=method,
        threads=threads,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        sees_phases=sees_phases,
    )
    seconds = time.perf_counter() - start
    try:
        if out is not None:
            best.save(out)
    finally:  # a full disk must not cost the user the gain as well
        _report(best, seconds, show=show, as_json=as_json)
    warn(best.cautions)
    if plot is not None:
        plot_policy(model, best.policy, plot, **part)


def _report(best: Solution, seconds: float, *, show: bool, as_json: bool) -> None:
    """Costs take a second, larger solve, and the gain is printed whatever becomes of that."""
    fields = attributes(best, ("gain", "gain_bounds", "informed_gain"))
    if as_json:
        fields |= {"revenue": None, "cost": None}
    fields["lowest_price"] = np.fmin.reduce(best.policy, axis=None)
    fields["highest_price"] = np.fmax.reduce(best.policy, axis=None)
    fields["states"] = best.bias.size
    fields |= attributes(best, _EFFORT)
    fields["seconds"] = float(f"{seconds:.3g}")
    if as_json:
        fields |= attributes(best, ("axes", "stand_ins"))
        if show:
            fields["price_list"] = best.price_list()
        _report_json(best, fields)
        return
    try:
        _report_table(best, fields)
    finally:
        print_notes([*_notes(best), on_solution(best)])
    if show and is_priced(best.model):
        show_price_list(best.model, best.policy)


def _report_table(best: Solution, fields: dict[str, Any]) -> None:
    model, upper = best.model, best.gain_bounds[1]
    fields["gain"] = _gain(best)
    if _is_blind(best):
        fields["informed_gain"] = show_estimate(
            best.informed_gain, upper - best.informed_gain, TABLE_DIGITS
        )
    else:
        del fields["informed_gain"]
    if not is_priced(model):
        del fields["lowest_price"], fields["highest_price"]
        fields = renamed(fields, "gain", gain_label(model))
    elif is_closed(model, fields["highest_price"]):
        fields["highest_price"] = CLOSED
    report(fields, False, model)
    if is_charged(model):
        cost, error = cost_with_error(model, best.policy, best.threads)
        income = "revenue" if is_priced(model) else "throughput"
        money = {
            income: show_amount(best.gain + cost, error + _gain_error(best), TABLE_DIGITS),
            "cost": show_amount(cost, error, TABLE_DIGITS),
        }
        width = max(map(len, fields))  # so that these rows line up with those above
        report({name.ljust(width): text for name, text in money.items()}, False, model)


def _report_json(best: Solution, fields: dict[str, Any]) -> None:
    # One object cannot be printed in parts, and a job that is killed prints nothing more.
    if is_charged(best.model) and fields["seconds"] >= _LONG_SOLVE:
        print(f"The gain is {_gain(best)}. Finding the cost.", file=sys.stderr, flush=True)
    try:
        fields |= attributes(best, ("revenue", "cost"))
    finally:
        report(fields, as_json=True)


def _notes(best: Solution) -> list[str]:
    model, first = best.model, []
    if not is_priced(model):
        first = [f"{notes.no_prices(model)} There is no price list, as there is nothing to choose."]
    elif _is_blind(best):
        first = [notes.unseen_phases(model, "The price list", _gain(best), best.gain_bounds)]
    elif has_phases(model):
        first = [_SEES_PHASES]
    return first + notes.stand_ins(model)


def _is_blind(best: Solution) -> bool:
    """Whether the policy chooses its prices without seeing all of the state."""
    return is_priced(best.model) and best.policy.shape != best.bias.shape


def _gain_error(best: Solution) -> float:
    """The upper bound of a blind policy is another policy's, and says nothing of these digits."""
    lower, upper = best.gain_bounds
    return best.gain - lower if _is_blind(best) else max(best.gain - lower, upper - best.gain)


def _gain(best: Solution) -> str:
    return show_estimate(best.gain, _gain_error(best), TABLE_DIGITS)


def _entries(text: str | None) -> list[Any] | None:
    if text is None:
        return None
    parts = [part.strip().lower() for part in text.split(",")]
    return [float(part) if part.isdecimal() else part for part in parts]
