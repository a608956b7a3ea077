"""Gains against the static price, and gains and gaps against the first buffer."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._base.files import PathLike
from .._model.coverage import silences_inner_calls
from .._model.features import has_phases, is_priced
from .._model.labels import gain_label, gain_unit, station_label, with_unit
from .._model.model import Model, PriceInterval
from .._model.prices.plans import choose_part
from .._model.prices.policy import is_closed
from .._pricing.compare import Comparison, dynamic_policy
from .._pricing.exact.evaluate import evaluate
from .._pricing.exact.promise import PromiseError
from .._pricing.rates import GAPS, BufferSweep
from .._pricing.static import StaticSweep, static_sweep
from .policy import plot_policy
from .schedule import draw_load, draw_prices
from .style import BLUE, GREEN, GREY, LITERAL, LONGEST_NAME, ORANGE, RED, panel, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_MARKERS = 60
# Hollow markers of different shapes stay visible where curves meet, and in black and white.
_LOOKS: dict[str, dict[str, Any]] = {
    "dynamic": {"color": BLUE, "marker": "o", "markersize": 3},
    "static": {"color": RED, "marker": "s", "markersize": 5, "fillstyle": "none"},
    "simple": {"color": GREEN, "marker": "x", "markersize": 4},
}
_INFORMED: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "linewidth": 1}
BUFFER_LABEL = "First buffer, $B_1$"


def plot_static(
    sweep: StaticSweep,
    path: PathLike | None = None,
    *,
    comparison: Comparison | None = None,
    customer_class: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the gain of each single price. A `comparison` adds the other ways to price.

    With classes, the prices are those of `customer_class`, and the other classes are at their best.
    By default it is the class that has the most prices.
    """
    checks.result_of("sweep", sweep, StaticSweep, "static_sweep")
    if comparison is not None:
        checks.result_of("comparison", comparison, Comparison, "compare")
    model, (k, _), _ = choose_part(sweep.model, customer_class, None)
    whom = ""
    if sweep.model.classes:
        name = sweep.model.classes[k].name
        own = {key: getattr(sweep, key)[name] for key in ("prices", "gains", "best_price")}
        sweep, whom = replace(sweep, model=model, **own), f" for {name[:LONGEST_NAME]}"
    order = np.argsort(sweep.prices)
    fault = "breaks the promise" if model.promise else "overloads the line"
    closed = is_closed(model, sweep.prices[order])
    if not closed.all():  # a price that closes the door may be far beyond all the others
        order = order[~closed]
    few = order.size <= _MOST_MARKERS and not isinstance(sweep.model.prices, PriceInterval)
    with panel(path, ax) as (figure, ax):
        if not is_priced(sweep.model) and (sweep.prices == 1).all():
            _draw_without_prices(ax, sweep)
            return figure
        ax.plot(sweep.prices[order], sweep.gains[order], color=GREY, marker="." if few else "")
        if comparison is not None:
            gain = comparison.dynamic_gain
            ax.axhline(gain, color=BLUE, label=f"dynamic prices earn {_amount(gain)}")
            if (gain := comparison.clock_gain) > -math.inf:
                ax.axhline(gain, label=f"prices by the clock earn {_amount(gain)}", **_INFORMED)
            elif has_phases(model) and not (model.schedule or math.isnan(comparison.informed_gain)):
                gain = comparison.informed_gain
                ax.axhline(gain, label=f"seeing the phases earns {_amount(gain)}", **_INFORMED)
        name = "best single price found" if sweep.proved is False else "best single price"
        _mark(ax, "static", name, sweep.best_price, sweep.best_gain, sweep.prices[order], fault)
        if comparison is not None and not whom:  # The other classes have simple prices too.
            price, gain = comparison.simple_price, comparison.simple_gain
            _mark(ax, "simple", "simple price", price, gain, sweep.prices, fault)
        label = with_unit(f"Static price{whom}", model.currency)
        if order.size < sweep.prices.size:
            label += f"\n(nobody accepts {np.sort(sweep.prices)[closed][0]:,.6g} or more)"
        if (overloads := sweep.prices[sweep.gains == -math.inf]).size:
            label += f"\n({overloads.max():,.6g} or less {fault})"
        ax.set_xlabel(label, **LITERAL)
        ax.set_ylabel(_earnings(model, "gain"), **LITERAL)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return figure


