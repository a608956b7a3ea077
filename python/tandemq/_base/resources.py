"""The memory and the cores that this process may use, under cgroups and Slurm.

In a container or on a cluster these are less than the machine has. The limits come from Linux's
control groups (cgroups), from `ulimit` and from Slurm, and the tightest one counts.

A Slurm job inherits the variables of the job that submitted it, and Slurm overwrites only those
that apply to the new job. Where that leaves a doubt, the controller is asked.
"""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path, PurePosixPath

_TIMEOUT_SECONDS = 30


def job_memory(other_limit: Callable[[], float]) -> float:
    """Return the job's memory limit on this node in bytes, or infinity outside a job.

    Either variable may be inherited, even if it is the only one: a job with --mem=0 gets neither.
    Every call to the controller slows it for all users, so it is asked only if a variable is below
    `other_limit()`. That is seldom so where a cgroup enforces the job's limit.
    """
    cores = first_count("SLURM_CPUS_ON_NODE") or first_count("SLURM_CPUS_PER_TASK") or 1
    mebibytes = {
        "MinMemoryNode": first_count("SLURM_MEM_PER_NODE"),
        "MinMemoryCPU": first_count("SLURM_MEM_PER_CPU") * cores,
    }
    limits = {field: size * 2**20 for field, size in mebibytes.items() if size}
    if limits and min(limits.values()) < other_limit():
        job = _own_job()
        if job.keys() & mebibytes.keys():
            limits = {field: size for field, size in limits.items() if job.get(field, "0") != "0"}
    # If two remain, the larger counts: the smaller might refuse work that fits.
    return max(limits.values(), default=math.inf)


def task_cores() -> float:
    """Return the cores that this task may use, or infinity outside a job."""
    return min(
        first_count(name) or math.inf for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")
    )


def tasks_on_node() -> int:
    """Return how many tasks `srun` has started on this node."""
    node = first_count("SLURM_NODEID")
    # "4(x2),3" means four tasks on each of two nodes, and three on the next.
    layout = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for tasks, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", layout):
        node -= int(nodes or 1)
        if node < 0:
            return int(tasks)
    return 1


def inherited_array() -> bool:
    """Return whether the array variables are known to be inherited from the submitting job."""
    if os.environ.get("SLURM_JOB_ID") == os.environ.get("SLURM_ARRAY_JOB_ID"):
        return False
    fields = _own_job()
    return bool(fields) and "ArrayTaskId" not in fields


def _own_job() -> Mapping[str, str]:
    job = first_count("SLURM_JOB_ID")
    return _job_fields(job) if job else {}


@cache
def _job_fields(job: int) -> Mapping[str, str]:
    """Return the fields that `scontrol` shows for a job, or none if it does not answer."""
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


def first_count(*names: str) -> int:
    """Return the first count that one of these environment variables holds, or else 0."""
    texts = (os.environ.get(name, "") for name in names)
    return next((int(text) for text in texts if text.isdecimal()), 0)


_PROC = Path("/proc")

# Each row has the file of a cgroup's limit, the file of its use, and the prefix of the totals in
# its memory.stat. The first two rows are for version 2 of cgroups, and the last for version 1.
# Past memory.high the kernel kills nothing, but it slows a process almost to a stop.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)

_quota = ContextVar("quota", default=(math.inf, math.inf))


@contextmanager
def resource_quota(memory: float, cores: int) -> Iterator[None]:
    """Within the block, report at most this memory and these cores as available.

    A study uses it to keep each case to its share of the machine.
    """
    token = _quota.set((memory, cores))
    try:
        yield
    finally:
        _quota.reset(token)


def available_memory(*, roughly: bool = False) -> float:
    """Return the bytes that can still be allocated and used, under the tightest limit.

    Asking the system takes as long as a small solve, so `roughly` accepts a second-old answer.
    """
    left = _memory_left_in(int(time.monotonic())) if roughly else _memory_left()
    return max(0.0, min(left, _quota.get()[0]))


def _memory_left() -> float:
    cgroups = (limit - used for limit, used in _cgroup_memory())
    return min(_machine_memory("MemAvailable"), *cgroups, _address_space(), slurm_memory_left())


@lru_cache(maxsize=1)
def _memory_left_in(second: int) -> float:
    return _memory_left()


def total_memory() -> float:
    """Return the bytes, in use or not, that this process shares with its job on this node."""
    return min(_kernel_limit(), job_memory(_kernel_limit))


