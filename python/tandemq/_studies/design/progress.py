"""How far a search has come, and when it must stop."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from contextlib import suppress

from ..._base.progress import StatusLine, owns_terminal

_QUIET_SECONDS, _TERMINAL_SECONDS, _LOG_SECONDS = 1.0, 0.25, 30.0


class Clock:
    """Shows a line on a terminal, or now and then in a log. Use it in a `with`."""

    def __init__(self, time_limit: float, shown: bool) -> None:
        self._start, self._limit, self._shown = time.monotonic(), time_limit, shown
        self._status = StatusLine() if owns_terminal() else None
        self._next = _QUIET_SECONDS if self._status else _LOG_SECONDS

    def __enter__(self) -> Clock:
        return self

    def __exit__(self, *_: object) -> None:
        if self._status:
            self._status.clear()

    @property
    def is_up(self) -> bool:
        return time.monotonic() - self._start >= self._limit

    def show(self, describe: Callable[[], tuple[str, float | None]]) -> None:
        """`describe` gives the text, and the share of the work that is done if that is known."""
        seconds = time.monotonic() - self._start
        if not self._shown or seconds < self._next:
            return
        self._next = seconds + (_TERMINAL_SECONDS if self._status else _LOG_SECONDS)
        text, fraction = describe()
        text = f"designing: {seconds:.0f} s, {text}"
        if self._status:
            self._status.show(text, fraction)
        else:
            log(text)


def log(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)
