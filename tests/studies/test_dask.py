"""Dask's scheduler and workers are real, and talk over loopback."""

import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import distributed
import pytest

import tandemq as tq
from dask_nodes import dask_node
from designs import LINE
from studying import POISSON_BINOM, POISSON_BINOM_GAIN, STUDY, records, study, table, wait_until
from tandemq._pricing.exact.engine import instruction_set
from tandemq._studies import engines
from tandemq._studies.engines import DaskExecutor


@pytest.fixture(scope="module")
def scheduler_file(tmp_path_factory):
    """A scheduler, and two workers that each have two threads and 500 MiB."""
    folder = tmp_path_factory.mktemp("dask")
    path = folder / "scheduler.json"
    worker = {"nthreads": 2, "memory_limit": "500 MiB", "local_directory": str(folder)}
    with ExitStack() as stack:
        stack.enter_context(dask_node("Scheduler", path, port=0))
        for _ in range(2):
            stack.enter_context(dask_node("Worker", path, **worker))
        yield path


def test_dask(scheduler_file, local, tmp_path, cli):
    address = json.loads(scheduler_file.read_text())["address"]
    assert address.startswith("tcp://127.0.0.1:")
    counts = cli("sweep", STUDY, "--out", tmp_path, "--scheduler", address, "--json").json()
    assert counts["computed"] == 12
    assert table(tmp_path) == local


def test_a_client_serves_as_an_executor(scheduler_file, local, tmp_path):
    with distributed.Client(scheduler_file=str(scheduler_file), set_as_default=False) as client:
        assert table(tq.sweep(STUDY, tmp_path, executor=client).folder) == local


def test_a_local_function_that_makes_chains_reaches_the_workers(scheduler_file, tmp_path):
    grid = tq.Study(lambda reward: tq.chain.Chain(1, reward), {"reward": [2, 3]})
    with DaskExecutor(str(scheduler_file)) as executor:
        assert tq.sweep(grid, tmp_path, executor=executor).columns["gain"] == pytest.approx([2, 3])


def test_a_law_with_a_list_of_parameters_keeps_its_gain(scheduler_file, model_file, tmp_path):
    with DaskExecutor(str(scheduler_file)) as executor:
        results = tq.sweep(model_file(POISSON_BINOM), tmp_path, executor=executor)
    assert results.columns["dynamic_gain"] == [POISSON_BINOM_GAIN]


def test_a_case_too_large_for_its_share_of_a_worker_is_recorded(scheduler_file, tmp_path):
    with DaskExecutor(str(scheduler_file)) as executor:
        results = tq.sweep(study({"buffers": [[3000, 3000], [1, 1]]}), tmp_path, executor=executor)
    assert results.columns["status"] == ["failed", "done"]
    share, unit = results.columns["error"][0].partition(", but ")[2].split()[:2]
    assert unit == "MiB"
    assert 100 < float(share) < 0.9 * 500 / 2


def test_the_instruction_set_travels_with_the_case(scheduler_file, tmp_path, monkeypatch):
    client_pid = os.getpid()

    def acceptance(price):
        if os.getpid() != client_pid:
            (tmp_path / instruction_set()).touch()
        return 1 - price / 1000

    monkeypatch.setenv("TANDEMQ_INSTRUCTION_SET", "baseline")  # the workers started without it
    with DaskExecutor(str(scheduler_file)) as executor:
        assert tq.sweep(study(reservation_price=acceptance), tmp_path, executor=executor).done == 12
    assert (tmp_path / "baseline").exists()


def test_a_law_that_cannot_leave_or_arrive_fails_its_case_alone(scheduler_file, tmp_path):
    client_pid, lock = os.getpid(), threading.Lock()
    laws = [
        lambda price: 0.5 + lock.locked(),
        lambda price: 0.25 if os.getpid() == client_pid else 1 / 0,
        lambda price: 0.75,
    ]
    with DaskExecutor(str(scheduler_file)) as executor:
        results = tq.sweep(study({"reservation_price": laws}), tmp_path, executor=executor)
    assert results.columns["status"] == ["failed", "failed", "done"]
    assert "cannot pickle" in results.columns["error"][0]


def test_a_late_scheduler_file_is_waited_for(scheduler_file, tmp_path, cli, monkeypatch):
    path, text = tmp_path / "late.json", scheduler_file.read_text()
    stages, sleep = [text, text[:10]], engines.time.sleep

    def write_more(seconds):
        if stages and threading.current_thread() is threading.main_thread():
            path.write_text(stages.pop())
        else:
            sleep(seconds)

    monkeypatch.setattr(engines.time, "sleep", write_more)
    run = cli("sweep", STUDY, "--out", tmp_path, "--scheduler", path, "--json")
    assert run.json()["done"] == 12
    assert run.err.startswith("waiting for the scheduler's file")


def test_a_file_left_by_an_earlier_scheduler_is_read_again(scheduler_file, tmp_path, monkeypatch):
    path, connect = tmp_path / "old.json", engines._connect
    path.write_text('{"address": "gone"}')

    def time_out_once(address):
        if address != "gone":
            return connect(address)
        path.write_text(scheduler_file.read_text())
        raise OSError("Timed out trying to connect")

    monkeypatch.setattr(engines, "_connect", time_out_once)
    with DaskExecutor(str(path)) as executor:
        assert executor.submit(abs, -1).result(60) == 1


@pytest.mark.parametrize(("name", "fault"), [("absent", "did not appear"), (STUDY, "no address")])
def test_a_scheduler_file_is_not_waited_for_without_end(name, fault, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(engines, "_FILE_SECONDS", 0)
    run = cli("sweep", STUDY, "--out", tmp_path, "--scheduler", tmp_path / name)
    assert run.status == 2
    assert fault in run.err


def test_dask_outlives_a_worker(scheduler_file, tmp_path):
    client_pid, marker = os.getpid(), str(tmp_path / "died")

    def acceptance(price):
        if os.getpid() != client_pid:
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
    with dask_node("Scheduler", path, port=0) as scheduler, ThreadPoolExecutor(1) as killer:
        killer.submit(lambda: wait_until((tmp_path / "index.json").exists) and scheduler.kill())
        run = cli("sweep", STUDY, "--out", tmp_path, "--scheduler", path)
    assert run.status == 1
    assert "error: the workers are gone" in run.err
    assert records(tmp_path) == []


def test_a_search_for_a_design_runs_on_dask(scheduler_file, cli, model_file):
    arguments = ("design", model_file(LINE), "--total-buffers", 5, "--json")
    alone, found = cli(*arguments).json(), cli(*arguments, "--scheduler", scheduler_file).json()
    assert (found["buffers"], found["proved"]) == (alone["buffers"], True)


def test_a_search_by_simulation_gives_the_same_on_dask(scheduler_file, cli, model_file):
    arguments = ("design", model_file(LINE), "--total-buffers", 5, "--runners-up", 0, "--json")
    arguments += ("--method", "simulation", "--pricing", "static", "--seed", 1, "--tol", 0.01)
    assert cli(*arguments, "--scheduler", scheduler_file).json() == cli(*arguments).json()
