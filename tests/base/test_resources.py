"""Limits are read from a made-up /proc and cgroup tree."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

import tandemq as tq
from lines import balanced
from tandemq._base import resources as _resources
from tandemq._base.resources import available_cores, available_memory, total_memory

MIB, GIB = 2**20, 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores and 64 GiB, with the process in the cgroup /job/step and these files under it."""
    monkeypatch.setattr(_resources, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(_resources, "_address_space", lambda: math.inf)  # whatever `ulimit` says
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def lay_out(files, version=2, root="/"):
        kind = "cgroup2 cgroup2 rw" if version == 2 else "cgroup cgroup rw,cpu,memory"
        everything = {
            "proc/meminfo": f"MemTotal: {80 * MIB} kB\nMemAvailable: {64 * MIB} kB",
            "proc/self/cgroup": "0::/job/step" if version == 2 else "4:cpu,memory:/job/step",
            "proc/self/mountinfo": f"30 23 0:26 {root} {tmp_path}/cgroup rw shared:4 - {kind}",
        } | {f"cgroup/{name}": text for name, text in files.items()}
        for name, text in everything.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


def test_without_limits_the_whole_machine_is_available(machine):
    machine({"job/step/memory.max": "max", "job/step/cpu.max": "max 100000"})
    assert (available_memory(), available_cores()) == (64 * GIB, 64)
    machine({"memory.limit_in_bytes": 2**63 - 4096, "cpu.cfs_quota_us": -1}, version=1)
    assert (available_memory(), available_cores()) == (64 * GIB, 64)


def test_the_tightest_ancestor_counts_and_cached_files_do_not(machine):
    machine(
        {
            "job/step/memory.max": 8 * GIB,
            "job/memory.max": 4 * GIB,
            "job/memory.current": 3 * GIB,
            "job/memory.stat": f"anon {GIB}\ninactive_file {GIB}\nactive_file {GIB}",
            "job/cpu.max": "250000 100000",
        }
    )
    assert (available_memory(), available_cores()) == (3 * GIB, 2)


def test_a_container_on_cgroup_version_1_sees_its_own_limits(machine):
    files = {
        "memory.limit_in_bytes": 2 * GIB,
        "memory.usage_in_bytes": GIB,
        "cpu.cfs_quota_us": 50_000,
        "cpu.cfs_period_us": 100_000,
    }
    machine(files, version=1, root="/job/step")
    assert (available_memory(), available_cores()) == (GIB, 1)


@pytest.mark.parametrize(("own", "least"), [(2**63 - 4096, 3), (8 * GIB, 3), (2 * GIB, 2)])
def test_so_does_it_see_the_limit_of_a_parent_that_is_hidden_from_it(machine, own, least):
    files = {
        "memory.limit_in_bytes": own,
        "memory.usage_in_bytes": GIB,
        "memory.stat": f"cache 0\nhierarchical_memory_limit {least * GIB}\ntotal_active_file {MIB}",
    }
    machine(files, version=1, root="/job/step")
    assert (total_memory(), available_memory()) == (least * GIB, (least - 1) * GIB + MIB)


def test_a_system_without_proc_or_affinity_still_knows_its_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(_resources, "_PROC", tmp_path)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    assert total_memory() == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert 0 < available_memory() < total_memory()
    assert available_cores() == os.cpu_count()


def test_the_allocation_of_a_slurm_job_counts(machine, monkeypatch):
    machine({})
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "512")
    assert (available_memory(), available_cores()) == (2 * GIB, 4)
    monkeypatch.delenv("SLURM_MEM_PER_CPU")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    assert available_memory() == total_memory() == GIB
    monkeypatch.delenv("SLURM_CPUS_PER_TASK")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert available_cores() == 3


@pytest.mark.parametrize(
    ("shown", "per_node", "per_core", "mebibytes"),
    [
        ("JobId=7 MinMemoryCPU=4G", 200, 4096, 4096),
        ("JobId=7 MinMemoryCPU=200M", 4096, 200, 200),
        ("JobId=7 MinMemoryNode=200M", 200, 4096, 200),
        ("JobId=7 MinMemoryNode=0", 200, "", 64 * 1024),
        ("JobId=7 MinMemoryNode=0", "", 200, 64 * 1024),
        (None, 200, 4096, 4096),
        (None, 200, "", 200),
    ],
)
def test_memory_inherited_from_the_submitting_job_does_not_count(
    shown, per_node, per_core, mebibytes, machine, scontrol, monkeypatch
):
    machine({})
    scontrol(7, shown)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(per_node))
    monkeypatch.setenv("SLURM_MEM_PER_CPU", str(per_core))
    assert available_memory() == mebibytes * MIB


def test_the_controller_is_not_asked_where_a_cgroup_has_the_jobs_limit(machine, monkeypatch):
    machine({"job/memory.max": GIB})
    monkeypatch.setattr(_resources, "_own_job", lambda: pytest.fail("it was asked"))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    assert available_memory() == total_memory() == GIB


def test_the_limit_past_which_a_cgroup_is_throttled_counts(machine):
    machine({"job/memory.max": 8 * GIB, "job/memory.high": 3 * GIB, "job/memory.current": GIB})
    assert (available_memory(), total_memory()) == (2 * GIB, 3 * GIB)


@pytest.mark.parametrize(
    "call", [tq.solve, lambda m: tq.evaluate(m, 600), lambda m: tq.generator(m, 600)]
)
def test_a_model_beyond_the_cgroup_limit_is_refused_with_what_it_needs(machine, call):
    machine({"job/step/memory.max": 100 * MIB})
    with pytest.raises(
        tq.ModelError, match=r"^buffers.* 10,077,696 states, which need \S+ [MG]iB.* 100 MiB is"
    ):
        call(balanced(214, 214, 214))


def test_a_method_that_does_not_fit_points_to_one_that_does(machine):
    machine({"job/step/memory.max": GIB})
    with pytest.raises(tq.ModelError, match=r"'auto' needs \S+ MiB, less than 'direct'"):
        tq.solve(balanced(100, 100, 100), method="direct")


@pytest.mark.parametrize("buffers", [[10**5] * 3, [2**32 - 2] * 2, [10] * 50, [0] * 20_000])
def test_a_model_beyond_any_machine_is_refused(buffers):
    with pytest.raises(tq.ModelError, match=r"^buffers.*states.*need.*memory") as caught:
        tq.solve(balanced(*buffers))
    assert len(str(caught.value)) < 300


def test_a_policy_too_large_for_an_array_is_refused_unless_it_is_a_rule(tmp_path):
    model = balanced(10**5, 10**5, 10**5)
    tq.save_policy(tmp_path / "policy.npz", balanced(1, 1, 1), 600)  # a rule would need no memory
    with pytest.raises(tq.ModelError, match="memory"):
        tq.load_policy(tmp_path / "policy.npz", model)
    tq.save_policy(tmp_path / "policy.npz", model, 600)
    assert tq.load_policy(tmp_path / "policy.npz", model).price([0, 0, 0]) == 600
    with pytest.raises(tq.ModelError, match="memory"):
        tq.evaluate(model, np.broadcast_to(600, model.shape))


def test_the_command_refuses_a_model_beyond_a_real_ulimit(model_file):
    path = model_file(balanced(400, 400, 400).to_dict())
    command = ["sh", "-c", 'ulimit -v 1500000 && exec "$0" -m tandemq solve "$1"', sys.executable]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([*command, path], capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: buffers [400, 400, 400] give 64,964,808 states, which")
