"""Importing Matplotlib, and a figure that a notebook shows even without pyplot."""

from __future__ import annotations

import os
import sys
from contextlib import suppress

from .style import DOTS_AN_INCH, render

# Matplotlib cannot be imported while MPLBACKEND names a backend that is not installed, as Jupyter's
# does in another environment. These figures need no backend, but the user's own may.
_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend

_SHOWN = 0.6  # A notebook shrinks the picture by this factor, so that it is sharp on a fine screen.


class ShownFigure(Figure):
    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return render(self, "png"), {"width": round(self.get_figwidth() * DOTS_AN_INCH * _SHOWN)}
