"""The files of release 0.4.0 that came of one log. They are never rewritten."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tandemq as tq

FOLDER = Path(__file__).parents[1] / "fixtures" / "records_v1"


def test_a_fitted_model_opens_with_its_notes_and_its_data():
    model = tq.load_model(FOLDER / "model.toml")
    assert (model.servers, model.currency, model.time_unit) == ((2, 3, 1), "EUR", "working day")
    assert model.reservation_price(700) == pytest.approx(0.3724, abs=1e-4)
    assert "fitted to a log of 1,273 jobs" in model.notes[0]


def test_price_lists_open_for_the_model_that_they_were_made_for():
    model = tq.load_model(Path(__file__).parents[1] / "inputs" / "data" / "closing_price.toml")
    short, book, whole = (
        tq.load_policy(FOLDER / name, model)
        for name in ("price_list.csv", "price_list.xlsx", "policy.xlsx")
    )
    np.testing.assert_array_equal(short, book)
    np.testing.assert_array_equal(whole, tq.solve(model).policy)
    assert short[:5, 0].tolist() == [450, 500, 550, 600, 10_000]


def test_a_study_with_measures_still_counts_as_done(tmp_path):
    folder = shutil.copytree(FOLDER / "study", tmp_path / "study")
    results = tq.sweep(folder / "study.toml", folder, measures=True, workers=1, progress=False)
    stored = pd.read_excel(FOLDER / "study" / "results.xlsx", engine="openpyxl")
    assert (results.done, results.computed) == (2, 0)
    for name in "static_mean_time", "dynamic_utilization.saw", "currency", "format_version":
        assert results.columns[name] == list(stored[name])


def test_a_report_states_its_format():
    assert '<meta name="format_version" content="1">' in (FOLDER / "report.html").read_text()
