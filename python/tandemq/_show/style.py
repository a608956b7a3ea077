"""The look that all figures share, and saving them."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._base import checks
from .._base.errors import ModelError
from .._base.files import PathLike, file_name
from .._base.writing import atomic_write, check_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
GREY = "#666666"
# These options keep a user's text from being read as a formula.
LITERAL: dict[str, Any] = {"parse_math": False}

LONGEST_NAME = 24  # characters of a station's name
DOTS_AN_INCH = 200
_PANEL = (4.4, 3.2)  # inches
# Without a date, the same figure gives the same bytes.
_METADATA: dict[str, Any] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
FORMATS = tuple(_METADATA)
_SETTINGS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "figure.constrained_layout.wspace": 0.06,
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "tandemq",
    "text.usetex": False,  # LaTeX may be absent, and would read a % in a label as a comment.
}


def check_plot(path: PathLike) -> str:
    """Refuse, before any long work, a figure that could not be saved, or return its format."""
    name = file_name(path)
    kind = Path(name).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise ModelError(f"{name}: a plot's name must end in .png, .svg or .pdf")
    check_writable(name)
    return kind


@contextmanager
def panels(
    path: PathLike | None, count: int = 1, rows: int = 1
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a new figure with panels side by side, and save it to `path`, if any, at the end."""
    from .figure import ShownFigure

    with _styled(path):
        columns = -(-count // rows)
        figure = ShownFigure(figsize=(_PANEL[0] * columns, _PANEL[1] * rows), layout="constrained")
        grid = figure.add_gridspec(rows, columns)
        yield figure, [figure.add_subplot(grid[k]) for k in range(count)]
        _save(figure, path)


@contextmanager
def panel(path: PathLike | None, ax: Axes | None = None) -> Iterator[tuple[Figure, Axes]]:
    """Yield a new figure with one panel, as `panels` does, or the caller's own axes."""
    if ax is None:
        with panels(path) as (figure, axes):
            yield figure, axes[0]
        return
    from .figure import Axes

    if not isinstance(ax, Axes) or ax.figure.figure is None:
        raise ModelError(f"ax must be Matplotlib axes, not {checks.show(ax)}")
    with _styled(path):
        yield ax.figure.figure, ax
        _save(ax.figure.figure, path)


@contextmanager
def _styled(path: PathLike | None) -> Iterator[None]:
    from matplotlib import rc_context

    if path is not None:
        check_plot(path)
    with rc_context(_SETTINGS):
        yield


def _save(figure: Figure, path: PathLike | None) -> None:
    if path is not None:
        image = render(figure, check_plot(path))
        with atomic_write(path) as file:
            file.write(image)


def render(figure: Figure, kind: str) -> bytes:
    """Return the content of a file of this format."""
    with _styled(None), io.BytesIO() as file:
        figure.savefig(file, format=kind, dpi=DOTS_AN_INCH, metadata=_METADATA[kind])
        return file.getvalue()
