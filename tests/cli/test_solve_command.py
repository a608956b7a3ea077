import errno
import os
import re
import sys

import numpy as np
import pytest

import tandemq as tq
from lines import KEYS, SMALL, SMALL_GAIN, WORKSHOP, WORKSHOP_GAIN, as_printed


def test_json_is_keyed_by_the_attributes_of_a_solution(cli, model_file):
    run = cli("solve", model_file(WORKSHOP.to_dict()), "--json", "--method", "direct")
    printed, best = run.json(), tq.solve(WORKSHOP, method="direct")
    assert printed["gain"] == pytest.approx(WORKSHOP_GAIN, rel=1e-9)
    assert tuple(printed["gain_bounds"]) == best.gain_bounds
    for name in "revenue", "cost", "method", "iterations":
        assert printed[name] == getattr(best, name)
    assert not {"policy", "bias"} & printed.keys()
    assert run.err == "".join(f"warning: {text}\n" for text in best.cautions)


def test_the_table_rounds_the_bounds_outwards(cli, model_file):
    out = cli("solve", model_file(KEYS)).out
    assert float(re.search(r"gain +(\S+)", out)[1]) == as_printed(SMALL_GAIN)
    lower, upper = map(float, re.search(r"gain bounds +(\S+) to (\S+)", out).groups())
    assert lower <= tq.solve(SMALL).gain_bounds[0] <= tq.solve(SMALL).gain_bounds[1] <= upper
    assert "cost" not in out


def test_the_policy_is_shown_in_the_operators_terms(cli, model_file):
    path, best = model_file(WORKSHOP.to_dict()), tq.solve(WORKSHOP)
    header, *rows = cli("solve", path, "--show").out.split("\n\n")[-1].splitlines()
    assert " ".join(header.split()) == "jobs 1 jobs 2 jobs 3 blocked 1 blocked 2 price"
    table = [row.replace("full", "nan").split() for row in rows]
    columns = cli("solve", path, "--show", "--json").json()["price_list"]
    expected = list(best.price_list().values())
    np.testing.assert_array_equal(np.array(table, dtype=float).T, expected)
    np.testing.assert_array_equal(np.array(list(columns.values()), dtype=float), expected)


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({"buffers": [2.5, 0]}, [], "model.json: buffers[0] must be a whole number"),
        ({"prices": []}, [], "prices must not be empty"),
        ({"serves": [1, 1]}, [], "Did you mean 'servers'?"),
        ({"buffers": [10**8, 10**8]}, [], "of memory"),
        ({}, ["--tol", "0"], "tol must be positive"),
        ({}, ["--method", "fast"], "method must be one of"),
        ({}, ["--threads", "0"], "threads must be at least 1"),
        ({}, ["--out", "policy.txt"], "must end in .npz or .csv"),
        ({}, ["--out", "absent/policy.csv"], "its folder does not exist"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, model_file, keys, options, cause):
    assert cause in cli("solve", model_file(KEYS | keys), *options).refusal()


def test_a_failed_solve_gives_its_bounds_and_status_1_and_saves_nothing(cli, model_file, tmp_path):
    out = tmp_path / "policy.npz"
    run = cli("solve", model_file(WORKSHOP.to_dict()), "--tol", "1e-30", "--out", out)
    assert (run.status, run.out) == (1, "")
    assert "The gain is between 3730.5416" in run.err
    assert not out.exists()


def test_a_full_disk_loses_neither_the_old_file_nor_the_gain(
    cli, model_file, tmp_path, monkeypatch
):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    out = tmp_path / "policy.csv"
    out.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    run = cli("solve", model_file(KEYS), "--out", out)
    assert (run.status, run.err) == (1, f"error: {out}: No space left on device\n")
    assert "1232.68554" in run.out
    assert out.read_text() == "old"


@pytest.mark.parametrize("options", [[], ["--json"]], ids=["table", "json"])
def test_the_gain_is_printed_even_if_the_cost_cannot_be_found(
    cli, model_file, monkeypatch, options
):
    def refuse(*_, **__):
        raise tq.ModelError("the stationary law needs too much memory")

    monkeypatch.setattr(sys.modules["tandemq._pricing.exact.evaluate"], "make_engine", refuse)
    run = cli("solve", model_file(WORKSHOP.to_dict()), *options)
    assert "3730.5416" in run.out
    assert run.status == 2
    assert run.err.splitlines()[-1] == "error: the stationary law needs too much memory"


def test_the_phases_that_prices_see_are_said_to_be_the_coxian_ones(cli, model_file):
    time = {"distribution": "hyperexponential", "rates": [2, 12], "weights": [1, 3]}
    demand = {"distribution": "exponential", "mean": 2}
    line = {"arrival_rate": 3, "service_times": [time], "buffers": [3], "prices": [1, 2, 3]}
    path = model_file(line | {"reservation_price": demand})
    for options in ([], ["--sees-phases"]):
        said = " ".join(cli("solve", path, *options).out.split())
        assert "in their Coxian form" in said
    assert "such as a hyperexponential's branches, may allow more" in said
