"""Job arrays, with Slurm's variables set by hand. tests/under_slurm.py runs them under Slurm."""

import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

from studying import BASE, EXAMPLES, STUDY, recipe, records, table
from tandemq._studies.engines import ArrayTask


@pytest.fixture
def be_task(monkeypatch):
    def set_variables(task, count, first, last):
        for name, value in {"ID": task, "COUNT": count, "MIN": first, "MAX": last}.items():
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
        monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")

    return set_variables


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Puts a shell script on the PATH."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return install


def test_the_example_script_runs_its_share(be_task, command, local, tmp_path, cli):
    command("tandemq", f'exec "{sys.executable}" -m tandemq "$@"')
    be_task(0, 2, 0, 1)
    out = tmp_path / "out"
    subprocess.run(["bash", EXAMPLES / "study.sbatch", STUDY, out], check=True, timeout=200)
    assert len(records(out)) == 6
    be_task(1, 2, 0, 1)
    assert cli("sweep", STUDY, "--out", out, "--json").json()["computed"] == 6
    assert table(out) == local
    assert cli("merge", out, "--json").json()["done"] == 12
    assert table(out) == local


def test_the_example_solve_takes_the_place_of_its_shell(command):
    """Only then does Slurm's SIGTERM reach the solve, and Slurm wait for its checkpoint."""
    command("tandemq", 'echo $$ "$@"')
    script = ["bash", EXAMPLES / "solve.sbatch", "a.toml", "a.npz"]
    with subprocess.Popen(script, stdout=subprocess.PIPE, text=True) as shell:
        assert shell.stdout.read() == f"{shell.pid} solve a.toml --checkpoint a.npz\n"


@pytest.mark.parametrize("printed", ["42", "42;cluster"])
def test_the_manuals_merge_depends_on_the_jobs_number_alone(printed, command):
    command("sbatch", f'if [ $1 = --parsable ]; then echo "{printed}"; else echo "$1"; fi')
    done = subprocess.run(["bash", "-c", recipe("study.sbatch")], capture_output=True, text=True)
    assert done.stdout == "--dependency=afterany:42\n"


@pytest.mark.parametrize("tasks", [[0, 1, 2], [1, 2, 3], [10, 15, 20], [1, 2, 5], [7]], ids=str)
def test_an_array_with_a_lost_task(tasks, be_task, local, tmp_path, cli):
    def run(task):
        be_task(task, len(tasks), tasks[0], tasks[-1])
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


def test_any_numbers_in_any_order_get_each_share_once_and_keep_it_when_requeued(tmp_path):
    draw = random.Random(0)
    for job in range(40):
        numbers = draw.sample(range(12), count := draw.randint(1, 8))
        tasks = [ArrayTask(job, n, count, min(numbers), max(numbers)) for n in numbers]
        shares = [task.share(tmp_path) for task in tasks]
        assert sorted(shares) == [(i, count) for i in range(count)]
        assert [task.share(tmp_path) for task in reversed(tasks)] == shares[::-1]


def test_evenly_numbered_tasks_need_no_common_folder(tmp_path_factory):
    tasks = [ArrayTask(1, number, 3, 10, 20) for number in (10, 15, 20)]
    assert [task.share(tmp_path_factory.mktemp("own"))[0] for task in tasks] == [0, 1, 2]


def test_a_claim_of_format_1_counts_and_one_cut_short_loses_no_case(tmp_path):
    claim = (Path(__file__).parents[1] / "fixtures" / "share_v1.json").read_bytes()
    assert json.loads(claim)["task"] == 5
    (tmp_path / "shares").mkdir()
    (tmp_path / "shares" / "9-1-of-2.json").write_bytes(claim)
    (tmp_path / "shares" / "9-2-of-2.json").touch()
    assert ArrayTask(9, 5, 2, 1, 5).share(tmp_path) == (0, 2)
    assert ArrayTask(9, 1, 2, 1, 5).share(tmp_path) is None  # which is the whole study


def test_a_tasks_status_is_that_of_its_own_share(be_task, model_file, tmp_path, cli):
    path = model_file(BASE | {"sweep": {"buffers": [[10**6, 10**6], [1, 1], [2, 1]]}})
    statuses = []
    for task in range(3):
        be_task(task, 3, 0, 2)
        statuses.append(cli("sweep", path, "--out", tmp_path).status)
    assert statuses == [1, 0, 0]
    assert cli("merge", tmp_path).status == 1


@pytest.mark.parametrize("options", [[], ["--engine", "slurm"]])
@pytest.mark.parametrize(
    ("shown", "computed"),
    [("JobId=9 JobName=wrap", 12), ("JobId=9 ArrayJobId=5 ArrayTaskId=1", 3), (None, 3)],
)
def test_a_plain_job_submitted_from_a_task_runs_everything(
    shown, computed, options, be_task, scontrol, tmp_path, cli, monkeypatch
):
    be_task(1, 4, 0, 3)
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "5")
    scontrol(9, shown)
    assert cli("sweep", STUDY, "--out", tmp_path, "--json", *options).json()["computed"] == computed


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (None, "SLURM_ARRAY_TASK_COUNT must be set"),
        ((7, 3, 1, 6), "task 7 cannot be one of 3 tasks numbered from 1 to 6"),
        (("x", 3, 1, 3), "SLURM_ARRAY_TASK_ID must be a whole number"),
    ],
)
def test_variables_that_make_no_sense_are_refused(variables, message, be_task, tmp_path, cli):
    if variables:
        be_task(*variables)
    assert message in cli("sweep", STUDY, "--out", tmp_path, "--engine", "slurm").refusal()
