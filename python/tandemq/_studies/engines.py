"""The engines that run cases on a cluster: MPI jobs, Slurm job arrays and Dask schedulers."""

from __future__ import annotations

import importlib
import json
import math
import os
import pickle
import signal
import stat
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .._base import checks
from .._base.errors import ModelError
from .._base.progress import log
from .._base.resources import available_cores, first_count, inherited_array, tasks_on_node
from .._base.writing import retry_if_stale

ENGINES = ("auto", "local", "mpi", "dask", "slurm")

# The launchers of Open MPI, MVAPICH, and MPICH and Intel MPI set these to the number of ranks.
MPI_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE")


def choose_engine(engine: str, scheduler: str | None) -> str:
    """Return the engine that was asked for, or for "auto" the one that suits the environment."""
    engine = checks.choice("--engine", engine, ENGINES)
    if engine == "auto":
        if scheduler is not None:
            return "dask"
        if first_count(*MPI_SIZES) > 1 and not _inherited_launcher():
            return "mpi"
        return "slurm" if "SLURM_ARRAY_TASK_ID" in os.environ else "local"
    if (engine == "dask") != (scheduler is not None):
        raise ModelError("--engine dask needs --scheduler, which no other engine takes")
    return engine


def _inherited_launcher() -> bool:
    """Return whether the launcher's variables are known to be inherited from a rank.

    MPICH and srun name in PMI_FD the socket by which a rank reaches its launcher. A job that the
    rank submits inherits the variable, but not the socket.
    """
    if not (descriptor := first_count("PMI_FD")):
        return False
    try:
        return not stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return True


def import_extra(module: str, extra: str) -> Any:
    """Import what an engine needs, or say how to install it."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # mpi4py raises the second if it finds no MPI
        cause = str(error).partition("\n")[0]
        raise ModelError(
            f"the engine {extra!r} cannot start: {cause}. Install tandemq's extra [{extra}]"
            f"{' and an MPI library' if extra == 'mpi' else ''}, or pass --engine local."
        ) from None


# The same launchers set these to the number of ranks on this node.
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MV2_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")


@contextmanager
def mpi_executor(threads: int) -> Iterator[Executor | None]:
    """Give rank 0 an executor. The other ranks work for it, and get None once it is done."""
    futures = import_extra("mpi4py.futures", "mpi")
    world = import_extra("mpi4py.MPI", "mpi").COMM_WORLD
    if world.Get_size() == 1:
        _refuse_unconnected_ranks()
    if world.Get_rank():  # rank 0 would wait for ever for a rank that left on Ctrl-C
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    cores = world.gather(available_cores())  # a list on rank 0, and None on the others
    with futures.MPICommExecutor() as executor:
        if cores and (fewest := min(cores[1:] or cores)) < threads:
            warnings.warn(
                f"--threads is {threads}, but a rank may use only {fewest} of its node's cores, "
                f"so its threads will take turns. Give Open MPI --map-by slot:PE={threads} or "
                f"--bind-to none, or give srun --cpus-per-task={threads}.",
                RuntimeWarning,
                stacklevel=1,
            )
        try:
            yield executor
        except KeyboardInterrupt:
            world.Abort(128 + signal.SIGINT)  # nothing else stops a rank at work


def ranks_on_node() -> int:
    """Return how many processes the launcher has started on this node, or 1 without one."""
    return first_count(*_LOCAL_SIZES) or tasks_on_node()


def _refuse_unconnected_ranks() -> None:
    """Refuse a launcher that MPI does not know, under which each rank thinks it is alone."""
    if (ranks := first_count(*MPI_SIZES, "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")) > 1:
        raise ModelError(
            f"this job has {ranks} tasks, but MPI sees only one, so each would run the whole "
            "study. Start them with srun --mpi=pmix or srun --mpi=pmi2, whichever your MPI library "
            "uses, or with that library's own mpiexec. If there is only this process, pass "
            "--engine local."
        )


FORMAT_VERSION = 1  # of the file in which a task claims its share


class ArrayTask(NamedTuple):
    """All that Slurm tells a task of its array. The numbers of the other tasks are not in it."""

    job: int
    number: int
    tasks: int
    first: int
    last: int

    def share(self, folder: Path) -> tuple[int, int] | None:
        """Return this task's share, as `sweep` takes it.

        Where numbers are skipped, as in --array=1,2,5, a task cannot work out its place among the
        others. It then claims a share in the folder. It first tries the share that even numbering
        would give it, so evenly numbered tasks get the same shares in any order and any folder.
        """
        span = self.last - self.first
        place = (self.number - self.first) * (self.tasks - 1) // max(span, 1)
        if self.tasks in (1, span + 1):
            return place, self.tasks
        for step in range(self.tasks):
            if self._claim(folder, share := (place + step) % self.tasks):
                return share, self.tasks
        return None  # a task was killed while it claimed, so this one runs all that is missing

    @retry_if_stale
    def _claim(self, folder: Path, share: int) -> bool:
        """Claim a share, and return whether this task holds it, as it may from an earlier try."""
        path = folder / "shares" / f"{self.job}-{share + 1}-of-{self.tasks}.json"
        claim = b'{"format_version":%d,"task":%d}\n' % (FORMAT_VERSION, self.number)
        path.parent.mkdir(exist_ok=True)
        try:
            with open(path, "xb") as file:  # only one task can create it, on NFS too
                file.write(claim)
        except FileExistsError:
            return path.read_bytes() == claim
        return True


def array_task() -> ArrayTask | None:
    """Return this process's task, or None in a plain job that an array's task submitted."""
    number, tasks, first, last = (_variable(f"TASK_{x}") for x in ("ID", "COUNT", "MIN", "MAX"))
    if number is None or not tasks:
        raise ModelError(
            "SLURM_ARRAY_TASK_ID and SLURM_ARRAY_TASK_COUNT must be set, as sbatch --array does"
        )
    if inherited_array():
        return None
    if first is None or last is None:
        number, first, last = number % tasks, 0, tasks - 1
    if not first <= number <= last or last - first + 1 < tasks:
        raise ModelError(
            f"Slurm's variables disagree: task {number} cannot be one of {tasks} tasks numbered "
            f"from {first} to {last}"
        )
    return ArrayTask(_variable("JOB_ID") or 0, number, tasks, first, last)


def _variable(suffix: str) -> int | None:
    name = f"SLURM_ARRAY_{suffix}"
    text = os.environ.get(name)
    if text is not None and not text.isdecimal():
        raise ModelError(f"{name} must be a whole number, not {checks.show(text)}")
    return None if text is None else int(text)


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
