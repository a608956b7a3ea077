"""Policies without an array: rules of rows, rules of costs, and functions."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from lines import SMALL, WORKSHOP, balanced
from tandemq._model.prices.counts import find_clash, find_gap
from tandemq._model.prices.ranges import Row, count_names, counts_in_states, show_rows, within
from tandemq._model.prices.rules import Table, carried_to, rule_of_costs, rule_of_rows, tabulated
from tandemq._model.states import can_sell

FOLDER = Path(__file__).parents[1] / "fixtures" / "rules_v2"
RICH = WORKSHOP.replace(
    reservation_price={"distribution": "uniform", "low": 300, "high": 900},
    failure_rates=[0, 0.3, 0],
    repair_rates=[0, 1, 0],
    arrival_regimes={"rates": [5, 30], "switching": [[0, 0.1], [0.3, 0]]},
)
LONG = balanced(*[10] * 200)
ROWS = [
    Row({"jobs_in_line": (0, 3)}, 600.0),
    Row({"jobs_in_line": (4, math.inf), "jobs_1": (0, 2)}, 700.0),
    Row({"jobs_in_line": (4, math.inf), "jobs_1": (3, math.inf)}, None),
]


def by_rows(jobs):
    return 600 if sum(jobs) <= 3 else 700 if jobs[0] <= 2 else None


def by_costs(model):
    tables = [
        Table(("jobs_1", "jobs_2"), np.arange(12.0).reshape(4, 3), (1, 2)),
        Table(("jobs_2_to_3",), np.array([0, 1, 2, 4.0]), (2,)),
        Table(("down_2", "regime"), np.array([[0, 2], [3, 5.0]]), (1, 1)),
        Table(("blocked_1",), np.array([0, 2.0]), (1,)),
    ]
    return rule_of_costs(model, tables, [3, 6, 10, 16], [450, 550, 650, 750, math.inf])


@pytest.mark.parametrize("rule", [rule_of_rows(RICH, ROWS), by_costs(RICH)], ids=repr)
def test_the_simulator_reads_a_rule_as_it_reads_its_array(rule):
    array = tabulated(RICH, rule)
    one, other = (tq.simulate(RICH, p, customers=20_000, seed=1) for p in (rule, array))
    assert (one.gain, one.throughput) == (other.gain, other.throughput)
    assert tq.evaluate(RICH, rule).gain == tq.evaluate(RICH, array).gain


def test_a_rule_gives_the_price_of_one_state():
    rule = by_costs(RICH)
    assert rule.price([0, 0, 0], regime=0) == 450
    assert rule.price([1, 2, 0], regime=0) == 550  # 4 + 1
    assert rule.price([1, 2, 0], blocked=[1, 0], down=[0, 1, 0], regime=1) == 750  # 4 + 1 + 5 + 2
    assert RICH.reservation_price(rule.price([4, 2, 5], regime=1)) == 0
    assert math.isnan(rule.price([5, 0, 0], regime=0))
    with pytest.raises(tq.ModelError, match="not a state"):
        rule.price([0, 3, 0], regime=0)


@pytest.mark.parametrize("model", [RICH, balanced("unlimited", 2), balanced(4, "unlimited")])
def test_a_function_does_what_the_same_rule_does(model):
    if model.buffers[1] == "unlimited":
        model = model.replace(service_rates=[8, 20])
    rule = rule_of_rows(model, ROWS)
    one, other = (tq.simulate(model, p, customers=5000, seed=1) for p in (rule, by_rows))
    assert one.gain == other.gain
    assert tq.evaluate(model, by_rows).gain == pytest.approx(tq.evaluate(model, rule).gain, 1e-8)


def test_a_function_is_asked_about_queues_longer_than_the_first_truncation():
    model = balanced("unlimited").replace(service_rates=[5])

    def late(jobs):
        return 500 if jobs[0] < 90 else None

    expected = tq.evaluate(model.replace(buffers=[89]), 500).mean_jobs
    assert tq.evaluate(model, late).mean_jobs == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("run", [tq.evaluate, tq.simulate])
def test_a_faulty_function_is_named_with_its_state(run):
    for answer in (-1, math.nan, math.inf, "400", True, [400]):
        with pytest.raises(tq.ModelError, match=r"must return a finite price.* for jobs \[0, 0\]"):
            run(SMALL, lambda jobs, answer=answer: answer)
    with pytest.raises(IndexError, match=r"the jobs at each station: \(0, 0\)"):
        run(SMALL, lambda jobs: jobs[2])
    with pytest.raises(tq.ModelError, match="line of 3 stations, but the model has 2"):
        run(SMALL, by_costs(RICH))
    with pytest.raises(tq.ModelError, match="saturated line quotes no price"):
        run(tq.Model(arrival_rate="saturated", service_rates=[1], buffers=[0]), by_rows)


def test_a_rule_that_overloads_the_line_is_refused():
    model = balanced("unlimited", 2)
    rows = [Row({"jobs_1": (0, 5)}, 1100.0), Row({"jobs_1": (6, math.inf)}, 500.0)]
    with pytest.raises(tq.ModelError, match="cannot carry its load"):
        tq.simulate(model, rule_of_rows(model, rows))


@pytest.mark.parametrize(
    ("name", "rule"), [("rows", rule_of_rows(RICH, ROWS)), ("costs", by_costs(RICH))]
)
def test_a_rule_is_stored_and_loads_again(tmp_path, name, rule):
    rule.save(tmp_path / "rule.npz")
    for path in (tmp_path / "rule.npz", FOLDER / f"{name}.npz"):
        assert tq.load_policy(path, tq.load_model(path)) == rule
    assert pickle.loads((FOLDER / f"{name}.pickle").read_bytes()) == rule
    assert {pickle.loads(pickle.dumps(rule))} == {rule}
    rule.save(tmp_path / "rule.csv")
    np.testing.assert_array_equal(
        tq.load_policy(tmp_path / "rule.csv", RICH), tabulated(RICH, rule)
    )
    with pytest.raises(tq.ModelError, match="is for a line with"):
        tq.load_policy(tmp_path / "rule.npz", RICH.replace(buffers=[3, 1, 2]))


@pytest.mark.parametrize(
    "change",
    [
        {"thresholds": [3, 2, 10, 16]},
        {"thresholds": [3]},
        {"prices": [1, 2, 3, 4, -5]},
        {"tables": [{"counts": ["jobs_4"], "widths": [1], "costs": [0]}]},
        {"tables": [{"counts": ["jobs_1"], "widths": [0], "costs": [0]}]},
        {"tables": [{"counts": ["jobs_1"], "widths": [1], "costs": []}]},
        {"tables": [{"counts": ["jobs_1"], "widths": [1], "costs": [[0]]}]},
        {"tables": [{"counts": ["jobs_1"], "widths": [1], "costs": [None]}]},
        {"rows": []},
    ],
    ids=str,
)
def test_a_damaged_rule_is_refused(tmp_path, change):
    with np.load(FOLDER / "costs.npz") as archive:
        arrays = dict(archive)
    stored = json.loads(arrays["rule_json"].tobytes())
    stored["rule"] |= change
    arrays["rule_json"] = np.frombuffer(json.dumps(stored).encode(), np.uint8)
    np.savez(tmp_path / "rule.npz", **arrays)
    with pytest.raises(tq.ModelError, match=r"rule\.npz"):
        tq.load_policy(tmp_path / "rule.npz", RICH)


def test_a_line_of_200_stations_needs_no_array(tmp_path, cli):
    rule, path = rule_of_rows(LONG, ROWS), tmp_path / "list.csv"
    rule.save(path)
    assert tq.load_policy(path, LONG) == rule
    assert rule.price([1] * 200) == 700
    assert "closed" in str(show_rows(LONG, ROWS))
    runs = [tq.simulate(LONG, p, customers=1000, seed=1).gain for p in (rule, by_rows)]
    assert runs[0] == runs[1] > 0
    (tmp_path / "line.json").write_text(json.dumps(LONG.to_dict()))
    options = "--customers", "1000", "--seed", "1", "--json"
    shown = cli("simulate", str(tmp_path / "line.json"), "--policy", str(path), *options)
    assert json.loads(shown.out)["gain"] == runs[0]
    tq.save_policy(tmp_path / "one.npz", LONG, 800)
    assert tq.load_policy(tmp_path / "one.npz", LONG).price([3] * 200) == 800
    with pytest.raises(tq.ModelError, match="about 1e216 states"):
        tq.evaluate(LONG, rule)
    for rows, fault in [(ROWS[1:], "no row covers jobs"), ([*ROWS, Row({}, 600)], "another price")]:
        rule_of_rows(LONG, rows).save(path)
        with pytest.raises(tq.ModelError, match=fault):
            tq.load_policy(path, LONG)


@pytest.mark.parametrize("blocking", ["communication", "after_service", "drop"])
def test_gaps_and_clashes_are_those_that_an_array_shows(blocking):
    model, rng = RICH.replace(blocking=blocking), np.random.default_rng(1)
    counts, selling = counts_in_states(model), can_sell(model)

    def row(price):
        names = rng.choice(count_names(model), rng.integers(1, 4), replace=False).tolist()
        ends = [sorted(rng.integers(-2, counts[n].max() + 3, 2).clip(0).tolist()) for n in names]
        return Row(dict(zip(names, map(tuple, ends), strict=True)), price)

    for _ in range(200):
        rows = [row(float(price)) for price in range(12)]
        inside = [selling & within(counts, each.ranges) for each in rows]
        assert bool(find_clash(model, rows[:2])) == (inside[0] & inside[1]).any()
        assert bool(find_gap(model, rows)) == (selling & ~np.any(inside, axis=0)).any()


def test_a_rule_is_carried_to_other_buffers():
    short, longer = balanced(4, 3), balanced(8, 3)
    listed = rule_of_rows(short, [Row({"jobs_1": (0, 1)}, 600.0), Row({"jobs_1": (2, 4)}, 700.0)])
    assert [carried_to(listed, longer).price([n, 0]) for n in (1, 2, 8)] == [600, 700, 700]
    costs = rule_of_costs(short, [Table(("jobs_1",), np.arange(5.0), (1,))], [2, 4], [6, 7, 8])
    prices = [carried_to(costs, longer).price([n, 0]) for n in range(9)]
    assert prices == [6] * 4 + [7] * 4 + [8]
