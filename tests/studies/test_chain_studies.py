import json
import multiprocessing
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from studying import EXAMPLES, records, study, sweep_here
from tandemq._studies import pools
from tandemq.chain import Chain, Event

FIXTURE = Path(__file__).parents[1] / "fixtures" / "chains_v1" / "study"
GRID = {"load": [0.5, 0.8], "size": {"from": 3, "to": 9, "step": 3}}
LAST = ["method", "seconds", "status", "error", "format_version"]


def queue(load, size=4, cost=1):
    return Chain(size, -cost * np.arange(size), [Event(1, load), Event(-1, 1)])


def mean_jobs(load, size):
    return np.average(np.arange(size), weights=load ** np.arange(size))


@pytest.fixture
def study_file(tmp_path):
    """Writes a module, and a study file beside it."""

    def write(code, keys="", name="own_chains:make"):
        (tmp_path / "own_chains.py").write_text(code)
        (tmp_path / "s.toml").write_text(f'chain = "{name}"\n{keys}\n[sweep]\nload = [0.5, 2]')
        return tmp_path / "s.toml"

    yield write
    sys.modules.pop("own_chains", None)


@pytest.mark.parametrize("kind", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_each_engine_gives_the_closed_form(kind, tmp_path):
    fork = (
        {"mp_context": multiprocessing.get_context("fork")} if kind is ProcessPoolExecutor else {}
    )
    with (kind or ThreadPoolExecutor)(2, **fork) as executor:
        found = tq.sweep(tq.Study(queue, GRID), tmp_path, executor=kind and executor).columns
    assert list(found) == ["load", "size", "states", "gain", "gain_lower", "gain_upper", *LAST]
    assert found["states"] == found["size"] == [3, 6, 9] * 2
    exact = [-mean_jobs(*case) for case in zip(found["load"], found["size"], strict=True)]
    for name in ("gain", "gain_lower", "gain_upper"):
        assert found[name] == pytest.approx(exact, rel=1e-9)
    assert tq.load_results(tmp_path).columns == found


def test_a_discount_rate_is_given_or_swept(tmp_path):
    base = {"chain": queue, "size": 2}
    given = sweep_here(tq.Study(base, {"load": [3]}, discount_rate=0.5), tmp_path).columns
    assert list(given) == ["load", "states", "value", "value_error", *LAST]
    assert abs(given["value"][0] + 3 / (0.5 * 4.5)) <= given["value_error"][0] < 1e-8
    swept = sweep_here(tq.Study(base, {"load": [3], "discount_rate": [0.5, 2, None]}), tmp_path)
    assert swept.computed == 2
    assert swept.columns["value"] == [given["value"][0], pytest.approx(-3 / 12), None]
    assert swept.columns["gain"] == [None, None, pytest.approx(-0.75)]


def test_a_case_is_done_only_while_the_function_makes_the_same_chain(tmp_path):
    assert sweep_here(tq.Study(queue, GRID), tmp_path, share=(0, 2)).pending == 3
    assert sweep_here(tq.Study(lambda **keys: queue(**keys), GRID), tmp_path).computed == 3
    dearer = sweep_here(tq.Study(partial(queue, cost=2), GRID), tmp_path)
    assert dearer.computed == 6
    assert dearer.columns["gain"][0] == pytest.approx(-2 * mean_jobs(0.5, 3))
    function = study(reservation_price=lambda price: 0.5)  # Its former keys are looked for.
    assert sweep_here(function, tmp_path).done == 12


def test_a_bad_case_fails_alone_and_is_tried_again(tmp_path):
    def make(states):
        if states == "random":
            return queue(np.random.default_rng().uniform())
        return {"good": queue(0.5), "none": None, "huge": Chain((10**5,) * 3)}[states]

    grid = tq.Study(make, {"states": ["good", "none", "other", "random", "huge"]})
    found = sweep_here(grid, tmp_path).columns
    assert found["swept.states"][0] == "good"
    assert found["states"] == [4, None, None, None, None]
    causes = ["return a Chain, not None", "make raised KeyError at line", "another chain", "memory"]
    for cause, error in zip(causes, found["error"][1:], strict=True):
        assert cause in error
    assert sweep_here(grid, tmp_path).computed == 4


def test_a_function_that_cannot_be_sent_says_what_to_do(tmp_path, monkeypatch):
    grid = tq.Study(lambda load: queue(load), {"load": [0.5]})
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        assert "top of a module" in tq.sweep(grid, tmp_path, executor=executor).columns["error"][0]
    monkeypatch.setattr(pools, "_START_METHOD", "spawn")
    with pytest.raises(tq.ModelError, match="top of a module"):
        tq.sweep(grid, tmp_path)


def test_a_chain_keeps_to_the_memory_budget(tmp_path):
    grid = tq.Study(queue, {"load": [0.5], "size": [5, 3_000_000]})
    found = tq.sweep(grid, tmp_path, memory="100M").columns
    assert found["status"] == ["done", "failed"]
    assert "is available" in found["error"][1]


@pytest.mark.parametrize(
    ("base", "grid", "options", "cause"),
    [
        (queue, {"lode": [1]}, {}, "cannot call the function queue: .* argument 'lode'"),
        (queue, {"size": [1]}, {}, "missing a required argument: 'load'"),
        (queue, GRID, {"thresholds": True}, "thresholds applies to models"),
        (queue, GRID, {"method": "simulation"}, "cannot be simulated"),
        (queue, GRID | {"discount_rate": [1, 0]}, {}, "discount_rate must be positive"),
        (queue(1), GRID, {}, "not the Chain itself"),
        ({"chain": 3}, GRID, {}, "must be a function"),
        ({"chain": "own.py:make"}, GRID, {}, 'must be "module:function"'),
    ],
)
def test_a_fault_of_the_whole_study_is_refused_at_once(base, grid, options, cause, tmp_path):
    with pytest.raises(tq.ModelError, match=cause):
        tq.sweep(tq.Study(base, grid), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_module_is_imported_only_to_run_the_study(study_file, tmp_path, cli):
    code = "from tandemq.chain import *\nmake = lambda load, unitCost: Chain(1, load * unitCost)"
    path, out = study_file(code, "unitCost = 3\ndiscount_rate = 0.5"), tmp_path / "out"
    assert len(tq.load_study(path)) == 2
    assert "own_chains" not in sys.modules
    assert cli("sweep", path, "--out", out, "--json").json()["done"] == 2
    assert cli("sweep", path, "--out", out, "--dry-run", "--json").json()["done"] == 2
    del sys.modules["own_chains"]
    assert cli("merge", out, "--json").json()["done"] == 2
    assert tq.load_results(out).columns["value"] == pytest.approx([3, 12])
    assert "own_chains" not in sys.modules
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    ("code", "name", "cause"),
    [
        ("", "absent:make", "No module named 'absent'"),
        ("def maker(): pass", "own_chains:make", "no function make. Did you mean 'maker'?"),
        ("\n1 / 0", "own_chains:make", "ZeroDivisionError at line 2 of own_chains.py"),
        ("", "json:loads", "json.py is hidden by another module"),
    ],
)
def test_a_function_that_cannot_be_imported(code, name, cause, study_file, tmp_path, cli):
    (tmp_path / "json.py").touch()
    assert cause in cli("sweep", study_file(code, name=name), "--out", tmp_path / "o").refusal()


def test_the_command_names_the_cases_that_fail(study_file, tmp_path, cli):
    path = study_file("def make(load): return load")
    run = cli("sweep", path, "--out", tmp_path / "out")
    assert run.status == 1
    assert "failed: load = 2: the function make must return a Chain, not 2" in run.err
    assert "fails: the function make" in cli("sweep", path, "--dry-run").out


def test_a_stored_folder_still_counts_as_done(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "study")
    assert json.loads((folder / "index.json").read_text())["format_version"] == 2
    assert tq.load_results(folder).columns["gain"][2] == pytest.approx(-0.843, abs=5e-4)
    assert sweep_here(EXAMPLES / "networks.toml", folder).computed == 0
    assert records(folder)[0]["swept"].keys() == {"arrivals", "size"}
