import csv
import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import tandemq as tq
from lines import KEYS
from studying import BASE, GRID, law_with, records, study, sweep_here, table

FIELDS = (
    *("dynamic_gain", "static_price", "static_gain", "simple_price", "simple_gain"),
    *("upper_bound", "simple_gap", "static_gap"),
)


def test_the_table_is_that_of_a_loop_over_compare(tmp_path):
    results = tq.sweep(study(), tmp_path / "new" / "folder")
    frame = pd.read_csv(results.folder / "results.csv")
    assert list(frame)[:10] == [*GRID, *FIELDS]
    assert len(frame) == len(results) == results.done == results.computed == 12
    for text in csv.DictReader(table(results.folder).splitlines()):
        row = {name: float(cell) for name, cell in text.items() if cell[:1].isdigit()}
        keys = BASE | {"arrival_rate": row["arrival_rate"], "buffers": [row["buffers.1"], 0]}
        expected = tq.compare(tq.Model(**keys))
        assert [row[name] for name in FIELDS] == [getattr(expected, name) for name in FIELDS]
        bounds = row["dynamic_gain_lower"], row["dynamic_gain_upper"]
        assert bounds == expected.dynamic_gain_bounds
    pd.testing.assert_frame_equal(
        results.to_pandas().drop(columns="error"), frame.drop(columns="error"), rtol=1e-12, atol=0
    )
    assert pickle.loads(pickle.dumps(results)).columns == results.columns
    assert repr(results).endswith("done=12, failed=0, pending=0)")


def test_real_lines_and_intervals_sweep_with_revenue_and_cost_apart(tmp_path):
    grid = study(
        {"holding_costs.all": [0, 40], "blocking": ["communication", "after_service"]},
        servers=[2, 1],
        prices={"low": 350, "high": 600},
    )
    columns = tq.sweep(grid, tmp_path).columns
    for row, model in enumerate(grid.models):
        assert columns["dynamic_gain"][row] == pytest.approx(tq.solve(model).gain, rel=2e-9)
        run = tq.evaluate(model, columns["static_price"][row])
        assert columns["static_cost"][row] == pytest.approx(run.cost, rel=1e-8)
        assert columns["static_revenue"][row] == pytest.approx(run.revenue, rel=1e-8)


def test_threshold_policies_are_added_on_request(tmp_path):
    grid = study({"buffers": [[3, 0], [10**6, 10**6]]})
    columns = tq.sweep(grid, tmp_path, thresholds=True).columns
    row = tq.compare(grid.models[0], thresholds=True)
    assert columns["cutoff_share"] == [row.cutoff.share, None]
    assert columns["two_prices_busy_price"] == [row.two_prices.busy_price, None]


def test_a_record_holds_the_model_bounds_method_time_and_version(tmp_path):
    grid = study({"buffers.1": [2]})
    results = sweep_here(grid, tmp_path, method="gauss-seidel", tol=1e-6)
    (record,) = records(tmp_path)
    assert tq.Model(**record["model"]) == grid.models[0]
    assert record["options"] == {"thresholds": False, "tol": 1e-6, "method": "gauss-seidel"}
    lower, upper = record["result"]["dynamic_gain_bounds"]
    assert lower - 1e-9 <= tq.solve(grid.models[0], tol=1e-12).gain <= upper + 1e-9
    assert record["result"]["method"] == "gauss-seidel"
    assert record["seconds"] == results.seconds[0] > 0
    assert record["version"] == tq.__version__


def test_running_again_does_only_what_is_new(tmp_path):
    first = sweep_here(study(), tmp_path)
    again = sweep_here(study(), tmp_path)
    assert (again.computed, again.columns) == (0, first.columns)
    respelt = study({"buffers": [[6.0, 0], [7, 0], [7, 0]], "arrival_rate": [3]}, servers=[1, 1])
    wider = sweep_here(respelt, tmp_path)
    assert (wider.computed, wider.done) == (1, 3)
    assert len(records(tmp_path)) == 13
    assert table(tmp_path).count("\n") == 4


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"arrival_rate": 3.6000000000000005}, {}),
        ({"service_rates": [8, 9]}, {}),
        ({"buffers": [3, 1]}, {}),
        ({"prices": [400, 450]}, {}),
        ({"prices": {"low": 400, "high": 500}}, {}),
        ({"reservation_price": {"distribution": "normal", "mean": 500, "std": 51}}, {}),
        ({"reservation_price": lambda price: 0.5}, {}),
        ({"servers": [1, 2]}, {}),
        ({"holding_costs": [1, 0]}, {}),
        ({"blocking": "after_service"}, {}),
        ({}, {"thresholds": True}),
        ({}, {"tol": 1e-8}),
        ({}, {"method": "direct"}),
    ],
)
def test_a_changed_study_reuses_nothing(changes, options, tmp_path):
    sweep_here(study({"buffers.1": [2]}), tmp_path)
    assert sweep_here(study({"buffers.1": [2]}, **changes), tmp_path, **options).computed == 1


def test_a_function_is_keyed_by_its_values(tmp_path):
    def run(chance):
        return sweep_here(study({"buffers.1": [2]}, reservation_price=lambda _: chance), tmp_path)

    assert [run(chance).computed for chance in (0.5, 0.5, 0.25)] == [1, 0, 1]


