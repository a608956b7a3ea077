"""How far a study has come, and how long the rest should take."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable
from contextlib import suppress

from .._base.progress import StatusLine, owns_terminal
from .plan import Case

# A case takes time in proportion to its states, plus about this many for its set-up.
_SETUP_STATES = 500
_TERMINAL_SECONDS = 0.5
_LOG_SECONDS = 30.0


class StudyProgress:
    """A bar and a line on a terminal, or a line now and then in a log. Use it in a `with`."""

    def __init__(self, cases: Iterable[Case], found: int, shown: bool) -> None:
        self._waiting = {case.key: _work(case) for case in cases}
        self._total = found + len(self._waiting)
        self._work_done = 0.0
        self._failed = 0
        self._shown = shown
        self._terminal = owns_terminal()
        self._status = StatusLine()
        self._start = self._last = time.monotonic()

    def __enter__(self) -> StudyProgress:
        return self

    def __exit__(self, *_: object) -> None:
        self._status.clear()

    def count(self, key: str, failed: bool) -> None:
        work = self._waiting.pop(key, 0.0)
        if failed:  # a refusal takes no time, and says nothing of the pace
            self._failed += 1
        else:
            self._work_done += work

    def drop(self, keys: Iterable[str]) -> None:
        """Leave out cases that another run has done."""
        for key in keys:
            self._waiting.pop(key, None)

    def show(self) -> None:
        now = time.monotonic()
        if self._shown and now - self._last >= (
            _TERMINAL_SECONDS if self._terminal else _LOG_SECONDS
        ):
            self._last = now
            line = self.line(now - self._start)
            if self._terminal:
                self._status.show(line, 1 - len(self._waiting) / self._total)
            else:
                with suppress(OSError):
                    print(line, file=sys.stderr, flush=True)

    def line(self, seconds: float) -> str:
        parts = [f"{self._total - len(self._waiting):,} of {self._total:,} cases"]
        if self._failed:
            parts.append(f"{self._failed:,} failed")
        parts.append(f"{_clock(seconds)} spent")
        if self._work_done:
            left = seconds * sum(self._waiting.values()) / self._work_done
            parts.append(f"about {_clock(left)} left")
        return ", ".join(parts)


def _work(case: Case) -> float:
    return _SETUP_STATES + min(case.states, 1e12)


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
