"""Models that refer to data, and what is stored of them."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import plain
import tandemq as tq

EXAMPLES = Path(__file__).parents[2] / "examples"
LINE = {"arrival_rate": 6, "service_rates": [4, 5], "buffers": [1, 1], "prices": [10, 20, 30]}
LOG = "price,quotes,accepted\n10,10,9\n20,10,6\n30,10,{}\n"


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "data" / "log.csv"
    path.parent.mkdir()
    path.write_text(LOG.format(2))
    return path


@pytest.fixture
def path(log, model_file):
    return model_file(LINE | {"reservation_price": {"data": "data/log.csv"}})


def test_a_path_is_relative_to_the_file_and_in_python_to_the_working_folder(log, path, monkeypatch):
    monkeypatch.chdir(log.parent)
    model = tq.load_model(Path("..") / path.name)
    assert model == tq.Model(**LINE, reservation_price={"data": "log.csv"})
    assert model == tq.Model(**LINE, reservation_price=tq.fit_demand(log))
    shares = {10: 0.9, 20: 0.6, 30: 0.2}
    gain, _ = plain.Line(model.replace(reservation_price=lambda a: shares.get(a, 1))).solve()
    assert tq.solve(model).gain == pytest.approx(gain, rel=1e-9)


def test_a_windows_path(path, model_file):
    other = model_file(LINE | {"reservation_price": {"data": "data\\log.csv"}}, "other.json")
    assert tq.load_model(other) == tq.load_model(path)


@pytest.mark.parametrize("name", ["isotonic", "lognorm"])
def test_a_model_keeps_the_curve_and_not_the_data(log, name):
    model = tq.Model(**LINE, reservation_price={"data": log, "distribution": name})
    log.unlink()
    pickled = pickle.dumps(model)
    assert b"log.csv" not in pickled
    assert pickle.loads(pickled) == model == tq.Model(**json.loads(json.dumps(model.to_dict())))
    assert model.replace(arrival_rate=1).to_dict()["reservation_price"]["covers"] == [10, 30]


def test_policies_and_checkpoints_open_without_the_data(cli, log, path, tmp_path):
    model, policy, checkpoint = tq.load_model(path), tmp_path / "p.npz", tmp_path / "c.npz"
    gain = cli("solve", path, "--out", policy, "--checkpoint", checkpoint, "--json").json()["gain"]
    log.write_text(LOG.format(5))
    assert "another model" in cli("solve", path, "--checkpoint", checkpoint).refusal()
    log.unlink()
    assert tq.load_model(policy) == tq.load_model(checkpoint) == model
    for command in (
        ("evaluate", policy, "--policy", policy),
        ("solve", checkpoint, "--checkpoint", checkpoint),
    ):
        assert cli(*command, "--json").json()["gain"] == pytest.approx(gain, rel=1e-9)


def test_the_model_in_a_policy_of_format_1_opens():
    model = tq.load_model(EXAMPLES.parent / "tests" / "fixtures" / "fitted_policy_v1.npz")
    assert model.reservation_price([10, 25]).tolist() == pytest.approx([0.9, 0.4])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.frombuffer(b"[1", np.uint8), "is damaged"),
        (np.zeros(3), "is damaged"),
        (np.frombuffer(b'{"format_version": 2}', np.uint8), "Upgrade"),
        (None, "holds no model"),
    ],
)
def test_an_archive_with_no_sound_model(tmp_path, array, message):
    np.savez(tmp_path / "p.npz", policy=[1], **({} if array is None else {"model_json": array}))
    with pytest.raises(tq.ModelError, match=message):
        tq.load_model(tmp_path / "p.npz")


def test_a_study_follows_its_data(log, model_file, tmp_path):
    sweep = {"reservation_price.distribution": ["isotonic", "normal"]}
    study = model_file(LINE | {"reservation_price": {"data": "data/log.csv"}, "sweep": sweep})

    def run():
        return tq.sweep(study, tmp_path / "out", workers=1, progress=False)

    assert run().computed == 2
    log.write_text("price;quotes;accepted\n30;10;2\n20;10;6\n10;10;9\n")
    assert run().computed == 0
    log.write_text(LOG.format(5))
    assert run().computed == 2
    fresh = [tq.solve(model).gain for model in tq.load_study(study).models]
    log.unlink()
    stored = tq.load_results(tmp_path / "out").columns["dynamic_gain"]
    assert list(stored) == pytest.approx(fresh, rel=1e-9)


@pytest.mark.parametrize(
    "data", [{"data": [2, 3, 5, 8]}, {"data": [2, 2, 8], "accepted": [1, 0, 0]}]
)
def test_an_interval_does_no_worse_than_a_fine_menu(data):
    keys = LINE | {"reservation_price": tq.fit_demand(**data), "prices": np.linspace(2, 8, 1201)}
    model = tq.Model(**keys, servers=[2, 1], holding_costs=[1, 0], blocking="after_service")
    menu, interval = (
        tq.solve(model).gain,
        tq.solve(model.replace(prices={"low": 2, "high": 8})).gain,
    )
    assert menu * (1 - 2e-9) <= interval <= menu * (1 + 1e-5)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"data": "absent.csv"}, r"model.json: reservation_price.data: .*absent.csv: no such file"),
        ({"data": "data"}, "not a regular file"),
        ({"data": [1, 2]}, "must name a file"),
        ({"distribution": "isotonic"}, "is missing data"),
        ({"data": "data/log.csv", "mean": 3}, "unknown key 'mean'"),
        ({"data": "data/log.csv", "distribution": "beta"}, "distribution must be one of"),
        ({"distribution": "exponential", "mean": 1, "covers": [2, 1]}, "covers must be the lowest"),
        ({"distribution": "piecewise", "prices": [1, 2], "acceptance": [0, 1]}, "cannot rise"),
        ({"distribution": "piecewise", "prices": [2, 1], "acceptance": [1, 0]}, "must rise"),
        ({"distribution": "piecewise", "prices": [1, 2], "acceptance": [1]}, "has 1 entries"),
    ],
)
def test_a_bad_reference_or_curve(log, model_file, law, message):
    with pytest.raises(tq.ModelError, match=message):
        tq.load_model(model_file(LINE | {"reservation_price": law}))


def test_a_model_does_not_wait_on_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(tq.ModelError, match="not a regular file"):
        tq.Model(**LINE, reservation_price={"data": tmp_path / "pipe"})


def test_the_example_log_is_what_its_script_makes():
    script = [sys.executable, EXAMPLES / "make_synthetic_quotes.py"]
    made = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    assert made.startswith("Synthetic")
    assert made == (EXAMPLES / "synthetic_quotes.csv").read_text()
