"""The prices and the load over one period of a schedule."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import show
from .._base.errors import ModelError
from .._base.files import PathLike
from .._model.classes import customer_classes, schedule_of
from .._model.features import is_priced, is_saturated
from .._model.labels import SlotNames, station_labels, time_units, with_unit
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.plans import as_plan, truncated_like
from .._model.prices.policy import is_closed
from .._model.prices.rules import PriceRule, checked_policy, open_prices
from .._pricing.exact.evaluate import Evaluation
from .._pricing.simulation.run import Simulation
from .style import BLUE, GREEN, GREY, LITERAL, LONGEST_NAME, ORANGE, PURPLE, RED, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLORS = (BLUE, RED, GREEN, ORANGE, PURPLE)
_MOST_TICKS, _TICKS_WIDTH = 8, 56  # The width is in characters.


def plot_schedule(
    run: Evaluation | Simulation, policy: Any = None, path: PathLike | None = None
) -> Figure:
    """Draw each slot's prices and, beside them, its demand and how busy each station is.

    Args:
        run: What `evaluate` or `simulate` gave for a model with a schedule.
        policy: The policy of that run. Without it, only the load is drawn.
        path: Where to save the figure, as .png, .svg or .pdf.
    """
    if not isinstance(run, Evaluation | Simulation):
        raise ModelError(f"run must be a result of evaluate or simulate, not {show(run)}")
    if run.model.schedule is None:
        raise ModelError("the model has no schedule, so it has no slots to draw")
    with panels(path, 1 if policy is None else 2) as (figure, axes):
        if policy is not None:
            draw_prices(axes[0], run.model, policy)
        draw_load(axes[-1], run)
    return figure


def draw_prices(ax: Axes, model: Model, policy: Any, clock_prices: Any = None) -> None:
    """Draw the range of each class's prices in each slot, and any prices by the clock."""
    if not is_priced(model):
        ax.set_axis_off()
        return
    edges, classes = _edges(model), customer_classes(model)
    ends = np.array(as_plan(truncated_like(model, policy), policy, _open_ends))
    by_clock = clock_prices and np.array(as_plan(model, clock_prices, _open_ends))
    for k, (name, _, _) in enumerate(classes):
        color, (low, high) = _COLORS[k % len(_COLORS)], ends[k].T
        label = (name or "price")[:LONGEST_NAME]
        if (high > low).any():
            label += ", from a quiet line to a busy one"
            ax.stairs(high, edges, baseline=low, fill=True, color=color, alpha=0.2, linewidth=0)
        ax.stairs(low, edges, baseline=None, color=color, linewidth=1.6, label=f" {label}")
        if clock_prices and not np.array_equal(own := by_clock[k, :, 0], low, equal_nan=True):
            label = f" {(name or 'price')[:LONGEST_NAME]}, by the clock alone"
            ax.stairs(own, edges, baseline=None, color=color, linestyle="--", label=label)
    ax.use_sticky_edges = False
    ax.set_ylabel(with_unit("Price", model.currency), **LITERAL)
    _finish(ax, model)


def _open_ends(model: Model, policy: Any) -> tuple[float, float]:
    """Return the lowest and the highest price that someone accepts, or NaN if there is none."""
    if callable(given := checked_policy(model, policy)):
        raise ModelError("a function cannot be drawn: give prices, an array or a rule")
    prices = open_prices(given) if isinstance(given, PriceRule) else np.unique(given)
    prices = prices[~np.isnan(prices)]
    prices = prices[~is_closed(model, prices)]
    return (prices[0], prices[-1]) if prices.size else (math.nan, math.nan)


def draw_load(ax: Axes, run: Evaluation | Simulation) -> None:
    """Draw the demand, and the utilization of the busiest stations' servers on duty."""
    model, schedule, edges = run.model, schedule_of(run.model), _edges(run.model)
    assert run.slot_utilization is not None
    if not is_saturated(model):
        demand = 100 * np.divide(schedule.demand, max(schedule.demand))
        ax.stairs(
            demand, edges, fill=True, color=GREY, alpha=0.15, label="demand, against its peak"
        )
    busiest = np.sort(np.argsort(-run.utilization, kind="stable")[: len(_COLORS)])
    for j, color in zip(busiest, _COLORS[2:] + _COLORS[:2], strict=False):
        label = f"busy at {station_labels(model)[j][:LONGEST_NAME]}"
        ax.stairs(
            100 * run.slot_utilization[:, j],
            edges,
            baseline=None,
            color=color,
            linewidth=1.6,
            label=label,
        )
    ax.set(ylim=(0, 103), ylabel="Percent")
    _finish(ax, model)


def _edges(model: Model) -> Floats:
    return np.cumsum([0, *schedule_of(model).lengths])


def _finish(ax: Axes, model: Model) -> None:
    """Mark the days of a week, the hours of a day, or else the slots if their names fit."""
    names, edges = SlotNames(model), _edges(model)
    starts: dict[str, float] = {}
    for label, edge in zip(names.labels, edges, strict=False):
        starts.setdefault(label.replace("-", " ").split()[0], edge)
    if names.minutes is not None:
        ticks = list(starts.items())[:: math.ceil(len(starts) / _MOST_TICKS)]
        ax.set_xticks([edge for _, edge in ticks], [word for word, _ in ticks], ha="left")
    elif max(map(len, names.labels)) * len(names.labels) <= _TICKS_WIDTH:
        ax.set_xticks((edges[1:] + edges[:-1]) / 2, names.labels, **LITERAL)
        ax.grid(visible=False, axis="x")
    else:
        ax.set_xlabel(with_unit("Time in the period", time_units(model)), **LITERAL)
    ax.set_xlim(0, edges[-1])
    if ax.has_data():
        legend = ax.legend(loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
        for text in legend.get_texts():
            text.update(LITERAL)
