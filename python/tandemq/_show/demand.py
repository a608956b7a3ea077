"""A fitted acceptance curve over its data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._base.files import PathLike
from .._data.demand.fit import Demand
from .._data.demand.observations import Observations
from .._model.labels import with_unit
from .._model.laws.base import Floats
from .style import BLUE, GREY, LITERAL, RED, panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 25
_GRID = 1000  # prices
_MARGIN = 0.08  # of the data's range, drawn beyond each end
_Z = 1.959964  # for 95%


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
    if not isinstance(demand, Demand):
        raise ModelError(f"demand must be a result of fit_demand, not {checks.show(demand)}")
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
    """A few prices, the share who accept each, and the number that it is a share of."""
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
    """How far each interval reaches below and above its share."""
    pull = _Z**2 / counts
    centre = (shares + pull / 2) / (1 + pull)
    half = np.sqrt(pull * shares * (1 - shares) + pull**2 / 4) / (1 + pull)
    return np.maximum([shares - centre + half, centre + half - shares], 0.0)
