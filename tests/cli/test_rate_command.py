import pytest

from lines import KEYS, WORKSHOP
from reference import cases


def test_the_fitted_rate_stands_beside_the_exact_one(cli, model_file):
    options = ["--buffers", "50:250:50", "--target", "7.5e-6", "--json"]
    found = cli("rate", model_file(KEYS), *options).json()
    expected = [case.expected["simple_gap"] for case in cases("tiny_gaps")[1:6]]
    assert found["simple_gaps"] == pytest.approx(expected, rel=1e-7, abs=0)
    assert found["rate"] == pytest.approx(0.843697458596, rel=1e-6)
    assert found["decay_rate"] == pytest.approx(0.843697458596, rel=1e-10)
    assert (found["smallest_buffer"], found["left_out"], found["notes"]) == (50, [], [])


def test_points_left_out_are_named(cli, model_file):
    shown = cli("rate", model_file(KEYS | {"arrival_rate": 1.5}), "--buffers", "900, 3..5").out
    assert [line.split()[0] for line in shown.splitlines()[:5]] == ["buffer", "3", "4", "5", "900"]
    assert "below 1e-290" in shown
    assert "not resolved: buffers 900." in shown


def test_what_cannot_be_given_is_explained(cli, model_file):
    path = model_file(WORKSHOP.to_dict())
    found = cli("rate", path, "--buffers", "3", "--target", "1e-4", "--json").json()
    assert (found["rate"], found["decay_rate"], found["smallest_buffer"]) == (None, 1, None)
    assert [note.split()[1] for note in found["notes"]] == ["fit:", "simple", "first"]


def test_the_fit_is_kept_when_the_target_is_out_of_reach(cli, model_file, monkeypatch):
    monkeypatch.setattr("tandemq._pricing.exact.engine._MOST_WORK", 0)
    run = cli("rate", model_file(KEYS), "--target", "1e-30")
    assert run.status == 1
    assert "fitted rate" in run.out
    assert "known only to be below" in run.err


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *[("--buffers", text) for text in ("", "5:2", "1.5", "-1", "1:9:0", "0:999999999999")],
        ("--gap", "dynamic"),
        ("--target", "nan"),
    ],
)
def test_bad_options_are_refused(cli, model_file, option, value):
    assert option[2:] in cli("rate", model_file(KEYS), option, value).refusal()