def test_a_long_value_is_stored_once_and_is_part_of_the_key(tmp_path):
    law = {"distribution": "discrete", "values": list(range(1000))}
    sweep_here(study({"buffers.1": [1, 2]}, reservation_price=law), tmp_path)
    (name,) = {record["model"]["reservation_price"]["file"] for record in records(tmp_path)}
    assert json.loads((tmp_path / "cases" / name).read_text())["values"] == law["values"]
    law["values"][-1] = 0
    assert sweep_here(study({"buffers.1": [1]}, reservation_price=law), tmp_path).computed == 1


def test_a_changed_study_never_leaves_the_old_table(tmp_path):
    sweep_here(study({"buffers.1": [1]}), tmp_path)
    assert sweep_here(study(), tmp_path, share=(0, 2)).pending > 0
    assert not (tmp_path / "results.csv").exists()


def test_failed_cases_are_recorded_and_tried_again(tmp_path):
    grid = study({"buffers": [[1, 1], [10**6, 10**6], [10**15, 10**15]]})
    results = tq.sweep(grid, tmp_path)
    assert results.columns["status"] == ["done", "failed", "failed"]
    assert "of memory, but" in results.columns["error"][1]
    assert "too many to number" in results.columns["error"][2]
    assert pd.read_csv(tmp_path / "results.csv").dynamic_gain.isna().tolist() == [False, True, True]
    assert tq.load_results(tmp_path).columns == results.columns
    assert tq.sweep(grid, tmp_path).computed == 2


def test_an_unconverged_case_has_no_numbers(tmp_path):
    results = tq.sweep(study({"buffers.1": [6]}), tmp_path, tol=1e-30)
    assert results.columns["dynamic_gain"] == [None]
    assert "could not reach tol=1e-30" in results.columns["error"][0]


def test_a_case_may_use_only_the_memory_given(tmp_path):
    results = tq.sweep(study({"buffers": [[2000, 2000], [1, 1]]}), tmp_path, memory="100M")
    assert results.columns["status"] == ["failed", "done"]
    assert "but 52 MiB is available" in results.columns["error"][0]


def test_a_success_overrules_an_old_failure(tmp_path):
    def need_licence():
        (tmp_path / "licence").read_text()

    grid = study({"buffers.1": [1]}, reservation_price=law_with(need_licence))
    assert "FileNotFoundError" in tq.sweep(grid, tmp_path).columns["error"][0]
    (tmp_path / "licence").touch()
    assert tq.sweep(grid, tmp_path).done == tq.load_results(tmp_path).done == 1


def test_there_are_no_more_workers_than_cores(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    law = law_with(lambda: (tmp_path / f"{os.getpid()}.pid").touch())
    tq.sweep(study(reservation_price=law), tmp_path)
    (worker,) = tmp_path.glob("*.pid")
    with pytest.raises(ProcessLookupError):
        os.kill(int(worker.stem), 0)


@pytest.mark.parametrize("count", [1, 2, 5, 13])
def test_shares_cover_the_study_once(count, tmp_path):
    computed = [sweep_here(study(), tmp_path, share=(i, count)).computed for i in range(count)]
    assert sum(computed) == len(records(tmp_path)) == 12
    assert max(computed) - min(computed) <= 1
    assert table(tmp_path).count(",done,") == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol must be positive"),
        ({"method": "best"}, "method must be one of"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"workers": 1.5}, "workers must be a whole number"),
        ({"memory": "8"}, "memory must be a size such as"),
        ({"memory": -1}, "memory must be positive"),
        ({"share": (2, 2)}, "share must be"),
        ({"executor": "mpi"}, "executor must be a concurrent.futures.Executor"),
        ({"executor": ThreadPoolExecutor(), "memory": "1G"}, "memory limits only"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(tq.ModelError, match=message):
        tq.sweep(study(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(tq.ModelError, match="out: cannot be made a folder"):
        tq.sweep(study(), tmp_path / "out")


def test_prices_beyond_the_data_give_one_warning(tmp_path):
    (tmp_path / "w.csv").write_text("reservation_price\n420\n430\n460\n")
    with pytest.warns(tq.ExtrapolationWarning) as caught:
        tq.sweep(study(reservation_price={"data": tmp_path / "w.csv"}), tmp_path)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_model_given_as_a_study_is_pointed_to_study(tmp_path):
    with pytest.raises(tq.ModelError, match=r"give Study\(model"):
        tq.sweep(tq.Model(**KEYS), tmp_path)


def test_a_refusal_names_the_servers_where_they_make_the_states():
    model = tq.Model(arrival_rate=1, service_rates=[1, 1], buffers=[8, 0], servers=[500_000] * 2)
    with pytest.raises(tq.ModelError, match=r"servers \[500000, 500000\] give .* Use fewer serv"):
        tq.solve(model)


def test_workers_that_cannot_be_forked_give_the_same_table(tmp_path, monkeypatch):
    forked = tq.sweep(study(), tmp_path / "forked", workers=1)
    monkeypatch.setattr("tandemq._studies.pools._START_METHOD", "spawn")
    assert tq.sweep(study(), tmp_path / "spawned", workers=1).columns == forked.columns
    model = study().models[0].replace(reservation_price=lambda price: 1 / (1 + price))
    with pytest.raises(tq.ModelError, match="must be defined at the top of a module"):
        tq.sweep(tq.Study(model, {"buffers.1": [1]}), tmp_path / "function")
