"""What Slurm has given the job that this process runs in.

A job inherits the variables of the job that submitted it, and Slurm overwrites only those that
apply to the new job. Where that leaves a doubt, the controller is asked.
"""

from __future__ import annotations

import math
import os
import re
from functools import cache

_TIMEOUT_SECONDS = 30


def job_memory() -> float:
    """The job's bytes on this node, which are infinite outside a job."""
    per_node, per_core = _count("SLURM_MEM_PER_NODE"), _count("SLURM_MEM_PER_CPU")
    cores = _count("SLURM_CPUS_ON_NODE") or _count("SLURM_CPUS_PER_TASK") or 1
    if per_node and per_core:  # a job has only one of them, so the other is inherited
        fields = _own_job()
        if "MinMemoryNode" in fields:
            per_core = 0
        elif "MinMemoryCPU" in fields:
            per_node = 0
    # If the doubt remains, the larger counts: the smaller might refuse work that fits.
    return max(per_node, per_core * cores) * 2**20 or math.inf


def task_cores() -> float:
    """The cores of this task, which are infinite outside a job."""
    return min(_count(name) or math.inf for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))


def tasks_on_node() -> int:
    """How many tasks `srun` has started on this node."""
    node = _count("SLURM_NODEID")
    # "4(x2),3" means four tasks on each of two nodes, and three on the next.
    layout = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for tasks, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", layout):
        node -= int(nodes or 1)
        if node < 0:
            return int(tasks)
    return 1


def inherited_array() -> bool:
    """Whether the array variables are known to be those of the job that submitted this one."""
    if os.environ.get("SLURM_JOB_ID") == os.environ.get("SLURM_ARRAY_JOB_ID"):
        return False
    fields = _own_job()
    return bool(fields) and "ArrayTaskId" not in fields


def _own_job() -> frozenset[str]:
    job = _count("SLURM_JOB_ID")
    return _job_fields(job) if job else frozenset()


@cache
def _job_fields(job: int) -> frozenset[str]:
    """The names of the fields that `scontrol` shows for a job, or none if it does not answer."""
    import subprocess

    try:
        shown = subprocess.run(
            ["scontrol", "--oneliner", "show", "job", str(job)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
            check=True,
        ).stdout.decode(errors="replace")
    except (OSError, subprocess.SubprocessError):
        return frozenset()
    return frozenset(re.findall(r"(\w+)=", shown))


def _count(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0
