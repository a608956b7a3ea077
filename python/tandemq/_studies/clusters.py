"""The engines that the command can use beyond one machine: MPI, Dask and Slurm's job arrays."""

from __future__ import annotations

import importlib
import os
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from .._base import checks
from .._base.errors import ModelError

T = TypeVar("T")

ENGINES = ("auto", "local", "mpi", "dask", "slurm")

# Set by the launchers of MPICH and Intel MPI, Open MPI, and MVAPICH.
_MPI_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
_RECOUNT_SECONDS = 2.0


def choose_engine(engine: str, scheduler: str | None) -> str:
    """The engine that was asked for, or for "auto" the one that the surroundings call for."""
    engine = checks.choice("--engine", engine, ENGINES)
    if engine == "auto":
        if scheduler is not None:
            return "dask"
        if any(os.environ.get(name, "1") != "1" for name in _MPI_SIZES):
            return "mpi"
        return "slurm" if "SLURM_ARRAY_TASK_ID" in os.environ else "local"
    if (engine == "dask") != (scheduler is not None):
        raise ModelError("--engine dask needs --scheduler, which no other engine takes")
    return engine


def slurm_share() -> tuple[int, int]:
    """This task's place in its job array, counted from 0, and the number of tasks."""
    task, count, first, last = (_array_variable(name) for name in ("ID", "COUNT", "MIN", "MAX"))
    if task is None or not count:
        raise ModelError(
            "SLURM_ARRAY_TASK_ID and SLURM_ARRAY_TASK_COUNT must be set, as sbatch --array does"
        )
    if first is None or last is None or count == 1:
        return task % count, count
    step, uneven = divmod(last - first, count - 1)
    if uneven or step < 1 or not first <= task <= last or (task - first) % step:
        raise ModelError(
            f"task {task} cannot tell its share among {count} tasks numbered from {first} to "
            f"{last}. Number them evenly, as in --array=0-{count - 1}."
        )
    return (task - first) // step, count


@contextmanager
def mpi_executor() -> Iterator[Executor | None]:
    """An executor on rank 0. The other ranks work for it, and get None once it is done."""
    futures = _load("mpi4py.futures", "mpi")
    world = _load("mpi4py.MPI", "mpi").COMM_WORLD
    if world.Get_rank():  # a rank that left on Ctrl-C would be waited for, for ever
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    with futures.MPICommExecutor() as executor:
        try:
            yield executor
        except KeyboardInterrupt:
            world.Abort(128 + signal.SIGINT)  # nothing else stops a rank at work


class DaskExecutor(Executor):
    """The workers of a scheduler, given by its address or by the file that it wrote."""

    def __init__(self, scheduler: str) -> None:
        distributed = _load("distributed", "dask")
        where = "scheduler_file" if os.path.isfile(scheduler) else "address"
        if where == "address" and ":" not in scheduler:
            raise ModelError(
                "--scheduler must be an address such as tcp://host:8786 or a scheduler's file, "
                f"not {checks.show(scheduler)}"
            )
        try:
            self._client = distributed.Client(**{where: scheduler}, set_as_default=False)
        except (TypeError, ValueError) as error:
            raise ModelError(f"--scheduler {scheduler}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._threads = 0
        self._counted = -_RECOUNT_SECONDS

    @property
    def _max_workers(self) -> int:
        """Workers come and go as a cluster scales."""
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


@contextmanager
def _connected() -> Iterator[None]:
    """Dask's errors for a scheduler that has gone have no common class."""
    try:
        yield
    except Exception as error:
        raise BrokenExecutor(f"the scheduler does not answer ({error})") from error


def _array_variable(suffix: str) -> int | None:
    name = f"SLURM_ARRAY_TASK_{suffix}"
    text = os.environ.get(name)
    if text is not None and not text.isdecimal():
        raise ModelError(f"{name} must be a whole number, not {checks.show(text)}")
    return None if text is None else int(text)


def _load(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # mpi4py raises the second if it finds no MPI
        cause = str(error).partition("\n")[0]
        raise ModelError(
            f"the engine {extra!r} cannot start: {cause}. Install tandemq's extra [{extra}]"
            f"{' and an MPI library' if extra == 'mpi' else ''}, or pass --engine local."
        ) from None
