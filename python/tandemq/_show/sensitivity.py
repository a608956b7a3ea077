"""What more speed, a place or a server would earn at each station."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._base.files import PathLike
from .._model.labels import gain_label, gain_unit, station_label, with_unit
from .._pricing.sensitivity import Sensitivity, speed_gains
from .style import BLUE, LITERAL, LONGEST_NAME, RED, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_WIDTH, _MARGINS, _BAR_HEIGHT = 2.6, 1.1, 0.36  # inches


def plot_sensitivity(
    result: Sensitivity, path: PathLike | None = None, *, sizes: bool = True
) -> Figure:
    """Draw what 1% more speed would earn at each station, with the bottleneck marked.

    With `sizes`, two more panels show what one more place and one more server would earn.
    """
    if not isinstance(result, Sensitivity):
        raise ModelError(f"result must be what sensitivity returns, not {checks.show(result)}")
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
            texts = ["does not apply" if np.isnan(value) else _amount(value) for value in values]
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
