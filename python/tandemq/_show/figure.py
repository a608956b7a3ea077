"""A figure that a notebook shows as a picture, even if pyplot has never been imported."""

from __future__ import annotations

from matplotlib.figure import Figure

from .style import DOTS_AN_INCH, render

_SHOWN = 0.6  # of its pixels, so that it is sharp on a fine screen


class ShownFigure(Figure):
    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return render(self, "png"), {"width": round(self.get_figwidth() * DOTS_AN_INCH * _SHOWN)}
