import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import former_keys
import tandemq as tq
from former_keys import LINE, falling, study
from tandemq._model.identity import fingerprint

FORMER = Path(__file__).parents[1] / "fixtures" / "former_keys"


def elsewhere(price):
    """`falling` as another processor might round it."""
    return falling(price) * (1 + 2**-52 * (int(price * 7) % 5 - 2))


def sweep(model, folder):
    return tq.sweep(study(model), folder, workers=1, progress=False)


@pytest.mark.parametrize("name", ["function", "interval", "open", "typed_atoms"])
def test_cases_that_the_release_stored_count_as_done_on_any_processor(name, tmp_path):
    folder = shutil.copytree(FORMER / "study", tmp_path / "study")
    model = former_keys.models(elsewhere)[name]
    results = sweep(model, folder)
    assert (results.computed, results.done, tq.load_results(folder).done) == (0, 2, 2)
    assert results.columns["dynamic_gain"][1] == pytest.approx(tq.solve(model).gain, rel=1e-8)


def test_a_stored_case_counts_for_no_other_model_or_options(tmp_path):
    folder = shutil.copytree(FORMER / "study", tmp_path / "study")
    model = former_keys.models(lambda price: falling(price) * (1 - 1e-9))["function"]
    assert sweep(model, folder).computed == 2
    same = study(former_keys.models()["function"])
    assert tq.sweep(same, folder, tol=1e-6, workers=1, progress=False).computed == 2


def test_a_case_that_the_release_got_wrong_by_losing_an_atom_is_computed_again(tmp_path):
    folder = shutil.copytree(FORMER / "study", tmp_path / "study")
    results = sweep(former_keys.models()["lost_atom"], folder)
    assert results.computed == 2
    assert results.columns["upper_bound"] == pytest.approx([2 * 19.99, 3 * 19.99])


@pytest.mark.parametrize("name", ["function", "interval", "open_above", "typed_atoms"])
def test_a_checkpoint_of_the_release_resumes(name, tmp_path):
    path = shutil.copy(FORMER / f"{name}.npz", tmp_path)
    model = former_keys.models()[name]
    with pytest.raises(tq.ModelError, match="another model"):
        tq.solve(model.replace(arrival_rate=4), checkpoint=path)
    assert tq.solve(model, checkpoint=path).gain == pytest.approx(tq.solve(model).gain, rel=1e-8)


@pytest.mark.parametrize("name", ["function", "interval"])
def test_the_last_bits_of_a_function_change_no_key(name, tmp_path):
    here, there = former_keys.models()[name], former_keys.models(elsewhere)[name]
    assert here.reservation_price(50) != there.reservation_price(50)
    assert fingerprint(here) == fingerprint(there)
    assert [sweep(model, tmp_path).computed for model in (here, there)] == [2, 0]


def test_the_key_of_a_law_with_an_open_end_asks_scipy_for_no_value(monkeypatch):
    model = former_keys.models()["open"]
    before = fingerprint(model)
    monkeypatch.setattr(type(stats.truncnorm), "_sf", lambda *_: pytest.fail("a value was asked"))
    assert fingerprint(model) == before
    assert fingerprint(model.replace(reservation_price=stats.truncnorm(-2, 99, 100, 50))) != before


@pytest.mark.parametrize("ends", [{"a": -2, "b": math.inf}, {"a": -math.inf, "b": 1}])
def test_an_archive_holds_a_law_with_an_open_end_in_strict_json(ends, tmp_path):
    law = {"distribution": "truncnorm", **ends, "loc": 100, "scale": 50}
    model = tq.Model(**LINE, reservation_price=law)
    tq.solve(model, checkpoint=tmp_path / "bias.npz").save(tmp_path / "policy.npz")
    for path in (tmp_path / "bias.npz", tmp_path / "policy.npz"):
        assert tq.load_model(path) == model
        with np.load(path) as archive:
            json.loads(archive["model_json"].tobytes(), parse_constant=pytest.fail)


def test_a_stored_archive_with_an_open_end_opens():
    assert tq.load_model(FORMER.parent / "open_end_policy_v1.npz") == former_keys.models()["open"]
