"""`tandemq rate`."""

import re
from collections.abc import Iterable
from itertools import repeat
from typing import Annotated, Any

import typer

from .._base import checks
from .._base.digits import TABLE_DIGITS, show_between, show_estimate
from .._base.errors import ConvergenceError, ModelError
from .._data.models import load_model
from .._model.features import has_phases, is_priced
from .._model.labels import gain_label
from .._model.prices.shortcuts import has_costs
from .._pricing.compare import unrefined_note
from .._pricing.decay import decay_rate
from .._pricing.exact.engine import DEFAULT_TOL
from .._pricing.gaps import show_gap
from .._pricing.rates import (
    GAPS,
    MOST_BUFFERS,
    BufferSweep,
    RateFit,
    buffer_sweep,
    check_target,
    gaps_in,
    smallest_buffer,
)
from .._show.gains import draw_rate
from .._show.style import check_plot
from .notes import no_prices, stand_ins
from .options import Json, Method, ModelFile, Plot, Threads, Tol
from .output import attributes, print_columns, print_notes, report

_SWEEP_FIELDS = (
    "buffers",
    "dynamic_gains",
    "static_prices",
    "static_gains",
    "simple_gains",
    "simple_gaps",
    "static_gaps",
    "simple_gap_bounds",
    "static_gap_bounds",
    "simple_resolved",
    "static_resolved",
    "static_proved",
    "simple_price",
    "upper_bound",
    "informed_gains",
)
_FIT_FIELDS = ("rate", "constant", "standard_error", "r_squared", "used", "left_out")
_RANGE = re.compile(r"(\d{1,15})(?:(?::|\.\.)(\d{1,15})(?::([1-9]\d{0,14}))?)?")


def run(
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
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Show how fast the gap to dynamic pricing closes as the first buffer grows."""
    model = load_model(model_file)
    sizes, gap = _buffers(buffers), checks.choice("--gap", gap, GAPS)
    if target is not None:
        check_target(target)
    if plot is not None:
        check_plot(plot)
    sweep = buffer_sweep(model, sizes, tol=tol, method=method, threads=threads)
    if not as_json:
        _print_sweep(sweep, tol)
    if plot is not None:
        draw_rate(sweep, plot, gap)
    notes = _notes_on(sweep)
    fit = exact = None
    try:
        fit = sweep.fit(gap=gap)
    except ModelError as error:
        notes.append(f"No fit: {error if is_priced(model) else 'without prices there is no gap'}.")
    try:
        exact = decay_rate(model)
    except (ModelError, ConvergenceError) as error:
        notes.append(f"No exact decay rate: {str(error).rstrip('.')}.")
    if exact == 1 and not is_priced(model):
        notes.append("The line is overloaded, so blocking does not fall geometrically.")
    elif exact == 1:
        notes.append("The simple price overloads the line, so the gap does not fall geometrically.")
    elif has_costs(model) and is_priced(model):
        notes.append("With costs the gap need not tend to 0, as blocking does.")
    fields: dict[str, Any] = {"decay_rate": exact}
    try:
        if target is not None:
            fields |= {"target": target, "smallest_buffer": None}
            size = smallest_buffer(model, target, gap=gap, tol=tol, method=method, threads=threads)
            fields["smallest_buffer"] = size
            if size is None:
                notes.append(f"No first buffer was found to bring the {gap} gap under {target:g}.")
    finally:  # the sweep and its fit stand, however the search ends
        _report(sweep, gap, fit, fields, notes, as_json)


def _notes_on(sweep: BufferSweep) -> list[str]:
    model, notes = sweep.model, []
    if not is_priced(model):
        return [no_prices(model)]
    if sweep.static_proved is not None and not sweep.static_proved.all():
        listed = ", ".join(map(str, sweep.buffers[~sweep.static_proved]))
        notes.append(f"The static price is not proved to be the best at buffers {listed}.")
    if has_phases(model):
        notes.append("The gaps are to dynamic prices, which do not see the phases.")
    if note := unrefined_note(model, bool((sweep.simple_resolved & sweep.static_resolved).all())):
        notes.append(f"Some gaps are known only by their bounds, as {note}.")
    return notes


def _report(
    sweep: BufferSweep,
    gap: str,
    fit: RateFit | None,
    fields: dict[str, Any],
    notes: list[str],
    as_json: bool,
) -> None:
    if as_json:
        fitted = attributes(fit, _FIT_FIELDS) if fit else dict.fromkeys(_FIT_FIELDS)
        fields = attributes(sweep, _SWEEP_FIELDS) | {"gap": gap} | fitted | fields
        report(fields | {"notes": notes, "stand_ins": sweep.model.stand_ins}, as_json)
    else:
        _print_summary(gap, fit, fields, notes)
        print_notes(stand_ins(sweep.model))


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


def _print_sweep(sweep: BufferSweep, tol: float) -> None:
    model = sweep.model
    assert sweep._dynamic_bounds is not None
    digits = repeat(TABLE_DIGITS)
    gains = map(show_between, sweep.dynamic_gains, sweep._dynamic_bounds, digits)
    columns: dict[str, Iterable[str | float]] = {"buffer": map(str, sweep.buffers)}
    if is_priced(model):
        if has_phases(model):
            errors = tol * abs(sweep.informed_gains)
            columns["informed gain"] = map(show_estimate, sweep.informed_gains, errors, digits)
        columns |= {"dynamic gain": gains, "static price": sweep.static_prices}
        columns |= {
            f"{gap} gap": map(show_gap, gaps_in(sweep, gap)) for gap in ("static", "simple")
        }
    else:
        columns[gain_label(model)] = gains
    print_columns(list(columns), zip(*columns.values(), strict=True), model)
    print()


def _print_summary(gap: str, fit: RateFit | None, fields: dict[str, Any], notes: list[str]) -> None:
    shown: dict[str, Any] = {}
    if fit is not None:
        shown = {
            "fit": f"{gap} gap = {fit.constant:.6g} x {fit.rate:.6g} ^ buffer",
            "r_squared": fit.r_squared,
            "fitted_rate": fit.rate,
            "standard_error": f"{fit.standard_error:.2g}" if len(fit.used) > 2 else "undefined",
        }
        if fit.left_out:
            listed = ", ".join(map(str, fit.left_out))
            notes = [f"Left out of the fit, as zero or not resolved: buffers {listed}.", *notes]
    report(shown | {name: value for name, value in fields.items() if value is not None}, False)
    for note in notes:
        print(note, flush=True)
