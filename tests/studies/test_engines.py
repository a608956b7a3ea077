"""Every engine gives the table of the local one. What is started here talks over loopback."""

import json
import multiprocessing
import os
import signal
import sys
import sysconfig
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import tandemq as tq
from studying import BASE, COMMAND, records, running, study, table, wait_until
from tandemq._studies.clusters import DaskExecutor

EXAMPLES = Path(__file__).parents[2] / "examples"
STUDY = EXAMPLES / "study.toml"
SCRIPTS = Path(sysconfig.get_path("scripts"))


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return table(tq.sweep(STUDY, tmp_path_factory.mktemp("local"), workers=1).folder)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "processes"],
)
def test_an_executor(make, local, tmp_path):
    with make() as executor:
        tq.sweep(STUDY, tmp_path, executor=executor)
        assert executor.submit(abs, -1).result() == 1  # it is left open
    assert table(tmp_path) == local


def test_more_local_workers(local, tmp_path):
    assert table(tq.sweep(STUDY, tmp_path, workers=3).folder) == local


def test_a_law_that_cannot_be_sent_fails_its_cases_alone(tmp_path):
    laws = [lambda price: 0.5, {"distribution": "exponential", "mean": 500}]
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        results = tq.sweep(study({"reservation_price": laws}), tmp_path, executor=executor)
    assert results.columns["status"] == ["failed", "done"]
    assert "pickle" in results.columns["error"][0].lower()


def test_a_broken_executor_ends_the_run_and_keeps_its_cases(local, tmp_path):
    class Doomed(ProcessPoolExecutor):
        def submit(self, task):
            return super().submit(os._exit, 1) if records(tmp_path) else super().submit(task)

    with Doomed(1, multiprocessing.get_context("fork")) as executor, pytest.raises(BrokenExecutor):
        tq.sweep(STUDY, tmp_path, executor=executor)
    stored = len(records(tmp_path))
    assert 0 < tq.sweep(STUDY, tmp_path).computed == 12 - stored
    assert table(tmp_path) == local


def mpiexec(ranks, *arguments, interrupt_when=None):
    launch = [SCRIPTS / "mpiexec", "-launcher", "fork", "-localhost", "127.0.0.1", "-n", ranks]
    network = {"UCX_TLS": "self,sm", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}
    with running([*launch, *COMMAND, *arguments], env=os.environ | network) as process:
        if interrupt_when:
            wait_until(interrupt_when)
            process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=200)
    return process.returncode, out, err


def test_mpi(local, tmp_path):
    status, out, err = mpiexec(3, "sweep", STUDY, "--out", tmp_path, "--json")
    assert status == 0, err
    assert json.loads(out)["computed"] == len(records(tmp_path)) == 12
    assert table(tmp_path) == local


def test_mpi_refuses_bad_input_once_and_ends(tmp_path):
    status, _, err = mpiexec(2, "sweep", tmp_path / "absent.toml", "--out", tmp_path)
    assert status == 2
    assert err.count("absent.toml: cannot be read") == 1


def test_ctrl_c_ends_every_rank(model_file, tmp_path):
    grid = {"arrival_rate": {"from": 1, "to": 4, "count": 100}, "buffers.1": {"from": 1, "to": 100}}
    arguments = ["sweep", model_file(BASE | {"sweep": grid}), "--out", tmp_path]
    status, _, err = mpiexec(2, *arguments, interrupt_when=lambda: records(tmp_path))
    assert status == 130
    assert "Traceback" not in err
    results = tq.load_results(tmp_path)
    assert results.done > results.failed == 0 < results.pending


def dask_options(path):
    no_dashboard = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return ["--scheduler-file", path, "--host", "127.0.0.1", *no_dashboard]


@pytest.fixture(scope="module")
def scheduler_file(tmp_path_factory):
    """A scheduler and two workers, each a process of its own."""
    folder = tmp_path_factory.mktemp("dask")
    path = folder / "scheduler.json"
    worker = ["worker", "--nthreads", 1, "--no-nanny", "--local-directory", folder]
    with ExitStack() as stack:
        log = stack.enter_context(open(folder / "log", "w"))
        for role in (["scheduler", "--port", 0], worker, worker):
            command = [sys.executable, "-m", "dask", *role, *dask_options(path)]
            stack.enter_context(running(command, stdout=log, stderr=log))
        wait_until(lambda: (folder / "log").read_text().count("Registered to") == 2)
        yield path


def test_dask(scheduler_file, local, tmp_path, cli):
    address = json.loads(scheduler_file.read_text())["address"]
    assert address.startswith("tcp://127.0.0.1:")
    counts = cli("sweep", STUDY, "--out", tmp_path, "--scheduler", address, "--json").json()
    assert counts["computed"] == 12
    assert table(tmp_path) == local


