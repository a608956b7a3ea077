"""How a study divides this machine's cores and memory between itself and its workers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from .._base import checks
from .._base.errors import ModelError
from .._base.resources import (
    available_cores,
    available_memory,
    format_bytes,
    own_memory,
    slurm_memory_left,
)
from .._model.states import SMALL_BYTES

# What the process that runs a study holds for each case, in bytes, as measured on CPython 3.11.
MODEL_BYTES = 800
PLAN_BYTES = 800  # its key and sizes, not counting the text that describes it
RECORD_BYTES = 2100
TABLE_BYTES = 1200  # needed only after the workers have ended

LIBRARY_BYTES = 32 * 2**20  # what a worker loads and allocates whatever its case
_WORKER_BYTES = LIBRARY_BYTES + SMALL_BYTES
_SIZE = re.compile(r"\s*(\d+\.?\d*)\s*([KMGT])(?:i?B)?\s*", re.IGNORECASE)


class Budget(NamedTuple):
    workers: int
    memory: float  # the bytes left for the cases that run at one time

    def fits(self, needed: float) -> bool:
        return needed <= max(self.memory, SMALL_BYTES)


def local_budget(
    workers: int | None, threads: int, memory: float, needs: Sequence[float]
) -> Budget:
    """The budget for cases with these needs, in bytes, if workers are forked from this process now.

    `workers` and `memory` are the most that the user allows.
    """
    records = RECORD_BYTES * len(needs)
    free = min(memory, available_memory() - records)
    # The workers themselves may take half of the memory, which leaves half for their cases.
    most = min(workers or available_cores() // threads, free / (2 * _WORKER_BYTES))
    # A forked worker shares this process's pages. But where Slurm polls memory, it adds up the
    # resident size (RSS) of each process, and so counts those pages once for each worker.
    job_free = slurm_memory_left() - records
    worker_rss = _WORKER_BYTES + own_memory("RssAnon")
    if math.isfinite(job_free):
        most = min(most, (job_free - min(max(needs, default=0.0), job_free / 2)) / worker_rss)
    count = max(1, int(most))
    return Budget(count, max(0.0, min(free - count * _WORKER_BYTES, job_free - count * worker_rss)))


def require_room(cases: int, needed: float) -> None:
    """Refuse a study for whose cases this process could not hold `needed` more bytes."""
    if needed > SMALL_BYTES and needed > (free := available_memory()):
        raise ModelError(
            f"the study has {cases:,} cases, and keeping track of them needs about "
            f"{format_bytes(needed)} of memory, but the limit here leaves {format_bytes(free)}. "
            "Split the study, or ask for more memory."
        )


def check_memory_limit(memory: object) -> float:
    """The option `memory` in bytes, which are infinite if it is None."""
    if memory is None:
        return math.inf
    if not isinstance(memory, str):
        return checks.positive("memory", memory)
    size = _SIZE.fullmatch(memory)
    if size is None or not float(size[1]):
        raise ModelError(f"memory must be a size such as 500M or 8G, not {checks.show(memory)}")
    return float(size[1]) * 1024.0 ** (1 + "KMGT".index(size[2].upper()))
