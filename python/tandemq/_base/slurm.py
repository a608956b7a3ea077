"""What Slurm has given the job that this process runs in.

A job inherits the variables of the job that submitted it, and Slurm overwrites only those that
apply to the new job. Where that leaves a doubt, the controller is asked.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from functools import cache

_TIMEOUT_SECONDS = 30


def job_memory(other_limit: Callable[[], float]) -> float:
    """The job's bytes on this node, which are infinite outside a job.

    Either variable may be inherited, even if it is the only one: a job with --mem=0 gets neither.
    Every call to the controller slows it for all users, so it is asked only if a variable is below
    `other_limit()`. That is seldom so where a cgroup enforces the job's limit.
    """
    cores = _count("SLURM_CPUS_ON_NODE") or _count("SLURM_CPUS_PER_TASK") or 1
    mebibytes = {
        "MinMemoryNode": _count("SLURM_MEM_PER_NODE"),
        "MinMemoryCPU": _count("SLURM_MEM_PER_CPU") * cores,
    }
    limits = {field: size * 2**20 for field, size in mebibytes.items() if size}
    if limits and min(limits.values()) < other_limit():
        job = _own_job()
        if job.keys() & mebibytes.keys():
            limits = {field: size for field, size in limits.items() if job.get(field, "0") != "0"}
    # If two remain, the larger counts: the smaller might refuse work that fits.
    return max(limits.values(), default=math.inf)


def task_cores() -> float:
    """The cores that this task may use, or infinity outside a job."""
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


def _own_job() -> Mapping[str, str]:
    job = _count("SLURM_JOB_ID")
    return _job_fields(job) if job else {}


@cache
def _job_fields(job: int) -> Mapping[str, str]:
    """The fields that `scontrol` shows for a job, or none if it does not answer."""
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
        return {}
    return dict(re.findall(r"(\w+)=(\S*)", shown))


def _count(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0
