"""A chain's policy in files and tables, and the discounted values of a model."""

import csv
from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from studying import BASE
from tandemq.chain import Chain, Event, Option, pricing

FIXTURES = Path(__file__).parents[1] / "fixtures" / "chains_v1"
NAMES = [
    "=1+1",
    "'=1+1",
    "a,b;c",
    'say "x"',
    "two\nlines",
    "x1",
    "X1",
    "format_version",
    "1",
    "1.0",
]
NAMES += ["-2", "Größe", "_", "<b>", "nan", "option 1", "price (EUR)", None, None]


def shop(prices=(2.5, 4, 1250), size=4, rate=2, axes=("queue", "oven")):
    a, b = np.ogrid[:size, :3]
    demand = {"distribution": "exponential", "mean": 2}
    decisions = {
        "price": [*pricing((1, 0), 3, prices, demand), Option()],
        "cook": [Option([Event((-1, 1), rate)]), Option([Event((0, -1), 3)])],
    }
    return Chain((size, 3), -(a + b) / 4, decisions=decisions, axes=axes)


def same(first, second):
    return list(first) == list(second) and all(np.array_equal(first[k], second[k]) for k in first)


@pytest.mark.parametrize("suffix", ["npz", "csv", "xlsx"])
def test_any_policy_comes_back_whatever_the_names(suffix, tmp_path):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        shape = rng.integers(1, 4, rng.integers(1, 4)).tolist()
        decisions = {
            name: [Option(name=label) for label in rng.choice(NAMES, rng.integers(1, 5))]
            for name in rng.choice(NAMES[:-2], rng.integers(0, 4)).tolist()
        }
        axes = rng.choice(NAMES[:-2], len(shape), replace=False).tolist()
        chain = Chain(shape, decisions=decisions, axes=axes)
        policy = {name: rng.integers(len(each), size=shape) for name, each in decisions.items()}
        tq.save_policy(path := tmp_path / f"p.{suffix}", chain, policy)
        assert same(tq.load_policy(path, chain), policy), seed
        if suffix == "csv":
            with open(path, encoding="utf-8", newline="") as file:
                assert not any(cell.startswith(("=", "-")) for r in csv.reader(file) for cell in r)


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_a_stored_policy_earns_the_best_gain_and_suits_other_rates(suffix):
    policy = tq.load_policy(FIXTURES / f"policy.{suffix}", shop(rate=5))
    assert tq.evaluate(shop(), policy).gain == pytest.approx(tq.solve(shop()).gain, rel=1e-9)


@pytest.mark.parametrize(
    ("other", "npz", "table"),
    [
        (shop(size=3), r"shape \[4, 3\], and not \[3, 3\]", "queue '3' is past"),
        (shop(size=5), "the shape", r"no row for the state \(4, 0\)"),
        (shop(axes=("a", "oven")), "the axes", r"lacks \['a'\]"),
        (shop(prices=(2.5, 5, 1250)), "for 'price' the options", "price '4' is none of"),
        (
            shop().replace(decisions={"price": shop().decisions["price"]}),
            "decisions",
            "'cook' is no",
        ),
        (tq.Model(**BASE), "for a chain, and not for a model", "lacks jobs_1"),
    ],
)
def test_the_policy_of_another_chain_is_refused_by_name(other, npz, table):
    for suffix, cause in [("npz", npz), ("csv", table)]:
        with pytest.raises(tq.ModelError, match=cause):
            tq.load_policy(FIXTURES / f"policy.{suffix}", other)


def test_a_table_that_was_edited(tmp_path):
    def load(lines, end="\n"):
        (tmp_path / "p.csv").write_text("\n".join(lines) + end)
        return tq.load_policy(tmp_path / "p.csv", shop())

    head, *rows = (FIXTURES / "policy.csv").read_text().splitlines()
    german = [row.replace(",", ";").replace("2.5", "2,50") for row in [head.upper(), *rows[::-1]]]
    assert same(load(german), load([head, *rows]))
    assert same(load([f"{head},Remarks", *(f"{row},ok" for row in rows)]), load(german))
    for lines, end, cause in [
        (
            [*rows, "0,0,1250,0,1"],
            "\n",
            "line 14: this state has another option of 'price' on line 2",
        ),
        ([*rows[:-1], rows[-1][:-2]], "", "cut short"),
        ([*rows[:-1], rows[-1][:-1] + "2"], "\n", "Upgrade"),
    ]:
        with pytest.raises(tq.ModelError, match=cause):
            load([head, *lines], end)
    with pytest.raises(tq.ModelError, match="not the policy of a chain"):
        tq.load_policy(FIXTURES.parent / "policy_v1.npz", shop())


def test_each_result_of_a_chain_is_a_table(tmp_path):
    chain = shop(axes=("<i>", "bias"))
    best, values = tq.solve(chain), tq.solve(chain, discount_rate=0.1)
    run = tq.evaluate(chain, best.policy)
    assert list(best.to_pandas()) == ["<i>", "bias (2)", "price", "cook", "bias"]
    for result, name, array in [
        (best, "bias", best.bias),
        (values, "value", values.values),
        (run, "stationary", run.stationary),
    ]:
        frame = result.to_pandas()
        assert np.array_equal(frame[name], array[frame.iloc[:, 0], frame.iloc[:, 1]])
        assert "<td>states</td><td>12</td>" in result._repr_html_()
    labels = np.array(["2.5", "4", "1250", "option 3"])
    assert list(best.to_pandas()["price"]) == list(labels[best.policy["price"].ravel()])
    for result in best, values:
        result.save(tmp_path / "p.csv")
        assert same(tq.load_policy(tmp_path / "p.csv", chain), result.policy)
    with pytest.raises(tq.ModelError, match="no prices"):
        values.price([0, 0])


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"blocking": "after_service", "failure_rates": [0.1, 0], "repair_rates": [1, 1]},
        {"service_rates": None, "service_times": {"mean": 0.125, "cv": 0.75}},
    ],
)
def test_the_discounted_values_of_a_model(keys, cli, model_file, tmp_path):
    keys = {key: value for key, value in (BASE | keys).items() if value is not None}
    model, path, out = tq.Model(**keys), model_file(keys), tmp_path / "p.csv"
    best = tq.solve(model, discount_rate=0.1)
    frame = best.to_pandas()
    assert np.array_equal(frame["value"], best.values[~np.isnan(best.values)])
    row = frame.query("jobs_1 == 3 and jobs_2 == 0").iloc[0]
    assert row["price"] == best.price([3, 0]) == best.policy[3, 0].item(0)
    one = tq.evaluate(model, 450, discount_rate=0.1)
    assert one.price([0, 0]) == one.to_pandas()["price"][0] == 450
    assert np.isnan([one.price([4, 0]), one.to_pandas()["price"].iloc[-1]]).all()

    rate = (path, "--discount-rate", 0.1)
    solved = cli("solve", *rate, "--out", out, "--show", "--json").json()
    assert solved["value"] == solved["price_list"]["value"][0] == frame["value"][0]
    again = cli("evaluate", *rate, "--policy", out, "--json").json()
    assert abs(again["value"] - solved["value"]) <= again["value_error"] + solved["value_error"]
    assert "value error" in cli("solve", *rate, "--show").out
    assert "positive" in cli("solve", path, "--discount-rate", 0).refusal()
