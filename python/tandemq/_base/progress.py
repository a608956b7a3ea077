"""One line of progress on a terminal, for work that turns out to be long."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from rich.live import Live

# What a solver calls now and then to report progress. It passes the method's name, its steps so
# far, and the lower and upper bounds on the gain.
Poll: TypeAlias = Callable[[str, int, float, float], None]

_QUIET_SECONDS = 1.0  # shorter work shows no progress
_BAR_WIDTH = 16
_REDRAW_SECONDS = 0.1

_stages: ContextVar[Callable[[str, float | None], None] | None] = ContextVar("stages", default=None)


@contextmanager
def showing_stages(task: str) -> Iterator[None]:
    """Within the block, show what `report_stage` is told. An outer block keeps the line."""
    if _stages.get() is not None or not owns_terminal():
        yield
        return
    line, start = StatusLine(), time.monotonic()
    due = start + _QUIET_SECONDS

    def show(stage: str, fraction: float | None) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _REDRAW_SECONDS
            line.show(f"{task}: {now - start:.0f} s, {stage}", fraction)

    token = _stages.set(show)
    try:
        yield
    finally:
        _stages.reset(token)
        line.clear()


def report_stage(stage: str, fraction: float | None = None) -> None:
    """Say what is being done, and how much of it is, to any `showing_stages` around the call."""
    if (show := _stages.get()) is not None:
        show(stage, fraction)


class Progress:
    """Shows a solve's progress for the length of a `with` block.

    Entering it gives the callback to pass to the solver, or None if there is no terminal.
    """

    __slots__ = ("_line", "_start", "_task")

    def __init__(self, task: str) -> None:
        self._task = task
        self._start = time.monotonic()
        self._line = StatusLine()

    def __enter__(self) -> Poll | None:
        return self._show if owns_terminal() and _stages.get() is None else None

    def __exit__(self, *_: object) -> None:
        self._line.clear()

    def _show(self, method: str, steps: int, lower: float, upper: float) -> None:
        seconds = time.monotonic() - self._start
        if seconds >= _QUIET_SECONDS:
            bounds = f", gain {lower:.10g} to {upper:.10g}" if upper - lower < float("inf") else ""
            self._line.show(f"{self._task}: {seconds:.0f} s, {method} step {steps}{bounds}")


class StatusLine:
    """A line on standard error that is redrawn in place. Rich is imported when it first shows."""

    __slots__ = ("_live",)

    def __init__(self) -> None:
        self._live: Live | None = None

    def show(self, text: str, fraction: float | None = None) -> None:
        """Show the text, after a bar if the fraction of the work that is done is given."""
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        bar = [] if fraction is None else [ProgressBar(1.0, fraction, _BAR_WIDTH)]
        row = Table.grid(padding=(0, 1))
        row.add_row(*bar, Text(text, no_wrap=True, overflow="ellipsis"))
        with suppress(OSError, ValueError):  # a terminal that has gone must not end the work
            (self._live or self._start()).update(row, refresh=True)

    def clear(self) -> None:
        if self._live is not None:
            with suppress(OSError, ValueError):
                self._live.stop()
            self._live = None

    def _start(self) -> Live:
        from rich.console import Console
        from rich.live import Live

        # Workers are forked while the line shows, so it has no thread and redirects no stream.
        self._live = Live(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._live.start()
        self._live.console.show_cursor()  # or a kill would leave the terminal without one
        return self._live


def owns_terminal() -> bool:
    """Whether standard error is a terminal on which this thread may draw.

    Only the main thread of the main process may, since workers would write over one another.
    """
    try:
        if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
            return False
    except (AttributeError, ValueError):
        return False
    multiprocessing = sys.modules.get("multiprocessing")
    in_worker = multiprocessing is not None and multiprocessing.parent_process() is not None
    return not in_worker and threading.current_thread() is threading.main_thread()