def _draw_without_prices(ax: Axes, sweep: StaticSweep) -> None:
    """Draw one bar, since a line without prices has one gain and no curve."""
    ax.bar_label(ax.bar(0, sweep.best_gain, 0.4, color=BLUE), [_amount(sweep.best_gain)])
    ax.set(xlim=(-1, 1), xticks=[], xlabel="The line has no prices")
    ax.set_ylabel(_earnings(sweep.model), **LITERAL)


def plot_gains(
    sweep: BufferSweep, path: PathLike | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw the dynamic, the static and the simple gain against the first buffer."""
    checks.result_of("sweep", sweep, BufferSweep, "buffer_sweep")
    with panel(path, ax) as (figure, ax):
        draw_gains(ax, sweep, tuple(_LOOKS))
    return figure


def draw_gains(ax: Axes, sweep: BufferSweep, kinds: tuple[str, ...]) -> None:
    order = np.argsort(sweep.buffers)
    options: dict[str, Any] = {"markevery": math.ceil(order.size / _MOST_MARKERS), "linewidth": 1}
    priced = is_priced(sweep.model)
    labels = {kind: kind for kind in kinds} if priced else {"dynamic": gain_label(sweep.model)}
    for kind, label in labels.items():
        gains = getattr(sweep, f"{kind}_gains")[order]
        ax.plot(sweep.buffers[order], gains, label=label, **options, **_LOOKS[kind])
    if priced and has_phases(sweep.model):
        gains = sweep.informed_gains[order]
        ax.plot(sweep.buffers[order], gains, label="seeing the phases", **_INFORMED)
    # A bound far above the curves would flatten them.
    highest = sweep.dynamic_gains.max()
    if sweep.upper_bound - highest <= highest - sweep.simple_gains.min():
        ax.axhline(sweep.upper_bound, color=GREY, linestyle=":", label="upper bound")
    _finish(ax, sweep.model, _earnings(sweep.model))


def plot_gaps(
    sweep: BufferSweep,
    path: PathLike | None = None,
    *,
    gap: str = "simple",
    ax: Axes | None = None,
) -> Figure:
    """Draw both gaps on a log scale against the first buffer, with the fit to one of them.

    A gap that is too small to measure appears as a triangle at its upper bound.
    """
    checks.result_of("sweep", sweep, BufferSweep, "buffer_sweep")
    gap = checks.choice("gap", gap, GAPS)
    with panel(path, ax) as (figure, ax):
        for kind in GAPS:
            gaps, resolved = getattr(sweep, f"{kind}_gaps"), getattr(sweep, f"{kind}_resolved")
            most = getattr(sweep, f"{kind}_gap_bounds")[:, 1]
            look = _LOOKS[kind] | {"linestyle": ""}
            _points(ax, sweep, np.where(resolved, gaps, 0), f"{kind} gap", look)
            look |= {"marker": "v", "fillstyle": "none"}
            _points(ax, sweep, np.where(resolved, 0, most), f"{kind} gap is below this", look)
        if ax.has_data():
            ax.set_yscale("log")
        else:
            title = "No gap is both above zero and finite"
            ax.set_title(title if is_priced(sweep.model) else "No prices, so no gaps", loc="left")
        _fit(ax, sweep, gap)
        _finish(ax, sweep.model, "Gap, as a share of the dynamic gain")
    return figure


def _earnings(model: Model, name: str = "") -> str:
    label, unit = (name or gain_label(model)).capitalize(), gain_unit(model)
    return with_unit(label, unit) if unit else f"{label} per unit time"


def _amount(gain: float) -> str:
    """Write six digits, zeros included, so that close gains can be compared."""
    return f"{gain:,.0f}" if 99_999 < abs(gain) < 1e12 else f"{gain:#,.6g}"


def _mark(
    ax: Axes, kind: str, name: str, price: float, gain: float, drawn: Any, fault: str
) -> None:
    look = _LOOKS[kind].copy()
    if gain == -math.inf:
        label = f"the {name}, {price:,.6g}, {fault}"
        ax.axvline(price, color=look["color"], linestyle=":", label=label)
        return
    if price > drawn.max() and not gain:
        ax.axhline(0, color=look["color"], linestyle="--", label="closing the door earns 0")
        return
    look.update(linestyle="", markersize=1.6 * look["markersize"])
    ax.plot(price, gain, label=f"the {name}, {price:,.6g}, earns {_amount(gain)}", **look)


def _points(ax: Axes, sweep: BufferSweep, values: Any, label: str, look: dict[str, Any]) -> None:
    shown = (values > 0) & np.isfinite(values)
    if shown.any():
        ax.plot(sweep.buffers[shown], values[shown], label=label, **look)


def _fit(ax: Axes, sweep: BufferSweep, gap: str) -> None:
    try:
        fit = sweep.fit(gap=gap)
    except ModelError:  # too few points
        return
    ends = np.array([min(fit.used), max(fit.used)], dtype=float)
    label = f"{gap} fit: {fit.constant:.3g} $\\times\\ {fit.rate:.4f}^{{B_1}}$"
    heights = np.exp(np.log(fit.constant) + ends * np.log(fit.rate))
    ax.plot(ends, heights, color="black", linewidth=0.8, label=label, zorder=1.5)


def _finish(ax: Axes, model: Model, ylabel: str) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
    if model.names:
        ax.set_xlabel(f"Waiting places at {station_label(model, 0)[:LONGEST_NAME]}", **LITERAL)
    else:
        ax.set_xlabel(BUFFER_LABEL)
    ax.set_ylabel(ylabel, **LITERAL)
    if ax.has_data():
        ax.legend(loc="best")


@silences_inner_calls
def draw_comparison(row: Comparison, path: PathLike) -> None:
    """Compute and draw what each single price earns, beside the dynamic prices."""
    options: dict[str, Any] = {"method": row._method, "seed": getattr(row, "seed", None)}
    sweep = None
    with suppress(PromiseError):
        sweep = static_sweep(row.model, tol=row.tol, threads=row._threads, **options)
    policy, has_clock = dynamic_policy(row), row.model.schedule is not None
    with panels(path, 2 + 2 * has_clock, 1 + has_clock) as (_, (left, right, *below)):
        if sweep is None:
            left.set_axis_off()
            left.set_title("No single price that sells keeps the promise", loc="left")
        else:
            plot_static(sweep, comparison=row, ax=left)
        plot_policy(row.model, policy, ax=right)
        if below:
            run = getattr(row, "_run", None) or evaluate(row.model, policy, tol=row.tol)
            draw_prices(
                below[0],
                row.model,
                policy,
                row.clock_prices if row.clock_gain > -math.inf else None,
            )
            draw_load(below[1], run)
        if is_priced(row.model):
            title = f"The dynamic prices\n{right.get_title('left')}".strip()
            right.set_title(title, loc="left", **LITERAL)


def draw_rate(sweep: BufferSweep, path: PathLike, gap: str = "simple") -> None:
    if not is_priced(sweep.model):  # it has no gaps
        plot_gains(sweep, path)
        return
    with panels(path, 2) as (_, (left, right)):
        plot_gains(sweep, ax=left)
        plot_gaps(sweep, gap=gap, ax=right)
