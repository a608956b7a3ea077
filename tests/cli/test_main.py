import json
import re
import tomllib

import pytest

import plain
import tandemq as tq


def test_the_version_is_printed(cli):
    assert cli("--version") == (0, f"tandemq {tq.__version__}\n", "")


@pytest.mark.parametrize("arguments", [["sovle"], ["solve"], ["solve", "a.toml", "--tol", "x"]])
def test_a_wrong_command_line_gets_status_2(cli, arguments):
    run = cli(*arguments)
    assert (run.status, run.out) == (2, "")
    assert "Usage" in run.err


def test_a_missing_argument_is_named(cli):
    """Typer before 0.18 passes None for it under a recent Click."""
    assert "Missing argument" in cli("solve").err


def test_the_example_solves_and_never_overwrites_a_file(cli, tmp_path):
    path = tmp_path / "model.toml"
    assert cli("example", "--out", path).status == 0
    assert path.read_text() == cli("example").out
    gain, _ = plain.Line(tq.load_model(path)).solve()
    assert cli("solve", path, "--json").json()["gain"] == pytest.approx(gain, rel=1e-9)
    path.write_text("mine")
    assert "exists already" in cli("example", "--out", path).refusal()
    assert path.read_text() == "mine"


def test_the_example_is_json_when_asked_or_so_named(cli, tmp_path):
    paths = [tmp_path / "model.toml", tmp_path / "model.json"]
    for path in paths:
        assert cli("example", "--out", path).status == 0
    assert repr(tq.load_model(paths[0])) == repr(tq.load_model(paths[1]))
    assert cli("example", "--json").json() == json.loads(paths[1].read_text())


def test_each_key_that_the_example_suggests_can_be_used(cli):
    text = cli("example").out
    model = tq.Model(**{k: v for k, v in tomllib.loads(text).items() if k != "format_version"})
    suggested = tomllib.loads("\n".join(re.findall(r"^# (\w+ = .*)", text, re.MULTILINE)))
    assert suggested.keys() | tomllib.loads(text).keys() == {*vars(model), "format_version"}
    for key, value in suggested.items():
        price = {"contract": 400} if key == "classes" else 400
        assert tq.evaluate(model.replace(**{key: value}), price).gain > 0
