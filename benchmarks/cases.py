"""A case is one solver on one instance. `run` measures it in a process of its own."""

import dataclasses
import json
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.export import export
from benchmarks.instances import Controlled, Instance
from benchmarks.results import Record

ROOT = Path(__file__).parents[1]
SYSTEM_PYTHON = "/usr/bin/python3"
# What the imports and the warm-up may take, before the cap starts.
START_UP = 120
BUSY = 10  # On a busy machine, a second of the processor may take this many.


@dataclass(frozen=True)
class Case:
    part: str
    label: str
    instance: Instance | Controlled
    solver: str = "ours"
    settings: dict = field(default_factory=dict)
    cap: float = 120  # seconds a round
    repeat_for: float = 1.5  # seconds, after which no further round starts
    warm_up: dict = field(default_factory=dict)  # settings that differ in the warm-up
    exported: bool = False  # whether the solver is handed tandemq's generator

    turn: int = 0  # which of several runs of the same case this is
    cpu: bool = False  # whether its time and its cap count the processor's seconds

    def __str__(self):
        words = [self.instance.name, self.label]
        words += [
            key if value is True else str(value)
            for key, value in self.settings.items()
            if key != "options"
        ]
        words += [f"turn {self.turn}"] if self.turn else []
        return ",".join(dict.fromkeys([self.part, *words])).replace(" ", "-")


def thread_counts():
    """1, 2, 4, .. and all the cores that this process may use."""
    cores = len(os.sched_getaffinity(0))
    return sorted({cores, *(2**power for power in range(cores.bit_length()))})


def interpreter(solver):
    """The Python that has the solver, and its environment. Libraries get one thread."""
    env = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    env.pop("OPENBLAS_CORETYPE", None)  # it would force slower kernels on the peers
    env.pop("OPENBLAS_L2_SIZE", None)
    debian = sorted(Path("/usr/lib/petscdir").glob("petsc*/*-real"))
    if solver != "petsc" or not debian:
        return sys.executable, env
    env.setdefault("PETSC_DIR", str(debian[-1]))
    env["OMPI_MCA_ess_singleton_isolated"] = "1"  # no MPI daemon for one process
    return SYSTEM_PYTHON, env


def run(case, other_python=None):
    python, env = interpreter(case.solver)
    job = {**dataclasses.asdict(case), "solver": f"benchmarks.solvers.{case.solver}"}
    with tempfile.TemporaryDirectory() as folder:
        if case.exported:
            for key, instance in [("settings", case.instance), ("warm_up", case.instance.tiny)]:
                job[key]["generator"] = str(Path(folder, f"{key}.npz"))
                export(instance, job[key]["generator"])
        job_file, result_file = Path(folder, "job.json"), Path(folder, "result.json")
        job_file.write_text(json.dumps(job))
        result_file.write_text("{}")
        status = subprocess.run(
            [other_python or python, "-m", "benchmarks.worker", job_file, result_file],
            cwd=ROOT,
            env=env,
            stdin=subprocess.DEVNULL,
            timeout=(START_UP + case.repeat_for + case.cap) * (BUSY if case.cpu else 1),
        ).returncode
        result = json.loads(result_file.read_text())
    if status in (-signal.SIGALRM, -signal.SIGPROF):
        result.setdefault("status", "capped")
    result.setdefault("status", "failed")
    return Record(
        label=case.label,
        instance=case.instance.name,
        states=case.instance.states,
        stations=len(case.instance.shape),
        settings=case.settings,
        cap=case.cap,
        **{"note": f"exit status {status}" if result["status"] == "failed" else "", **result},
    )
