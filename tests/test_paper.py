from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plain
import tandemq as tq
from tandemq._cli import main
from tandemq._show import paper as run

ROOT = Path(__file__).parents[1]
FIGURES = ["figure1", "figure3", "figure4", "figure5", "figure6", "figure7", "long_lines"]
TABLE_1 = [7.49585e-6, 1.52811e-9, 3.11523e-13, 6.35079e-17, 1.29469e-20]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper") / "new" / "folder"
    assert main(["paper", "--out", str(out)]) == 0
    return out


@pytest.fixture(scope="module")
def data(folder):
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


def test_every_figure_comes_with_its_data(folder, data):
    assert sorted(path.stem for path in folder.glob("*.png")) == FIGURES
    assert sorted(data) == [*FIGURES, "table1"]
    for table in data.values():
        gains = table[["simple_gain", "static_gain", "dynamic_gain", "upper_bound"]]
        # Each gain is computed on its own, to the default tolerance.
        assert (np.diff(gains) >= -1e-9 * table[["dynamic_gain"]].to_numpy()).all()
        assert table.simple_gap.between(table.simple_gap_low, table.simple_gap_high).all()
    assert [data[f"figure{k}"].utilization[0] for k in (4, 5, 6)] == [0.9, 0.99, 0.99]


def test_table_1_and_its_first_format(data):
    for table in (data["table1"], pd.read_csv(ROOT / "tests/fixtures/paper_table1_v1.csv")):
        assert list(table) == list(data["table1"])
        assert (table.format_version == 1).all()
        np.testing.assert_allclose(table.simple_gap, TABLE_1, rtol=4e-6)


def test_the_simple_price_is_best_from_a_buffer_of_six(data):
    table = data["figure3"]
    assert (table.simple_price == 400).all()
    assert table.first_buffer[table.static_price == 400].tolist() == list(range(6, 21))


def test_more_stations_shrink_the_gap_only_if_they_get_faster(data):
    gaps = data["figure7"].groupby("series").simple_gap.apply(list)
    assert gaps["utilization 0.9"][:3] == pytest.approx([1.5267e-2, 2.9712e-3, 4.2987e-4], rel=4e-5)
    assert gaps["service rate 50"][:3] == pytest.approx([1.5696e-6, 6.3729e-6, 1.2433e-5], rel=4e-5)


def test_long_lines(data):
    table = data["long_lines"]
    assert set(table.stations) == {3, 4, 5, 6}
    assert (table.simple_gap_high - table.simple_gap_low < 2e-9).all()
    keys = {"arrival_rate": 6, "service_rates": [8] * 3, "buffers": [5, 20, 20]}
    line = plain.Line(tq.load_model(ROOT / "examples/two_stations.toml").replace(**keys))
    gap = 1 - line.evaluate(400).gain / line.solve()[0]
    assert table.simple_gap[0] == pytest.approx(gap, abs=1e-9)


def test_the_manual_prints_these_values(data):
    page = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
    for row in data["table1"].itertuples():
        assert f"| {row.first_buffer} | {row.printed_gap} | {row.simple_gap:.5e} |" in page
    for row in data["long_lines"].query("first_buffer == 20").itertuples():
        assert f"| {row.states:,} | {row.static_gap:.3e} | {row.simple_gap:.3e} |" in page


def test_another_format_as_json(cli, tmp_path, monkeypatch):
    one = {"figure4": run.experiments()["figure4"]}
    monkeypatch.setattr(run, "experiments", lambda: one)
    files = cli("paper", "--out", tmp_path, "--format", "pdf", "--json").json()["files"]
    assert [Path(name).read_bytes()[:4] for name in files] == [b"seri", b"%PDF"]


def test_bad_options_are_refused_before_anything_is_written(cli, tmp_path):
    out = tmp_path / "out"
    assert "format must be one of" in cli("paper", "--out", out, "--format", "jpg").refusal()
    assert "threads must be" in cli("paper", "--out", out, "--threads", 0).refusal()
    assert not out.exists()
    out.write_text("mine")
    assert "cannot be made a folder" in cli("paper", "--out", out).refusal()
    assert out.read_text() == "mine"
