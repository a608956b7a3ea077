"""Saving a solve as it goes, and resuming it.

The bias is the whole state worth keeping: policy and bounds follow from it, and the bounds are
true for any bias. So a checkpoint may be resumed with another tolerance, method or machine.
"""

from __future__ import annotations

import math
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from ... import _core
from ..._base import checks
from ..._base.files import PathLike
from ..._base.progress import Poll
from ..._base.writing import check_writable, remove_drafts
from ..._model.chain import Chain
from ..._model.model import Model
from ..._store import read_checkpoint, write_checkpoint

CHECKPOINT_SECONDS = 300.0


class Resumable(Protocol):
    """The engine of a model or of a chain. Its layout has `shape`, `for_core` and `for_user`."""

    @property
    def model(self) -> Model | Chain: ...
    @property
    def layout(self) -> Any: ...
    @property
    def solver(self) -> _core.Solver: ...


@contextmanager
def checkpointing(
    engine: Resumable, path: PathLike | None, seconds: float, progress: Poll | None
) -> Iterator[Poll | None]:
    """Resume from `path` if it exists, and give a `poll` that saves there. Leaving saves too."""
    if path is None:
        yield progress
        return
    seconds = checks.positive("checkpoint_every", seconds)
    check_writable(path)
    remove_drafts(path, only_writer=True)
    if os.path.exists(path):
        layout = engine.layout
        engine.solver.set_bias(layout.for_core(read_checkpoint(path, engine.model, layout.shape)))
    engine.solver.keep_best()
    saver = _Saver(engine, path, seconds, progress)
    saver.catch_sigterm()
    try:
        yield saver.poll
    finally:
        try:
            saver.save()
        finally:
            saver.release_sigterm()


class _Saver:
    def __init__(
        self, engine: Resumable, path: PathLike, seconds: float, progress: Poll | None
    ) -> None:
        self._engine = engine
        self._path = path
        self._seconds = seconds
        self._progress = progress
        self._due = time.monotonic() + seconds
        self._terminated = False
        self._old_handler: Any = None

    def poll(self, method: str, steps: int, lower: float, upper: float) -> None:
        if self._terminated or time.monotonic() >= self._due:
            self.save()
        if self._terminated:
            self.release_sigterm()
            self.catch_sigterm()  # the program's own handler chose to go on
        if self._progress is not None:
            self._progress(method, steps, lower, upper)

    def save(self) -> None:
        bias = self._engine.layout.for_user(self._engine.solver.best_bias())
        try:
            # A method that has diverged must not spoil the last good checkpoint.
            if math.isfinite(bias.min()) and math.isfinite(bias.max()):
                write_checkpoint(self._path, self._engine.model, bias)
        except OSError as error:  # the last one is still whole, and the solve may yet finish
            message = f"{error.filename}: no checkpoint was written: {error.strerror}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        self._due = time.monotonic() + self._seconds

    def catch_sigterm(self) -> None:
        """Put the signal off until the next save. Python allows that on the main thread alone."""
        ours_to_change = signal.getsignal(signal.SIGTERM) not in (None, signal.SIG_IGN)
        if ours_to_change and threading.current_thread() is threading.main_thread():
            self._old_handler = signal.signal(signal.SIGTERM, self._note_sigterm)

    def release_sigterm(self) -> None:
        """Let a signal that was put off do what it would have done."""
        if self._old_handler is not None:
            signal.signal(signal.SIGTERM, self._old_handler)
            self._old_handler = None
        if self._terminated:
            self._terminated = False
            signal.raise_signal(signal.SIGTERM)

    def _note_sigterm(self, *_: object) -> None:
        self._terminated = True
