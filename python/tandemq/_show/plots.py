"""The plots of a demand curve, of a sensitivity and of a sweep of designs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base import checks
from .._base.files import PathLike
from .._data.demand.fit import Demand
from .._data.demand.observations import Observations
from .._model.labels import gain_label, gain_unit, station_label, with_unit
from .._model.laws.base import Floats
from .._pricing.sensitivity import Sensitivity, speed_gains
from .._studies.design.results import DesignSweep
from .._studies.design.space import OPTIONS, sizes_of
from .style import BLUE, GREEN, GREY, LITERAL, LONGEST_NAME, ORANGE, PURPLE, RED, panel, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 25
_GRID = 1000  # prices
_MARGIN = 0.08  # This share of the data's range is drawn beyond each end.
_Z = 1.959964  # for 95%
_PANEL_WIDTH, _MARGINS, _BAR_HEIGHT = 2.6, 1.1, 0.36  # inches
_WORDS = {"buffers": "Waiting places", "servers": "Servers", "service_rates": "Service rate"}
_COLORS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)
_MOST_NUMBERED = 16  # With more budgets, the bars have no room for their numbers.
_LEAST_NUMBERED = 0.045  # A part this large, against the highest bar, has room for its number.


def plot_demand(
    demand: Demand,
    path: PathLike | None = None,
    *,
    currency: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a fitted curve over the share of customers who accept each price in its data.

    Many prices are pooled with their neighbours. Bars are Wilson's 95% intervals. `currency`
    goes in the label of the prices.
    """
    checks.result_of("demand", demand, Demand, "fit_demand")
    low, high = demand.covers
    left, right = max(low - _MARGIN * (high - low), 0.0), high + _MARGIN * (high - low)
    prices, shares, counts = _shares(demand._data)
    law = demand._law
    with panel(path, ax) as (figure, ax):
        ax.errorbar(
            prices,
            shares,
            _wilson_bars(shares, counts),
            fmt="o",
            color=BLUE,
            elinewidth=0.8,
            label=f"{demand.observations:,} {demand.kind}",
        )
        corners = law.breakpoints(low, high)
        grid = np.linspace(low, high, _GRID)
        if corners.size <= _GRID:
            grid = np.union1d(grid, corners)
        ax.plot(grid, law(grid), color=RED, label=f"{demand.distribution} fit")
        for start, end, label in ((left, low, None), (high, right, "outside the data")):
            grid = np.linspace(start, end, _GRID // 10)
            ax.plot(grid, law(grid), color=RED, linestyle=":")
            ax.axvspan(start, end, color=GREY, alpha=0.12, linewidth=0, label=label)
        ax.set_xlabel(with_unit("Price", currency), **LITERAL)
        ax.set(ylabel="Share who accept", xlim=(left, right), ylim=(-0.03, 1.03))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1)
    return figure


