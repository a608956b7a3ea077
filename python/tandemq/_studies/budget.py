"""The cores and the memory of this machine, shared among workers."""

from __future__ import annotations

import re
from typing import NamedTuple

from .._base import checks
from .._base.errors import ModelError
from .._base.resources import available_cores, available_memory

_TINY_BYTES = 16 * 2**20  # a case this small is never refused
_WORKER_BYTES = 32 * 2**20 + _TINY_BYTES
_SIZE = re.compile(r"\s*(\d+\.?\d*)\s*([KMGT])(?:i?B)?\s*", re.IGNORECASE)


class Budget(NamedTuple):
    workers: int
    memory: float  # the bytes left for cases

    def fits(self, needed: float) -> bool:
        return needed <= max(self.memory, _TINY_BYTES)


def local_budget(workers: int | None, threads: int, memory: float | str | None) -> Budget:
    at_hand = available_memory()
    if memory is not None:
        at_hand = min(at_hand, _bytes(memory))
    if workers is None:
        workers = available_cores() // threads
    workers = max(1, int(min(workers, at_hand / (2 * _WORKER_BYTES))))
    return Budget(workers, max(0.0, at_hand - workers * _WORKER_BYTES))


def _bytes(memory: object) -> float:
    if not isinstance(memory, str):
        return checks.positive("memory", memory)
    size = _SIZE.fullmatch(memory)
    if size is None or not float(size[1]):
        raise ModelError(f"memory must be a size such as 500M or 8G, not {checks.show(memory)}")
    return float(size[1]) * 1024.0 ** (1 + "KMGT".index(size[2].upper()))
