import pytest

import tandemq as tq
from studying import BASE, records, study

SWEEP = {"buffers": [[2, 0], [10**6, 10**6], [4, 1]]}


@pytest.fixture
def path(model_file):
    return model_file(BASE | {"sweep": SWEEP})


def test_a_failed_case_is_named_and_sets_the_exit_status(cli, path, tmp_path):
    for command in (["sweep", path, "--out", tmp_path], ["merge", tmp_path]):
        run = cli(*command)
        assert run.status == 1
        assert run.out.split()[:6] == ["cases", "3", "done", "2", "failed", "1"]
        assert run.err.startswith("failed: buffers = [1000000, 1000000]: buffers ")
        assert run.err.endswith("error: 1 of 3 cases failed\n")


def test_options_reach_the_cases(cli, model_file, tmp_path):
    path = model_file(BASE | {"sweep": {"buffers.1": [2]}})
    options = ["--tol", 1e-6, "--method", "direct", "--thresholds", "--threads", 2]
    counts = cli("sweep", path, "--out", tmp_path, "--json", *options).json()
    assert counts == {
        "cases": 1,
        "done": 1,
        "failed": 0,
        "pending": 0,
        "computed": 1,
        "table": str(tmp_path / "results.csv"),
    }
    assert records(tmp_path)[0]["options"] == {"tol": 1e-6, "method": "direct", "thresholds": True}


def test_a_dry_run_shows_cases_and_memory_and_writes_nothing(cli, path, tmp_path):
    plan = cli("sweep", path, "--out", tmp_path / "out", "--dry-run", "--json").json()
    assert not (tmp_path / "out").exists()
    assert plan["columns"]["states"] == [8, 1_000_002**2, 18]
    assert plan["columns"]["status"] == ["pending", "too large", "pending"]
    assert plan["largest_case"] == "buffers = [1000000, 1000000]"
    with pytest.raises(tq.ModelError, match=f"need {plan['largest_memory'] / 2**40:.3g} TiB"):
        tq.compare(study(SWEEP).models[1])
    tq.sweep(study({"buffers": [[2, 0]]}), tmp_path / "out")
    lines = cli("sweep", path, "--out", tmp_path / "out", "--dry-run").out.splitlines()
    assert lines[0].split() == ["buffers", "states", "memory", "status"]
    assert lines[1].startswith("[2, 0] ")
    assert lines[1].endswith(" done")
    assert " TiB" in lines[2]


@pytest.mark.parametrize(
    ("options", "workers"),
    [([], 64), (["--threads", 16], 4), (["--threads", 100], 1), (["--memory", "0.5GB"], 5)],
)
def test_workers_fit_the_cores_and_the_memory(options, workers, cli, path, monkeypatch):
    monkeypatch.setattr("tandemq._studies.dispatch.available_cores", lambda: 64)
    monkeypatch.setattr("tandemq._studies.dispatch.available_memory", lambda: 2.0**36)
    assert cli("sweep", path, "--dry-run", "--json", *options).json()["workers"] == workers


def test_one_bad_case_stops_the_study_before_any_runs(cli, model_file, tmp_path):
    path = model_file(BASE | {"sweep": {"arrival_rate": [1, 2, 0]}})
    message = cli("sweep", path, "--out", tmp_path / "out").refusal()
    assert f"{path}: in the case with arrival_rate = 0: arrival_rate must be positive" in message
    assert not (tmp_path / "out").exists()


def test_a_folder_is_needed(cli, path, tmp_path):
    assert "give --out" in cli("sweep", path).refusal()
    assert "no study has been run in this folder" in cli("merge", tmp_path).refusal()