def _shares(data: Observations) -> tuple[Floats, Floats, Floats]:
    """Return a few prices, the share who accept each, and the count behind each share."""
    below = np.cumsum(data.counts) - data.counts
    total = data.counts.sum()
    starts = np.arange(data.prices.size)
    if starts.size > _POINTS:  # groups of about equal counts
        starts = np.unique(below * _POINTS // total, return_index=True)[1]
    if data.accepted is None:
        return data.prices[starts], 1 - below[starts] / total, np.full(starts.size, total)
    counts, accepted, paid = (
        np.add.reduceat(column, starts)
        for column in (data.counts, data.accepted, data.counts * data.prices)
    )
    return paid / counts, accepted / counts, counts


def _wilson_bars(shares: Floats, counts: Floats) -> Floats:
    """Return how far each interval reaches below and above its share."""
    pull = _Z**2 / counts
    centre = (shares + pull / 2) / (1 + pull)
    half = np.sqrt(pull * shares * (1 - shares) + pull**2 / 4) / (1 + pull)
    return np.maximum([shares - centre + half, centre + half - shares], 0.0)


def plot_sensitivity(
    result: Sensitivity, path: PathLike | None = None, *, sizes: bool = True
) -> Figure:
    """Draw what 1% more speed would earn at each station, with the bottleneck marked.

    With `sizes`, two more panels show what one more place and one more server would earn.
    """
    checks.result_of("result", result, Sensitivity, "sensitivity")
    model, bottleneck = result.model, result.bottleneck
    columns = {"1% more speed": speed_gains(result)}
    if sizes and not np.isnan(result.servers).all():
        columns |= {"One more place": result.buffers, "One more server": result.servers}
    stations = range(model.stations)
    labels = [station_label(model, j)[:LONGEST_NAME] for j in stations]
    if bottleneck is not None:
        labels[bottleneck] += "\n(bottleneck)"
    colors = [RED if j == bottleneck else BLUE for j in stations]
    with panels(path, len(columns)) as (figure, axes):
        width, height = _PANEL_WIDTH * len(columns), _BAR_HEIGHT * model.stations
        figure.set_size_inches(_MARGINS + width, _MARGINS + height)
        for ax, (title, values) in zip(axes, columns.items(), strict=True):
            bars = ax.barh(stations, np.nan_to_num(values), height=0.6, color=colors)
            absent = "not tried" if hasattr(result, "seed") else "does not apply"
            texts = [absent if np.isnan(value) else _amount(value) for value in values]
            ax.bar_label(bars, texts, padding=3, fontsize=8)
            ax.set_yticks(stations, labels if ax is axes[0] else [""] * len(labels), **LITERAL)
            ax.set_title(title, loc="left")
            label = with_unit(f"Added {gain_label(model)}", gain_unit(model))
            ax.set_xlabel(label.replace(" (", "\n(", 1), **LITERAL)
            ax.invert_yaxis()
            ax.grid(visible=False, axis="y")
            ax.margins(x=0.3)
            ax.locator_params(axis="x", nbins=4)
    return figure


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def plot_designs(sweep: DesignSweep, path: PathLike | None = None) -> Figure:
    """Draw the gain against the budget and, beside it, how each best design is shared out."""
    checks.result_of("sweep", sweep, DesignSweep, "design_sweep")
    varied = [key for key in sweep.designs[0].varied if key in _WORDS]
    swept = next(key for key, (total, _) in OPTIONS.items() if total == sweep.budget)
    with panels(path, 1 + len(varied)) as (figure, axes):
        _draw_gains(axes[0], sweep)
        for ax, key in zip(axes[1:], varied, strict=True):
            _draw_shares(ax, sweep, key)
        for ax in axes:
            ax.set_xlabel(f"{_WORDS[swept]} in all")
            if sweep.budgets.size <= _MOST_NUMBERED:
                ax.set_xticks(sweep.budgets, [f"{budget:g}" for budget in sweep.budgets])
        model = sweep.designs[0].model
        names = [station_label(model, j)[:LONGEST_NAME] for j in range(model.stations)]
        swatches = [bars[0] for bars in axes[1].containers]
        legend = figure.legend(swatches[::-1], names[::-1], loc="outside right upper")
        for text in legend.get_texts():
            text.update(LITERAL)
    return figure


def _draw_gains(ax: Axes, sweep: DesignSweep) -> None:
    gains = sweep.net_gains
    proved = np.array([design.proved for design in sweep.designs])
    ax.plot(sweep.budgets, gains, color=BLUE, marker="o", markevery=proved.tolist())
    if not proved.all():
        budgets, found = sweep.budgets[~proved], gains[~proved]
        bounds = [design.upper_bound for design in sweep.designs if not design.proved]
        ax.plot(budgets, found, "o", color=BLUE, markerfacecolor="white", label="best found")
        ax.plot(budgets, bounds, "v", color=GREY, label="bound on the rest")
        ax.legend()
    is_net = any(design.cost for design in sweep.designs)
    gain = "net gain" if is_net else gain_label(sweep.designs[0].model)
    unit = gain_unit(sweep.designs[0].model)
    if any(design._is_stand_in for design in sweep.designs):
        ax.set_title("As solved, for a stand-in for the line", loc="left")
    ax.set_ylabel(with_unit(f"{gain.capitalize()} of the best design", unit), **LITERAL)


def _draw_shares(ax: Axes, sweep: DesignSweep, key: str) -> None:
    sizes = np.array([sizes_of(design.model, key) for design in sweep.designs], float).T
    tops = sizes.cumsum(axis=0)
    width = 0.75 * np.diff(sweep.budgets).min() if sweep.budgets.size > 1 else 0.75
    for j, (size, top) in enumerate(zip(sizes, tops, strict=True)):
        color = _COLORS[j % len(_COLORS)]
        bars = ax.bar(sweep.budgets, size, width, top - size, color=color, edgecolor="white")
        if sweep.budgets.size <= _MOST_NUMBERED:
            texts = [f"{value:g}" if value > _LEAST_NUMBERED * tops.max() else "" for value in size]
            ink = "black" if color == ORANGE else "white"
            ax.bar_label(bars, texts, label_type="center", color=ink, fontsize=7)
    ax.set_ylabel(f"{_WORDS[key]} at each station")
    ax.grid(visible=False, axis="x")
    ax.locator_params(axis="y", integer=key != "service_rates")
