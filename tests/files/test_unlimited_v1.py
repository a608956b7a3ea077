"""Files of release 0.5.0, with unlimited room, guesses or simulation. They are never rewritten."""

import shutil
from pathlib import Path

import pytest

import tandemq as tq

FOLDER = Path(__file__).parents[1] / "fixtures" / "unlimited_v1"


def test_a_fitted_model_keeps_its_room_and_its_guesses():
    model = tq.load_model(FOLDER / "model.toml")
    assert (model.buffers, model.observed_visits) == (("unlimited",) * 2, (988, 987))
    assert dict(model.guesses) == {"buffers": (5, 10)}
    assert tq.evaluate(model, 120, tol=1e-6).gain == pytest.approx(167.4489, rel=1e-4)


@pytest.mark.parametrize("name", ["policy.npz", "policy.csv"])
def test_a_policy_for_queues_without_end_earns_what_it_did(name):
    """It quotes 3, at which 2/3 of a job comes to a server of rate 8 and then a delay of 1/4."""
    model = tq.load_model(FOLDER / "policy.npz")
    gain = tq.evaluate(model, tq.load_policy(FOLDER / name, model)).gain
    assert gain == pytest.approx(2 - 9 / 11 - 1 / 6, rel=1e-6)


def test_the_cases_of_a_simulated_study_count_as_done(tmp_path):
    folder = shutil.copytree(FOLDER / "study", tmp_path / "study")
    study = tq.Study(tq.load_model(FOLDER / "policy.npz"), {"arrival_rate": [1, 2]})
    results = tq.sweep(study, folder, method="simulation", tol=0.01, workers=1)
    assert (results.computed, results.columns["static_gain"][0]) == (0, 0.5232108210040525)
