"""Model files, observed times, policies and checkpoints of real stations and networks."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.stats

import tandemq as tq
from lines import SMALL
from tandemq._model.identity import fingerprint
from tandemq._model.states import can_sell
from tandemq._store import read_checkpoint, write_checkpoint

STORED = Path(__file__).parents[1] / "fixtures" / "networks_v1"
ERLANG = {"distribution": "erlang", "mean": 0.125, "phases": 2}
MODEL = tq.Model(
    names=["Quay Crane", "yard", "3"],
    buffers=[1, 0, 0],
    servers=[2, 1, 1],
    service_times=[
        {"data": [0.21, 0.34, 0.08, 0.45, 0.17, 0.29, 0.13], "phases": 2},
        ERLANG,
        {"mean": 0.1, "cv": 1},
    ],
    failure_rates=[0.05, 0, 0],
    repair_rates=[0.5, 0, 0],
    abandonment_rates=[0.2, 0, 0],
    drop_costs=[900, 0, 0],
    routing=[[0, 1, 0], [0, 0, 0.9], [0.25, 0, 0]],
    blocking="repeat",
    arrival_regimes={"rates": [5, 30], "switching": [[0, 0.1], [0.3, 0]]},
    prices=[550, 750, 950],
    reservation_price={"distribution": "uniform", "low": 500, "high": 1200},
)
PHASED = SMALL.replace(service_times=[ERLANG, {"mean": 1, "cv": 1}], interarrival_times=ERLANG)
TIMES = [0.21, 0.34, 1.5]


def numbered(model, *phases):
    """A policy with a price of its own in each entry that can sell."""
    shape = (*model.shape, *phases)
    selling = can_sell(model).reshape(model.shape + (1,) * len(phases))
    return np.where(selling, np.arange(np.prod(shape)).reshape(shape), np.nan)


def observed(folder, text, **options):
    (folder / "times.csv").write_text(text, encoding="utf-8")
    model = SMALL.replace(interarrival_times={"data": folder / "times.csv", **options})
    return model.to_dict()["interarrival_times"]["data"]


def test_the_stored_files_keep_their_meaning():
    names = ("model.toml", "policy.npz", "policy_over_phases.npz", "checkpoint.npz")
    assert [tq.load_model(STORED / name) for name in names] == [MODEL, MODEL, PHASED, PHASED]
    assert pickle.loads((STORED / "model.pickle").read_bytes()) == MODEL
    for name in ("policy.csv", "policy.npz"):
        np.testing.assert_array_equal(tq.load_policy(STORED / name, MODEL), numbered(MODEL))
    policy = tq.load_policy(STORED / "policy_over_phases.npz", PHASED)
    np.testing.assert_array_equal(policy, numbered(PHASED, 2, 2))
    bias = read_checkpoint(STORED / "checkpoint.npz", PHASED, policy.shape)
    np.testing.assert_array_equal(bias, np.nan_to_num(policy))


def test_a_stored_study_is_not_computed_again(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    study = tq.Study(MODEL, {"routing.yard.yard": [0, 0.1]})
    results = tq.sweep(study, folder, workers=1, progress=False)
    assert (results.done, results.computed) == (2, 0)
    assert (folder / "results.csv").read_bytes() == (STORED / "study" / "results.csv").read_bytes()


def test_a_solve_over_the_phases_is_saved_and_resumed(tmp_path):
    best = tq.solve(MODEL, sees_phases=True, checkpoint=tmp_path / "saved.npz")
    best.save(tmp_path / "policy.npz")
    policy = tq.load_policy(tmp_path / "policy.npz", MODEL)
    np.testing.assert_array_equal(policy, best.policy)
    assert tq.evaluate(MODEL, policy).gain == pytest.approx(best.gain, rel=2e-9)
    again = tq.solve(MODEL, sees_phases=True, checkpoint=tmp_path / "saved.npz")
    assert again.iterations < best.iterations


def test_json_is_read_as_toml_is_and_words_in_any_case(tmp_path):
    keys = MODEL.to_dict()
    keys["service_times"][0] = {"Data": "times.csv", "Column": "CRANE", "phases": "2"}
    keys["routing"] = {"quay crane": {"YARD": 1}, "yard": {"3": "0,9"}, "3": {"Quay Crane": 0.25}}
    shutil.copy(STORED / "times.csv", tmp_path)
    (tmp_path / "model.json").write_text(json.dumps(keys | {"blocking": "Repeat"}))
    assert tq.load_model(tmp_path / "model.json") == MODEL
    (tmp_path / "full.toml").write_text(
        'arrival_rate = "Saturated"\nbuffers = [0, 1]\n'
        '[service_times]\ndata = "times.csv"\ncolumn = "gate"\n'
    )
    full = tq.load_model(tmp_path / "full.toml")
    assert (full.arrival_rate, full.service_rates) == ("saturated", pytest.approx([4 / 0.44] * 2))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.21\n0.34\n1.5\n", {}),
        ("\n0.21,\n0.34,\n1.5,\n", {}),
        ("2.1e-01\n3.4e-01\n1.5e+00", {}),
        ("0,21\n0,34\n1,5\n", {"decimal": "comma"}),
        ("Times in 2024\n\nTime (h)\n0,21\n0,34\nn/a\n1,5\n", {}),
        (",gap\n0,0.21\n1,0.34\n2,1.5\n", {}),
        ("id;Gap (h)\n7;0,21\n8;0,34\n9;\n11;1,5\n", {"column": "gap"}),
        ("gap,notes\n0.21,\n0.34,rain\n1.5,\n", {"ignore": "notes"}),
    ],
)
def test_observed_times_are_read_as_people_save_them(text, options, tmp_path):
    assert observed(tmp_path, text, **options) == TIMES


def test_observed_times_may_be_in_a_data_frame():
    frame = pandas.DataFrame({"load": list("abcd"), "gap": [*TIMES, np.nan]})
    expected = SMALL.replace(service_times={"data": TIMES})
    assert SMALL.replace(service_times={"data": frame, "column": "gap"}) == expected
    assert SMALL.replace(service_times={"data": frame["gap"][:3]}) == expected


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("id,gap\n1,0.2\n2,0.3\n", {}, r"\['id', 'gap'\]. Say which column"),
        ("id,gap\n1,0.2\n2,0.3\n", {"column": "time"}, "no column is headed 'time'"),
        ("gap,gap\n1,0.2\n2,0.3\n", {"column": "gap"}, "Several columns"),
        ("id,gap\n1,\n2,\n", {"column": "gap"}, "holds no times"),
        ("1,12\n2,15\n", {}, "line 1: '1,12' could be one number or two"),
        ("gap\n0.2\n-0.3\n", {}, "line 3: a time must not be negative"),
        ("gap\n0:05:10\n0:04:00\n", {"column": "gap"}, "time_unit is not given"),
        ("gap\nabout 12\n13\n15\n", {}, "line 2: 'about 12' is not a number"),
        ("#DIV/0!\n0.2\n0.3\n", {}, "line 1: '#DIV/0!' is not a number"),
        ("id,gap\na,0.21\nb,0.34\nTotal,0.55\n", {"column": "gap"}, "line 4: 'Total'"),
        ("gap\n0.2\n0.3\n", {"colum": "gap"}, "Did you mean 'column'"),
        ("gap\n0.2\n0.3\n", {"column": 2}, "column must be a header"),
        ("gap\n0.2\n0.3\n", {"data": "absent.csv"}, "absent.csv: no such file"),
    ],
)
def test_doubtful_times_are_refused_with_the_cause(text, options, cause, tmp_path):
    with pytest.raises(tq.ModelError, match=f"interarrival_times.*{cause}"):
        observed(tmp_path, text, **options)


@pytest.mark.parametrize("suffix", ["csv", "npz"])
@pytest.mark.parametrize("blocking", ["communication", "after_service", "drop"])
def test_a_policy_with_further_axes_comes_back(suffix, blocking, tmp_path):
    model = MODEL.replace(routing=None, blocking=blocking)
    tq.save_policy(path := tmp_path / f"policy.{suffix}", model, numbered(model))
    np.testing.assert_array_equal(tq.load_policy(path, model), numbered(model))


def test_a_price_list_for_other_states_is_refused(tmp_path):
    first = SMALL.replace(failure_rates=[1, 0], repair_rates=[1, 1])
    second = first.replace(failure_rates=[0, 1])
    for suffix, cause in ("csv", "lacks down_2"), ("npz", r"max_down \[1, 0\]"):
        tq.save_policy(path := tmp_path / f"policy.{suffix}", first, numbered(first))
        with pytest.raises(tq.ModelError, match=cause):
            tq.load_policy(path, second)
    with pytest.raises(tq.ModelError, match="has another price"):
        tq.load_policy(tmp_path / "policy.csv", SMALL)
    (tmp_path / "policy.csv").write_text("jobs 1,jobs 2,Down 1,price\n0,0,1,400\n")
    with pytest.raises(tq.ModelError, match=r"line 2: .* with down \[1, 0\] is not a state"):
        tq.load_policy(tmp_path / "policy.csv", first)


def test_a_policy_over_the_phases_is_for_an_archive_and_the_same_phases(tmp_path):
    policy, path = numbered(PHASED, 2, 2), tmp_path / "policy.npz"
    with pytest.raises(tq.ModelError, match="depends on the phases"):
        tq.save_policy(tmp_path / "policy.csv", PHASED, policy)
    tq.save_policy(path, PHASED, policy)
    np.testing.assert_array_equal(tq.load_policy(path, PHASED), policy)
    with pytest.raises(tq.ModelError, match=r"phases \[2, 1, 2\].* give \[1, 2, 2\]"):
        tq.load_policy(path, PHASED.replace(service_times=PHASED.service_times[::-1]))
    with pytest.raises(tq.ModelError, match="has shape"):
        tq.load_policy(path, SMALL)
    for bad, place in (-1, (1, 0, 1, 1)), (np.inf, (1, 0, 0, 1)), (np.nan, (1, 0)):
        spoilt = policy.copy()
        spoilt[place] = bad
        with pytest.raises(tq.ModelError, match=rf"has {bad} for jobs \[1, 0\]"):
            tq.save_policy(path, PHASED, spoilt)


def test_a_saturated_line_is_stored_with_its_policy(tmp_path):
    full = tq.Model(arrival_rate="saturated", service_rates=[1, 2], buffers=[0, 1])
    for path in (tmp_path / "policy.csv", tmp_path / "policy.npz"):
        tq.save_policy(path, full, 1)
        np.testing.assert_array_equal(tq.load_policy(path, full), np.full((1, 3), np.nan))
    assert tq.load_model(path) == full


def test_a_time_with_no_table_is_known_by_its_stand_in(tmp_path):
    def line(high):
        return SMALL.replace(service_times=scipy.stats.Uniform(a=0.1, b=high))

    assert fingerprint(line(0.3)) == fingerprint(line(0.3)) != fingerprint(line(0.31))
    write_checkpoint(path := tmp_path / "saved.npz", line(0.3), np.zeros(SMALL.shape))
    with pytest.raises(tq.ModelError, match="holds no model"):
        tq.load_model(path)
    with pytest.raises(tq.ModelError, match="another model"):
        read_checkpoint(path, line(0.31))