def test_dask_outlives_a_worker(scheduler_file, tmp_path):
    home, marker = os.getpid(), str(tmp_path / "died")

    def acceptance(price):
        if os.getpid() != home:
            try:
                os.mkdir(marker)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return 1 - price / 1000

    grid = study(reservation_price=acceptance)
    with DaskExecutor(str(scheduler_file)) as executor:
        tq.sweep(grid, tmp_path / "dask", executor=executor)
    assert os.path.exists(marker)
    assert len(records(tmp_path / "dask")) == 12
    assert table(tmp_path / "dask") == table(tq.sweep(grid, tmp_path / "local").folder)


def test_a_lost_scheduler_ends_the_run(tmp_path, cli):
    """With no workers the run waits, and must notice that the scheduler has gone."""
    path = tmp_path / "scheduler.json"
    command = [sys.executable, "-m", "dask", "scheduler", "--port", 0, *dask_options(path)]
    with running(command) as scheduler, ThreadPoolExecutor(1) as bystander:
        wait_until(path.exists)
        bystander.submit(lambda: wait_until((tmp_path / "index.json").exists) and scheduler.kill())
        run = cli("sweep", STUDY, "--out", tmp_path, "--scheduler", path)
    assert run.status == 1
    assert "error: the workers are gone" in run.err
    assert records(tmp_path) == []


def array_variables(task, count, first, last):
    values = {"ID": task, "COUNT": count, "MIN": first, "MAX": last}
    return {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in values.items()}


def test_the_example_slurm_script(local, tmp_path, cli):
    """Slurm runs a script with bash and its variables set, and so does this."""
    command = tmp_path / "tandemq"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m tandemq "$@"\n')
    command.chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_CPUS_PER_TASK": "1"}
    script = ["bash", EXAMPLES / "study.sbatch", STUDY, tmp_path / "out"]
    with ExitStack() as stack:
        tasks = [
            stack.enter_context(running(script, env=env | array_variables(task, 2, 0, 1)))
            for task in (0, 1)
        ]
        for task in tasks:
            _, err = task.communicate(timeout=200)
            assert task.returncode == 0, err
    assert len(records(tmp_path / "out")) == 12
    assert table(tmp_path / "out") == local
    assert cli("merge", tmp_path / "out", "--json").json()["done"] == 12
    assert table(tmp_path / "out") == local


@pytest.mark.parametrize("tasks", [[0, 1, 2], [1, 2, 3], [10, 15, 20], [7]], ids=str)
def test_a_job_array_with_a_lost_task(tasks, local, tmp_path, cli, monkeypatch):
    def run(task):
        for name, value in array_variables(task, len(tasks), tasks[0], tasks[-1]).items():
            monkeypatch.setenv(name, value)
        return cli("sweep", STUDY, "--out", tmp_path, "--json").json()["computed"]

    for task in tasks[1:]:
        assert run(task) == 4
        merged = cli("merge", tmp_path)
        assert merged.status == 1
        assert "cases have not run" in merged.err
        assert ",pending," in (tmp_path / "partial.csv").read_text()
        assert not (tmp_path / "results.csv").exists()
    assert run(tasks[0]) == 12 // len(tasks)
    assert table(tmp_path) == local
    assert not (tmp_path / "partial.csv").exists()


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({}, ["--engine", "slurm"], "SLURM_ARRAY_TASK_COUNT must be set"),
        (array_variables(1, 3, 1, 6), [], "cannot tell its share"),
        (array_variables("x", 3, 1, 3), [], "SLURM_ARRAY_TASK_ID must be a whole number"),
        ({}, ["--engine", "dask"], "needs --scheduler"),
        ({}, ["--engine", "mpi", "--scheduler", "file"], "no other engine takes"),
        ({}, ["--scheduler", "absent.json"], "--scheduler must be an address"),
        ({}, ["--engine", "slurn"], "Did you mean 'slurm'"),
    ],
)
def test_an_engine_that_cannot_run_says_why(
    variables, options, message, tmp_path, cli, monkeypatch
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert message in cli("sweep", STUDY, "--out", tmp_path, *options).refusal()


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [
        ("mpi4py.futures", ["--engine", "mpi"], "[mpi]"),
        ("distributed", ["--scheduler", "absent.json"], "[dask]"),
    ],
)
def test_a_missing_extra_is_named(module, options, extra, tmp_path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert extra in cli("sweep", STUDY, "--out", tmp_path, *options).refusal()
