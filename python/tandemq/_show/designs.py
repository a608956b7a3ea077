"""The gain against the budget, with the best design at each point."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._base.files import PathLike
from .._model.labels import gain_label, gain_unit, station_label, with_unit
from .._studies.design.results import DesignSweep
from .._studies.design.space import OPTIONS
from .style import BLUE, GREEN, GREY, LITERAL, LONGEST_NAME, ORANGE, PURPLE, RED, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WORDS = {"buffers": "Waiting places", "servers": "Servers", "service_rates": "Service rate"}
_COLORS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)
_MOST_NUMBERED = 16  # budgets whose bars have room for their numbers
_LEAST_NUMBERED = 0.045  # of the highest bar: a part of one that has room for its number


def plot_designs(sweep: DesignSweep, path: PathLike | None = None) -> Figure:
    """Draw the gain against the budget and, beside it, how each best design is shared out."""
    if not isinstance(sweep, DesignSweep):
        raise ModelError(f"sweep must be what design_sweep returns, not {checks.show(sweep)}")
    varied = sweep.designs[0].varied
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
    ax.set_ylabel(with_unit(f"{gain.capitalize()} of the best design", unit), **LITERAL)


def _draw_shares(ax: Axes, sweep: DesignSweep, key: str) -> None:
    sizes = np.array([getattr(design.model, key) for design in sweep.designs], float).T
    tops = sizes.cumsum(axis=0)
    width = 0.75 * np.diff(sweep.budgets).min() if sweep.budgets.size > 1 else 0.75
    for j, (size, top) in enumerate(zip(sizes, tops, strict=True)):
        color = _COLORS[j % len(_COLORS)]
        bars = ax.bar(sweep.budgets, size, width, top - size, color=color, edgecolor="white")
        if sweep.budgets.size <= _MOST_NUMBERED:
            texts = [f"{value:g}" * bool(value > _LEAST_NUMBERED * tops.max()) for value in size]
            ink = "black" if color == ORANGE else "white"
            ax.bar_label(bars, texts, label_type="center", color=ink, fontsize=7)
    ax.set_ylabel(f"{_WORDS[key]} at each station")
    ax.grid(visible=False, axis="x")
    ax.locator_params(axis="y", integer=key != "service_rates")
