"""The workers of a Dask scheduler."""

from __future__ import annotations

import json
import math
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from .._base import checks
from .._base.errors import ModelError
from .._base.progress import log
from .._base.writing import retry_if_stale
from .engines import import_extra

T = TypeVar("T")

_RECOUNT_SECONDS = 2.0
# A scheduler takes time to start, and NFS may then hide its new file for a minute.
_FILE_SECONDS = 120.0
_WRITING_SECONDS = 5.0


class DaskExecutor(Executor):
    """The workers of a scheduler, given by its address or by the file that it writes."""

    def __init__(self, scheduler: str) -> None:
        import_extra("distributed", "dask")  # before any waiting
        self._client = _connect(scheduler) if _is_address(scheduler) else _wait_for(scheduler)
        self._executor = self._client.get_executor(pure=False)
        self._threads = 0
        self._counted = -_RECOUNT_SECONDS

    @property
    def _max_workers(self) -> int:
        """Count the threads again every few seconds, since workers come and go."""
        if time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            with _connected():
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return max(1, self._threads)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        with _connected():
            future: Future[T] = self._executor.submit(fn, *args, **kwargs)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._client.close()


def submit_pickled(executor: Executor, task: Callable[[], T]) -> Future[T]:
    """Send a task as bytes, which only the worker opens.

    Dask's scheduler would otherwise unpickle it too, and an error there leaves the future waiting
    for ever. Here an error on either side becomes the future's exception.
    """
    try:
        data = import_extra("cloudpickle", "dask").dumps(task)
    except Exception as error:
        failed: Future[T] = Future()
        failed.set_exception(error)
        return failed
    return executor.submit(partial(_call_pickled, data))


def _call_pickled(data: bytes) -> Any:
    return pickle.loads(data)()


def is_dask(executor: Executor) -> bool:
    return isinstance(executor, DaskExecutor) or type(executor).__module__.startswith("distributed")


def worker_limits() -> tuple[float, int]:
    """Return the memory limit and the threads of the Dask worker, if any, that runs this task."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            worker = distributed.get_worker()
            return worker.memory_manager.memory_limit or math.inf, worker.state.nthreads
    return math.inf, 1


def _is_address(scheduler: str) -> bool:
    is_path = os.path.isfile(scheduler) or "/" in scheduler or os.sep in scheduler
    return "://" in scheduler or (":" in scheduler and not is_path)


def _connect(address: str) -> Any:
    try:
        return import_extra("distributed", "dask").Client(address, set_as_default=False)
    except (TypeError, ValueError) as error:
        raise ModelError(f"--scheduler {address}: {error}") from None


def _wait_for(path: str) -> Any:
    """Connect to the scheduler that writes this file.

    A job often starts its scheduler and its study together. So the file may be late, or still be
    the one that an earlier job's scheduler left when it was killed.
    """
    deadline = time.monotonic() + _FILE_SECONDS
    while True:
        address = _read_address(path, deadline)
        try:
            return _connect(address)
        except OSError:  # Dask itself has tried for 30 s, by default
            if time.monotonic() >= deadline:
                raise


def _read_address(path: str, deadline: float) -> str:
    if not os.path.exists(path):
        log(f"waiting for the scheduler's file {path}")
    while True:
        try:
            return str(json.loads(retry_if_stale(Path(path).read_bytes)())["address"])
        except FileNotFoundError:
            fault = f"did not appear in {_FILE_SECONDS:g} s"
        except (KeyError, TypeError, ValueError):  # the scheduler may be writing it just now
            fault = "holds no address"
            deadline = min(deadline, time.monotonic() + _WRITING_SECONDS)
        if time.monotonic() >= deadline:
            raise ModelError(
                "--scheduler must be an address such as tcp://host:8786 or a scheduler's file, "
                f"but {checks.show(path)} {fault}"
            )
        time.sleep(0.1)


@contextmanager
def _connected() -> Iterator[None]:
    """Raise BrokenExecutor for any error, since Dask has no one class for a lost scheduler."""
    try:
        yield
    except Exception as error:
        raise BrokenExecutor(f"the scheduler does not answer ({error})") from error