def slurm_memory_left() -> float:
    """Return the job's limit, less what this process holds.

    Some clusters have no cgroup for a job. They poll its memory, and kill it if that is too much.
    """
    limit = job_memory(_kernel_limit)
    return limit - own_memory("VmRSS") if math.isfinite(limit) else math.inf


def own_memory(field: str) -> int:
    """Return the bytes in a field of /proc/self/status, such as "VmRSS", or 0 if it is absent."""
    return 1024 * _fields(_PROC / "self/status").get(field, 0)


def available_cores() -> int:
    """Return the least of the affinity mask, the cgroup quota and what Slurm has given."""
    if hasattr(os, "sched_getaffinity"):
        limits = [float(len(os.sched_getaffinity(0)))]
    else:
        limits = [float(os.cpu_count() or 1)]
    limits.append(task_cores())
    for folder in _cgroups("cpu"):
        quota, _, period = _read(folder / "cpu.max").partition(" ")
        if not quota:
            quota, period = _read(folder / "cpu.cfs_quota_us"), _read(folder / "cpu.cfs_period_us")
        if math.isfinite(_limit(period)):
            limits.append(_limit(quota) / _limit(period))
    return max(1, int(min(*limits, _quota.get()[1])))


def format_bytes(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} EiB"


def _kernel_limit() -> float:
    return min([_machine_memory("MemTotal"), *(limit for limit, _ in _cgroup_memory())])


def _machine_memory(field: str) -> float:
    fields = _fields(_PROC / "meminfo")
    if field in fields:
        return 1024 * fields[field]
    import psutil  # Linux does without it, since the import takes longer than most solves

    memory = psutil.virtual_memory()
    return float(memory.total if field == "MemTotal" else memory.available)


def _cgroup_memory() -> Iterator[tuple[float, float]]:
    """Yield each limit of this process's cgroups, with the bytes that count against it."""
    for folder in _cgroups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if not (own_limit := _read(folder / limit_file)):
                continue
            # In version 1, memory.stat has the limits of ancestors that a container cannot see.
            stat = _fields(folder / "memory.stat") if prefix or own_limit.isdecimal() else {}
            limit = min(_limit(own_limit), stat.get("hierarchical_memory_limit", math.inf))
            if limit < 2**62:  # version 1 writes "no limit" as a number just under 2^63
                use = _read(folder / use_file)
                # Cached files count as free, since the kernel drops them before it kills anything.
                cache = stat.get(f"{prefix}inactive_file", 0) + stat.get(f"{prefix}active_file", 0)
                yield limit, max(0, int(use) - cache if use.isdecimal() else 0)


def _address_space() -> float:
    """Return the bytes left under `ulimit -v` and `ulimit -d`."""
    try:
        import resource
    except ImportError:
        return math.inf
    room = math.inf
    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            room = min(room, limit - own_memory(field))
    return room


def _cgroups(controller: str) -> list[Path]:
    """Return the folders of this process's cgroup and its ancestors, for "cpu" or for "memory"."""
    return _find_cgroups(_PROC, _read(_PROC / "self/cgroup"), controller)


@lru_cache(maxsize=8)  # the table of mounts can take longer to read than a line takes to solve
def _find_cgroups(proc: Path, membership: str, controller: str) -> list[Path]:
    paths, folders = {}, []
    for line in membership.splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            paths["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            paths["cgroup"] = PurePosixPath(path)
    for line in _read(proc / "self/mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, _, rest = system.partition(" ")
        options = rest.rpartition(" ")[2].split(",")
        if kind not in paths or (kind == "cgroup" and controller not in options):
            continue
        root, folder = mount.split()[3:5]
        # A container may see only its own cgroup, mounted as the top.
        own = paths[kind]
        inside = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
        folders += [Path(folder, part) for part in (inside, *inside.parents)]
    return folders


def _read(path: Path) -> str:
    try:
        return path.read_bytes().decode(errors="replace").strip()
    except OSError:
        return ""


def _fields(path: Path) -> dict[str, int]:
    rows = (line.split() for line in _read(path).splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if row[1:] and row[1].isdecimal()}


def _limit(text: str) -> float:
    """Read a positive count. Anything else, such as "max", -1, 0 or nothing, means no limit."""
    return float(text) if text.isdecimal() and float(text) > 0 else math.inf
