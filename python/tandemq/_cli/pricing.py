"""The commands that find prices: `solve`, `compare`, `prices`, `rate` and `theorem`."""

import re
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import tandemq as tq

from .._base import checks
from .._base.errors import ModelError
from .._base.writing import check_writable
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import has_phases
from .._model.model import is_charged
from .._model.states import require_memory
from .._pricing.compare import run_comparison
from .._pricing.estimation.answers import Estimated, EstimatedSolution
from .._pricing.estimation.runs import is_simulation
from .._pricing.exact.checkpoint import CHECKPOINT_SECONDS
from .._pricing.exact.engine import check_tol
from .._pricing.exact.evaluate import cost_and_flow
from .._pricing.price_list import DEFAULT_ROWS
from .._pricing.rates import GAPS, MOST_BUFFERS, check_target
from .._show.chains import DiscountedView
from .._show.estimates import EstimatedSolutionView
from .._show.gains import draw_comparison, draw_rate
from .._show.lookup import view_of
from .._show.policy import make_slice
from .._show.pricing import (
    RULES,
    BufferSweepView,
    GuaranteeView,
    SolutionView,
)
from .options import Answering, DiscountRate, Json, ModelFile, Plot, Rows, Solving, Step, Thresholds

_LONG_SOLVE = 1.0  # seconds
_RANGE = re.compile(r"(\d{1,15})(?:(?::|\.\.)(\d{1,15})(?::([1-9]\d{0,14}))?)?")


def solve(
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
    slice_class: Annotated[
        str | None, typer.Option(help="The class to draw.", show_default="the one with most prices")
    ] = None,
    slice_slot: Annotated[
        int | None, typer.Option(help="The slot to draw, from 0.", show_default="the busiest")
    ] = None,
    sees_phases: Annotated[
        bool,
        typer.Option(
            "--sees-phases",
            help="Let prices depend on the phases of each time's Coxian form, which nobody can "
            "see. They need not be the phases that you gave, such as a hyperexponential's.",
        ),
    ] = False,
    discount_rate: DiscountRate = None,
    as_json: Json = False,
    *,
    solving: Answering,
    checkpoint: Annotated[
        Path | None, typer.Option(help="Save progress here, on SIGTERM too, and resume from it.")
    ] = None,
    checkpoint_every: Annotated[
        float, typer.Option(help="Seconds between checkpoints.")
    ] = CHECKPOINT_SECONDS,
) -> None:
    """Find the optimal dynamic policy, and bounds that prove its gain."""
    model = tq.load_model(model_file)
    if sees_phases and has_phases(model) and (show or plot is not None):
        raise ModelError(
            "with --sees-phases the prices depend on phases, which nobody can see, so "
            f"{'--show has no price list to print' if show else '--plot has no map to draw'}. "
            "Leave out --sees-phases, or save the policy with --out as .npz."
        )
    if out is not None:
        _check_policy_file(out, model, sees_phases)
        if checkpoint is not None and out.resolve() == checkpoint.resolve():
            raise ModelError("--out and --checkpoint must be different files")
    part: dict[str, Any] = {
        "jobs": _entries(slice_jobs),
        "blocked": _entries(slice_blocked),
        "down": _entries(slice_down),
        "regime": slice_regime,
        "customer_class": slice_class,
        "slot": slice_slot,
    }
    if plot is not None:
        make_slice(model, **part)
    elif any(choice is not None for choice in part.values()):
        raise ModelError("a slice is part of a plot: give --plot too")
    if show and is_simulation(solving.method):
        require_memory(model, 40)
    start = time.perf_counter()
    best: tq.Solution | tq.DiscountedValues = tq.solve(
        model,
        **solving._asdict(),
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        sees_phases=sees_phases,
        discount_rate=discount_rate,
    )
    seconds = float(f"{time.perf_counter() - start:.3g}")
    cost = None if is_charged(model) else (0.0, 0.0)
    try:
        if out is not None:
            best.save(out)
        if cost is None and not isinstance(best, Estimated | tq.DiscountedValues):
            if seconds >= _LONG_SOLVE:  # A job that is killed in the next solve prints no more.
                gain = SolutionView(best).gain_text
                print(f"The gain is {gain}. Finding the cost.", file=sys.stderr, flush=True)
            cost = cost_and_flow(best.model, best.policy, best.threads)["cost"]
    finally:  # Neither a full disk nor a lack of memory may cost the user the gain.
        if isinstance(best, tq.DiscountedValues):
            DiscountedView(best, show).show(as_json)
        elif isinstance(best, EstimatedSolution):
            EstimatedSolutionView(best, seconds, show).show(as_json)
        else:
            SolutionView(best, seconds, cost, show).show(as_json)
    if plot is not None:
        tq.plot_policy(best.model, best.policy, plot, **part)


