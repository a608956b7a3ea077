"""The ranks of an MPI job as workers."""

from __future__ import annotations

import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .._base import resources as slurm
from .._base.errors import ModelError
from .._base.resources import available_cores
from .engines import MPI_SIZES, first_count, import_extra

if TYPE_CHECKING:
    from concurrent.futures import Executor

# The ranks on this node, as set by the launchers of Open MPI, MVAPICH, and MPICH and Intel MPI.
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MV2_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")


@contextmanager
def mpi_executor(threads: int) -> Iterator[Executor | None]:
    """An executor on rank 0. The other ranks work for it, and get None once it is done."""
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
    """How many processes the launcher has started on this node, which is 1 without a launcher."""
    return first_count(*_LOCAL_SIZES) or slurm.tasks_on_node()


def _refuse_unconnected_ranks() -> None:
    """Under a launcher that the MPI library does not know, each rank takes itself to be alone."""
    if (ranks := first_count(*MPI_SIZES, "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")) > 1:
        raise ModelError(
            f"this job has {ranks} tasks, but MPI sees only one, so each would run the whole "
            "study. Start them with srun --mpi=pmix or srun --mpi=pmi2, whichever your MPI library "
            "uses, or with that library's own mpiexec. If there is only this process, pass "
            "--engine local."
        )
