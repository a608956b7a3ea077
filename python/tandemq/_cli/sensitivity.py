"""`tandemq sensitivity`."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
import typer

from .._base.digits import TABLE_DIGITS, show_between, show_estimate
from .._data.models import load_model
from .._model.features import has_phases, is_priced, mean_arrival_rate
from .._model.labels import gain_label, station_label, station_labels
from .._pricing.exact.engine import DEFAULT_TOL
from .._pricing.sensitivity import Sensitivity, sensitivity, show_slope, speed_gains
from .._show.sensitivity import plot_sensitivity
from .._show.style import check_plot
from . import notes
from .options import (
    Decimal,
    Ignore,
    Json,
    Method,
    ModelFile,
    Plot,
    PolicyFile,
    Price,
    Sheet,
    Threads,
    Tol,
    chosen_policy,
)
from .output import attributes, print_columns, print_notes, report

_BY_STATION = (
    "service_rates",
    "holding_costs",
    "abandonment_rates",
    "drop_costs",
    "failure_rates",
    "repair_rates",
)
_OTHERS = ("arrival_rate", "routing", "arrival_regimes", "tied_share")
_SIZES = ("buffers", "buffers_bounds", "servers", "servers_bounds")
_NOTABLE_TIES = 1e-4  # as a share of time


def run(
    model_file: ModelFile,
    price: Price = None,
    policy_file: PolicyFile = None,
    decimal: Decimal = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    derivatives_only: Annotated[
        bool,
        typer.Option(
            "--derivatives-only", help="Skip one more place and server: two solves a station."
        ),
    ] = False,
    plot: Plot = None,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Find the bottleneck, and what more speed, a place or a server would earn.

    The prices are the best ones, unless --price or --policy is given.
    """
    model = load_model(model_file)
    if plot is not None:
        check_plot(plot)
    policy = None
    if price is not None or policy_file is not None:
        policy = chosen_policy(model, price, policy_file, decimal, ignore, sheet)
    result = sensitivity(model, policy, tol=tol, method=method, threads=threads)
    sizes = not derivatives_only and policy_file is None
    if as_json:
        fields = attributes(result, ("gain", "gain_bounds", "bottleneck", *_BY_STATION, *_OTHERS))
        fields |= attributes(result, _SIZES) if sizes else dict.fromkeys(_SIZES)
        report(fields | {"stand_ins": model.stand_ins}, as_json)
    else:
        _show(result, sizes)
        print_notes(_notes(result, policy is None, sizes))
    if plot is not None:
        plot_sensitivity(result, plot, sizes=sizes)


def _show(result: Sensitivity, sizes: bool) -> None:
    model, j = result.model, result.bottleneck
    gain = show_between(result.gain, result.gain_bounds, TABLE_DIGITS)
    where = "none" if j is None else station_label(model, j)
    report({gain_label(model): gain, "bottleneck": where}, False, model)
    columns = {"1% more speed": [show_slope(result, each, 100) for each in speed_gains(result)]}
    for name, key in {"one more place": "buffers", "one more server": "servers"}.items():
        if sizes:
            pairs = zip(getattr(result, key), getattr(result, f"{key}_bounds"), strict=True)
            columns[name] = [_added(value, upper - lower) for value, (lower, upper) in pairs]
    labels = station_labels(model)
    print()
    print_columns(("station", *columns), zip(labels, *columns.values(), strict=True), model)
    print()
    rows = (
        (name, f"{value:.{TABLE_DIGITS}g}", show_slope(result, slope, scale))
        for name, value, slope, scale in _derivatives(result)
        if not math.isnan(slope)
    )
    print_columns(("key", "value", "derivative"), rows)


def _added(value: float, error: float) -> str:
    return "-" if math.isnan(value) else show_estimate(value, error, TABLE_DIGITS) if value else "0"


def _derivatives(result: Sensitivity) -> Iterator[tuple[str, float, float, float]]:
    """Each key that the model uses, as a study names it, with its value, derivative and scale."""
    model = result.model
    names = model.names or [str(j + 1) for j in range(model.stations)]
    rate = mean_arrival_rate(model)
    yield "arrival_rate", rate, result.arrival_rate, rate
    for key in _BY_STATION:
        values = getattr(model, key)
        for name, value, slope in zip(names, values, getattr(result, key), strict=True):
            if any(values):
                yield f"{key}.{name}", value, slope, max(values)
    if model.routing is not None and result.routing is not None:
        for j, k in np.argwhere(model.routing):
            yield f"routing.{names[j]}.{names[k]}", model.routing[j][k], result.routing[j, k], 1
    for part, slopes in (result.arrival_regimes or {}).items():
        given = np.array(getattr(model.arrival_regimes, part))
        for at in map(tuple, np.argwhere(given)):
            name = ".".join(["arrival_regimes", part, *map(str, at)])
            yield name, given[at], slopes[at], given[at]


def _notes(result: Sensitivity, is_best: bool, sizes: bool) -> Iterator[str]:
    model = result.model
    note = "The derivatives are estimates, without bounds."
    if sizes:
        anew = ", with the prices chosen anew" * (is_best and is_priced(model))
        note += f" What a place or a server adds is proved{anew}."
    yield note
    if is_best and is_priced(model) and has_phases(model):
        yield "All is for the prices that `solve` finds, which do not see the phases of the times."
    if result.tied_share > _NOTABLE_TIES:
        yield (
            f"Two prices are equally good {100 * result.tied_share:.2g}% of the time, so the gain "
            "may have a kink. A change either way then does better than the derivative says."
        )
    yield from notes.stand_ins(model)