def _check_policy_file(out: Path, model: tq.Model, sees_phases: bool = False) -> None:
    from .._data.policies import check_format  # A plain solve loads no reader of tables.

    check_format(out, model, sees_phases=sees_phases)
    check_writable(out)


def _entries(text: str | None) -> list[Any] | None:
    if text is None:
        return None
    parts = [part.strip().lower() for part in text.split(",")]
    return [float(part) if part.isdecimal() else part for part in parts]


@silences_inner_calls
def compare(
    model_file: ModelFile,
    thresholds: Thresholds = False,
    out_cutoff: Annotated[
        Path | None, typer.Option(help="Save the price with a cut-off, as .npz, .csv or .xlsx.")
    ] = None,
    out_two_prices: Annotated[
        Path | None, typer.Option(help="Save the two prices, as .npz, .csv or .xlsx.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
    *,
    solving: Answering,
) -> None:
    """Set dynamic pricing beside the best single price and the simple price."""
    model = tq.load_model(model_file)
    outs = {name: out for name, out in zip(RULES, (out_cutoff, out_two_prices), strict=True) if out}
    for out in outs.values():
        _check_policy_file(out, model)
    if len({out.resolve() for out in outs.values()}) < len(outs):
        raise ModelError("--out-cutoff and --out-two-prices must name different files")
    thresholds = thresholds or bool(outs)
    warn_uncovered(model)
    if is_simulation(solving.method) or solving.time_limit is not None:
        row = tq.compare(model, thresholds=thresholds, **solving._asdict())
    else:  # The view needs the best policy, which `compare` need not keep.
        options = check_tol(solving.tol), solving.method, solving.threads
        row = run_comparison(model, thresholds, *options, keep_policy=True)
    try:
        for name, out in outs.items():
            getattr(row, name).save(out)
    finally:  # A rule that cannot be saved must not cost the user the comparison.
        view_of(row).show(as_json)
    if plot is not None:
        draw_comparison(row, plot)


def prices(
    model_file: ModelFile,
    out: Annotated[Path | None, typer.Option(help="Save the list, as .csv or .xlsx.")] = None,
    step: Step = None,
    rows: Rows = DEFAULT_ROWS,
    as_json: Json = False,
    *,
    solving: Answering,
) -> None:
    """Make a price list that fits on a page, and say what its shortness costs."""
    from .._data.tables.table_files import check_table_path

    model = tq.load_model(model_file)
    if out is not None:
        check_table_path(out)
    found = tq.price_list(model, step=step, rows=rows, **solving._asdict())
    try:
        if out is not None:
            found.save(out)
    finally:
        view_of(found).show(as_json)


def rate(
    model_file: ModelFile,
    buffers: Annotated[
        str, typer.Option(help="First buffers, such as 5,10,20 or FIRST:LAST or FIRST:LAST:STEP.")
    ] = "2:20",
    gap: Annotated[str, typer.Option(help="The gap to fit: simple or static.")] = "simple",
    target: Annotated[
        float | None, typer.Option(help="Find the smallest first buffer with a gap under this.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
    *,
    solving: Solving,
) -> None:
    """Show how fast the gap to dynamic pricing closes as the first buffer grows."""
    model = tq.load_model(model_file)
    sizes, gap = _buffers(buffers), checks.choice("--gap", gap, GAPS)
    if target is not None:
        check_target(target)
    options = solving._asdict()
    sweep, search = tq.buffer_sweep(model, sizes, **options), dict[str, float | None]()
    try:
        if plot is not None:
            draw_rate(sweep, plot, gap)
        if target is not None:
            search["target"] = target
            search["smallest_buffer"] = tq.smallest_buffer(model, target, gap=gap, **options)
    finally:  # The sweep and its fit stand, however the search ends.
        BufferSweepView(sweep, gap, solving.tol, search).show(as_json)


def _buffers(text: str) -> list[int]:
    sizes: list[int] = []
    for part in text.split(","):
        match = _RANGE.fullmatch(part.strip())
        span = match and range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
        if not span:
            raise ModelError(
                "--buffers must be whole numbers or rising ranges, such as 5,10,20 or 2:20 or "
                f"50:250:50, not {checks.show(text)}"
            )
        if len(sizes) + len(span) > MOST_BUFFERS:
            raise ModelError(f"--buffers names more than {MOST_BUFFERS:,} buffers")
        sizes += span
    return sorted(set(sizes))


def theorem(
    model_file: ModelFile,
    price: Annotated[
        float | None, typer.Option(help="The price to quote.", show_default="the simple price")
    ] = None,
    as_json: Json = False,
) -> None:
    """Bound what one price earns, at once, for a line of any size."""
    GuaranteeView(tq.theorem(tq.load_model(model_file), price)).show(as_json)
