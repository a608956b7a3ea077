"""One line of progress on a terminal, for work that turns out to be long."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import TypeAlias

Poll: TypeAlias = Callable[[str, int, float, float], None]

_QUIET_SECONDS = 1.0


class Progress:
    """A context that gives the core's `poll`, or None if no one is watching."""

    __slots__ = ("_shown", "_start", "_task")

    def __init__(self, task: str) -> None:
        self._task = task
        self._start = time.monotonic()
        self._shown = False

    def __enter__(self) -> Poll | None:
        return self._show if watched() else None

    def __exit__(self, *_: object) -> None:
        if self._shown:
            write_line("")

    def _show(self, method: str, steps: int, lower: float, upper: float) -> None:
        seconds = time.monotonic() - self._start
        if seconds >= _QUIET_SECONDS:
            self._shown = True
            bounds = f", gain {lower:.10g} to {upper:.10g}" if upper - lower < float("inf") else ""
            write_line(f"{self._task}: {seconds:.0f} s, {method} step {steps}{bounds}")


def watched() -> bool:
    """Whether stderr is a terminal, and ours alone: workers would write over one another."""
    try:
        if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
            return False
    except (AttributeError, ValueError):
        return False
    multiprocessing = sys.modules.get("multiprocessing")
    in_worker = multiprocessing is not None and multiprocessing.parent_process() is not None
    return not in_worker and threading.current_thread() is threading.main_thread()


def write_line(line: str) -> None:
    try:
        # A line that wrapped could not be overwritten.
        width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        sys.stderr.write(f"\r{line[: width - 1]}\x1b[K")
        sys.stderr.flush()
    except (OSError, ValueError):
        pass  # a terminal that has gone must not end the solve
