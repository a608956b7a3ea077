"""The option --engine, which says where the command runs its cases."""

from __future__ import annotations

import importlib
import os
import stat
from typing import Any

from .._base import checks
from .._base.errors import ModelError

ENGINES = ("auto", "local", "mpi", "dask", "slurm")

# The number of ranks, as set by the launchers of Open MPI, MVAPICH, and MPICH and Intel MPI.
MPI_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE")


def choose_engine(engine: str, scheduler: str | None) -> str:
    """The engine that was asked for, or for "auto" the one that the environment calls for."""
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
    """Whether the launcher's variables are known to be those of a rank that started this process.

    MPICH and srun name in PMI_FD the socket by which a rank reaches its launcher. A job that the
    rank submits inherits the variable, but not the socket.
    """
    if not (descriptor := first_count("PMI_FD")):
        return False
    try:
        return not stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    except OSError:
        return True


def first_count(*names: str) -> int:
    """The value of the first of these environment variables that holds a count, or else 0."""
    texts = (os.environ.get(name, "") for name in names)
    return next((int(text) for text in texts if text.isdecimal()), 0)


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
