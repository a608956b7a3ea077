"""The manual's recipes, memory limits and inherited variables, under a real Slurm.

`make test-slurm` runs this file. Its name keeps it out of a plain run of pytest.
"""

import json
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

import tandemq as tq
from studying import BASE, EXAMPLES, recipe, records, table, wait_until

STUDY = EXAMPLES / "study.toml"
SWEEP = "tandemq sweep study.toml --out results"
ENDLESS = BASE | {"arrival_rate": 12, "service_rates": [8, 8, 8], "buffers": [200, 200, 200]}


@pytest.fixture(autouse=True)
def job_folder(tmp_path, monkeypatch):
    if "TANDEMQ_OWN_SLURM" not in os.environ:
        pytest.exit("These tests submit and cancel jobs. Run them only through .ci/with-slurm.")
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    shutil.copy(STUDY, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}")
    for name, value in {"UCX_TLS": "self,sm", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}.items():
        monkeypatch.setenv(name, value)
    yield
    shell("scancel --me --full --signal=KILL; scancel --me", check=False)
    wait_for_jobs()
    print(logs())


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return table(tq.sweep(STUDY, tmp_path_factory.mktemp("local")).folder)


def shell(script, check=True):
    done = subprocess.run(
        ["bash", "-ec", script],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert not (check and done.returncode), done.stderr + logs()
    return done


def logs():
    return "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))


def wait_for_jobs():
    shell('while [ -n "$(squeue --noheader)" ]; do sleep 0.3; done')


def submit(arguments):
    return shell(f"sbatch --parsable {arguments}").stdout.strip()


def statuses(job):
    """The exit status and signal of each task of a job, once all jobs have ended."""
    wait_for_jobs()
    words = shell(f"scontrol show job {job}").stdout.split()
    return sorted(word.removeprefix("ExitCode=") for word in words if word.startswith("ExitCode="))


def write_study(sweep, **changes):
    Path("study.json").write_text(json.dumps(BASE | changes | {"sweep": sweep}))
    return SWEEP.replace(".toml", ".json")


def assert_each_case_ran_once(local):
    assert table(Path("results")) == local
    assert len(records(Path("results"))) == 12


def assert_only_the_large_case_failed():
    results = tq.load_results("results")
    assert results.columns["status"] == ["failed", "done"]
    assert "of memory, but" in results.columns["error"][0]


def test_the_manuals_job_array(local):
    shell(recipe("study.sbatch"))
    wait_for_jobs()
    assert_each_case_ran_once(local)
    assert logs().count("running share") == 4
    assert len(list(Path().glob("slurm-*.out"))) == 5
    assert "error" not in logs()


@pytest.mark.parametrize("numbers", ["1,2,5", "0,2,3,4,12%2", "10-20:5"])
def test_an_array_with_any_numbers(numbers, local):
    job = submit(f"--array={numbers} examples/study.sbatch study.toml results")
    assert set(statuses(job)) == {"0:0"}
    assert_each_case_ran_once(local)


def test_only_the_task_with_the_failing_case_fails():
    write_study({"buffers": [[10**6, 10**6], [1, 1], [2, 1]]})
    job = submit("--array=0-2%1 examples/study.sbatch study.json results")
    assert statuses(job) == ["0:0", "0:0", "1:0"]


def test_a_plain_job_submitted_from_a_task_runs_everything(local):
    inner = f'[ $SLURM_ARRAY_TASK_ID != 1 ] || sbatch --wrap "{SWEEP}"'
    assert statuses(submit(f"--array=0-3 --wrap '{inner}'")) == ["0:0"] * 4
    assert_each_case_ran_once(local)


@pytest.mark.parametrize("launcher", ["srun --mpi=pmi2", "mpiexec -n 2"])
def test_a_plain_job_submitted_from_a_rank_runs_everything(launcher, local):
    Path("rank.sh").write_text(f'[ $PMI_RANK = 1 ] || sbatch --wrap "{SWEEP}"')
    assert statuses(submit(f"--ntasks=2 --wrap '{launcher} bash rank.sh'")) == ["0:0"]
    assert_each_case_ran_once(local)


@pytest.mark.parametrize(
    ("outer", "inner", "status"),
    [
        ("--mem=200M", "--mem-per-cpu=4G", "done"),
        ("--mem-per-cpu=200M", "--mem=4G", "done"),
        ("--mem=200M", "--mem=0", "done"),
        ("--mem-per-cpu=200M", "--mem=0", "done"),
        ("--mem=4G", "--mem-per-cpu=200M", "failed"),
    ],
)
def test_a_job_submitted_from_a_job_has_its_own_memory(outer, inner, status):
    sweep = write_study({"arrival_rate": [3]}, service_rates=[8] * 3, buffers=[170] * 3)
    submit(f"""{outer} --wrap 'sbatch {inner} --wrap "{sweep}"'""")
    wait_for_jobs()
    assert tq.load_results("results").columns["status"] == [status]


def test_many_tiny_cases_where_slurm_polls_memory():
    rates = {"from": 1, "to": 4, "count": 300}
    sweep = write_study({"arrival_rate": rates, "service_rates.1": rates | {"count": 200}})
    assert statuses(submit(f"-c8 --mem=1G --wrap '{sweep} --workers 8'")) == ["0:0"]
    assert table(Path("results")).count(",done,") == 60_000


def test_the_manuals_srun(local):
    shell(recipe("srun"))
    assert_each_case_ran_once(local)


def test_the_manuals_mpiexec_in_a_job(local):
    command = recipe("mpiexec").replace("-n 65", "-n 3").strip()
    assert statuses(submit(f"--ntasks=3 --wrap '{command}'")) == ["0:0"]
    assert_each_case_ran_once(local)


def test_srun_without_an_mpi_interface_is_refused():
    done = shell(f"srun -n3 {SWEEP} --engine mpi", check=False)
    assert done.returncode == 2
    assert "--mpi=" in done.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize("launcher", ["srun --mpi=pmi2", "mpiexec -n 4"])
def test_ranks_divide_the_jobs_memory(launcher):
    sweep = write_study({"buffers": [[3500, 3500], [1, 1]]})
    submit(f"--ntasks=4 --mem=1G --wrap '{launcher} {sweep} --engine mpi'")
    wait_for_jobs()
    assert_only_the_large_case_failed()


def test_dask_started_in_the_same_job_as_its_study():
    sweep = write_study({"buffers": [[3500, 3500], [1, 1]]})
    common = "--scheduler-file dask.json --host 127.0.0.1 --no-dashboard"
    common += " --dashboard-address 127.0.0.1:0"
    Path("job.sh").write_text(
        f"""#!/bin/bash
        (sleep 3; dask scheduler {common} --port 0) &
        dask worker {common} --nthreads 1 --memory-limit 400MiB --local-directory . &
        {sweep} --scheduler dask.json
        """
    )
    assert statuses(submit("-c3 --mem=4G job.sh")) == ["1:0"]
    assert_only_the_large_case_failed()
    assert "waiting for the scheduler's file" in logs()
    assert "Restarting" not in logs()


def test_the_manuals_solve():
    shell(recipe("solve.sbatch"))
    wait_for_jobs()
    assert "gain" in logs()
    assert Path("million.npz").exists()


@pytest.mark.parametrize(
    ("start", "stop"),
    [
        ("exec", "scancel {}"),
        ("srun", "scancel {}"),
        ("exec", "scontrol update job={} TimeLimit=2"),
    ],
)
def test_a_stopped_solve_saves_its_checkpoint(start, stop):
    Path("model.json").write_text(json.dumps(ENDLESS))
    script = (EXAMPLES / "solve.sbatch").read_text()
    slow = f"{start} tandemq solve --method gauss-seidel --threads 1"
    Path("job.sh").write_text(script.replace("exec tandemq solve", slow))
    # The solve removes this just before it begins to catch SIGTERM.
    draft = Path(".saved.npz.0123456789abcdef.tmp")
    draft.touch()
    job = submit("job.sh model.json saved.npz")
    wait_until(lambda: not draft.exists())
    shell(f"sleep 1; {stop.format(job)}")
    wait_for_jobs()
    assert Path("saved.npz").stat().st_size > 8 * 202**3
    assert not list(Path().glob(".*.tmp"))
