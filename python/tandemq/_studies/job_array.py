"""Which share of a study each task of a Slurm job array runs."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

from .._base import checks
from .._base import resources as slurm
from .._base.errors import ModelError
from .._base.writing import retry_if_stale

FORMAT_VERSION = 1


class ArrayTask(NamedTuple):
    """All that Slurm tells a task of its array. The numbers of the other tasks are not in it."""

    job: int
    number: int
    tasks: int
    first: int
    last: int

    def share(self, folder: Path) -> tuple[int, int] | None:
        """This task's share, as `sweep` takes it.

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
        """Whether the share is this task's, from now on or from before it was requeued."""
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
    """This process's task, or None in a plain job that was submitted from a task of an array."""
    number, tasks, first, last = (_variable(f"TASK_{x}") for x in ("ID", "COUNT", "MIN", "MAX"))
    if number is None or not tasks:
        raise ModelError(
            "SLURM_ARRAY_TASK_ID and SLURM_ARRAY_TASK_COUNT must be set, as sbatch --array does"
        )
    if slurm.inherited_array():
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
