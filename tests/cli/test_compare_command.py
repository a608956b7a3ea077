from decimal import Decimal

import pytest

import plain
import tandemq as tq
from lines import KEYS, WORKSHOP, balanced
from reference import cases


def test_json_has_the_reference_values(cli, model_file):
    case = cases("real_lines")[0]
    row = cli("compare", model_file(case.keys), "--json").json()
    for name in case.expected.keys() & row.keys():
        assert row[name] == pytest.approx(case.expected[name], rel=1e-9)
    cost = 40 * case.expected["static_mean_jobs"][0] + 90 * case.expected["static_mean_jobs"][1]
    assert row["static_cost"] == pytest.approx(cost, rel=1e-8)
    assert row["static_revenue"] - cost == pytest.approx(case.expected["static_gain"], rel=1e-8)


def test_the_table(cli, model_file):
    assert cli("compare", model_file(KEYS)).out.splitlines() == [
        "pricing         price     gain    gap  volume  lead time",
        "upper bound            1407.24",
        "dynamic      by state  1232.69          2.895     0.4768",
        "static            450  1226.03  0.54%   2.725     0.4723",
        "simple            400  1203.57  2.36%   3.009     0.5097",
        "",
        "One price is nearly enough. The best single price, 450, earns 1,226 per unit",
        "time. A price for each state earns only 6.65 (0.54%) more.",
    ]


def test_a_loose_tolerance_prints_few_digits(cli, model_file):
    path = model_file(balanced(50, 50, 50).to_dict())
    lines = cli("compare", path, "--tol", 1e-3, "--method", "multigrid").out.splitlines()
    shown = lines[2].split()[3]
    assert len(shown) <= 6
    assert float(shown) == pytest.approx(5749.040373, abs=10)


def test_an_unresolved_gap_is_shown_as_a_bound(cli, model_file):
    path = model_file(KEYS | {"arrival_rate": 1.5, "buffers": [900, 0]})
    assert cli("compare", path).out.count("below 1e-290") == 2
    assert cli("compare", path, "--json").json()["simple_gap_resolved"] is False


def test_an_infinite_gap_is_null(cli, model_file):
    law = {"distribution": "uniform", "low": 300, "high": 700}
    path = model_file(KEYS | {"reservation_price": law, "holding_costs": [9000, 9000]})
    row = cli("compare", path, "--json", "--thresholds").json()
    assert (row["dynamic_gain"], row["simple_gap"], row["cutoff"]["share"]) == (0, None, None)


def test_threshold_policies_are_shown_and_saved(cli, model_file, tmp_path):
    path = model_file(WORKSHOP.replace(holding_costs=[900, 600, 100]).to_dict())
    files = {"cutoff": tmp_path / "cutoff.csv", "two_prices": tmp_path / "two.npz"}
    options = ["--out-cutoff", files["cutoff"], "--out-two-prices", files["two_prices"]]
    row = cli("compare", path, *options, "--json").json()
    for name, file in files.items():
        run = cli("evaluate", path, "--policy", file, "--json").json()
        assert run["gain"] == pytest.approx(row[name]["gain"], rel=2e-9)
    shown = " ".join(cli("compare", path, "--thresholds").out.split())
    assert f"fewer than {row['cutoff']['threshold']} jobs, and otherwise turn customers" in shown
    assert "The cut-off beats dynamic pricing" in shown


def test_bad_files_are_refused_before_the_work(cli, model_file, tmp_path):
    path, out = model_file(KEYS), tmp_path / "rule.csv"
    assert ".npz or .csv" in cli("compare", path, "--out-cutoff", tmp_path / "rule.txt").refusal()
    both = cli("compare", path, "--out-cutoff", out, "--out-two-prices", out)
    assert "different files" in both.refusal()
    assert not out.exists()


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-9])
def test_a_revenue_has_only_the_digits_that_its_gain_has(cli, model_file, tol):
    keys = {
        "arrival_rate": 3,
        "service_rates": [2, 3],
        "buffers": [2, 1],
        "holding_costs": [200, 200],
        "prices": [400, 420, 440, 460, 480, 1000],
        "reservation_price": {"distribution": "uniform", "low": 400, "high": 500},
    }
    dynamic = cli("compare", model_file(keys), "--tol", tol).out.splitlines()[2]
    shown = Decimal(dynamic.split()[3]).normalize()
    model = tq.Model(**keys)
    truth = plain.Line(model).evaluate(tq.solve(model, tol=tol).policy).revenue
    assert abs(float(shown) - truth) <= 10.0 ** shown.as_tuple().exponent


def test_a_cost_too_small_to_resolve_is_shown_as_a_bound(cli, model_file):
    keys = KEYS | {"arrival_rate": 0.0646, "service_rates": [4.37], "buffers": [70]}
    keys |= {"servers": [3], "abandonment_rates": [0.0365], "drop_costs": [15]}
    rows = cli("compare", model_file(keys), "--method", "multigrid").out.splitlines()
    assert all("below" in row for row in rows[2:5])
