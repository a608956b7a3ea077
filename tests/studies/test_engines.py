"""Every engine gives the table of the local one. What is started here talks over loopback."""

import json
import multiprocessing
import os
import signal
import socket
import sys
import sysconfig
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

import tandemq as tq
from designs import LINE
from studying import (
    BASE,
    COMMAND,
    EXAMPLES,
    POISSON_BINOM,
    POISSON_BINOM_GAIN,
    STUDY,
    records,
    running,
    study,
    sweep_here,
    table,
    wait_until,
)
from tandemq._studies import pools
from tandemq._studies.engines import choose_engine

SCRIPTS = Path(sysconfig.get_path("scripts"))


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


def test_a_worker_of_a_multiprocessing_pool_may_sweep(local, tmp_path):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(tq.sweep, (STUDY, tmp_path), {"workers": 2}).get(60).done == 12
    assert table(tmp_path) == local


def test_threads_on_this_machine_share_its_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "available_memory", lambda: 50.0 * 2**20)
    with ThreadPoolExecutor(2) as executor:
        results = tq.sweep(study({"buffers": [[2000, 2000]]}), tmp_path, executor=executor)
    assert "but 50 MiB is available" in results.columns["error"][0]


def test_a_law_that_cannot_be_sent_fails_its_cases_alone(tmp_path):
    laws = [lambda price: 0.5, {"distribution": "exponential", "mean": 500}]
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        results = tq.sweep(study({"reservation_price": laws}), tmp_path, executor=executor)
    assert results.columns["status"] == ["failed", "done"]
    assert "pickle" in results.columns["error"][0].lower()


def test_a_broken_executor_ends_the_run_and_keeps_its_cases(local, tmp_path):
    class Crashing(ProcessPoolExecutor):
        def submit(self, task):
            return super().submit(os._exit, 1) if records(tmp_path) else super().submit(task)

    with (
        Crashing(1, multiprocessing.get_context("fork")) as executor,
        pytest.raises(BrokenExecutor),
    ):
        tq.sweep(STUDY, tmp_path, executor=executor)
    stored = len(records(tmp_path))
    assert 0 < tq.sweep(STUDY, tmp_path).computed == 12 - stored
    assert table(tmp_path) == local


def mpiexec(ranks, *arguments, interrupt_when=None, **variables):
    launch = [SCRIPTS / "mpiexec", "-launcher", "fork", "-localhost", "127.0.0.1", "-n", ranks]
    network = {"UCX_TLS": "self,sm", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}
    with running([*launch, *COMMAND, *arguments], env=os.environ | network | variables) as process:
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


def test_ranks_import_the_function_that_makes_chains(tmp_path):
    status, _, err = mpiexec(2, "sweep", EXAMPLES / "networks.toml", "--out", tmp_path)
    assert status == 0, err
    assert tq.load_results(tmp_path).columns["gain"][2] == pytest.approx(-0.843, abs=5e-4)


def test_a_search_for_a_design_runs_under_mpi(cli, model_file):
    arguments = ("design", model_file(LINE), "--total-buffers", 5, "--json")
    status, out, err = mpiexec(3, *arguments)
    assert status == 0, err
    assert json.loads(out)["buffers"] == cli(*arguments).json()["buffers"]


def test_a_search_by_simulation_gives_the_same_under_mpi(cli, model_file):
    arguments = ("design", model_file(LINE), "--total-buffers", 5, "--runners-up", 0, "--json")
    arguments += ("--method", "simulation", "--pricing", "static", "--seed", 1, "--tol", 0.01)
    status, out, err = mpiexec(3, *arguments)
    assert status == 0, err
    assert json.loads(out) == cli(*arguments).json()


def test_a_law_with_a_list_of_parameters_keeps_its_gain_on_a_rank(model_file, tmp_path):
    status, _, err = mpiexec(2, "sweep", model_file(POISSON_BINOM), "--out", tmp_path)
    assert status == 0, err
    assert tq.load_results(tmp_path).columns["dynamic_gain"] == [POISSON_BINOM_GAIN]


