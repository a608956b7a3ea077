"""Progress of long work: one line that Rich redraws on a terminal, or a line now and then in a log.

Work runs within `showing_stages`. It calls `report_stage` as it goes, or gives the block's `poll`
to the core. The outermost block owns the line, so inner calls need not know who called them.
"""

from __future__ import annotations

import math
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

# A solver calls this now and then with the method's name, its steps so far, and the lower and upper
# bounds on the gain.
Poll: TypeAlias = Callable[[str, int, float, float], None]

_QUIET_SECONDS = 1.0  # shorter work shows no progress
_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 30.0
_BAR_WIDTH = 16

_current: ContextVar[_Progress | None] = ContextVar("progress", default=None)


@contextmanager
def showing_stages(task: str, *, shown: bool = True, logged: bool = False) -> Iterator[Poll | None]:
    """Show the progress of the block, and give a `poll` for the core, or None if nothing shows.

    Args:
        task: The word that begins the line, such as "solving".
        shown: If this is false, the block adds no progress of its own.
        logged: Whether to write whole lines now and then if standard error is not a terminal.
    """
    if (outer := _active()) is not None:
        yield outer.keep_alive
    elif shown and ((on_terminal := owns_terminal()) or logged):
        progress = _Progress(task, StatusLine() if on_terminal else None)
        token = _current.set(progress)
        try:
            yield progress.poll
        finally:
            _current.reset(token)
            progress.clear()
    else:
        yield None


def report_stage(stage: str, fraction: float | None = None) -> None:
    """Tell the enclosing `showing_stages` what is being done, and what share of it is done."""
    if (progress := _active()) is not None:
        progress.show(stage, fraction)


def log(text: str) -> None:
    """Write a line to standard error. A log that cannot be written must not end the work."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def show_duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def _active() -> _Progress | None:
    """Return the progress that this process shows. A forked worker inherits its parent's."""
    progress = _current.get()
    return progress if progress is not None and progress.process == os.getpid() else None


class _Progress:
    """Shows the latest stage of a task when it is due, on a status line or else in the log."""

    def __init__(self, task: str, line: StatusLine | None) -> None:
        self.process = os.getpid()
        self._task, self._line = task, line
        self._stage: tuple[str, float | None] = ("", None)
        self._start = time.monotonic()
        self._due = self._start + (_QUIET_SECONDS if line else _LOG_SECONDS)

    def show(self, stage: str, fraction: float | None = None) -> None:
        self._stage = stage, fraction
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + (_REDRAW_SECONDS if self._line else _LOG_SECONDS)
        text = f"{self._task}: {show_duration(now - self._start)}, {stage}".removesuffix(", ")
        if self._line:
            self._line.show(text, fraction)
        else:
            log(text)

    def poll(self, method: str, steps: int, lower: float, upper: float) -> None:
        bounds = f", gain {lower:.10g} to {upper:.10g}" if upper - lower < math.inf else ""
        self.show(f"{method} step {steps}{bounds}")

    def keep_alive(self, *_: object) -> None:
        """Keep the clock going during an inner solve, whose bounds are not those of the task."""
        self.show(*self._stage)

    def clear(self) -> None:
        if self._line:
            self._line.clear()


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
    """Return whether standard error is a terminal on which this thread may draw.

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
