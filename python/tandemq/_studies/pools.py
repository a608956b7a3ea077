"""The two pools of workers: processes on this machine, and any `concurrent.futures` executor.

A ProcessPoolExecutor cannot be the first of those. When one of its workers dies it ends all the
others, with whatever long cases they hold, and cannot say which batch was to blame.
"""

from __future__ import annotations

import gc
import math
import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from functools import cache, partial
from multiprocessing import connection
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from .._base.errors import ModelError
from .._base.resources import available_memory, own_memory, total_memory
from .._model.model import Model
from .chains import Call
from .dispatch import LIBRARY_BYTES, Batch, Budget, Reply
from .engines import is_dask, ranks_on_node, submit_pickled, worker_limits
from .store import Outcome
from .work import Work, explain, run_batch

# A forked worker starts in milliseconds and inherits the models, functions in them included.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_SIGKILL = 9  # which the module `signal` lacks on Windows
_SENDING = (
    "a function that makes a chain or is in a model must be defined at the top of a module, or "
    "else give executor= a ThreadPoolExecutor."
)
_starting = threading.Lock()


class _Worker(NamedTuple):
    process: Any
    pipe: Connection

    def stop(self) -> int:
        """End the process, if it has not ended, and return its exit code."""
        self.process.kill()
        self.process.join()
        code: int = self.process.exitcode
        self.process.close()
        self.pipe.close()
        return code


class LocalPool:
    """Starts workers as they are needed, and replaces those that die. Use it in a `with`."""

    def __init__(self, models: Sequence[Model | Call], options: Work, budget: Budget) -> None:
        self.slots, self.memory = budget
        self._models = models
        self._options = options
        self._idle: list[_Worker] = []
        self._busy: dict[Any, tuple[_Worker, Batch]] = {}

    def __enter__(self) -> LocalPool:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in (*self._idle, *(worker for worker, _ in self._busy.values())):
            worker.stop()

    def submit(self, batch: Batch) -> None:
        worker = self._idle.pop() if self._idle else self._start()
        self._busy[worker.pipe] = worker, batch
        with suppress(ConnectionError):  # it died while idle, as `collect` will find
            worker.pipe.send(([case.row for case in batch.cases], batch.memory))

    def collect(self, timeout: float) -> list[Reply]:
        replies = []
        for pipe in connection.wait(list(self._busy), timeout):
            worker, batch = self._busy[pipe]
            try:
                replies.append(Reply(batch, worker.pipe.recv()))
                self._idle.append(self._busy.pop(pipe)[0])
            except (EOFError, OSError):
                del self._busy[pipe]
                worker.process.join(1.0)  # its pipe closes a moment before it has an exit code
                replies.append(Reply(batch, [], _cause_of_death(worker.stop())))
        return replies

    def _start(self) -> _Worker:
        context: Any = multiprocessing.get_context(_START_METHOD)
        ours, theirs = context.Pipe()
        process = context.Process(
            target=_serve, args=(theirs, self._models, self._options), daemon=True
        )
        try:
            with theirs, _children_allowed():
                process.start()
        except (AttributeError, pickle.PicklingError, TypeError) as error:
            raise ModelError(
                f"the models cannot be sent to a worker ({error}). On this system {_SENDING}"
            ) from None
        return _Worker(process, ours)


@contextmanager
def _children_allowed() -> Iterator[None]:
    """Let a daemonic process, such as a worker of a multiprocessing.Pool, start ours.

    Python forbids that because the children would be left running. Ours end with their parent.
    """
    this = multiprocessing.current_process()
    with _starting:
        daemonic, this.daemon = this.daemon, False
        try:
            yield
        finally:
            this.daemon = daemonic


def _serve(pipe: Connection, models: Sequence[Model | Call], options: Work) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets Ctrl-C too, and stops workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()  # a collection would copy every page that is shared with the parent
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            rows, memory = pipe.recv()
            pipe.send(run_batch([models[row] for row in rows], options, memory))


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _cause_of_death(code: int) -> str:
    if code == 1 and _START_METHOD == "spawn":  # such a worker first imports the user's script
        return (
            "its worker ended with exit status 1. On this system, a script must call tandemq "
            'under `if __name__ == "__main__":`'
        )
    if code >= 0:
        return f"its worker ended with exit status {code}"
    hint = ", as when memory runs out" if -code == _SIGKILL else ""
    return f"its worker died of signal {-code} ({signal.strsignal(-code)}){hint}"


_WORKERS_IF_UNKNOWN = 64
# Dask restarts a worker at 95% of its limit, and a node needs some memory for itself.
_USABLE_FRACTION = 0.9


class ExecutorPool:
    """Runs batches on an executor. Its `with` cancels those not begun, and leaves it open."""

    def __init__(
        self, models: Sequence[Model | Call], options: Work, workers: int | None, executor: Executor
    ) -> None:
        self._models = models
        self._options = options
        self._workers = workers
        self._executor = executor
        is_local = isinstance(executor, ProcessPoolExecutor | ThreadPoolExecutor)
        self.memory = available_memory() if is_local else math.inf
        self._futures: dict[Future[list[Outcome]], Batch] = {}

    def __enter__(self) -> ExecutorPool:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._futures:
            future.cancel()

    @property
    def slots(self) -> int:
        """Allow two batches a worker, so that its next is there when it ends one."""
        # The standard executors, mpi4py's and loky's all keep their size under this name.
        size = getattr(self._executor, "_max_workers", None)
        return 2 * (self._workers or size or _WORKERS_IF_UNKNOWN)

    def submit(self, batch: Batch) -> None:
        models = [self._models[case.row] for case in batch.cases]
        task = partial(_run_within_share, models, self._options, batch.memory)
        executor = self._executor
        future = submit_pickled(executor, task) if is_dask(executor) else executor.submit(task)
        self._futures[future] = batch

    def collect(self, timeout: float) -> list[Reply]:
        replies = []
        broken = None
        for future in wait(self._futures, timeout, FIRST_COMPLETED).done:
            if future.cancelled():
                broken = BrokenExecutor("their work was cancelled")
            elif isinstance(error := future.exception(), BrokenExecutor):
                broken = error
            elif error is None:
                replies.append(Reply(self._futures.pop(future), future.result()))
            else:
                cause = explain(error)
                if re.search(r"(?i)pickl|get local object", cause):
                    cause = f"it cannot be sent to a worker ({cause}). Here {_SENDING}"
                replies.append(Reply(self._futures.pop(future), [], cause))
        if broken is not None and not replies:  # good replies are stored first
            raise broken
        return replies


def _run_within_share(
    models: Sequence[Model | Call], options: Work, memory: float
) -> list[Outcome]:
    """Run a batch within the worker's share of its node's memory, which only it knows."""
    limit, threads = worker_limits()
    ranks = ranks_on_node()
    if math.isfinite(limit) or ranks * threads > 1:
        usable = _USABLE_FRACTION * min(limit, total_memory() / ranks)
        even_share = (usable - _idle_memory()) / threads
        memory = min(memory, even_share, usable - own_memory("VmRSS"))
    return run_batch(models, options, memory)


@cache
def _idle_memory() -> int:
    """Measure this process before its first case, since later another thread may be at work."""
    return own_memory("VmRSS") + LIBRARY_BYTES