@pytest.mark.parametrize("is_open", [False, True])
def test_a_job_submitted_from_a_rank_is_no_rank(is_open, monkeypatch):
    monkeypatch.setenv("PMI_SIZE", "2")
    with socket.socket(socket.AF_UNIX) as launcher:
        monkeypatch.setenv("PMI_FD", str(launcher.fileno()))
        assert choose_engine("auto", None) == "mpi"
    with open(os.devnull) as other_file:
        monkeypatch.setenv("PMI_FD", str(other_file.fileno() if is_open else 10**6))
        assert choose_engine("auto", None) == "local"


def test_mpi_warns_of_too_few_cores_and_refuses_bad_input_once_each(tmp_path):
    arguments = ["sweep", tmp_path / "absent.toml", "--out", tmp_path, "--threads", 2]
    status, _, err = mpiexec(2, *arguments, SLURM_CPUS_PER_TASK="1")
    assert status == 2
    assert err.count("absent.toml: cannot be read") == 1
    assert err.count("warning: --threads is 2, but a rank may use only 1") == 1
    assert "--map-by slot:PE=2" in err


@pytest.mark.parametrize("name", ["SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE"])
def test_ranks_that_mpi_has_not_connected_are_refused(name, tmp_path, cli, monkeypatch):
    alone = SimpleNamespace(COMM_WORLD=SimpleNamespace(Get_size=lambda: 1))
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", alone)
    monkeypatch.setitem(sys.modules, "mpi4py.futures", SimpleNamespace())
    monkeypatch.setenv(name, "3")
    message = cli("sweep", STUDY, "--out", tmp_path / "out", "--engine", "mpi").refusal()
    assert "has 3 tasks, but MPI sees only one" in message
    assert "--mpi=" in message
    assert not (tmp_path / "out").exists()


def test_tasks_of_srun_are_told_that_each_runs_everything(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "3")
    assert "pass --engine mpi" in cli("sweep", STUDY, "--out", tmp_path).err
    assert cli("sweep", STUDY, "--out", tmp_path, "--engine", "local").err == ""
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "0")
    monkeypatch.setenv("SLURM_ARRAY_TASK_COUNT", "2")
    assert "pass --engine mpi" in cli("sweep", STUDY, "--out", tmp_path).err


@pytest.mark.parametrize(
    "variables",
    [
        {"OMPI_COMM_WORLD_LOCAL_SIZE": "40"},
        {"MPI_LOCALNRANKS": "40", "SLURM_STEP_TASKS_PER_NODE": "1"},
        {"SLURM_STEP_TASKS_PER_NODE": "1(x2),40,1", "SLURM_NODEID": "2"},
    ],
)
def test_a_rank_takes_only_its_share_of_the_node(variables, tmp_path, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(pools, "total_memory", lambda: 4000 * 2**20)
    monkeypatch.setattr(pools, "_idle_memory", lambda: 50 * 2**20)
    monkeypatch.setattr(pools, "own_memory", lambda _: 50 * 2**20)
    results = sweep_here(study({"buffers": [[2000, 2000], [1, 1]]}), tmp_path)
    assert results.columns["status"] == ["failed", "done"]
    assert "but 40 MiB is available" in results.columns["error"][0]  # 90% of 100, less 50


def test_ctrl_c_ends_every_rank(model_file, tmp_path):
    grid = {"arrival_rate": {"from": 1, "to": 4, "count": 25}, "buffers.1": {"from": 1, "to": 100}}
    grid["reservation_price"] = [{"distribution": "exponential", "mean": 500}]
    arguments = ["sweep", model_file(BASE | {"sweep": grid}), "--out", tmp_path]
    status, _, err = mpiexec(2, *arguments, interrupt_when=lambda: records(tmp_path))
    assert status == 130
    assert "Traceback" not in err
    results = tq.load_results(tmp_path)
    assert results.done > results.failed == 0 < results.pending


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--engine", "dask"], "needs --scheduler"),
        (["--engine", "mpi", "--scheduler", "file"], "no other engine takes"),
        (["--engine", "slurn"], "Did you mean 'slurm'"),
    ],
)
def test_an_engine_that_cannot_run_says_why(options, message, tmp_path, cli):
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
