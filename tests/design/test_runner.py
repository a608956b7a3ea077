"""Workers, executors, the store, progress and the command."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import tandemq as tq
from designs import LINE
from tandemq._base import progress
from tandemq._studies.design import search, trial

COSTLY = tq.Model(**LINE, holding_costs=[10, 60, 90])
STORED = Path(__file__).parents[1] / "fixtures" / "design_v1"


def ranking(best):
    return [(each.model, round(each.gain, 4)) for each in (best, *best.runners_up)], best.proved


@pytest.mark.parametrize("model", [COSTLY, tq.Model(**LINE)], ids=["certificates", "cuts"])
def test_workers_and_executors_find_the_same(model, monkeypatch):
    alone = tq.design(model, total_buffers=14, workers=1)
    pools, make_pool = [], trial.make_pool
    monkeypatch.setattr(trial, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(
        trial, "make_pool", lambda *given: pools.append(make_pool(*given)) or pools[-1]
    )
    assert ranking(tq.design(model, total_buffers=14, workers=2)) == ranking(alone)
    with ThreadPoolExecutor(2) as executor:
        assert ranking(tq.design(model, total_buffers=14, executor=executor)) == ranking(alone)
    assert {type(pool).__name__ for pool in pools} == {"LocalPool", "ExecutorPool"}


def test_a_search_resumes_from_its_folder(tmp_path):
    whole = tq.design(COSTLY, total_buffers=12, workers=1)
    first, second, third = (
        tq.design(COSTLY, total_buffers=12, workers=1, out=tmp_path, prove=prove)
        for prove in (False, True, True)
    )
    assert 0 < first.computed < whole.computed == first.computed + second.computed
    assert third.computed == 0
    assert ranking(second) == ranking(third) == ranking(whole)


def test_a_stored_bound_that_is_too_weak_is_not_trusted(tmp_path):
    tq.design(COSTLY, total_buffers=9, workers=1, out=tmp_path, runners_up=0)
    for options in ({"runners_up": 20}, {"limits": {"buffers.1": 0}}, {"pricing": "static"}):
        fresh = tq.design(COSTLY, total_buffers=9, workers=1, **options)
        for _ in range(2):
            again = tq.design(COSTLY, total_buffers=9, workers=1, out=tmp_path, **options)
            assert ranking(again) == ranking(fresh)
        assert again.computed == 0


def test_a_stored_folder_keeps_opening(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    best = tq.design(COSTLY, total_buffers=2, runners_up=0, out=folder)
    assert best.computed == 0
    assert ranking(best) == ranking(tq.design(COSTLY, total_buffers=2, runners_up=0))


def test_a_long_search_logs_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    tq.design(COSTLY, total_buffers=8, workers=1, progress=False)
    assert capsys.readouterr().err == ""
    tq.design(COSTLY, total_buffers=8, workers=1)
    assert ", 44 of at most 45 tried" in capsys.readouterr().err


def test_the_command(cli, model_file, tmp_path):
    path = model_file(LINE | {"names": ["quay", "yard", "gate"]})
    limits = ("--limit", "buffers.yard=:1", "--limit", "servers.1=2")
    options = ("--buffer-cost", "40,50,60", "--total-servers", 5, "--pricing", "static", *limits)
    found = cli("design", path, *options, "--json", "--plot", tmp_path / "plot.svg").json()
    best = tq.design(
        tq.load_model(path),
        buffer_cost=[40, 50, 60],
        total_servers=5,
        pricing="static",
        limits={"buffers.2": (0, 1), "servers.quay": 2},
    )
    assert (found["buffers"], found["servers"]) == (
        list(best.model.buffers),
        list(best.model.servers),
    )
    assert (found["net_gain"], found["price"], found["proved"]) == (best.net_gain, best.price, True)
    assert found["runners_up"][2]["gain"] == best.runners_up[2].gain
    assert (tmp_path / "plot.svg").exists()
    table = cli("design", path, "--total-buffers", 9, "--time-limit", 1e-9).out
    assert "not proved, since the search reached its time limit" in " ".join(table.split())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "nothing to choose"),
        (("--buffer-cost", "1,x,1"), "'x', which is not a number"),
        (("--total-buffers", 4, "--limit", "buffers.1"), "such as buffers.2=4"),
        (("--total-buffers", 4, "--limit", "buffers.1=1:", "--limit", "buffers.1=:2"), "twice"),
        (("--total-buffers", 4, "--engine", "slurm"), "--engine must be one of"),
        (("--total-buffers", 4, "--plot", "plot.txt"), "must end in .png"),
    ],
)
def test_the_command_refuses_bad_input(arguments, cause, cli, model_file):
    assert cause in cli("design", model_file(LINE), *arguments).refusal()


def test_an_interrupted_search_shows_its_best_so_far(monkeypatch, capsys):
    def show(stage, fraction):
        if "at most" in stage:
            raise KeyboardInterrupt

    climbed = tq.design(COSTLY, total_buffers=12, workers=1, prove=False)
    monkeypatch.setattr(search, "report_stage", show)
    with pytest.raises(KeyboardInterrupt):
        tq.design(COSTLY, total_buffers=12, workers=1)
    assert (
        f"best so far is Candidate(buffers={list(climbed.model.buffers)}" in capsys.readouterr().err
    )


def test_the_command_says_that_a_law_was_fitted_though_its_rate_is_chosen(cli, model_file):
    times = [
        {"distribution": "constant", "value": 0.1, "phases": 2},
        {"distribution": "exponential", "mean": 1},
    ]
    path = model_file({"arrival_rate": "saturated", "service_times": times, "buffers": [0, 1]})
    options = ("--total-rate", 6, "--rate-step", 3)
    text = " ".join(cli("design", path, *options).out.split())
    assert "The results are for the fitted distribution." in text
    assert "the only design" in text
    assert cli("design", path, *options, "--json").json()["stand_ins"] == {
        "service_times[0]": {"distribution": "coxian", "rates": [6, 6], "onward": [1]}
    }
