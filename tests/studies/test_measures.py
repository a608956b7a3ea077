"""A study's measures, its units, and its table as a workbook."""

import pandas as pd
import pytest

import plain
import tandemq as tq
from lines import WORKSHOP

NAMED = WORKSHOP.replace(names=["=saw", "drill", "paint"], time_unit="day", currency="=EUR")
SWEEP = {"arrival_rate": [10, 25]}


def run(model, folder, **options):
    return tq.sweep(tq.Study(model, SWEEP), folder, workers=1, progress=False, **options)


def test_the_measures_are_those_of_the_plain_model(tmp_path):
    row = run(NAMED, tmp_path, measures=True).to_pandas().iloc[1]
    line = plain.Line(WORKSHOP)
    for kind, policy in ("dynamic", line.solve()[1]), ("static", row.static_price):
        wanted = line.evaluate(policy)
        assert row[f"{kind}_throughput"] == pytest.approx(wanted.throughput, rel=1e-8)
        assert row[f"{kind}_utilization.paint"] == pytest.approx(wanted.utilization[2], rel=1e-8)
        time = wanted.mean_jobs[1] / wanted.throughput
        assert row[f"{kind}_station_times.drill"] == pytest.approx(time, rel=1e-8)


def test_units_are_in_the_table_and_cost_no_stored_case(tmp_path):
    bare = run(NAMED.replace(time_unit=None, currency=None), tmp_path)
    labelled = run(NAMED.replace(notes=["Rates from May"]), tmp_path)
    assert labelled.computed == 0
    assert labelled.columns == bare.columns | {"time_unit": ["day"] * 2, "currency": ["=EUR"] * 2}
    assert tq.load_results(tmp_path).columns == labelled.columns


def test_a_checkpoint_serves_a_model_that_has_gained_units(tmp_path):
    first = tq.solve(WORKSHOP, checkpoint=tmp_path / "state.npz")
    again = tq.solve(WORKSHOP.replace(currency="EUR"), checkpoint=tmp_path / "state.npz")
    assert again.iterations < first.iterations
    assert tq.load_model(tmp_path / "state.npz").currency == "EUR"


def test_the_table_may_be_a_workbook(cli, model_file, tmp_path):
    study, out = model_file(NAMED.to_dict() | {"sweep": SWEEP}), tmp_path / "out"
    options = ["--measures", "--workers", 1, "--table", out / "first.xlsx"]
    assert cli("sweep", study, "--out", out, *options).status == 0
    assert cli("merge", out, "--table", out / "second.xlsx").status == 0
    wanted = tq.load_results(out).to_pandas().drop(columns="error")
    for name in "first.xlsx", "second.xlsx":
        found = pd.read_excel(out / name, engine="openpyxl").drop(columns="error")
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False, check_exact=True)
